"""Times as people and programs write them, to seconds since the epoch. No zone means UTC."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from typing import Any

import numpy as np

from streamdi._checks import Floats, shown
from streamdi.prepare import UNITS

DAY_FIRST, MONTH_FIRST, SERIAL = "day-first", "month-first", "serial"
NUMERIC_UNITS = {**UNITS, "ns": 1e-9}

_EPOCH = datetime(1970, 1, 1)
_SERIAL_EPOCH_DAYS = 25_569
_LONGEST = 64
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?:\s*([AaPp])\.?[Mm]\b\.?)?")
_NUMERIC_DATE = re.compile(r"\s*(\d{1,2})([/.-])\s?(\d{1,2})\2\s?(\d{4}|\d\d)\b")
_DATE_LIKE = re.compile(
    r"\b\d{1,4}([/.-]) ?\d{1,2}\1 ?\d{1,4}|^\d{4}[-/]\d\d$|^\d{8}T\d{4}"
    r"|\d[ ,./-]+[A-Za-z]{3,9}[ ,./-]+\d|^[A-Za-z]{3,9}[ ,.-]+\d"
)
_ZONE_HOURS = {
    "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "BST": 1, "JST": 9, "EST": -5, "EDT": -4,
    "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip


def check_time_format(text: str | None) -> None:
    if text and "%" not in text and text not in (DAY_FIRST, MONTH_FIRST, SERIAL, *NUMERIC_UNITS):
        raise ValueError(
            f"the time format {shown(text)} is not {DAY_FIRST}, {MONTH_FIRST}, {SERIAL}, "
            "a unit such as s, ms, us or ns, or a pattern such as %d/%m/%Y"
        )


def _seconds(moment: datetime) -> float:
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def epoch_unit(number: float) -> float:
    """The unit that puts an epoch time between 1973 and 5138; seconds for a small number."""
    size = abs(number)
    return 1e-9 if size >= 1e17 else 1e-6 if size >= 1e14 else 1e-3 if size >= 1e11 else 1.0


def _zone(name: str | None, offset: int | None) -> timezone:
    seconds = 3_600 * _ZONE_HOURS.get(name or "", 0) if offset is None else offset
    return timezone(timedelta(seconds=seconds))


@lru_cache(maxsize=4096)
def _midnight(text: str, day_first: bool) -> float:
    from dateutil import parser

    # dateutil would apply "day first" to 2024/01/02 as well.
    day_first = day_first and _NUMERIC_DATE.match(text) is not None
    try:
        found = parser.parse(text, default=_EPOCH, dayfirst=day_first, tzinfos=_zone)
        return _seconds(found if found.tzinfo else found.replace(tzinfo=UTC))
    except (ValueError, ArithmeticError):
        return math.nan


def from_text(text: str, day_first: bool = False) -> float:
    """NaN if it is no time. A clock with no date counts from the epoch."""
    text = text.strip()
    try:
        return _seconds(datetime.fromisoformat(text))
    except (ValueError, OverflowError):
        if len(text) > _LONGEST:
            return math.nan
    clock = _CLOCK.search(text)
    if clock is None:
        return _midnight(text, day_first) if _DATE_LIKE.search(text) else math.nan
    hours = int(clock[1]) % 12 + 12 * (clock[4] in "Pp") if clock[4] else int(clock[1])
    since_midnight = 3_600 * hours + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
    if clock[0] == text:
        return since_midnight
    # dateutil is slow, so it sees each day once.
    day = f"{text[: clock.start()]}00:00:00{text[clock.end() :]}"
    return _midnight(day, day_first) + since_midnight


def is_date(text: str) -> bool:
    return bool(_DATE_LIKE.search(text.strip()[:_LONGEST])) and not math.isnan(from_text(text))


def is_clock(text: str) -> bool:
    return _CLOCK.fullmatch(text.strip()) is not None


def is_ambiguous(text: str) -> bool:
    """Whether a date in this spelling needs to be told the order of day and month."""
    return _NUMERIC_DATE.match(text) is not None


def day_order(texts: Iterable[str]) -> str | None:
    """The order that the first telling date shows."""
    for text in texts:
        if match := _NUMERIC_DATE.match(text):
            first, second = int(match[1]), int(match[3])
            if first > 12 >= second or (match[2] == "." and second <= 12):
                return DAY_FIRST
            if second > 12 >= first:
                return MONTH_FIRST
    return None


def ambiguity(text: str) -> str:
    return (
        f"the date {shown(text.strip())} may have the day or the month first: "
        f"settle it with --time-format {DAY_FIRST} or --time-format {MONTH_FIRST}"
    )


def _as_number(cell: Any) -> float:
    try:
        return float(cell.replace(",", ".") if type(cell) is str else cell)
    except (ValueError, TypeError, OverflowError):
        return math.nan


def time_parser(time_format: str | None) -> Callable[[Any], float]:
    """Reads one value, giving NaN for a bad one. With no format, the value must show its own."""

    def by_pattern(cell: Any) -> float:
        try:
            return _seconds(datetime.strptime(str(cell).strip(), time_format or ""))
        except (ValueError, re.error):
            return math.nan

    def by_look(cell: Any) -> float:
        if type(cell) in (float, int) and 0 <= cell < 1e11:
            return float(cell)
        if type(cell) is str and (":" in cell or math.isnan(_as_number(cell))):
            if time_format is None and is_ambiguous(cell) and not day_order([cell]):
                raise ValueError(ambiguity(cell))
            return from_text(cell, (time_format or day_order([cell])) == DAY_FIRST)
        number = math.nan if type(cell) is bool else _as_number(cell)
        return number * epoch_unit(number)

    if time_format == SERIAL:  # to the millisecond: a day's fraction is seldom written exactly
        return lambda cell: round((_as_number(cell) - _SERIAL_EPOCH_DAYS) * 86_400, 3)
    if time_format in NUMERIC_UNITS:
        return lambda cell: _as_number(cell) * NUMERIC_UNITS[time_format]
    return by_pattern if "%" in (time_format or "") else by_look


def read_times(cells: Sequence[Any], time_format: str | None) -> Floats:
    """A column, by the fastest way that reads all of it."""
    try:
        if time_format in NUMERIC_UNITS:
            numbers: Floats = np.fromiter(map(float, cells), float, len(cells))
            return numbers * NUMERIC_UNITS[time_format]
        if time_format is None and cells[0][4:5] == "-":
            if cells[0].endswith("Z"):
                cells = [cell.removesuffix("Z") for cell in cells]
            with warnings.catch_warnings(action="error"):  # numpy warns of a zone
                moments = np.array(cells, "datetime64[us]")
            seconds: Floats = (moments - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            return seconds
    except (ValueError, TypeError, AttributeError, OverflowError, Warning):
        pass
    return np.fromiter(map(time_parser(time_format), cells), float, len(cells))
