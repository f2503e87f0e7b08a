"""A table whose time runs across its columns, as a long one with a row for each cell."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from streamdi.tables.formats.header import FEWEST_ROWS, is_timed
from streamdi.tables.numbers import is_number
from streamdi.tables.options import FileOptions
from streamdi.tables.table import HEAD_ROWS, Table
from streamdi.tables.time import is_clock, is_date, numbers_in, part_numbers

ACROSS = "across"
_MOST_LABELS = 32  # columns. With more, some names only look like times, as t100 does a quarter
_STARTS_WITH_A_YEAR = re.compile(r"(1[89]|20)\d\d(\d\d){0,2}\b")
_DRESSING = re.compile(r"^[XYF](?=\d{4})|\s*\[.*\]$")  # X1960, and 1960 [YR1960]


class AcrossTable(Table):
    def __init__(self, table: Table, top: list[str], kind: str, times: dict[int, str]) -> None:
        super().__init__(table.file)
        self._table, self._times, self._skipped = table, times, int(top is table.head[0])
        self._labels = [
            column for column in range(min(times)) if top[column] or table.sample(column)
        ]
        self.decimal, self.is_in_memory = table.decimal, table.is_in_memory
        self.part, self.preamble = table.part, [*table.preamble, top[:1]]
        self.notes = [*table.notes, "Its time was taken to run across the columns."]
        names = [top[column] or f"column {column + 1}" for column in self._labels]
        names = ["name" if is_timed([name]) and kind == "time" else name for name in names]
        rows = (
            [*(row[column] for column in self._labels), time, row[place]]
            for row in table.head[self._skipped :]
            for place, time in times.items()
        )
        self.set_head([*names, kind, "value"], list(zip(*islice(rows, HEAD_ROWS), strict=True)))

    def fitted(self, options: FileOptions) -> FileOptions:
        return replace(options, time=None) if options.time == ACROSS else options

    def signal_column(self) -> int | None:
        """The first whose words differ in every row."""
        rows = self._table.head[self._skipped :]
        texts = [{row[c] for row in rows if not is_number(row[c])} for c in self._labels]
        return next((n for n, found in enumerate(texts) if len(found) == len(rows)), None)

    def columns(self, chosen: Sequence[int]) -> Iterator[list[list[Any]]]:
        labels, times = len(self._labels), list(self._times.values())
        batches = self._table.columns([*self._labels, *self._times])
        rows = (row for batch in batches for row in zip(*batch, strict=True))
        for row in islice(rows, self._skipped, None):
            cells = [*([cell] * len(times) for cell in row[:labels]), times, list(row[labels:])]
            yield [cells[column] for column in chosen]
        self.bad_rows = self._table.bad_rows


def _times_in(row: list[str], is_sure: bool) -> tuple[str, dict[int, str]]:
    """What to call the times in a row, and those by their columns."""
    cells = {column: _DRESSING.sub("", cell) for column, cell in enumerate(row)}
    months, hours = (part_numbers(list(cells.values()), part) for part in ("month", "hour"))
    numbers = {column: cell for column, cell in cells.items() if is_number(cell)}
    steps = np.diff(counts := numbers_in(list(numbers.values())))
    is_count = (steps > 0).all() or (steps < 0).all()
    are_years = all(map(_STARTS_WITH_A_YEAR.match, numbers.values()))
    are_hours = is_count and len(counts) in (24, 25) and counts.max() <= 25
    in_a_day = [c for c in cells if 0 <= hours[c] <= 25]
    kinds = [
        ("time", {c: cell for c, cell in cells.items() if is_date(cell) or is_clock(cell)}),
        ("month", {c: cell for c, cell in cells.items() if months[c] > 0 and c not in numbers}),
        ("hour", {c: cells[c] for c in in_a_day if are_hours or c not in numbers}),
        ("time", numbers if is_count and (is_sure or are_years) else {}),
    ]
    return max(kinds, key=lambda kind: len(set(kind[1].values())))


def upright(table: Table, wanted: Sequence[str], time: str | None) -> Table:
    """The table itself, unless its header is a row of times that are not the wanted signals."""
    is_told = time == ACROSS
    named = {name for name in wanted if not (name.isdecimal() and name not in table.names)}
    if not is_told and (time or len(table.names) <= FEWEST_ROWS or any(map(table.has, named))):
        return table
    for top in [table.names] * bool(table.header_rows) + table.head[:1] * (not table.is_in_memory):
        kind, times = _times_in(top, is_told or (top is table.head[0] and is_timed(top[:1])))
        below = table.head[top is table.head[0] :][:1]
        is_header = below and not all(is_date(below[0][c]) or is_clock(below[0][c]) for c in times)
        if is_header and len(times) >= max(FEWEST_ROWS, len(top) / 2, len(top) - _MOST_LABELS):
            found = AcrossTable(table, top, kind, times)
            # Columns that go by number are meant, unless their header was taken for a row.
            is_meant = (
                named or top is table.head[0] if wanted else found.signal_column() is not None
            )
            if is_told or is_meant:
                return found
    if is_told:
        raise table.file.error("its first row holds no times: name the row's line with --header")
    return table
