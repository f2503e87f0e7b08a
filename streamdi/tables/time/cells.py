"""A column of times, by the fastest way that reads all of it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import Any, TypeAlias

import numpy as np

from streamdi._checks import Floats
from streamdi.prepare import FIRST_DATE
from streamdi.tables.numbers import plain_numbers
from streamdi.tables.time import times
from streamdi.tables.time.dates import DAY, Spelling
from streamdi.tables.time.times import AGE, EPOCH_UNITS, NUMERIC_UNITS, SERIAL

EPOCH, TICKS, YEARS, YEAR_DOT_MONTH = "epoch", ".NET ticks", "years", "year.month"
QUARTERS = "years and quarters"
YEAR_AND_QUARTER = re.compile(r"([12]\d{3})[-/.:_ ]?0?([1-4])")
Zones: TypeAlias = str | Sequence[str]
"""The zone that is written beside every time, or beside each; "" for none."""

_LARGEST = 1e21  # of any time, even in nanoseconds
TICKS_IN_1970 = 719_162 * DAY * 10**7
SHORT_DATES = {
    6: ("%Y%m", "%G%V", "%y%m%d", "%d%m%y", "%m%d%y"),
    7: ("%Y%j",),
    8: ("%d%m%Y", "%m%d%Y"),
}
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
    """What is taken for rounding: seconds of a spreadsheet day, or months of a decimal year."""
    intervals: bool = False
    backwards: bool = False
    """Whether the numbers count down, as an age does."""
    doubt: str = ""
    """What to tell the user, if the numbers could be read another way."""

    def read(self, cells: Sequence[Any]) -> tuple[Floats, Zones]:
        """Wall times, NaN where unreadable, and their zones."""
        if self.name == QUARTERS:
            return TimeFormat().read([YEAR_AND_QUARTER.sub(r"\1Q\2", str(c)) for c in cells])
        if self.name and "%" not in self.name:
            with np.errstate(all="ignore"):
                seconds = self._from_numbers(numbers_in(cells)) * (-1 if self.backwards else 1)
            is_epoch = self.name in EPOCH_UNITS.values() and (seconds > FIRST_DATE).any()
            return seconds, "UTC" * bool(self.name == EPOCH or is_epoch)
        if not self.name and not self.intervals and str(cells[0])[4:5] == "-":
            with suppress(ValueError, TypeError, OverflowError, Warning):
                return _iso_times(cells)
        texts = map(str, cells)
        if not self.name:
            found = map(times.wall_time, texts, repeat(self.spelling))
        else:
            if self.name in ("%H%M", "%H%M%S", *chain(*SHORT_DATES.values())):
                texts = map(_digits, texts, repeat(len(self.name) + 2 * self.name.count("Y")))
            found = map(times.patterned_time, texts, repeat(self.name))
        walls, zones = zip(*found, strict=True)
        is_same = self.intervals or len(set(zones)) == 1
        return np.array(walls), zones[0] * (not self.intervals) if is_same else zones

    def _from_numbers(self, numbers: Floats) -> Floats:
        if self.name == EPOCH:
            units: Floats = np.array(list(EPOCH_UNITS))
            return numbers * units[np.searchsorted(times.EPOCH_LIMITS, np.abs(numbers), "right")]
        if self.name == TICKS:  # a float keeps them only to 13 microseconds
            return np.round((numbers - TICKS_IN_1970) / 1e7, 4)
        if self.name == SERIAL:
            seconds = (numbers - times.SERIAL_EPOCH_DAYS) * DAY
            return np.round(np.round(seconds / self.grain) * self.grain, 3)
        if self.name in (AGE, *NUMERIC_UNITS):
            return numbers * NUMERIC_UNITS.get(self.name or "", 1)
        years, rest = np.divmod(numbers, 1)
        if self.name == YEAR_DOT_MONTH:
            return month_starts(years, np.round(100 * rest))
        months, part = np.divmod(np.round(12 * rest, 6) + self.grain, 1)
        years, months = years + months // 12, months % 12 + 1
        start = month_starts(years, months)
        end = month_starts(years + months // 12, months % 12 + 1)
        return start + (end - start) * np.where(part < 2 * self.grain, 0, part - self.grain)


def _digits(text: str, size: int) -> str:
    """As a spreadsheet had it, before it took the cell for a number."""
    return text.strip().removesuffix(".0").zfill(size)
