"""Finding a table's time column, and how it is spelled."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from streamdi._checks import Floats, shown
from streamdi.tables import times
from streamdi.tables.table import Table

_NAMES = re.compile(
    r"^(t|ts|epoch|unix|secs?|seconds|millis|zeit|datum|fecha)\b|^(date|time)$|stamp|datetime"
    r"|\b(date|time)$|^time\b|last (changed|updated)"
)
_NOT_A_CLOCK = re.compile(r"\b(response|run|up|cycle|lead|wait|rise|cpu|dwell|travel) time")
_UNIT_WORDS = {
    "ns": "ns", "us": "us", "ms": "ms", "millis": "ms", "min": "min", "minutes": "min",
    "h": "h", "hours": "h", "d": "d", "days": "d", "year": "y", "years": "y",
}  # fmt: skip
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DAY = 86_400


@dataclass
class TimeColumn:
    columns: list[int]
    """One column, or a date's and its clock's."""
    time_format: str | None
    clock_only: bool = False
    _days: float = 0.0
    _last_clock: float = 0.0

    def read(self, cells: list[list[Any]]) -> Floats:
        joined = cells[0] if len(cells) == 1 else [f"{d} {c}" for d, c in zip(*cells, strict=True)]
        seconds = times.read_times(joined, self.time_format)
        if self.clock_only and (known := np.isfinite(seconds)).any():
            midnights = np.diff(seconds[known], prepend=self._last_clock) < -_DAY / 2
            days = self._days + np.cumsum(midnights)
            self._days, self._last_clock = days[-1], seconds[known][-1]
            seconds[known] += _DAY * days
        return seconds

    def runs_backwards(self, table: Table) -> bool:
        head = replace(self).read([[row[column] for row in table.head] for column in self.columns])
        steps = np.diff(head[np.isfinite(head)])
        return bool((steps < 0).sum() > 3 * (steps > 0).sum())


def _words(name: str) -> str:
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower()))


def _mostly(test: Any, cells: list[str]) -> bool:
    return bool(cells) and bool(sum(map(test, cells[:40])) >= 0.7 * len(cells[:40]))


def _numbers(cells: list[str]) -> Floats:
    numbers = times.read_times(cells, "s")
    return numbers[np.isfinite(numbers)]


def _likeness(table: Table, column: int) -> int:
    """0 for a column that is no time; more for a likelier one."""
    cells, name = table.sample(column), _words(table.names[column])
    named = bool(_NAMES.search(name)) and not _NOT_A_CLOCK.search(name)
    if _mostly(times.is_date, cells):
        return 4 + (len(set(cells)) > 1) + named
    if _mostly(times.is_clock, cells):
        return 3
    numbers = _numbers(cells)
    steps = np.diff(numbers)
    if len(numbers) < max(2, 0.7 * len(cells)) or not steps.any():
        return 0
    ordered = max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9
    middle = float(np.median(numbers))
    recent = 1e9 < middle * times.epoch_unit(middle) < 2.5e9
    return 2 if named and (ordered or recent) else int(ordered and recent)


def _numeric_format(cells: list[str], name: str) -> str:
    numbers, words = _numbers(cells), _words(name).split()
    middle = float(np.median(numbers))
    pattern = _COMPACT.get(len(cells[0]))
    if pattern and 1900 <= int(f"{middle:.0f}"[:4]) < 2100:
        parse = times.time_parser(pattern)
        if _mostly(lambda cell: np.isfinite(parse(cell)), cells):
            return pattern
    for word in words:
        if word in _UNIT_WORDS:
            return _UNIT_WORDS[word]
    in_days = np.median(np.abs(np.diff(numbers))) < 0.9 if len(numbers) > 1 else False
    if 20_000 < middle < 80_000 and (
        {"date", "datetime", "datum"} & set(words) or (in_days and "timestamp" in words)
    ):
        return times.SERIAL
    return {1e-9: "ns", 1e-6: "us", 1e-3: "ms", 1.0: "s"}[times.epoch_unit(middle)]


def find_time_column(
    table: Table, wanted: str | None, time_format: str | None, taken: Collection[int]
) -> TimeColumn | None:
    if wanted == "none":
        return None
    if wanted:
        column = table.require(wanted)
    else:
        likeness = {
            c: _likeness(table, c) for c in range(min(len(table.names), 256)) if c not in taken
        }
        column = max(likeness, key=likeness.__getitem__, default=-1)
        if not likeness.get(column):
            return None
    cells, columns = table.sample(column), [column]
    dated = _mostly(times.is_date, cells)
    if dated and ":" not in cells[0]:
        others = [c for c in (column + 1, column - 1) if 0 <= c < len(table.names)]
        columns += [c for c in others if _mostly(times.is_clock, table.sample(c))][:1]
    clock_only = _mostly(times.is_clock, cells)
    if time_format is None and (example := next(filter(times.is_ambiguous, cells), None)):
        every_date = chain.from_iterable(batch[0] for batch in table.columns([column]))
        time_format = times.day_order(map(str, every_date))
        if time_format is None:
            raise table.file.error(times.ambiguity(example))
    elif time_format is None and not (dated or clock_only) and len(_numbers(cells)):
        time_format = _numeric_format(cells, table.names[column])
    found = TimeColumn(columns, time_format, clock_only)
    if not np.isfinite(
        replace(found).read([[row[c] for row in table.head] for c in columns])
    ).any():
        raise table.file.error(
            f"the column {shown(table.names[column])} holds no times, "
            f"but {shown(next(iter(cells), ''))}: "
            "name another with --time, or its spelling with --time-format"
        )
    return found
