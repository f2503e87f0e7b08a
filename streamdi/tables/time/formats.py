"""Telling how a column spells its times, from its name and its cells."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import chain, takewhile

import numpy as np

from streamdi._checks import Floats, shown
from streamdi.prepare import FIRST_DATE
from streamdi.tables import names
from streamdi.tables.names import words_in
from streamdi.tables.table import Table
from streamdi.tables.time import dates, times
from streamdi.tables.time.cells import (
    EPOCH,
    QUARTERS,
    SHORT_DATES,
    TICKS,
    TICKS_IN_1970,
    YEAR_AND_QUARTER,
    YEAR_DOT_MONTH,
    YEARS,
    TimeFormat,
    numbers_in,
)
from streamdi.tables.time.dates import DAY, ORDERS, Spelling
from streamdi.tables.time.head import is_backwards, unit_of
from streamdi.tables.time.months import is_english, language_of
from streamdi.tables.time.times import AGE, EPOCH_UNITS, SERIAL

_RECENT = 1e9, 2.5e9  # epoch seconds from 2001 to 2049
_YEAR_1600, _YEAR_1900, _YEAR_2100 = -1.17e10, -2.21e9, 4.1e9
_VALID_DATES = 0.95  # a plain count of that size is a valid date far less often
_SERIALS = 20_000, 80_000  # spreadsheet days from 1954 to 2119
_YEARS = 1_500, 2_200
_CLOCK_STEPS = np.outer([1, 60], [1, 2, 5, 10, 15, 20, 30]).ravel().tolist() + [
    3_600 * hours for hours in (1, 2, 3, 4, 6, 8, 12)
]
_SAMPLED = 400  # cells that a guess is tried on: over a year of days
_MONTH_ROUNDING = 0.06  # of a month: what two decimals of a year can be off by
_FINE = "ms", "us", "ns"
_JITTER, _STEADY = 0.002, 0.9  # of a step; of the steps
_SHORT_STEP = 4  # under a name such as timestamp, which a simulation would not choose
_LONG_STEP = 100  # seconds: a logger that is slower than this keeps whole minutes
_MOST_WORDS = 256
_MOST_OFFSETS = 3  # more, as in 04:00-05:00, are the ends of intervals


def is_recent_epoch(numbers: Floats) -> bool:
    middle = float(np.quantile(numbers, 0.5, method="lower"))
    return _RECENT[0] < middle * times.epoch_unit(middle) < _RECENT[1]


def are_ticks(numbers: Floats) -> bool:
    """Tenths of a microsecond since the year 1. As epoch nanoseconds they would be in 1990."""
    return _RECENT[0] < (float(np.median(numbers)) - TICKS_IN_1970) / 1e7 < _RECENT[1]


def evenness(moments: Floats) -> float:
    """The share of steps that are near the usual one."""
    steps = np.diff(moments[np.isfinite(moments)])
    steps = np.abs(steps[steps != 0])
    return float((np.abs(steps / np.median(steps) - 1) < 0.15).mean()) if len(steps) else 0.0


def compact_format(cells: list[str], name: str) -> TimeFormat | None:
    """For digits that spell a date, such as 2024011305 or 202401."""
    cells = [cell.removesuffix(".0") for cell in cells[:_SAMPLED] if cell[:1].isdigit()]
    size = int(np.median([len(cell) for cell in cells] or 0) + 0.5)
    formats = [TimeFormat()] if size in (8, 10, 12, 14, 17) else []
    if names.unit_named(name) not in EPOCH_UNITS.values():
        formats += map(TimeFormat, SHORT_DATES.get(size, ()))
    is_named = names.names_a_date(name) or names.names_a_time(name) or names.part_named(name)
    scores = {}
    for candidate in formats:
        walls = candidate.read(cells)[0]
        # 1700000000 is an epoch time, and not an hour of the year 1700.
        earliest = _YEAR_1900 if size > 8 else _YEAR_1600
        is_valid = ((walls > earliest) & (walls < _YEAR_2100)).mean() >= _VALID_DATES
        # The count 200101, 200102 could be 20 January of one year after another.
        if is_valid and "%d" in (candidate.name or "") and len(cells) > 1:
            is_valid = np.nanmin(np.abs(np.diff(np.unique(walls))), initial=np.inf) <= 31 * DAY
        # With no name to go by, the calendar must explain the jumps of a short number.
        least = -1 if is_named or not candidate.name else max(evenness(numbers_in(cells)), 0.9)
        if is_valid and evenness(walls) > least:
            scores[candidate] = round(evenness(walls), 2)
    return max(scores, key=scores.__getitem__, default=None)


def packed_clock(numbers: Floats) -> str | None:
    """The pattern under which these whole numbers are all clocks, such as 930 or 93000."""
    if (numbers % 1).any() or numbers.min() < 0 or (numbers % 100 >= 60).any():
        return None
    if numbers.max() <= 2400:
        return "%H%M"
    return "%H%M%S" if numbers.max() <= 240_000 and (numbers // 100 % 100 < 60).all() else None


def _serial(cells: list[str], numbers: Floats) -> TimeFormat:
    """45304.04167 means one o'clock, though it is 0.3 s past."""
    decimals = max(len(re.split("[.,]", cell + ".")[1]) for cell in cells)
    error = 0.51 * DAY * 10.0 ** -min(decimals, 9)
    for grain in 60, 1:
        if (np.abs((numbers * DAY + grain / 2) % grain - grain / 2) <= error).all():
            return TimeFormat(SERIAL, grain=grain)
    return TimeFormat(SERIAL)


