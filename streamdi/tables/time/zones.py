"""Where a table gives its zone, and taking a wall clock's times to UTC."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.prepare import ZONE_OFFSET, ZONE_PLACE, find_zone, is_zone
from streamdi.tables.time.dates import DAY

_PLAIN_WORDS = "art", "cat", "cot", "eat", "et", "met", "pet", "pt", "west", "wet", "wit"
_IN_HEADER = re.compile(rf"(?i:GMT|UTC) ?{ZONE_OFFSET}|(?<=[(\[ ])[-+]\d\d:?\d\d\b|{ZONE_PLACE}")
_EPOCH = datetime(1970, 1, 1)
_SPAN = -6e10, 2.5e11  # within the years that datetime holds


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


def zone_in_header(names: Iterable[str]) -> str | None:
    """As in "Date Time, GMT-05:00", "time_utc" or "Time (Europe/Oslo)"."""
    for name in (name[:200] for name in names):
        for match in _IN_HEADER.finditer(name):
            if find_zone(match[0]):
                return match[0]
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", name)
        for word in re.findall(r"[A-Z]+/[A-Z]+|[A-Za-z]+", spaced):
            is_plain = word.lower() in (*_PLAIN_WORDS, "time", "date") and word not in ("ET", "PT")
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
