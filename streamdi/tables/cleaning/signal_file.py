"""One file's signals: read once into a spool, then judged and put in order there."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.prepare import spell
from streamdi.tables.cleaning import order, pace, values
from streamdi.tables.cleaning.rows import RowReader
from streamdi.tables.cleaning.series import find_series
from streamdi.tables.cleaning.spool import Chunk, Spool, joined
from streamdi.tables.cleaning.stretches import JOIN_STEPS, Stretches, by_label, by_restarts
from streamdi.tables.layout import EVERY_VALUE, Layout
from streamdi.tables.names import names_an_identifier
from streamdi.tables.numbers import are_hexadecimal, decimal_mark
from streamdi.tables.options import FileOptions
from streamdi.tables.table import Table, counted, listed
from streamdi.tables.time import AGE, numbers_in

_SECOND_SERIES = 0.2  # of the times have rows that disagree, in a file whose time starts again
_SHUFFLED = 0.25  # of the steps go against the rest: too many for runs that start again
_CLOCKS_WENT_BACK = "If the clocks went back then, give --timezone."
_FINER_TIME = "If a column holds a finer part of the time, list it in --time."
_UNTIMED_BREAK = 64  # blank rows: longer than the break that a gap leaves
_SHORTEST_TRIAL = 8  # rows: with fewer, a column such as "run" numbers the samples
_BATCH_VALUES = 1 << 14


class Batch(NamedTuple):
    """Rows, with a column for each signal; or, with `signals`, one column of single readings."""

    columns: list[Any]
    times: Floats | None
    signals: NDArray[np.int64] | None = None


class SignalFile:
    """The signals of a table that go by one time. `is_told` if the user named them."""

    def __init__(self, table: Table, layout: Layout, options: FileOptions, is_told: bool) -> None:
        self.table, self.file, self._options, self.layout = table, table.file, options, layout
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
        for signal, column in zip(self.signals, layout.values, strict=False):
            signal.reader.is_hexadecimal = not layout.key and are_hexadecimal(table.sample(column))
        self.spool = Spool(())
        self.stretches: Stretches | None = None
        self.paces: list[pace.Pace] = []
        doubt = self.time.format.doubt if self.time else table.order_doubt
        self.notes = [*table.notes, *filter(None, [doubt]), *(self.time.notes if self.time else ())]
        if layout.left_out:
            self.notes.append(
                f"Columns that look like no signal were left out: {listed(layout.left_out)}."
            )
        self.bad_rows = 0
        self.is_reversed = False
        self._is_told, self._is_keyed, self._steps = is_told, False, order.Steps()
        self._join = np.inf  # the least time between stretches

    def read(self, on_progress: Callable[[], None], is_replay: bool, every_row: bool) -> None:
        """In a replay, one of the signals may be what tells several series apart."""
        rows = RowReader(self.table, self.layout, self.signals)
        self.spool = self.spool.replaced(rows.chunks(on_progress))
        rows.check(self.spool.rows, bool(self._options.time_format))
        self.bad_rows = rows.bad_rows
        self.notes += self.table.remarks.values()
        values.survey(self.spool, self.signals)
        for signal in self.signals:
            signal.judge(self._options.missing, self._options.keep_sentinels)
        self._steps = steps = order.count_steps(self.spool)
        self._is_keyed = is_replay and self._names_devices(steps)
        if not self._is_keyed:
            self._check_one_series(steps, is_replay, every_row)
        if any(signal.needs_cleaning for signal in self.signals):
            self.spool = self.spool.mapped(partial(values.clean, signals=self.signals))
        self.is_reversed = steps.backward > steps.forward
        if self.is_reversed:
            self.spool = self.spool.replaced(self.spool.backwards())
        self.find_paces()

    @property
    def step(self) -> float:
        return max((found.step or 0 for found in self.paces), default=0)

    def find_stretches(self, labels: dict[object, int]) -> None:
        steps, layout = self._steps, self.layout
        if self._is_keyed or not self.spool.rows:
            return
        is_asked = not self.is_dated and (layout.is_pooled or not self.time)
        if layout.trials and (steps.against or steps.level or is_asked) and self.file.can_rewind:
            found = self.stretches = by_label(self.table, layout.trials, labels)
            count, rows = max(found.counts), self.spool.rows
            # Trials take turns row by row, or follow each other. A motor's "run" does neither.
            follow = found.changes < count and not self.is_dated and (steps.against or is_asked)
            are_trials = (follow or 2 * found.changes >= rows) and count * _SHORTEST_TRIAL <= rows
            if count > 1 and (layout.is_pooled or are_trials):
                return
        self.stretches = None
        if 0 < steps.against < _SHUFFLED * self.spool.rows and self.step:
            direction = -1 if self.is_reversed else 1
            self.stretches = by_restarts(self.spool, self.step, self.is_dated, direction)

    def lay_end_to_end(self, shifts: Floats, step: float) -> None:
        assert self.stretches
        self.spool = self.spool.mapped(partial(self.stretches.shifted, shifts=shifts))
        self._steps = order.count_steps(self.spool)
        self._join = (JOIN_STEPS - 1) * step
        self.notes.append(
            f"Its rows are {len(shifts):,} stretches of one experiment. They were laid end to end, "
            "with no lag across a join, so the times after the first are not the file's own."
        )
        if self.time and self.is_dated and not self.time.zone:
            self.notes[-1] += f" {_CLOCKS_WENT_BACK}"

    def _names_devices(self, steps: order.Steps) -> bool:
        """Whether one of the signals names the device that each row is from."""
        columns = [] if self.layout.key else self.layout.values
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
        layout, names = self.layout, self.table.names
        taken = [*layout.settled, *layout.trials, *(self.time.columns if self.time else ())]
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

    def put_in_order(self) -> None:
        steps, rows = self._steps, self.spool.rows
        is_sorted = bool(steps.against and (self.table.is_in_memory or order.can_sort(self.spool)))
        if steps.against and not is_sorted:
            self.notes.append("Some rows came out of order, and it is too large to be sorted.")
        if is_sorted:
            self.spool = self.spool.replaced(order.in_order(self.spool))
            self.notes.append("Its rows were out of order, and were sorted by time.")
        if (is_sorted or steps.level) and not self._is_keyed:
            ties = self.merge_ties()
            # Times that were already shared before sorting come from a coarse clock.
            is_stacked = is_sorted and ties.conflicts > _SECOND_SERIES * ties.times > steps.level
            if is_stacked and not self.layout.is_pooled:
                raise ValueError(
                    f"{ties.conflicts:,} of its times come again with other values, as if it held "
                    "several series, but no column tells them apart: "
                    "split the file, or take the rows as they stand with --time none"
                )
            if ties.conflicts:
                self.notes.append(
                    f"At {counted(ties.conflicts, 'time')} it has rows that differ, and each of "
                    "them was taken as a reading. "
                    + (_CLOCKS_WENT_BACK if is_sorted else _FINER_TIME)
                )
        if is_sorted or self.spool.rows != rows or self.stretches:
            self.find_paces()

    def onto_calendar(self, change: Callable[[Chunk], Chunk]) -> None:
        """Moves each reading to its date or its month. There are few enough to sort."""
        self.spool = self.spool.mapped(change)
        if order.can_sort(self.spool):
            self.spool = self.spool.replaced(order.in_order(self.spool))
        self.merge_ties()
        self.find_paces()

    def merge_ties(self) -> order.Ties:
        ties = order.Ties(self.spool)
        if ties.repeats and not ties.is_coarse:
            self.spool = self.spool.replaced(ties.merged(self.spool))
            self.notes.append(f"{counted(ties.repeats, 'row')} repeated a time, and counted once.")
        return ties

    @property
    def is_dated(self) -> bool:
        return self.time is not None and self.time.is_dated

    @property
    def is_timed(self) -> bool:
        """Ages only put the rows in order."""
        return self.time is not None and self.time.format.name != AGE

    def first_count(self) -> float | None:
        """Where the first column starts, if it only rises and is no signal."""
        column = self.table.hidden
        numbers = numbers_in(self.table.sample(column))
        is_count = len(numbers) > 1 and (np.diff(numbers) > 0).all()
        return float(numbers[0]) if is_count and column not in self.layout.values else None

    def close(self) -> None:
        self.spool.close()

    def find_paces(self) -> None:
        self.paces = pace.find_paces(self.spool, len(self.signals))

    def drop_others_rows(self) -> None:
        steps = [found.step for found in self.paces if found.step]
        is_full = any(found.readings == self.spool.rows for found in self.paces)
        if steps and not (is_full or self.layout.key):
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

    def _with_breaks(self) -> Iterator[Chunk]:
        """A gap in time is a break, unless a switch is held across it, or there are no times."""
        is_held = any(signal.is_state for signal in self.signals)
        blanks = int(is_held) if self.is_timed else _UNTIMED_BREAK
        last: list[Chunk] = []
        for chunk in self.spool:
            chunk, skipped = joined([*last, chunk]), len(last)
            last = [chunk.take(slice(-1, None))]
            is_new = (np.diff(chunk.times) >= self._join) & (np.diff(chunk.series) == 0)
            starts = np.flatnonzero(is_new) + 1
            for start, end in pairwise([skipped, *starts.tolist(), None]):
                yield chunk.take(slice(start, end))
                if end is not None and blanks:
                    blank = chunk.take(np.full(blanks, end - 1))
                    times = blank.times + self.step
                    yield blank._replace(values=blank.values * np.nan, times=times)

    def batches(self) -> Iterator[Batch]:
        size = max(_BATCH_VALUES // max(self.spool.width, 1), 256)
        for whole in self._with_breaks() if self.stretches else self.spool:
            for start in range(0, len(whole.times), size):
                chunk = whole.take(slice(start, start + size))
                columns: list[Any] = list(chunk.values)
                for signal, column, rows in chunk.signals():
                    if self.signals[signal].has_labels:
                        columns[column] = columns[column].astype(object, copy=False)
                        columns[column][rows] = self.signals[signal].spelled(
                            chunk.values[column, rows]
                        )
                times = chunk.times.copy() if self.is_timed else None
                yield Batch(columns, times, chunk.series.copy() if self.layout.key else None)