def steps_like_days(cells: list[str], numbers: Floats) -> bool:
    """Spreadsheet days that step as a calendar does, or a clock: by 1/24 or 1/8, but not 1/10."""
    if not _SERIALS[0] < np.median(numbers) < _SERIALS[1]:
        return False
    if not (numbers % 1).any():
        apart = set(np.abs(np.diff(numbers)).tolist())
        is_weekdays = {1, 3} <= apart and set((numbers % 7).tolist()) == {2, 3, 4, 5, 6}
        return is_weekdays or apart == {7} or {30, 31} <= apart <= {28, 29, 30, 31}
    serial = _serial(cells, numbers)
    steps = np.abs(np.diff(serial.read(cells)[0]))
    is_round = np.median(steps[steps > 0]) in _CLOCK_STEPS if (steps > 0).any() else False
    return serial.grain >= 1 and (is_round or max(map(len, cells)) > 12)


def _checked_count(found: TimeFormat, numbers: Floats, name: str) -> TimeFormat:
    """For whole numbers with no unit. A device counts from its boot, in units of its own, and
    gives itself away by a steady step that no clock would keep."""
    steps = np.abs(np.diff(numbers))
    if (numbers % 1).any() or not steps.any():
        return found
    step = float(np.median(steps[steps > 0]))
    rounded, unit = float(f"{step:.2g}"), times.epoch_unit(numbers[0])
    is_round = abs(rounded / step - 1) < _JITTER
    if not (step * unit % 60 and (not is_round or rounded * unit % 60)):
        return found
    least = _SHORT_STEP if re.search("(?i)stamp|^ts$|up.?time", name) else _LONG_STEP
    is_odd = step >= (least if numbers.min() > step or np.ptp(steps) else 10 * _LONG_STEP)
    if numbers.min() > FIRST_DATE and unit == 1:  # dates before 2001 are such numbers too
        is_odd = step >= _LONG_STEP
    if is_recent_epoch(numbers):
        is_odd = is_round and step * unit >= 10 * _LONG_STEP
    if is_odd and evenness(numbers) > _STEADY:
        raise ValueError(
            f"the column {shown(name)} counts in steps of {step:,.0f} and gives no unit: "
            "say which with --time-format s, or ms, us or ns"
        )
    doubt = "Its times were taken as seconds. For another unit, give --time-format ms, say."
    return replace(found, doubt=doubt if step >= 10 and numbers.max() < FIRST_DATE else "")


def _numeric_format(cells: list[str], numbers: Floats, name: str, unit: str | None) -> TimeFormat:
    middle = float(np.median(numbers))
    if compact := compact_format(cells, f"{name} {unit or ''}" if unit in _FINE else name):
        return compact
    if are_ticks(numbers):
        return TimeFormat(TICKS)
    first_unit, own_unit = (EPOCH_UNITS[times.epoch_unit(n)] for n in (numbers[0], middle))
    is_epoch = is_recent_epoch(numbers) or (abs(middle) > FIRST_DATE and unit is None)
    if is_epoch and unit in (None, first_unit, own_unit):
        found = TimeFormat(EPOCH if is_recent_epoch(numbers) or own_unit != "s" else "s")
        return found if unit else _checked_count(found, numbers, name)
    is_dated = names.names_a_date(name) or names.part_named(name) == "day"
    is_years = _YEARS[0] < numbers.min() and numbers.max() < _YEARS[1]
    if is_years and (
        unit == "y" or (unit is None and (names.names_a_date(name) or numbers.max() < 2_100))
    ):
        hundredths = np.round(numbers % 1 * 100, 6)
        if len(set(hundredths)) > 2 and np.isin(hundredths, range(1, 13)).all():
            return TimeFormat(YEAR_DOT_MONTH)
        on_months = (np.abs((12 * numbers + 0.5) % 1 - 0.5) < _MONTH_ROUNDING).all()
        return TimeFormat(YEARS, grain=_MONTH_ROUNDING if on_months else 0)
    if _SERIALS[0] < middle < _SERIALS[1] and unit in (None, "d"):
        in_days = np.median(np.abs(np.diff(numbers))) < 0.9 if len(numbers) > 1 else False
        if is_dated or (in_days and "stamp" in name.lower()):
            return _serial(cells, numbers)
        if steps_like_days(cells, numbers):
            doubt = "Its times were taken as spreadsheet days. For seconds, give --time-format s."
            return replace(_serial(cells, numbers), doubt=doubt)
        if unit is None and not packed_clock(numbers):
            doubt = (
                "Its times were taken as seconds. For spreadsheet days, give --time-format serial."
            )
            return TimeFormat("s", doubt=doubt)
    if unit is None and (pattern := packed_clock(numbers)):
        clock = TimeFormat("%H%M%S" if max(map(len, cells)) == 6 else pattern)
        # Counted seconds would soon end in 60 to 99.
        skips = len(set(numbers % 100)) >= 30 and np.ptp(numbers) > 200
        if skips or evenness(clock.read(cells)[0]) > evenness(numbers):
            return clock
    return TimeFormat(unit) if unit else _checked_count(TimeFormat(own_unit), numbers, name)


