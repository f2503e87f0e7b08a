"""Time zones: their spellings, and taking a wall clock's times to UTC."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats, shown
from streamdi.tables.dates import DAY

LARGEST_OFFSET = 14 * 3_600
OFFSET = r"[-+\u2212] ?\d\d?(?::?\d\d|\.\d\d?)?(?![\d/.:-])"
PLACE = r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2}"

_FIXED = re.compile(
    r"(?:GMT|UTC?|Z)? ?(?:([-+\u2212]) ?(\d\d?)(?::?([0-5]\d)|(\.\d\d?))?)?", re.IGNORECASE
)
# Names that the tz database lacks; and three that it also gives to Cuba, Manila or no place now.
_HOURS = {
    "MEZ": 1, "MESZ": 2, "SGT": 8, "MYT": 8, "PHT": 8, "ICT": 7, "NPT": 5.75, "TRT": 3,
    "BRT": -3, "ART": -3, "CLT": -4, "CLST": -3, "COT": -5, "PET": -5,
    "PST": -8, "CDT": -5, "BST": 1,
}  # fmt: skip
_ALSO_ASIAN = "AST", "SST"  # Arabia and Singapore, which the tz database spells as numbers
_PLACES = {
    "ET": "America/New_York", "PT": "America/Los_Angeles",
    "CET/CEST": "Europe/Brussels", "MEZ/MESZ": "Europe/Brussels", "EET/EEST": "Europe/Athens",
}  # fmt: skip
_PLAIN_WORDS = "art", "cat", "cot", "eat", "et", "met", "pet", "pt", "west", "wet", "wit"
_IN_HEADER = re.compile(rf"(?i:GMT|UTC) ?{OFFSET}|(?<=[(\[ ])[-+]\d\d:?\d\d\b|{PLACE}")
_EPOCH = datetime(1970, 1, 1)
_SPAN = -6e10, 2.5e11  # within the years that datetime holds


@cache
def _abbreviations() -> dict[str, set[timedelta | None]]:
    """Each name in the tz database, and the offsets that it stands for somewhere."""
    from zoneinfo import ZoneInfo, available_timezones

    found = defaultdict(set)
    for zone in map(ZoneInfo, available_timezones()):
        for moment in datetime(2024, 1, 15, tzinfo=zone), datetime(2024, 7, 15, tzinfo=zone):
            found[(moment.tzname() or "").upper()].add(moment.utcoffset())
    return dict(found) | {name: {timedelta(hours=hours)} for name, hours in _HOURS.items()}


def _place(name: str) -> tzinfo | None:
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(_PLACES.get(name, name))
    except (KeyError, ValueError, OSError):
        return None


@lru_cache(maxsize=1024)
def find_zone(text: str) -> tzinfo | None:
    """None if the name is unknown, or stands for several offsets. GMT-5 is behind Greenwich."""
    if not text:
        return None
    if match := _FIXED.fullmatch(text):
        size = 3_600 * float((match[2] or "0") + (match[4] or "")) + 60 * int(match[3] or 0)
        sign = 1 if match[1] == "+" else -1
        return timezone(timedelta(seconds=sign * size)) if size <= LARGEST_OFFSET else None
    if "/" in text or text in _PLACES:
        return _place(text)
    offset, *others = _abbreviations().get(text.upper(), [None])
    if offset is None or others or text.upper() in _ALSO_ASIAN:
        return None
    return timezone(offset, f"{text.upper()} ({timezone(offset)})")


def is_zone(text: str) -> bool:
    """Whether it names a zone, if only an ambiguous one."""
    return find_zone(text) is not None or text.upper() in _abbreviations()


def offset_text(cell: object) -> str:
    """A cell of a zone column, where a number is an offset in hours, minutes or seconds."""
    text = "" if cell is None else str(cell).strip()
    if not re.fullmatch(r"[-+]?(0|[1-9]\d{0,4})(\.\d+)?", text) or re.fullmatch(
        r"[-+]1\d[03]0", text
    ):
        return text
    size = abs(float(text))
    minutes = round(60 * size if size <= 14 else size if size <= 840 else size / 60)
    return f"{'-' if text[0] == '-' else '+'}{minutes // 60:02}:{minutes % 60:02}"


def told_zone(text: str) -> tzinfo:
    """CET, to someone who names it, has its summer time."""
    zone = (None if _FIXED.fullmatch(text) else _place(text)) or find_zone(text)
    if zone is None:
        raise ValueError(
            f"--timezone {shown(text)} is not one known zone: give a place such as "
            "America/Chicago, or an offset such as UTC-06:00"
        )
    return zone


def zone_in_header(names: Iterable[str]) -> str | None:
    """As in "Date Time, GMT-05:00", "time_utc" or "Time (Europe/Oslo)"."""
    for name in (name[:200] for name in names):
        for match in _IN_HEADER.finditer(name):
            if find_zone(match[0]):
                return match[0]
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", name)
        for word in re.findall(r"[A-Z]+/[A-Z]+|[A-Za-z]+", spaced):
            is_plain = word.lower() in (*_PLAIN_WORDS, "time", "date") and word not in _PLACES
            is_marked = f"({word})" in name or f"[{word}]" in name
            is_short = 2 <= len(word) <= (8 if "/" in word else 4)
            if is_short and (is_marked or not is_plain) and is_zone(word):
                return str(word)
    return None


def _offsets(zone: tzinfo, walls: Floats, fold: int) -> Floats:
    distinct, places = np.unique(np.clip(walls, *_SPAN), return_inverse=True)
    moments = ((_EPOCH + timedelta(seconds=s)).replace(fold=fold) for s in distinct.tolist())
    found: Floats = np.array([(zone.utcoffset(m) or timedelta()).total_seconds() for m in moments])
    return found[places]


class ZoneClock:
    """Gives each wall time its offset from UTC. When the clocks go back, an hour comes twice: a
    series is in its second round once its own times have gone back."""

    def __init__(self, zone: tzinfo, newest_first: bool) -> None:
        self.zone, self._direction = zone, -1 if newest_first else 1
        self._rounds: dict[int, tuple[float, float, bool]] = {}

    def offsets(self, walls: Floats, series: NDArray[np.int64] | None) -> Floats:
        if (fixed := self.zone.utcoffset(None)) is not None:
            return np.full(len(walls), fixed.total_seconds())
        walls = np.nan_to_num(walls)
        days = walls // DAY * DAY
        offsets = _offsets(self.zone, days - 1, 0)
        changing = np.flatnonzero(offsets != _offsets(self.zone, days + DAY, 1))
        minutes = walls[changing] // 60 * 60
        first, second = (_offsets(self.zone, minutes, fold) for fold in (0, 1))
        offsets[changing] = first
        twice = first > second
        for row, *both in zip(changing[twice], first[twice], second[twice], strict=True):
            whose = 0 if series is None else int(series[row])
            again = self._is_second_round(whose, self._direction * walls[row], both[0] - both[1])
            offsets[row] = both[:: self._direction][again]
        return offsets

    def _is_second_round(self, series: int, wall: float, shift: float) -> bool:
        start, last, again = self._rounds.get(series, (wall, -np.inf, False))
        if abs(wall - start) > shift:  # another year's change
            start, last, again = wall, -np.inf, False
        # Hourly rows repeat one time. Finer ones that do so may only share a coarse stamp.
        again = bool(again or wall < last or wall == last == start)
        self._rounds[series] = start, wall, again
        return again
