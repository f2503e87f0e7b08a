"""A time that is spread over columns: which they are, and what each adds."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from streamdi._checks import Floats, shown
from streamdi.tables import names
from streamdi.tables.names import words_in
from streamdi.tables.table import Table, mostly
from streamdi.tables.time import times
from streamdi.tables.time.cells import (
    TimeFormat,
    Zones,
    month_starts,
    numbers_in,
)
from streamdi.tables.time.dates import DAY, NO_YEAR, full_year
from streamdi.tables.time.formats import are_intervals, evenness, packed_clock
from streamdi.tables.time.head import unit_of
from streamdi.tables.time.months import month_in

Parts: TypeAlias = dict[str, int]
"""The column of each part, such as "month"; "date" and "clock" are whole ones."""
ClockReader: TypeAlias = Callable[[Sequence[Any]], tuple[Floats, Zones]]

CALENDAR = "year", "half", "quarter", "month", "week", "ordinal", "day"
FINER = {"minute": 60, "second": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_RANGES = {
    "year": (0, 2_200), "quarter": (1, 4), "month": (1, 12), "week": (1, 53), "ordinal": (1, 367),
    "day": (1, 366), "hour": (0, 240_000), "minute": (0, 59), "second": (0, 60),
    "half": (1, 2), "interval": (0, 1_440), "ms": (0, 999), "us": (0, 999_999),
    "ns": (0, 999_999_999),
}  # fmt: skip
_FRACTIONAL = "ordinal", "hour", "second"
_DOTTED_CLOCK = re.compile(
    r"(\d\d?)[.h]([0-5]\d)(?:\.([0-5]\d(?:[.,]\d+)?))?(?: ?- ?\d\d?[.h]\d\d)?"
)
_UNNUMBERED = re.compile(
    r"(?i)([A-Z]{0,2}|QTR|QUARTER|MONTH|WEEK) ?(\d{1,4})"
    r"(?: ?h? ?[-\u2013] ?\d{1,4})?(?: ?(UTC|Z|h|Uhr))?"
)
_LETTERS = {
    "half": ("H", "S"), "quarter": ("Q", "T", "K", "QTR", "QUARTER"), "month": ("M", "MONTH"),
    "week": ("W", "KW", "WEEK"),
}  # fmt: skip
_ROMAN = {"I": 1, "II": 2, "III": 3, "IV": 4}
_PLACES = (
    {"month": 1, "day": 2},
    {"day": -2, "month": -1},
    {"month": -2, "day": -1},
    *({part: 1} for part in ("month", "quarter", "half", "week", "ordinal")),
    {"month": -1},
    {"quarter": -1},
)
_ORDERED, _EVEN = 0.98, 0.75  # shares of the steps; weekends are a fifth of trading days' steps
# How many are in a day, or in the one with 25 hours.
_PERIODS = {hours * 3_600 // size: size for size in (1_800, 900, 600, 300) for hours in (24, 25)}
_IN_AN_HOUR = 2, 3, 4, 6, 12
_MOST_CLOCKS = 1 << 17  # distinct ones; a day has 86,400 seconds


def part_numbers(cells: Sequence[Any], part: str) -> Floats:
    """Also reads M01, Q1 and the names of months."""
    numbers = numbers_in(cells)
    if np.isnan(numbers).any():
        spelled = {text: _spelled(text, part) for text in set(map(str, cells))}
        numbers = np.where(np.isnan(numbers), [spelled[str(cell)] for cell in cells], numbers)
    return numbers


def _spelled(text: str, part: str) -> float:
    if match := _UNNUMBERED.fullmatch(text.strip()):
        meant = [name for name, letters in _LETTERS.items() if match[1].upper() in letters]
        return int(match[2]) if part in meant or not meant or part not in CALENDAR else np.nan
    if part == "quarter":
        return _ROMAN.get(text.strip(), np.nan)
    is_word = part == "month" and len(text) < 20 and not re.search(r"\d", text)
    return (is_word and month_in(words_in(text))) or np.nan


def _holds(cells: list[str], part: str) -> bool:
    numbers, (low, high) = part_numbers(cells, part), _RANGES[part]
    fits = (numbers >= low) & (numbers <= high) & (part in _FRACTIONAL or numbers % 1 == 0)
    if part == "year":
        fits &= (numbers < 100) | (numbers > 1_000)
    return bool(cells) and bool(fits.mean() >= 0.9)


def named_parts(table: Table, free: Collection[int]) -> Parts:
    """The columns that are named for a part of the time, and whose cells can be that."""
    found: Parts = {}
    for column in free:
        part = names.part_named(table.names[column])
        if (
            part == "month" and found.get("hour") == column - 1 and len(table.names[column]) < 3
        ):  # hh mm
            part = "minute"
        if part and part not in found and _holds(table.sample(column), part):
            found[part] = column
    return found


def _weeks_fit_months(table: Table, named: Parts) -> bool:
    cells = _head(table, named)
    apart = part_numbers(cells["week"], "week") * 12 / 52 - part_numbers(cells["month"], "month")
    return bool((np.abs(apart + 0.5) < 1).mean() > 0.9)


def calendar_parts(table: Table, named: Parts) -> Parts:
    """Those that make a date together; none if they do not."""
    for needed in (
        ("month", "day"), ("year", "ordinal"), ("year", "week"), ("year", "month"),
        ("year", "quarter"), ("year", "day"), ("ordinal",), ("year",),
    ):  # fmt: skip
        if all(part in named for part in needed):
            parts = {part: named[part] for part in ("year", *needed) if part in named}
            letters = sum(len(table.names[column]) == 1 for column in parts.values())
            # Y, M and D are a date only all together, and a lone year has four digits.
            is_lone = needed == ("year",) and len(table.sample(named["year"])[0]) < 4
            # Beside a month, a week may count from that month's start, and KW may be kilowatts.
            is_stray = "week" in parts and "month" in named and not _weeks_fit_months(table, named)
            if not (is_lone or is_stray) and (not letters or len(parts) == 3):
                return parts
    return {}


def _adds_order(earlier: Floats, finer: Floats) -> bool:
    """Whether a further part tells more rows apart, and leaves them in even steps one way."""
    steps = np.diff(finer)
    is_ordered = max((steps >= 0).mean(), (steps <= 0).mean()) >= _ORDERED if len(steps) else False
    return is_ordered and len(set(finer)) > len(set(earlier)) and evenness(finer) >= _EVEN


def _cells(table: Table, column: int) -> list[str]:
    return [row[column] for row in table.head]


def _head(table: Table, parts: Parts) -> dict[str, Sequence[Any]]:
    return {part: _cells(table, column) for part, column in parts.items()}


def unnamed_parts(table: Table, free: Collection[int]) -> Parts:
    """With no header, or one in another language: a column of years, and its neighbours."""
    readings = []
    for year in list(free)[:8]:
        years = numbers_in(table.sample(year))
        if not (len(years) and (years % 1 == 0).all() and (np.abs(years - 1_950) < 150).all()):
            continue
        for places in _PLACES:
            parts = {"year": year} | {part: year + place for part, place in places.items()}
            if all(c in free and _holds(table.sample(c), part) for part, c in parts.items()):
                days = calendar_times(_head(table, parts))
                known = days[np.isfinite(days)]
                # 1 to 12 are months: as days or weeks, they would leave most of each year empty.
                rank = len(set(known)), -_longest_gap(known)
                is_short = places.keys() & {"week", "ordinal"} and rank[0] < 50 * len(set(years))
                if is_short and rank[1] < -2 and len(set(years)) > 2:
                    continue
                if _adds_order(years, known) or unnamed_clock(table, parts, days, free):
                    readings.append((rank, parts))
    return max(readings, key=lambda reading: reading[0])[1] if readings else {}


def _longest_gap(days: Floats) -> float:
    steps = np.diff(np.unique(days))
    return round(float(steps.max() / steps.min())) if len(steps) else 0


def unnamed_clock(table: Table, date: Parts, days: Floats, free: Collection[int]) -> Parts:
    """Hours, and perhaps minutes, that fill the days evenly, as a sensor's number does not."""
    hour = max(date.values()) + 1
    if hour not in free or names.names_an_identifier(table.names[hour]):
        return {}
    found = days + 3_600 * part_numbers(_cells(table, hour), "hour")
    if not ((found >= days) & (found <= days + DAY)).all():
        return {}
    if hour + 1 in free and _holds(table.sample(hour + 1), "minute"):
        finer = found + 60 * numbers_in(_cells(table, hour + 1))
        if _adds_order(found, finer) and np.ptp(finer - found) >= 1_800:
            return {"clock": hour, "minute": hour + 1}
    return {"clock": hour} if _adds_order(days, found) and np.ptp(found - days) >= DAY / 2 else {}


