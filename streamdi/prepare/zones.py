"""Time zones, as files, messages and users spell them."""

from __future__ import annotations

import re
from collections import defaultdict
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache

from streamdi._checks import shown

LARGEST_OFFSET = 14 * 3_600
ZONE_OFFSET = r"[-+\u2212] ?\d\d?(?::?\d\d|\.\d\d?)?(?![\d/.:-])"
ZONE_PLACE = r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2}"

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


def zone_named(text: str) -> tzinfo:
    """For a user's own word. CET, to someone who names it, has its summer time."""
    zone = (None if _FIXED.fullmatch(text) else _place(text)) or find_zone(text)
    if zone is None:
        raise ValueError(
            f"the zone {shown(text)} is not a name such as Europe/Berlin, "
            "nor an offset such as UTC-06:00"
        )
    return zone
