"""A table whose rows are themselves the signal: each is an event, and only its time counts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from streamdi.prepare import EVENT
from streamdi.tables.options import FileOptions
from streamdi.tables.table import Table


class _EventTable(Table):
    """Another table, with one more column that says `EVENT` in every row."""

    def __init__(self, inner: Table) -> None:
        vars(self).update(vars(inner), _samples={})
        self._inner, self.names = inner, [*inner.names, EVENT]
        self.decimal, self.is_in_memory = inner.decimal, inner.is_in_memory
        self.head = [[*row, EVENT] for row in inner.head]
        blank = [""] * len(inner.names)
        self.header_rows = [[*row, EVENT] for row in inner.header_rows or [blank]]

    def columns(self, chosen: Sequence[int]) -> Iterator[list[list[Any]]]:
        real = [column for column in chosen if column < len(self._inner.names)] or [0]
        for cells in self._inner.columns(real):
            found = dict(zip(real, cells, strict=True))
            yield [found.get(column) or [EVENT] * len(cells[0]) for column in chosen]
        self.bad_rows, self.remarks = self._inner.bad_rows, self._inner.remarks

    def fitted(self, options: FileOptions) -> FileOptions:
        return self._inner.fitted(options)


def with_events(table: Table, wanted: Sequence[str]) -> Table:
    """The table itself, unless `EVENT` is asked for and is none of its own names."""
    return _EventTable(table) if EVENT in wanted and not table.holds(EVENT) else table