def calendar_times(cells: dict[str, Sequence[Any]]) -> Floats:
    numbers = {part: part_numbers(cells[part], part) for part in CALENDAR if part in cells}
    years = numbers.get("year", np.full(len(next(iter(numbers.values()))), float(NO_YEAR)))
    years = np.where(years < 100, full_year(years), years)
    if "week" in numbers:  # ISO's first week holds 4 January, and day 0 was a Thursday
        fourth = month_starts(years, 1) // DAY + 3
        return DAY * (fourth - (fourth + 3) % 7 + 7 * (numbers["week"] - 1))
    quarters = numbers.get("quarter", 2 * numbers.get("half", 1) - 1)
    starts = month_starts(years, numbers.get("month", 3 * quarters - 2))
    days = numbers.get("ordinal", numbers.get("day", np.ones(1)))
    found = starts + np.round(DAY * (days - 1))
    if "month" in numbers:  # tables with 31 rows for each month have a 30 February
        months = numbers["month"]
        found[found >= month_starts(years + months // 12, months % 12 + 1)] = np.nan
    return np.where((days >= 1) & (days < 367), found, np.nan)


def looks_like_a_clock(cell: str) -> bool:
    """Spreadsheets put a clock on their day 0, in 1899."""
    return times.is_clock(cell) or cell.startswith("1899-12-3") or _is_dotted(cell)


def _is_dotted(cell: str) -> bool:
    return bool(_DOTTED_CLOCK.fullmatch(cell)) and np.isnan(times.as_number(cell))


def are_dotted_clocks(cells: list[str]) -> bool:
    """10.11.12 may be a date, but not in a column that goes on to 10.11.45 and 10.12.00."""
    spelled = cells and all(len(cell) <= 8 and _is_dotted(cell) for cell in cells)
    return (
        bool(spelled)
        and any(cell.endswith(".00") for cell in cells)
        and not all(map(times.is_date, cells))
    )


def clock_parts(table: Table, date: Parts, named: Parts, free: Collection[int]) -> Parts:
    """What gives the time of day, beside a date that has none."""
    last = max(date.values())
    near = sorted((c for c in free if c not in date.values()), key=lambda c: abs(c - last - 0.1))
    days = [tuple(row[column] for column in date.values()) for row in table.head]
    # With a row a day, "hours" are a measurement, such as of sunshine.
    several_a_day = len(set(days)) < 0.75 * len(days)
    for column in near:
        name, cells = table.names[column], table.sample(column)
        is_named = names.names_a_time(name) or names.part_named(name) == "hour"
        if (abs(column - last) == 1 or is_named) and mostly(looks_like_a_clock, cells):
            return {"clock": column} | _after_a_clock(table, column, named, free)
    hours = [
        c for c in near if names.names_a_time(table.names[c]) and _holds(table.sample(c), "hour")
    ]
    counts = [named[part] for part in ("hour", "interval") if part in named]
    for column in sorted(counts, key=lambda c: -len(set(table.sample(c)))) + hours:
        if several_a_day:
            return {"clock": column} | _after_a_clock(table, column, named, free)
    return {}


def _after_a_clock(table: Table, clock: int, named: Parts, free: Collection[int]) -> Parts:
    found: Parts = {}
    for part in "minute", "second":
        if named.get(part) == clock + len(found) + 1:
            found[part] = named[part]
    found |= fraction_beside(table, clock + len(found), free)
    interval = named.get("interval", named.get("quarter", clock))
    if not found and intervals_an_hour(table, interval, clock):
        found["interval"] = interval
    following = table.sample(clock + 1) if clock + 1 in free else []
    return (
        {"meridiem": clock + 1} if mostly(lambda c: c.upper() in ("AM", "PM"), following) else found
    )


def intervals_an_hour(table: Table, column: int, hour: int) -> int:
    """How many a column counts, from 0 or 1, in each hour; 0 if it does not."""
    numbers = np.unique(numbers_in(table.sample(column)))
    is_count = len(numbers) in _IN_AN_HOUR and numbers[0] <= 1 and (np.diff(numbers) == 1).all()
    return len(numbers) if is_count and column != hour else 0


def fraction_beside(table: Table, column: int, free: Collection[int]) -> Parts:
    """A column such as nanosec, which holds the rest of this one's second."""
    own = names.unit_named(table.names[column])
    units = {c: names.unit_named(table.names[c]) for c in (column + 1, column - 1) if c in free}
    other = next((c for c, unit in units.items() if unit in FINER and unit != own), None)
    if other is None:
        return {}
    unit = str(units[other])
    words = set(words_in(table.names[other])) - set(words_in(table.names[column]))
    is_bare = all(names.unit_named(word) or names.names_a_time(word) for word in words)
    # A whole count of milliseconds may also stand beside its seconds.
    seconds, fractions = (numbers_in(_cells(table, c)) for c in (column, other))
    is_whole = (seconds % 1 > 0).any() or np.ptp(fractions) * FINER[unit] >= 1
    holds = is_bare and not is_whole and _holds(table.sample(other), unit)
    return {unit: other} if holds else {}


def _dotted_clocks(cells: Sequence[Any]) -> tuple[Floats, Zones]:
    def with_colons(cell: Any) -> str:
        text = f"{cell:.2f}" if type(cell) is float else str(cell).strip()
        match = _DOTTED_CLOCK.fullmatch(text)
        return ":".join(filter(None, match.groups())) if match else re.sub("^1899-12-3..", "", text)

    return TimeFormat().read(list(map(with_colons, cells)))


def _counted_clocks(cells: Sequence[Any], kind: str | int, first: float) -> tuple[Floats, Zones]:
    numbers = part_numbers(cells, "hour")
    if isinstance(kind, int):
        return (numbers - first) * kind, ""
    if kind in times.NUMERIC_UNITS:
        seconds = numbers * times.NUMERIC_UNITS[kind]
        return np.round(seconds) if kind in "dh" else seconds, ""
    numbers = numbers * (100 if kind == "%H%M" else 1)
    return numbers // 10_000 * 3_600 + numbers // 100 % 100 * 60 + numbers % 100, ""


def clock_reader(table: Table, column: int, has_intervals: bool) -> ClockReader:
    """Reads a column as seconds since midnight. Numbered periods count as their starts."""
    cells, name = table.sample(column), table.names[column]
    if mostly(times.is_clock, cells):
        return TimeFormat(intervals=are_intervals(cells)).read
    if mostly(looks_like_a_clock, cells) or all(map(_DOTTED_CLOCK.fullmatch, cells)):
        return _dotted_clocks
    # 100 is a minute past midnight or one o'clock: only the whole column can tell.
    numbers = np.empty(0)
    for (batch,) in table.columns([column]):
        numbers = np.union1d(numbers, part_numbers(batch, "hour"))
        numbers = numbers[np.isfinite(numbers)][-_MOST_CLOCKS:]
    unit, first = unit_of(table, column), float(numbers[:1].sum() > 0)
    kind: str | int | None = None
    if unit in ("min", "s", "ms", "us", "ns"):
        kind = unit
    elif len(numbers) and min(map(len, cells)) >= 6 and cells[0].isdigit():
        kind = packed_clock(numbers) and "%H%M%S"
    elif len(numbers) and numbers[-1] <= 25:  # the day that the clocks go back has 25 hours
        kind = "d" if numbers[-1] < 1 and unit != "h" else "h"
        kind = 3_600 if has_intervals and numbers[-1] >= 24 else kind
    elif len(numbers) in _PERIODS and numbers[-1] + 1 - first == len(numbers):
        kind = _PERIODS[len(numbers)]
    elif len(numbers):
        kind = packed_clock(numbers)
    if kind is None:
        raise table.file.error(
            f"the column {shown(name)} looks like the time of day, but it is neither hours, HHMM "
            "nor HHMMSS: give --time the date's column alone, or both with a --time-format"
        )
    return partial(_counted_clocks, kind=kind, first=first)
