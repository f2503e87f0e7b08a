"""The one pass over a table's cells, which turns its chosen rows into numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import shown
from streamdi.prepare import LARGEST_SECONDS
from streamdi.tables.cleaning.spool import Chunk
from streamdi.tables.cleaning.values import Signal, is_text
from streamdi.tables.layout import Layout
from streamdi.tables.numbers import is_missing
from streamdi.tables.table import Table, listed

_MOST_UNREAD_TIMES = 0.1  # of the rows with numbers; more is a spelling, not a few broken rows
_FEWEST_UNREAD_TIMES = 5  # a footer may hold a few totals


class RowReader:
    def __init__(self, table: Table, layout: Layout, signals: Sequence[Signal]) -> None:
        self._table, self._layout, self._signals = table, layout, signals
        self.bad_rows = self._lost_readings = 0
        self._unread_time = ""

    def chunks(self, on_progress: Callable[[], None]) -> Iterator[Chunk]:
        layout, start = self._layout, 0
        choices = layout.filters + ([layout.key] if layout.key else [])
        width, clock = len(layout.values), layout.time.columns if layout.time else []
        for cells in self._table.columns([*layout.values, *clock, *(c.column for c in choices)]):
            on_progress()
            places = start + np.arange(len(cells[0]))
            start, series = start + len(places), np.zeros(len(places), np.int64)
            for choice in choices:
                series = choice.numbers(cells.pop(width + len(clock)))
                if not (kept := series >= 0).all():
                    places, series, selectors = places[kept], series[kept], kept.tolist()
                    cells = [list(compress(column, selectors)) for column in cells]
            if len(places):
                yield self._chunk(cells[:width], cells[width:], series, places)
        self.bad_rows += self._table.bad_rows

    def _chunk(
        self,
        cells: list[list[Any]],
        clock: list[list[Any]],
        series: NDArray[np.int64],
        places: NDArray[np.int64],
    ) -> Chunk:
        layout = self._layout
        times, offsets = (
            layout.time.read(clock, series)
            if layout.time
            else (places.astype(float), np.zeros(len(places)))
        )
        chunk = Chunk(np.empty((len(cells), len(places))), times, offsets, series, places)
        for signal, column, rows in chunk.signals():
            own = cells[column]
            own = own if isinstance(rows, slice) else list(map(own.__getitem__, rows.tolist()))
            chunk.values[column, rows] = self._signals[signal].reader.read(own)
        if (is_timed := np.abs(times) < LARGEST_SECONDS).all():
            return chunk
        # A blank row is no loss: one signal's columns may end before another's.
        has_time = np.array([list(map(bool, column)) for column in clock]).any(axis=0)
        is_blank = np.isnan(chunk.values).all(axis=0) & ~has_time
        self.bad_rows += int(np.count_nonzero(~is_timed & ~is_blank))
        has_number = (np.isfinite(chunk.values) & ~is_text(chunk.values)).any(axis=0)
        lost = [
            " ".join(str(c[row] or "") for c in clock)
            for row in np.flatnonzero(~is_timed & has_number)
        ]
        lost = [cell for cell in lost if not is_missing(cell)]
        self._lost_readings += len(lost)
        self._unread_time = self._unread_time or next(iter(lost), "")
        return chunk.take(is_timed)

    def check(self, rows: int, has_format: bool) -> None:
        """Raises if what was asked for never came, or if many times could not be read."""
        for choice in self._layout.filters:
            for value in choice.unseen:
                raise ValueError(
                    f"no row has {shown(value)} under {shown(self._table.names[choice.column])}, "
                    f"which holds {listed(choice.seen)}"
                )
        key = self._layout.key
        for name in key.unseen if key else ():
            raise ValueError(
                f"there is no column or signal {shown(name)}: "
                f"the signals are {listed(key.seen if key else ())}"
            )
        if self._layout.time:
            self._layout.time.check_asides(self._table, has_format)
        lost = self._lost_readings
        most = max(_FEWEST_UNREAD_TIMES, _MOST_UNREAD_TIMES * (lost + rows))
        if lost > most and not has_format:
            raise ValueError(
                f"{lost:,} rows have a time that cannot be read, such as "
                f"{shown(self._unread_time)}: give the spelling with --time-format, which "
                "also leaves out the rows that differ from it"
            )
