"""One time as people and programs write it: what the wall clock showed, and in which zone."""

from __future__ import annotations

import math
import re
import unicodedata
from bisect import bisect
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

from streamdi._checks import shown
from streamdi.prepare import UNITS, ZONE_OFFSET, ZONE_PLACE, find_zone
from streamdi.tables.names import words_in
from streamdi.tables.time import dates
from streamdi.tables.time.dates import DAY, NO_YEAR, ORDERS, Spelling
from streamdi.tables.time.months import is_english

SERIAL, AGE = "serial", "age"
NUMERIC_UNITS = {**UNITS, "ns": 1e-9}
SERIAL_EPOCH_DAYS = 25_569
LONGEST_TIME = 96
AMERICAN = {"CST": "-06"}
EPOCH_UNITS, EPOCH_LIMITS = {1.0: "s", 1e-3: "ms", 1e-6: "us", 1e-9: "ns"}, (1e11, 1e14, 1e17)

_EPOCH = datetime(1970, 1, 1)
_NO_TIME = math.nan, ""
_MERIDIEM = r"(?:\s*([AaPp])\.? ?[Mm]\b\.?)?"
_SECONDS = r"(\d\d?(?:[.,]\d+)?)"
_FULL_DATE = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d{8})"
# Each has a date, hours, minutes, seconds and AM or PM, and leaves what follows.
_CLOCKS = [
    re.compile(pattern)
    for pattern in (
        rf"(\d{{8}}):?(\d\d):?(\d\d)(?::?{_SECONDS})?(?![\d:]){_MERIDIEM}",
        rf"(\d\d[A-Za-z]{{3}}\d\d):(\d\d):(\d\d):{_SECONDS}{_MERIDIEM}",
        rf"(.*?(?:\d{{4}}:)?)(?<!\d)(\d\d?):(\d\d?)(?::{_SECONDS})?(?!\d){_MERIDIEM}",
        rf"(.*\d\D+\d+\W*?[\sT_,-](?:klo |kl\.? )?)(\d\d?)[.h]([0-5]\d)(?:[.m]{_SECONDS})?"
        rf"(?![\d./]){_MERIDIEM}",
        rf"({_FULL_DATE})[\sT_-]+(\d\d)[-_]([0-5]\d)[-_]{_SECONDS}{_MERIDIEM}",
        rf"({_FULL_DATE})[\sT_:-]+(\d\d?)([0-5]\d)??(?:(?<=\d{{4}}){_SECONDS})?(?![\d.]){_MERIDIEM}",
        r"(\d{8})(\d\d)()()()$",
        r"(.*\d{4},?)\s+(\d\d?)()()\s*([AaPp])\.?[Mm]\b\.?",
    )
]
# Tried first, only for speed.
_USUAL = re.compile(rf"({_FULL_DATE}) ([01]?\d|2[0-3]):(\d\d)(?::{_SECONDS})?(?: ([AP])M)?")
_CLOCK = re.compile(rf"(?:(\d+) days?,? )?(\d{{1,5}}):(\d\d)(?::{_SECONDS})?{_MERIDIEM}")
_RESPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(\d+) ?[時时시点] ?(\d+) ?[分분] ?(\d+) ?[秒초]", r" \1:\2:\3"),
        (r"(\d+) ?[時时시点] ?(\d+) ?[分분]", r" \1:\2"),
        (r"(\d+) ?[時时시点]", r" \1:00"),
        (r"(?:午前|上午|오전) *([\d:.]+)", r" \1 AM"),
        (r"(?:午後|下午|오후) *([\d:.]+)", r" \1 PM"),
    )
]
_MILLISECONDS = re.compile(r"(\d\d:\d\d:\d\d(?=:)|^\d{8} ?\d{6}):?(\d{3})\b")
_ZONE = re.compile(
    rf"^\W*?((?:GMT|UTC?)? ?{ZONE_OFFSET})|\b((?:GMT|UTC) ?{ZONE_OFFSET}|{ZONE_PLACE})"
    r"|^\W*([A-Z]{1,5})\b(?=[\s)]|$)|\b([A-Z]{3,5})\W*$"
)
# Its start and any zone: of two clocks, of two whole hours after a date, or as ISO writes it.
_INTERVAL = re.compile(
    r"(.*?:\d\d\S*(?: [AP]M)?)(?: - | to | bis | ?\u2013 ?|/(?=\d{4}-))(?=.*:\d\d)"
    rf".*?(?:\((\w+/?\w+)\))?$|({_FULL_DATE} \d\d?) ?[-\u2013] ?\d\d?$"
)
_AFTER_A_CLOCK = "", "h", "s", "hr", "hrs", "uhr"