def _every_cell(table: Table, column: int) -> chain[str]:
    return chain.from_iterable(map(str, batch[0]) for batch in table.columns([column]))


def _spelling(table: Table, column: int, order: str | None) -> Spelling:
    cells, language = table.sample(column), None
    if order is None and (example := next(filter(dates.is_ambiguous, cells), None)):
        order = dates.column_order(_every_cell(table, column))
        if order is None:
            raise table.file.error(dates.ambiguity(example))
    if not any(dates.NUMERIC_DATE.search(cell) for cell in cells[:20]):
        days = (re.split(r"\d\d?:\d", cell)[0] for cell in cells[:_SAMPLED])
        if not is_english(words_in(" ".join(filter(re.compile(r"[^\W\d]{3}").search, days)))):
            words: set[str] = set()
            for (batch,) in table.columns([column]):
                shapes = set(re.sub(r"\d+", " ", "\n".join(map(str, batch))).split("\n"))
                words.update(words_in(" ".join(shapes))[: max(_MOST_WORDS - len(words), 0)])
            language = language_of(words)
    return Spelling(order, language, dates.are_months(cells[:_SAMPLED]))


def days_without_a_year(cells: list[str], name: str) -> list[str]:
    """The patterns that read a date's column of cells such as 01/13 in the evenest steps."""
    match = names.names_a_date(name) and re.fullmatch(r"\d\d?([/-]|\.(?=.*\.))\d\d?(\.?)", cells[0])
    orders = ["md", "my", "dm"] if match and not match[2] else ["dm"]
    patterns = [f"%{o[0]}{match[1]}%{o[1]}{match[2]}" for o in orders] if match else []
    walls = {p: TimeFormat(p).read(cells[:_SAMPLED])[0] for p in patterns}
    spans = {p: np.ptp(w) for p, w in walls.items() if np.isfinite(w).all()}
    return [pattern for pattern, span in spans.items() if span == min(spans.values())]


def are_quarters(cells: list[str], name: str) -> bool:
    """Years with a number that runs to 4 and starts again. 2024-01 is a month, unless named."""
    found = list(takewhile(bool, map(YEAR_AND_QUARTER.fullmatch, cells)))
    years, numbers = ({match[n] for match in found if match} for n in (1, 2))
    is_named = names.part_named(name) in ("quarter", "interval")
    is_whole = len(found) == len(cells) and len(set(cells)) > 2 * len(years) > len(numbers) == 4
    return is_whole and (is_named or (cells[0][-2] != "0" or len(cells[0]) == 5))


def find_format(table: Table, column: int, told: str | None) -> TimeFormat:
    cells, name = table.sample(column), table.names[column]
    numbers = numbers_in(cells)
    numbers = numbers[np.isfinite(numbers)]
    backwards = is_backwards(table, column)
    if told == SERIAL and len(numbers):
        return _serial(cells, numbers)
    if told and told not in ORDERS:
        return TimeFormat(told, backwards=told == AGE or backwards)
    if are_quarters(cells, name):
        return TimeFormat(QUARTERS)
    if 2 * len(numbers) > len(cells):
        unit = unit_of(table, column)
        if backwards:  # ages run to more years than a time can hold
            return TimeFormat(AGE if unit in (None, "y") else unit, backwards=True)
        return _numeric_format(cells, numbers, name, unit)
    if cells and (patterns := days_without_a_year(cells, name)):
        if len(patterns) > 1 and not told:
            raise ValueError(dates.ambiguity(cells[0]))
        return TimeFormat(patterns[-1 if told == dates.DAY_FIRST else 0])
    if names.part_named(name) == "week" and all(re.fullmatch(r"\d{4}-\d\d", c) for c in cells):
        return TimeFormat("%G-%V")
    return TimeFormat(None, _spelling(table, column, told), intervals=are_intervals(cells))


def are_intervals(cells: list[str]) -> bool:
    endings = {cell[-6:] for cell in cells if re.search(r"(?<![:\d])\d\d?:\d\d-\d\d:\d\d$", cell)}
    return len(endings) > _MOST_OFFSETS
