"""A column of times, by the fastest way that reads all of it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from typing import Any, TypeAlias

import numpy as np

from streamdi._checks import Floats
from streamdi.tables import dates, names, times
from streamdi.tables.dates import DAY, ORDERS, Spelling
from streamdi.tables.months import is_english, language_of, words_in
from streamdi.tables.numbers import plain_numbers
from streamdi.tables.table import Table
from streamdi.tables.times import NUMERIC_UNITS, SERIAL

EPOCH, TICKS, YEARS, YEAR_DOT_MONTH = "epoch", ".NET ticks", "years", "year.month"
Zones: TypeAlias = str | Sequence[str]
"""The zone that is written beside every time, or beside each; "" for none."""

FIRST_EPOCH_TIME = 1e8  # smaller times count from some other start than 1970
_LARGEST = 1e21  # of any time, even in nanoseconds
_EPOCH_UNITS = {1e-9: "ns", 1e-6: "us", 1e-3: "ms", 1.0: "s"}
_RECENT = 1e9, 2.5e9  # epoch seconds from 2001 to 2049
_TICKS_IN_1970 = 719_162 * DAY * 10**7
_SERIALS = 20_000, 80_000  # spreadsheet days from 1954 to 2119
_YEARS = 1_500, 2_200
_CLOCK_STEPS = np.outer([1, 60], [1, 2, 5, 10, 15, 20, 30]).ravel().tolist() + [
    3_600 * hours for hours in (1, 2, 3, 4, 6, 8, 12)
]
_SHORT_DATES = {
    6: ("%Y%m", "%G%V", "%y%m%d", "%d%m%y", "%m%d%y"),
    7: ("%Y%j",),
    8: ("%d%m%Y", "%m%d%Y"),
}
_SAMPLED = 400  # cells that a guess is tried on: over a year of days
_MOST_WORDS = 256
_MOST_OFFSETS = 3  # more, as in 04:00-05:00, are the ends of intervals
_ISO_ZONE = re.compile(r"(?<=:\d\d)(?:\.\d+)? ?(Z|UTC|[-+]\d\d:?\d\d)$")


def numbers_in(cells: Sequence[Any]) -> Floats:
    try:
        numbers = plain_numbers(cells)
    except (ValueError, TypeError, OverflowError):
        numbers = np.fromiter(map(times.as_number, cells), float, len(cells))
    numbers[np.abs(numbers) > _LARGEST] = np.nan
    return numbers


def month_starts(years: Floats, months: Floats | float) -> Floats:
    count = 12 * (years - 1970) + months - 1
    known = (np.abs(count) < 1e5) & (months >= 1) & (months <= 12)
    starts = np.where(known, count, 0).astype(np.int64).astype("datetime64[M]")
    return np.where(known, starts.astype("datetime64[s]").astype(float), np.nan)


def _iso_times(cells: Sequence[Any]) -> tuple[Floats, Zones]:
    """Raises unless the cells are all ISO times in one zone."""
    zone = match[1] if (match := _ISO_ZONE.search(cells[0])) else ""
    if zone:
        ending = " " * cells[0].endswith(" " + zone) + zone + "\n"
        *bare, _ = ("\n".join(cells) + "\n").split(ending)
        if len(bare) != len(cells):
            raise ValueError
        cells = bare
    with warnings.catch_warnings(action="error"):  # numpy warns of a zone
        moments = np.array(cells, "datetime64[us]")
    return (moments - np.datetime64(0, "s")) / np.timedelta64(1, "s"), zone


@dataclass(frozen=True)
class TimeFormat:
    """`name` is a unit, a kind of number or a pattern; None for text that shows its own form."""

    name: str | None = None
    spelling: Spelling = field(default_factory=Spelling)
    grain: float = 1e-3
    """What spreadsheet days are rounded to, in seconds."""
    intervals: bool = False
    doubt: str = ""
    """What to tell the user, if the numbers could be read another way."""

    def read(self, cells: Sequence[Any]) -> tuple[Floats, Zones]:
        """Wall times, NaN where unreadable, and their zones."""
        if self.name and "%" not in self.name:
            with np.errstate(all="ignore"):
                seconds = self._from_numbers(numbers_in(cells))
            is_epoch = self.name in _EPOCH_UNITS.values() and (seconds > FIRST_EPOCH_TIME).any()
            return seconds, "UTC" * bool(self.name == EPOCH or is_epoch)
        if not self.name and not self.intervals and str(cells[0])[4:5] == "-":
            with suppress(ValueError, TypeError, OverflowError, Warning):
                return _iso_times(cells)
        texts = map(str, cells)
        if not self.name:
            found = map(times.wall_time, texts, repeat(self.spelling))
        else:
            if self.name in ("%H%M", "%H%M%S", *chain(*_SHORT_DATES.values())):
                texts = map(_digits, texts, repeat(len(self.name) + 2 * self.name.count("Y")))
            found = map(times.patterned_time, texts, repeat(self.name))
        walls, zones = zip(*found, strict=True)
        is_same = self.intervals or len(set(zones)) == 1
        return np.array(walls), zones[0] * (not self.intervals) if is_same else zones

    def _from_numbers(self, numbers: Floats) -> Floats:
        if self.name == EPOCH:
            size = np.abs(numbers)
            if (unit := times.epoch_unit(size.min())) == times.epoch_unit(
                size.max()
            ) and size.max() >= 0:
                return numbers * unit
            units: Floats = np.select(
                [size < 1e11, size < 1e14, size < 1e17], [1, 1e-3, 1e-6], 1e-9
            )
            return numbers * units
        if self.name == TICKS:  # a float keeps them only to 13 microseconds
            return np.round((numbers - _TICKS_IN_1970) / 1e7, 4)
        if self.name == SERIAL:
            seconds = (numbers - times.SERIAL_EPOCH_DAYS) * DAY
            return np.round(np.round(seconds / self.grain) * self.grain, 3)
        if self.name in NUMERIC_UNITS:
            return numbers * NUMERIC_UNITS[self.name]
        years, rest = np.divmod(numbers, 1)
        if self.name == YEAR_DOT_MONTH:
            return month_starts(years, np.round(100 * rest))
        months, part = np.divmod(np.round(12 * rest, 6) + self.grain, 1)
        years, months = years + months // 12, months % 12 + 1
        start, end = (
            month_starts(years, months),
            month_starts(years + months // 12, months % 12 + 1),
        )
        return start + (end - start) * np.where(part < 2 * self.grain, 0, part - self.grain)


def _digits(text: str, size: int) -> str:
    """As a spreadsheet had it, before it took the cell for a number."""
    return text.strip().removesuffix(".0").zfill(size)


def is_recent_epoch(numbers: Floats) -> bool:
    middle = float(np.quantile(numbers, 0.5, method="lower"))
    return _RECENT[0] < middle * times.epoch_unit(middle) < _RECENT[1]


def are_ticks(numbers: Floats) -> bool:
    """Tenths of a microsecond since the year 1. As epoch nanoseconds they would be in 1990."""
    return _RECENT[0] < (float(np.median(numbers)) - _TICKS_IN_1970) / 1e7 < _RECENT[1]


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
    if names.unit_named(name) not in _EPOCH_UNITS.values():
        formats += map(TimeFormat, _SHORT_DATES.get(size, ()))
    is_named = names.names_a_date(name) or names.names_a_time(name) or names.part_named(name)
    scores = {}
    for candidate in formats:
        walls = candidate.read(cells)[0]
        # 1700000000 is an epoch time, and not an hour of the year 1700.
        earliest = -2.21e9 if size > 8 else -1.2e10
        if ((walls > earliest) & (walls < 4.1e9)).mean() >= 0.95:
            scores[candidate] = round(evenness(walls), 2)
        # With no name to go by, the calendar must explain the numbers' jumps.
        if (
            candidate.name
            and not is_named
            and evenness(walls) <= max(evenness(numbers_in(cells)), 0.9)
        ):
            scores.pop(candidate, None)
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


def _numeric_format(cells: list[str], numbers: Floats, name: str) -> TimeFormat:
    middle, unit = float(np.median(numbers)), names.unit_named(name)
    if compact := compact_format(cells, name):
        return compact
    if are_ticks(numbers):
        return TimeFormat(TICKS)
    first_unit, own_unit = (_EPOCH_UNITS[times.epoch_unit(n)] for n in (numbers[0], middle))
    is_epoch = is_recent_epoch(numbers) or (abs(middle) > FIRST_EPOCH_TIME and unit is None)
    if is_epoch and unit in (None, first_unit, own_unit):
        return TimeFormat(EPOCH if is_recent_epoch(numbers) or own_unit != "s" else "s")
    is_dated = names.names_a_date(name) or names.part_named(name) == "day"
    is_years = _YEARS[0] < numbers.min() and numbers.max() < _YEARS[1]
    if is_years and (
        unit == "y" or (unit is None and (names.names_a_date(name) or numbers.max() < 2_100))
    ):
        hundredths = np.round(numbers % 1 * 100, 6)
        if len(set(hundredths)) > 2 and np.isin(hundredths, range(1, 13)).all():
            return TimeFormat(YEAR_DOT_MONTH)
        on_months = (np.abs((12 * numbers + 0.5) % 1 - 0.5) < 0.06).all()
        return TimeFormat(YEARS, grain=0.06 if on_months else 0)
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
    return TimeFormat(unit or own_unit)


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


def find_format(table: Table, column: int, told: str | None) -> TimeFormat:
    cells, name = table.sample(column), table.names[column]
    numbers = numbers_in(cells)
    numbers = numbers[np.isfinite(numbers)]
    if told == SERIAL and len(numbers):
        return _serial(cells, numbers)
    if told and told not in ORDERS:
        return TimeFormat(told)
    if 2 * len(numbers) > len(cells):
        return _numeric_format(cells, numbers, name)
    if names.part_named(name) == "week" and all(re.fullmatch(r"\d{4}-\d\d", c) for c in cells):
        return TimeFormat("%G-%V")
    return TimeFormat(None, _spelling(table, column, told), intervals=are_intervals(cells))


def are_intervals(cells: list[str]) -> bool:
    endings = {cell[-6:] for cell in cells if re.search(r"(?<![:\d])\d\d?:\d\d-\d\d:\d\d$", cell)}
    return len(endings) > _MOST_OFFSETS