def check_time_format(text: str | None) -> None:
    if text and "%" not in text and text not in (*ORDERS, SERIAL, AGE, *NUMERIC_UNITS):
        raise ValueError(
            f"the time format {shown(text)} is not {', '.join(ORDERS)}, {SERIAL}, {AGE}, "
            "a unit such as s, ms, us or ns, or a pattern such as %d/%m/%Y"
        )


def epoch_unit(number: float) -> float:
    """The unit that puts an epoch time between 1973 and 5138; seconds for a small number."""
    return list(EPOCH_UNITS)[bisect(EPOCH_LIMITS, abs(number))]


def _since_midnight(hours: str, minutes: str, seconds: str, meridiem: str) -> float:
    hour = int(hours) % 12 + 12 * (meridiem in "Pp") if meridiem else int(hours)
    return 3_600 * hour + 60 * int(minutes or 0) + float((seconds or "0").replace(",", "."))


@lru_cache(maxsize=4096)
def _day_and_zone(before: str, after: str, spelling: Spelling) -> tuple[float, str]:
    """From the text on either side of a clock, so that each day is worked out once."""
    before, zone = re.sub(r"\b(klo|kl\.?) $", "", before), ""
    match = _ZONE.search(after)
    if match and not (is_english(words := words_in(match[0])) and words):
        zone = match[match.lastindex or 0].strip()
        after = re.sub(r"\(.*\)|\[.*\]|\b[A-Z]{3,5}$", "", after.replace(match[0], " ", 1))
    if re.search(r"\d", after):
        return dates.midnight(f"{before} {after}", spelling), zone
    rest = after.strip(" .,()[]")
    if not zone and rest.lower() not in _AFTER_A_CLOCK and not is_english(words_in(rest)):
        if not re.fullmatch(r"[A-Za-z][A-Za-z /]+", rest):
            return _NO_TIME
        zone = rest
    return dates.midnight(before, spelling) if before.strip() else 0.0, zone


