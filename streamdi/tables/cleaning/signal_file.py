"""One file's signals: read once into a spool, then judged and put in order there."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.prepare import spell
from streamdi.tables.cleaning import order, pace, values
from streamdi.tables.cleaning.rows import RowReader
from streamdi.tables.cleaning.series import find_series
from streamdi.tables.cleaning.spool import Spool
from streamdi.tables.layout import EVERY_VALUE, find_layout
from streamdi.tables.names import names_an_identifier
from streamdi.tables.numbers import decimal_mark
from streamdi.tables.options import FileOptions
from streamdi.tables.source import FileError
from streamdi.tables.table import Table, counted, listed
from streamdi.tables.time import numbers_in

_SECOND_SERIES = 0.2  # of the times have rows that disagree, in a file whose time starts again
_SHUFFLED = 0.1  # of the steps go against the rest: too many for runs that start again
_CLOCKS_WENT_BACK = "If the clocks went back then, give --timezone."
_FINER_TIME = "If a column holds a finer part of the time, list it in --time."
_BATCH_VALUES = 1 << 14


class Batch(NamedTuple):
    """Rows, with a column for each signal; or, with `signals`, one column of single readings."""

    columns: list[Any]
    times: Floats | None
    signals: NDArray[np.int64] | None = None


class SignalFile:
    """The `wanted` signals of a wide or long table; with none, all that it has."""

    def __init__(self, table: Table, wanted: Sequence[str], options: FileOptions) -> None:
        options = table.fitted(options)
        self.table, self.file, self._options = table, table.file, options
        self._layout = layout = find_layout(table, wanted, options)
        self.names, self.time = layout.names, layout.time
        told = {"point": ".", "comma": ","}.get(options.decimal or "") or table.decimal
        usual = decimal_mark(cell for row in table.head[:50] for cell in row[:64])
        marks = [told or decimal_mark(table.sample(column)) or usual for column in layout.values]
        texts = values.Texts(options.missing)
        self.signals = [
            values.Signal(name, marks[own], texts, layout.values[own] in table.categorical)
            for number, name in enumerate(self.names)
            for own in [0 if layout.key else number]
        ]
        self.spool = Spool(())
        self.paces: list[pace.Pace] = []
        doubt = self.time.format.doubt if self.time else table.order_doubt
        self.notes = [*table.notes, *filter(None, [doubt])]
        if layout.left_out:
            self.notes.append(
                f"Columns that look like no signal were left out: {listed(layout.left_out)}."
            )
        self.bad_rows = 0
        self.is_reversed = False
        self._is_told = bool(wanted)

    def read(self, on_progress: Callable[[], None], is_replay: bool, every_row: bool) -> None:
        """In a replay, one of the signals may be what tells several series apart."""
        try:
            rows = RowReader(self.table, self._layout, self.signals)
            self.spool = self.spool.replaced(rows.chunks(on_progress))
            rows.check(self.spool.rows, bool(self._options.time_format))
            self.bad_rows = rows.bad_rows
            values.survey(self.spool, self.signals)
            for signal in self.signals:
                signal.judge(self._options.missing, self._options.keep_sentinels)
            steps = order.count_steps(self.spool)
            is_keyed = is_replay and self._is_keyed(steps)
            if not is_keyed:
                self._check_one_series(steps, is_replay, every_row)
            if any(signal.needs_cleaning for signal in self.signals):
                self.spool = self.spool.mapped(partial(values.clean, signals=self.signals))
            self.is_reversed = steps.backward > steps.forward
            if self.is_reversed:
                self.spool = self.spool.replaced(self.spool.backwards())
            if self.time and not every_row:
                self._put_in_order(steps, is_keyed)
            self.find_paces()
        except ValueError as error:
            raise error if isinstance(error, FileError) else self.file.error(str(error)) from None

    def _is_keyed(self, steps: order.Steps) -> bool:
        """Whether one of the signals names the device that each row is from."""
        columns = [] if self._layout.key else self._layout.values
        found = find_series(self.table, self.spool, columns, steps)
        keys = [
            signal
            for column, signal in zip(columns, self.signals, strict=False)
            if (found and column in found.columns) or names_an_identifier(signal.name)
        ]
        for signal in keys:
            signal.keep_as_written()
        return bool(keys)

    def _check_one_series(self, steps: order.Steps, is_replay: bool, every_row: bool) -> None:
        layout, names = self._layout, self.table.names
        taken = [*layout.settled, *(self.time.columns if self.time else ())]
        taken += [layout.key.column] if layout.key else []
        # Signals that the user did not name may include the column that is looked for.
        taken += layout.values if self._is_told or layout.key else []
        free = [column for column in range(len(names)) if column not in taken]
        if found := find_series(self.table, self.spool, free, steps):
            name = names[found.columns[0]]
            one, every = (shlex.quote(f"{name}={v}") for v in (found.examples[0], EVERY_VALUE))
            advice = f"pick one with --where {one}, or take them as one with --where {every}"
            if is_replay and layout.key:
                advice = f"to replay it, keep only the rows with {one}"
            elif is_replay:
                advice = f"watch each with --key {shlex.quote(f'field:{name}')}"
            elif found.examples[0][:1].isdigit():
                advice += f". {_FINER_TIME}"
            several = (
                "holds several series under one name, told apart by "
                f"{listed(names[c] for c in found.columns)} ({listed(found.examples, 6)})"
            )
            if not every_row:
                raise ValueError(f"it {several}: {advice}")
            self.notes.append(f"It {several}. They were taken as one.")

    def _put_in_order(self, steps: order.Steps, is_keyed: bool) -> None:
        # A count of seconds that starts again is another run, and sorting would mix the two.
        is_sorted = bool(steps.against and self.is_dated and order.can_sort(self.spool))
        if self.table.is_in_memory:
            is_sorted = steps.against > (0 if self.is_dated else _SHUFFLED * self.spool.rows)
        if is_sorted:
            self.spool = self.spool.replaced(order.in_order(self.spool))
            self.notes.append("Its rows were out of order, and were sorted by time.")
        if (is_sorted or steps.level) and not is_keyed:
            ties = self.merge_ties()
            # Times that were already shared before sorting come from a coarse clock.
            is_stacked = is_sorted and ties.conflicts > _SECOND_SERIES * ties.times > steps.level
            if is_stacked and not self._layout.is_pooled:
                raise ValueError(
                    f"its times start again, and {ties.conflicts:,} of them come with other "
                    "values, as if it held several series, but no column tells them apart: "
                    "split the file, or take the rows as they stand with --time none"
                )
            if ties.conflicts:
                self.notes.append(
                    f"At {counted(ties.conflicts, 'time')} it has rows that differ, and each of "
                    "them was taken as a reading. "
                    + (_CLOCKS_WENT_BACK if is_sorted else _FINER_TIME)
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

    def first_count(self) -> float | None:
        """Where the first column starts, if it only rises and is no signal."""
        column = self.table.hidden
        numbers = numbers_in(self.table.sample(column))
        is_count = len(numbers) > 1 and (np.diff(numbers) > 0).all()
        return float(numbers[0]) if is_count and column not in self._layout.values else None

    def close(self) -> None:
        self.spool.close()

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

    def drop_slow_stretches(self, step: float) -> None:
        steps = [
            np.inf if signal.is_state else max(found.step or 0, step)
            for found, signal in zip(self.paces, self.signals, strict=True)
        ]
        slow = pace.SlowStretches(steps)
        if slow.may_be_in(self.paces):
            self.spool = self.spool.mapped(slow.removed)
        if slow.found.step:
            self.find_paces()
            self.notes.append(
                f"Its pace changes. Most readings are {spell(step)} apart, so "
                f"{counted(slow.found.readings, 'reading')} {spell(slow.found.step)} apart were "
                f"set aside. --every {spell(slow.found.step)} uses the whole span."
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
