"""Signals out of one or two files, a batch at a time."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np

from streamdi.prepare import UNITS, spell
from streamdi.tables.clocks import ClockDoubt, period_doubts, zone_doubts
from streamdi.tables.containers import open_table
from streamdi.tables.options import FileOptions
from streamdi.tables.pace import Pace, on_month_starts, without_jitter
from streamdi.tables.signal_file import Batch, SignalFile
from streamdi.tables.source import FileError, InputFile
from streamdi.tables.summary import FileSummary
from streamdi.tables.table import Table, composed


class SignalFiles:
    """One file with all the signals, or two files with one each.

    What a value or a row means may show only at the end of a file, so `read` goes through all of
    it before the first batch. A `replay` keeps every pace, and may have a column of device names
    among its signals.
    """

    def __init__(
        self,
        paths: Sequence[str | os.PathLike[str]],
        wanted: Sequence[str] | None,
        options: FileOptions,
        replay: bool = False,
    ) -> None:
        if len(paths) > 1 and (len(paths), len(wanted or ())) != (2, 2):
            raise ValueError("give one file, or two with x in the first and y in the second")
        if list(map(str, paths)) == ["-", "-"]:
            raise ValueError("only one of the two files can be standard input")
        self._replay, self._is_read = replay, False
        self.files: list[SignalFile] = []
        self.months = 0  # how many calendar months make a step, if they do
        with ExitStack() as stack:
            self._open(stack, paths, [composed(name) for name in wanted or ()], options)
            self._stack = stack.pop_all()
        self.timed = self.files[0].time is not None
        self.names = [name for file in self.files for name in file.names]
        if len(paths) == 2:
            first, second = self.names
            if first.lower() == second.lower() or first.startswith("column "):
                self.names = _short_names([file.file.name for file in self.files])
                for file, name in zip(self.files, self.names, strict=True):
                    file.signals[0].name = name

    def _open(
        self,
        stack: ExitStack,
        paths: Sequence[str | os.PathLike[str]],
        wanted: list[str],
        options: FileOptions,
    ) -> None:
        each = options.for_each(len(paths))
        names = [[name] for name in wanted] if len(paths) > 1 else [wanted]
        tables = [
            open_table(
                stack.enter_context(closing(InputFile(p))), o.encoding, n, next(iter(o.table), None)
            )
            for p, n, o in zip(paths, names, each, strict=True)
        ]
        for table, own, told in zip(tables, names, each, strict=True):
            where = [c for c in told.where if _has(table, c) or not any(_has(t, c) for t in tables)]
            self.files.append(
                stack.enter_context(closing(SignalFile(table, own, replace(told, where=where))))
            )
        untimed = [file for file in self.files if file.time is None]
        if untimed and len(untimed) < len(self.files):
            raise untimed[0].file.error(
                "it has no time column to join on: name one with --time, or pair the rows in "
                "order with --time none"
            )
        if len(untimed) == 2 and options.time is None:
            _check_same_start(*untimed)

    def close(self) -> None:
        self._stack.close()

    def read(self, on_progress: Callable[[float], None] = lambda share: None) -> None:
        """`on_progress` is told the share of the bytes read, where their number is known."""
        if self._is_read:
            return
        self._is_read = True
        size = sum(file.file.size or np.inf for file in self.files)
        for file in self.files:
            file.read(
                lambda: on_progress(sum(f.file.position for f in self.files) / size), self._replay
            )
        months = {pace.months for pace in self._paces}
        self.months = (
            months.pop() if len(months) == 1 and all(f.is_dated for f in self.files) else 0
        )
        for file in self.files if self.timed else ():
            if self.months and not self._replay:
                file.spool = file.spool.mapped(partial(on_month_starts, months=self.months))
                file.merge_ties()
                file.find_paces()
            file.drop_others_rows()

    @property
    def _paces(self) -> list[Pace]:
        return [pace for file in self.files for pace in file.paces]

    def _steps(self, of_states: bool) -> list[float]:
        signals = (signal for file in self.files for signal in file.signals)
        pairs = zip(self._paces, signals, strict=True)
        return [pace.step for pace, signal in pairs if pace.step and signal.is_state == of_states]

    @property
    def finest_steps(self) -> tuple[float, float]:
        """The shortest usual spacing of a measurement, and of a switch or a label."""
        return min(self._steps(False), default=np.inf), min(self._steps(True), default=np.inf)

    @property
    def skips_weekends(self) -> bool:
        return any(pace.skips_weekends for pace in self._paces)

    def keep_one_pace(self) -> float | None:
        """Keeps the pace that gives the most samples. Returns the step of the grid that this
        needs, if a faster stretch must be thinned."""
        steps = self._steps(False)
        if not (self.timed and steps):
            return None
        step = float(np.quantile(steps, 0.8, method="higher"))  # as the monitor's grid does
        step = without_jitter(step)
        for file in self.files:
            file.drop_slow_stretches(step)
        quick = [file for file in self.files if any(p.quickens_from(step) for p in file.paces)]
        if not quick:
            return None
        quick[0].notes.append(
            f"Its pace changes. Most readings are {spell(step)} apart, so the faster ones were "
            "thinned to that. --every sets another step."
        )
        return step

    @property
    def bad_rows(self) -> int:
        """Rows that could not be split into cells, or that have no readable time."""
        return sum(file.bad_rows for file in self.files)

    @property
    def summaries(self) -> list[FileSummary]:
        return [_summary(file) for file in self.files]

    @property
    def notes(self) -> list[str]:
        """Whatever was guessed, dropped or set aside."""
        found = []
        for file in self.files:
            found += [f"{file.file.name}: {note}" for note in file.notes]
            found += [note for signal in file.signals for note in signal.notes]
        return found

    def clock_doubts(self, step: float | None) -> list[ClockDoubt]:
        if not (step and all(file.is_dated for file in self.files)):
            return []
        zoned = [file.file.name for file in self.files if file.time and file.time.has_some_zone]
        zones = () if self.months else zone_doubts(self.summaries, zoned, step)
        return [*zones, *period_doubts(self.names, self._paces)]

    def batches(self) -> Iterator[Batch]:
        """From the start, each time that it is called."""
        self.read()
        feeds = [file.batches() for file in self.files]
        if len(feeds) == 1:
            return feeds[0]
        return _merged_by_time(feeds) if self.timed else _paired_by_row(feeds)


def _check_same_start(first: SignalFile, second: SignalFile) -> None:
    """Rows are paired in order, which is wrong if they are numbered and the numbers differ."""
    starts = [file.first_count() for file in (first, second)]
    if None not in starts and starts[0] != starts[1]:
        raise second.file.error(
            f"its first column starts at {starts[1]:.10g}, but that of {first.file.name} at "
            f"{starts[0]:.10g}: match the rows by it with --time 1, or in order with --time none"
        )


def _has(table: Table, condition: str) -> bool:
    return table.find(condition.partition("=")[0]) is not None


def _summary(file: SignalFile) -> FileSummary:
    summary = FileSummary(file.file.name, file.table.part, file.spool.rows)
    if not file.time:
        return summary
    paces = [pace for pace in file.paces if pace.readings]
    steps = [pace.months * UNITS["mo"] or pace.step for pace in paces if pace.step]
    return replace(
        summary,
        time_columns=tuple(file.table.names[column] for column in file.time.columns),
        time_kind=file.time.kind,
        dated=file.is_dated,
        zone=file.time.zone,
        first=min((float(pace.first) for pace in paces), default=None),
        last=max((float(pace.last) for pace in paces), default=None),
        step_seconds=max(filter(None, steps), default=None),
        newest_first=file.is_reversed,
    )


def _short_names(paths: list[str]) -> list[str]:
    """Two files' names, without the folder, the extension and the ending that they share."""
    first, second = (os.path.basename(path).split(".")[0].split("_") for path in paths)
    if first == second:
        return paths if paths[0] != paths[1] else ["x", "y"]
    while min(len(first), len(second)) > 1 and first[-1] == second[-1]:
        del first[-1], second[-1]
    return ["_".join(first), "_".join(second)]


def _merged_by_time(feeds: list[Iterator[Batch]]) -> Iterator[Batch]:
    """Always reads on in the file that is behind, so that little has to wait."""
    reached = dict.fromkeys(range(len(feeds)), -np.inf)
    while reached:
        signal = min(reached, key=reached.__getitem__)
        batch = next(feeds[signal], None)
        if batch is None or batch.times is None:
            del reached[signal]
        else:
            reached[signal] = float(np.median(batch.times[-5:]))
            yield batch._replace(signals=np.full(len(batch.times), signal))


def _paired_by_row(feeds: list[Iterator[Batch]]) -> Iterator[Batch]:
    first, second = (chain.from_iterable(batch.columns[0] for batch in feed) for feed in feeds)
    while True:
        columns = [list(islice(first, 8192)), list(islice(second, 8192))]
        if len(columns[0]) != len(columns[1]):
            raise FileError("the files have no time column, and differ in their number of rows")
        if not columns[0]:
            return
        yield Batch(columns, None)