def wall_time(text: str, spelling: Spelling = Spelling()) -> tuple[float, str]:  # noqa: B008
    """Seconds since the epoch as if in UTC, or NaN; and the zone as it is written, or "".

    A clock with no date counts from the epoch. An interval counts as its start.
    """
    if usual := _USUAL.fullmatch(text):
        before, hours, minutes, seconds, meridiem = usual.groups("")
        return dates.midnight(before, spelling) + _since_midnight(
            hours, minutes, seconds, meridiem
        ), ""
    text = text.strip()
    if len(text) > LONGEST_TIME:
        return _NO_TIME
    text = dates.with_a_year(text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        for pattern, replacement in _RESPELLINGS:
            text = pattern.sub(replacement, text)
    if (text.count(":") > 1 or ":" not in text) and (interval := _INTERVAL.match(text)):
        text = " ".join(filter(None, interval.groups()))
    if len(text) < 24 and (elapsed := _CLOCK.fullmatch(text)):
        days, *clock = elapsed.groups("")
        return DAY * int(days or 0) + _since_midnight(*clock), ""
    if text[-4:-3] == ":" or text[:8].isdigit():
        text = _MILLISECONDS.sub(r"\1.\2", text)
    for pattern in _CLOCKS:
        if match := pattern.match(text):
            before, hours, minutes, seconds, meridiem = match.groups("")
            day, zone = _day_and_zone(before, text[match.end() :], spelling)
            since = _since_midnight(hours, minutes, seconds, meridiem)
            return day + since if since <= DAY + 3_600 else math.nan, zone
    if text.endswith(("Z", " UTC", " GMT")) and text.rstrip("ZUTCGM ")[-1:].isdigit():
        return dates.midnight(text.rstrip("ZUTCGM "), spelling), "UTC"
    return dates.midnight(text, spelling), ""


def is_clock(text: str) -> bool:
    """With no date, but perhaps with a zone."""
    match = _CLOCK.match(text := text.strip()[:LONGEST_TIME])
    return match is not None and (match[0] == text or 0 <= wall_time(text)[0] <= DAY)


def is_date(text: str) -> bool:
    """Digits alone are not: only their column can show them to be dates."""
    return math.isnan(as_number(text)) and not (math.isnan(wall_time(text)[0]) or is_clock(text))


def as_number(cell: Any) -> float:
    try:
        return float(cell.replace(",", ".") if type(cell) is str else cell)
    except (ValueError, TypeError, OverflowError):
        return math.nan


def pattern_has(pattern: str, directives: str) -> bool:
    return any(f"%{directive}" in pattern for directive in directives)


def patterned_time(text: str, pattern: str) -> tuple[float, str]:
    """`wall_time`, for a `strptime` pattern."""
    text, is_utc = text.strip(), pattern.endswith(("Z", "UTC", "GMT"))
    if pattern_has(pattern, "VWU") and not pattern_has(pattern, "uwaA"):  # a week's Monday
        text, pattern = f"{text} 1", f"{pattern} %u"
    if not pattern_has(pattern, "YyGcx"):
        year = NO_YEAR if pattern_has(pattern, "dmbBj") else _EPOCH.year
        text, pattern = f"{year} {text}", f"%Y {pattern}"
    try:
        moment = datetime.strptime(text, pattern)
    except (ValueError, re.error):
        start, found, rest = text.rpartition("24")
        if found and "%H" in pattern and not rest.strip("0:.") and start[-1:] in " T":
            wall, zone = patterned_time(f"{start}00{rest}", pattern)  # the end of the day
            return wall + DAY, zone
        return _NO_TIME
    zone = f"{moment:%z}" if moment.tzinfo else "UTC" * is_utc
    return (moment.replace(tzinfo=None) - _EPOCH).total_seconds(), zone


def writes_a_zone(text: str, time_format: str) -> bool:
    is_pattern = "%" in time_format
    return bool((patterned_time(text, time_format) if is_pattern else wall_time(text))[1])


def _in_utc(wall: float, name: str) -> float:
    """Nobody can be asked about a message, so CST is American, and an unknown name is UTC."""
    zone = find_zone(AMERICAN.get(name, name or "UTC"))
    if zone is None or not -6e10 < wall < 2.5e11:
        return wall if name.isupper() and name.isalpha() else math.nan
    offset = zone.utcoffset(_EPOCH + timedelta(seconds=wall))
    return wall - (offset.total_seconds() if offset else 0)


def time_parser(time_format: str | None) -> Callable[[Any], float]:
    """Reads one value as seconds since the epoch, giving NaN for a bad one. With no format, the
    value must show its own. No zone means UTC."""
    if time_format == AGE:
        raise ValueError(f"the time format {AGE} is for files only")
    spelling = Spelling(time_format)

    def by_text(text: str) -> float:
        if text[13:14] == ":" and text[4] == "-":
            try:
                moment = datetime.fromisoformat(text)
                return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
            except (ValueError, OverflowError):
                pass
        if time_format is None and dates.is_ambiguous(text) and not dates.order_shown(text):
            raise ValueError(dates.ambiguity(text))
        return _in_utc(*wall_time(text, spelling)) if dates.with_a_year(text) == text else math.nan

    def by_look(cell: Any) -> float:
        if type(cell) in (float, int) and 0 <= cell < 1e11:
            return float(cell)
        if type(cell) is str and (":" in cell or math.isnan(as_number(cell))):
            return by_text(cell)
        number = math.nan if type(cell) is bool else as_number(cell)
        return number * epoch_unit(number)

    if time_format == SERIAL:  # to the millisecond: a day's fraction is seldom written exactly
        return lambda cell: round((as_number(cell) - SERIAL_EPOCH_DAYS) * DAY, 3)
    if time_format in NUMERIC_UNITS:
        return lambda cell: as_number(cell) * NUMERIC_UNITS[time_format]
    if time_format and "%" in time_format:
        return lambda cell: _in_utc(*patterned_time(str(cell), time_format))
    return by_look
