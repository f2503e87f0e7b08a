"""A date with no clock, or the start of a week, month, quarter or year, as seconds."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeVar

from streamdi._checks import Floats, shown
from streamdi.tables.names import words_in
from streamdi.tables.time.months import is_english, month_in

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = ORDERS = "day-first", "month-first", "year-first"
DAY = 86_400
NO_YEAR = 1972
"""Stands in for a year that is not written. It is a leap year, so that every date exists."""

NUMERIC_DATE = re.compile(r"(?<![\d:])(\d{4}|\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d?)(?![\d:])")
_NO_YEAR = re.compile(r"^\s*(\d\d?([/.-])\d\d?)\.?(?=\s+\d\d?:\d\d)")
_YEAR = r"(?P<year>[12]\d{3})"
_PERIODS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_YEAR} ?[年년] ?(?:(?P<month>\d\d?) ?[月월] ?(?:(?P<day>\d\d?) ?[日일号]\D*)?)?",
        rf"{_YEAR}(?:[-/]|[- ]?M)(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/.]{_YEAR}",
        rf"{_YEAR}[-/](?P<ordinal>\d{{3}})",
        rf"{_YEAR}[-/ :.]?[QTK](?P<quarter>[1-4])",
        rf"{_YEAR}[-/ ](?P<quarter>[1-4])Q",
        r"[QT](?P<quarter>[1-4])[-/ ']{0,2}(?P<year>\d{4}|\d\d)",
        r"(?P<quarter>[1-4])Q[-/ ']?(?P<year>\d{4}|\d\d)",
        rf"{_YEAR}[-/ ]?[HS](?P<half>[12])",
        rf"{_YEAR}[-/ ]?(?:[CK]?W|week) ?(?P<week>\d\d?)(?:-?(?P<weekday>[1-7]))?",
        rf"(?:[CK]?W|week) ?(?P<week>\d\d?)[-/ ,]+{_YEAR}",
    )
]
_MONTH_AND_NUMBER = re.compile(r"[^\W\d]{3,}\.?[-/ ']+\d\d?|\d\d?\.?[-/ ][^\W\d]{3,}\.?")
_Years = TypeVar("_Years", int, Floats)
_YEARS_AHEAD = 10  # a year of two digits is in the past, or at most this far ahead
_DATES_THAT_TELL = 40  # over a month of days, so that the month is seen to turn


class Spelling(NamedTuple):
    """What one date cannot show, but its column can."""

    order: str | None = None
    language: str | None = None
    months_only: bool = False
    """Whether Jan-24 is a month of 2024, rather than a day."""


def full_year(short: _Years) -> _Years:
    latest = date.today().year + _YEARS_AHEAD
    return latest - (latest - short) % 100


def with_a_year(text: str) -> str:
    """Only before a clock is 01/13 sure to be a day."""
    return _NO_YEAR.sub(rf"\1\g<2>{NO_YEAR}", text)


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else full_year(int(digits))


def _period(match: re.Match[str]) -> date:
    year = _year(match["year"])
    parts = {name: int(digits) for name, digits in match.groupdict().items() if digits}
    if "week" in parts:
        return date.fromisocalendar(year, parts["week"], parts.get("weekday", 1))
    if "ordinal" in parts and 1 <= parts["ordinal"] <= 366:
        return date(year, 1, 1) + timedelta(parts["ordinal"] - 1)
    month = parts.get("month", 3 * parts.get("quarter", 2 * parts.get("half", 1) - 1) - 2)
    return date(year, 0 if "ordinal" in parts else month, parts.get("day", 1))


def _numeric(first: str, second: str, third: str, order: str | None) -> date:
    if len(first) == 4 or order == YEAR_FIRST:
        return date(_year(first), int(second), int(third))
    day, month = (first, second) if order == DAY_FIRST else (second, first)
    return date(_year(third), int(month), int(day))


def _worded(text: str, spelling: Spelling) -> date | None:
    numbers, words = re.findall(r"\d+", text), words_in(text)
    sizes = sorted(map(len, numbers))
    has_year = sizes in ([4], [1, 2], [2, 2], [1, 4], [2, 4])
    has_day = sizes in ([1], [2]) and (is_english(words) or _MONTH_AND_NUMBER.fullmatch(text))
    if not (words and (has_year or has_day) and (month := month_in(words, spelling.language))):
        return None
    if len(numbers) == 2:
        day, year = numbers[:: -1 if len(numbers[0]) == 4 or spelling.order == YEAR_FIRST else 1]
        return date(_year(year), month, int(day))
    if has_year or spelling.months_only or not 0 < int(numbers[0]) <= 31:
        return date(_year(numbers[0]), month, 1)
    return date(NO_YEAR, month, int(numbers[0]))


def _date(text: str, spelling: Spelling) -> date | None:
    if match := NUMERIC_DATE.search(text):
        rest = text[: match.start()] + text[match.end() :]  # such as a weekday, in any language
        if len(match[1] + match[4]) < 3 or re.search(r"\d", rest):
            return None
        return _numeric(match[1], match[3], match[4], spelling.order or order_shown(text))
    match = next(filter(None, (period.fullmatch(text) for period in _PERIODS)), None)
    return _period(match) if match else _worded(text, spelling)


@lru_cache(maxsize=4096)
def midnight(text: str, spelling: Spelling) -> float:
    """Seconds since the epoch; NaN if it is no date."""
    try:
        found = _date(text.strip(" ,:@_-").removesuffix("T" * text[-2:-1].isdigit()), spelling)
    except (ValueError, OverflowError):
        return math.nan
    return DAY * float((found - date(1970, 1, 1)).days) if found else math.nan


def is_ambiguous(text: str) -> bool:
    """Whether a date in this spelling needs to be told the order of its parts."""
    match = NUMERIC_DATE.search(with_a_year(text[:24]))
    return match is not None and len(match[1]) < 4 and len(match[4]) > 1


def order_shown(text: str) -> str | None:
    """Day first, if this date has dots or can only be so; month first, if it can only be that."""
    match = NUMERIC_DATE.search(with_a_year(text))
    first, second = (int(match[1]), int(match[3])) if match and len(match[1]) < 4 else (0, 0)
    if second > 12 >= first:
        return MONTH_FIRST
    return DAY_FIRST if match and 12 >= second > 0 and (first > 12 or match[2] == ".") else None


def column_order(texts: Iterable[str]) -> str | None:
    """The order that the first telling date shows. With years of two digits, 24/01/13 may also
    have its year first: then the last part is the one that keeps changing."""
    order, seen = None, dict[tuple[str, ...], None]()
    for text in texts:
        if match := NUMERIC_DATE.search(with_a_year(text)):
            order = order or order_shown(text)
            if len(seen) < _DATES_THAT_TELL:
                seen[match.group(1, 3, 4)] = None
            if order and (len(match[4]) == 4 or len(seen) == _DATES_THAT_TELL):
                break
    first, second, third = (sum(a[n] != b[n] for a, b in pairwise(seen)) for n in range(3))
    if third > 2 * max(first, second, 1) and all(len(parts[2]) <= 2 for parts in seen):
        return YEAR_FIRST if second else None
    return order


def ambiguity(text: str) -> str:
    match = NUMERIC_DATE.search(text)
    year = f" (or {YEAR_FIRST})" if match and len(match[4]) < 4 else ""
    return (
        f"the date {shown(text.strip())} may have the day or the month first: "
        f"settle it with --time-format {DAY_FIRST} or --time-format {MONTH_FIRST}{year}"
    )


def are_months(texts: list[str]) -> bool:
    """Whether in a column like Jan-24 the month changes more often than the number."""
    pairs = [(words_in(t), re.findall(r"\d+", t)) for t in texts if _MONTH_AND_NUMBER.fullmatch(t)]
    months, numbers = (sum(a[n] != b[n] for a, b in pairwise(pairs)) for n in range(2))
    return months > numbers
