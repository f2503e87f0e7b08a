"""One file's signals: read once into a spool, then judged and put in order there."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats, shown
from streamdi.prepare import LARGEST_SECONDS
from streamdi.tables import order, pace, values
from streamdi.tables.layout import EVERY_VALUE, find_layout
from streamdi.tables.names import names_an_identifier
from streamdi.tables.numbers import decimal_mark, is_missing
from streamdi.tables.options import FileOptions
from streamdi.tables.series import find_series
from streamdi.tables.source import FileError
from streamdi.tables.spool import Chunk, Spool
from streamdi.tables.table import Table, counted, listed

_MOST_UNREAD_TIMES = 0.1  # of the rows with numbers; more is a spelling, not a few broken rows
_FEWEST_UNREAD_TIMES = 5
_SECOND_SERIES = 0.2  # of the times have rows that disagree, in a file whose time starts again
_BATCH_VALUES = 1 << 14


class Batch(NamedTuple):
    """Rows, with a column for each signal; or, with `signals`, one column of single readings."""

    columns: list[Any]
    times: Floats | None
    signals: NDArray[np.int64] | None = None


class SignalFile:
    """The `wanted` signals of a wide or long table; with none, all that it has."""

    def __init__(self, table: Table, wanted: Sequence[str], options: FileOptions) -> None:
        self.table, self.file, self._options = table, table.file, options
        self._layout = layout = find_layout(table, wanted, options)
        self.names, self.time = layout.names, layout.time
        told = {"point": ".", "comma": ","}.get(options.decimal or "") or table.decimal
        usual = decimal_mark(cell for row in table.head[:50] for cell in row[:64])
        marks = [told or decimal_mark(table.sample(column)) or usual for column in layout.values]
        texts = values.Texts(options.missing)
        self.signals = [
            values.Signal(name, marks[0 if layout.key else number], texts)
            for number, name in enumerate(self.names)
        ]
        self.spool = Spool(())
        self.paces: list[pace.Pace] = []
        self.notes: list[str] = []
        self.bad_rows = 0
        self.is_reversed = False
        self._unread_times: list[str] = []
        self._lost_readings = 0

    def read(self, on_progress: Callable[[], None], keys_allowed: bool) -> None:
        """With `keys_allowed`, one of the signals may be what tells several series apart."""
        try:
            self.spool = Spool(self._chunks(on_progress))
            self._check_complete()
            values.survey(self.spool, self.signals)
            for signal in self.signals:
                signal.judge(self._options.missing, self._options.keep_sentinels)
            steps = order.count_steps(self.spool)
            keys = self._keys(steps, keys_allowed)
            if any(signal.needs_cleaning for signal in self.signals):
                self.spool = self.spool.mapped(partial(values.clean, signals=self.signals))
            if self.time:
                self._put_in_order(steps, bool(keys))
            self.find_paces()
        except ValueError as error:
            raise error if isinstance(error, FileError) else self.file.error(str(error)) from None

    def _chunks(self, on_progress: Callable[[], None]) -> Iterator[Chunk]:
        layout, start = self._layout, 0
        choices = layout.filters + ([layout.key] if layout.key else [])
        width, clock = len(layout.values), self.time.columns if self.time else []
        for cells in self.table.columns([*layout.values, *clock, *(c.column for c in choices)]):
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
        self.bad_rows = max(self.bad_rows, self.table.bad_rows)

    def _chunk(
        self,
        cells: list[list[Any]],
        clock: list[list[Any]],
        series: NDArray[np.int64],
        places: NDArray[np.int64],
    ) -> Chunk:
        times, offsets = (
            self.time.read(clock, series)
            if self.time
            else (places.astype(float), np.zeros(len(places)))
        )
        chunk = Chunk(np.empty((len(cells), len(places))), times, offsets, series, places)
        for signal, column, rows in chunk.signals():
            own = cells[column]
            own = own if isinstance(rows, slice) else [own[row] for row in rows.tolist()]
            chunk.values[column, rows] = self.signals[signal].reader.read(own)
        if (is_timed := np.abs(times) < LARGEST_SECONDS).all():
            return chunk
        self.bad_rows += int(np.count_nonzero(~is_timed))
        has_number = (np.isfinite(chunk.values) & ~values.is_text(chunk.values)).any(axis=0)
        lost = [
            " ".join(str(c[row] or "") for c in clock)
            for row in np.flatnonzero(~is_timed & has_number)
        ]
        lost = [cell for cell in lost if not is_missing(cell)]
        self._lost_readings += len(lost)
        self._unread_times = self._unread_times or lost[:1]
        return chunk.take(is_timed)

    def _check_complete(self) -> None:
        for choice in self._layout.filters:
            for value in choice.unseen:
                raise ValueError(
                    f"no row has {shown(value)} under {shown(self.table.names[choice.column])}, "
                    f"which holds {listed(choice.seen)}"
                )
        key = self._layout.key
        for name in key.unseen if key else ():
            raise ValueError(
                f"there is no column or signal {shown(name)}: "
                f"the signals are {listed(key.seen if key else ())}"
            )
        lost = self._lost_readings
        most = max(_FEWEST_UNREAD_TIMES, _MOST_UNREAD_TIMES * (lost + self.spool.rows))
        if lost > most and not self._options.time_format:
            raise ValueError(
                f"{lost:,} rows have a time that cannot be read, such as "
                f"{shown(self._unread_times[0])}: give the spelling with --time-format, which "
                "also leaves out the rows that differ from it"
            )

    def _keys(self, steps: order.Steps, keys_allowed: bool) -> list[int]:
        """The chosen columns that tell series apart. Any other that does so stops the run."""
        layout, names = self._layout, self.table.names
        taken = [*layout.settled, *(self.time.columns if self.time else ())]
        taken += [layout.key.column] if layout.key else []
        own = layout.values if keys_allowed and not layout.key else []
        others = [c for c in range(len(names)) if c not in taken and c not in layout.values]
        search = partial(find_series, self.table, self.spool, steps=steps)
        found = search(own)
        keys = found.columns if found else []
        for column, signal in zip(own, self.signals, strict=False):
            if column in keys or names_an_identifier(names[column]):
                signal.keep_as_written()
        # Every column of a graph is a signal, and so any may be the one.
        chosen = [c for c in layout.values if names_an_identifier(names[c])] * (len(self.names) > 2)
        if (
            not keys
            and not any(names_an_identifier(names[c]) for c in own)
            and (found := search(others + chosen))
        ):
            name, (first, *_) = names[found.columns[0]], found.examples
            advice = (
                f"watch each with --key {shlex.quote(f'field:{name}')}"
                if keys_allowed
                else f"pick one with --where {shlex.quote(f'{name}={first}')}, "
                f"or take them as one with --where {shlex.quote(f'{name}={EVERY_VALUE}')}"
            )
            raise ValueError(
                f"it holds several series under one name, told apart by "
                f"{listed(names[c] for c in found.columns)} ({listed(found.examples, 6)}): {advice}"
            )
        return keys

    def _put_in_order(self, steps: order.Steps, is_keyed: bool) -> None:
        self.is_reversed = steps.backward > steps.forward
        if self.is_reversed:
            self.spool = self.spool.replaced(self.spool.backwards())
        # A count of seconds that starts again is another run, and sorting would mix the two.
        is_sorted = bool(steps.against and self.is_dated and order.can_sort(self.spool))
        if is_sorted:
            self.spool = self.spool.replaced(order.in_order(self.spool))
            self.notes.append("Its rows were out of order, and were sorted by time.")
        if (is_sorted or steps.level) and not is_keyed:
            ties = self.merge_ties()
            if (
                is_sorted
                and ties.conflicts > _SECOND_SERIES * ties.times > steps.level
                and not self._layout.settled
            ):
                raise ValueError(
                    f"its times start again, and {ties.conflicts:,} of them come with other "
                    "values, as if it held several series, but no column tells them apart: "
                    "split the file, or take the rows in file order with --time none"
                )
            if ties.conflicts:
                self.notes.append(
                    f"At {counted(ties.conflicts, 'time')} it has rows that differ, and each of "
                    "them was taken as a reading. If a column holds a finer time, add it to --time."
                )

    def merge_ties(self) -> order.Ties:
        ties = order.Ties(self.spool)
        if ties.repeats and not ties.is_coarse:
            self.spool = self.spool.replaced(ties.merged(self.spool))
            self.notes.append(f"{counted(ties.repeats, 'row')} repeated a time, and counted once.")
        return ties

    @property
    def is_dated(self) -> bool:
        return self.time is not None and self.time.is_dated

    def find_paces(self) -> None:
        self.paces = pace.find_paces(self.spool, len(self.signals))

    def drop_others_rows(self) -> None:
        steps = [found.step for found in self.paces if found.step]
        is_full = any(found.readings == self.spool.rows for found in self.paces)
        if steps and not (is_full or self._layout.key):
            before = self.spool.rows
            self.spool = self.spool.mapped(partial(pace.without_others_rows, step=min(steps)))
            if dropped := before - self.spool.rows:
                self.notes.append(
                    f"{counted(dropped, 'row')} between the steps had no value for "
                    f"{' or '.join(self.names) if len(self.names) < 3 else 'any signal'}, "
                    "and did not count."
                )

    def batches(self) -> Iterator[Batch]:
        size = max(_BATCH_VALUES // max(self.spool.width, 1), 256)
        for whole in self.spool:
            for start in range(0, len(whole.times), size):
                chunk = whole.take(slice(start, start + size))
                columns: list[Any] = list(chunk.values)
                for signal, column, rows in chunk.signals():
                    if self.signals[signal].has_labels:
                        columns[column] = columns[column].astype(object, copy=False)
                        columns[column][rows] = self.signals[signal].spelled(
                            chunk.values[column, rows]
                        )
                times = chunk.times.copy() if self.time else None
                yield Batch(columns, times, chunk.series.copy() if self._layout.key else None)
