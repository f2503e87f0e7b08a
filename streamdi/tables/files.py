"""Signals out of one file or several, a batch at a time."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import TypeAlias, TypeVar

import numpy as np

from streamdi._checks import stream_names
from streamdi.prepare import UNITS, spell
from streamdi.tables.cleaning import (
    OTHER_PACE,
    Batch,
    ClockDoubt,
    Pace,
    SignalFile,
    date_doubts,
    end_to_end,
    on_dates,
    on_month_starts,
    period_doubts,
    unknown_zones,
    without_jitter,
    zone_doubts,
)
from streamdi.tables.formats import open_table, upright, with_events
from streamdi.tables.layout import find_layouts
from streamdi.tables.options import FileOptions
from streamdi.tables.source import FileError, InputFile
from streamdi.tables.summary import FileSummary
from streamdi.tables.table import Table, composed
from streamdi.tables.time import DAY

_Item = TypeVar("_Item")
Readable: TypeAlias = str | os.PathLike[str] | Table


class SignalFiles:
    """One file with all the signals, or a file for each. With two files, the first two signals
    have one each, and any other is in the first that holds it. A table may stand for a file.

    What a value or a row means may show only at the end of a file, so `read` goes through all of
    it before the first batch. A `replay` keeps every pace, and may have a column of device names
    among its signals. With `every_row`, no row is sorted, merged, dropped or refused.
    """

    def __init__(
        self,
        paths: Sequence[Readable],
        wanted: Sequence[str] | None,
        options: FileOptions,
        replay: bool = False,
        every_row: bool = False,
    ) -> None:
        wanted = [composed(name) for name in wanted or ()]
        if not paths or len(paths) > max(len(wanted), 1) or 2 < len(paths) < len(wanted):
            raise ValueError(
                "give one file, or two with x in the first and y in the second, "
                "or one for each signal"
            )
        if list(map(str, paths)).count("-") > 1:
            raise ValueError("only one of the files can be standard input")
        self._replay, self._every_row, self._is_read = replay, every_row, False
        self.files: list[SignalFile] = []
        self.months = 0  # how many calendar months make a step, if they do
        self._by_date, self._doubts = False, list[ClockDoubt]()
        with ExitStack() as stack:
            self._open(stack, paths, wanted, options)
            self._stack = stack.pop_all()
        self.timed = all(file.is_timed for file in self.files)
        self.names = [signal.name for signal in self._in_order(lambda file: file.signals)]
        if len(paths) > 1:
            self._name_by_files(len(paths))

    def _open(
        self, stack: ExitStack, paths: Sequence[Readable], wanted: list[str], options: FileOptions
    ) -> None:
        each = options.for_each(len(paths))
        tables = []
        for number, (path, told) in enumerate(zip(paths, each, strict=True)):
            own = wanted[number : number + 1] if len(paths) > 1 else wanted
            if isinstance(path, Table):
                table = path.reopened(next(iter(told.header), None), own)
            else:
                table = open_table(stack.enter_context(closing(InputFile(path))), own, told)
            tables.append(with_events(upright(table, own, told.time), own))
        homes = [*range(len(tables))] + [_home(tables, name) for name in wanted[len(tables) :]]
        found, times = [], (options.time or "").split(";")
        for place, (table, told) in enumerate(zip(tables, each, strict=True)):
            numbers = [number for number, home in enumerate(homes) if home == place]
            where = [c for c in told.where if _has(table, c) or not any(_has(t, c) for t in tables)]
            if len(times) == len(wanted) > 1:
                told = replace(told, time=";".join(times[number] for number in numbers))
            told = table.fitted(replace(told, where=where))
            with _errors_of(table):
                for layout in find_layouts(table, [wanted[n] for n in numbers if wanted], told):
                    file = SignalFile(table, layout, told, bool(wanted))
                    stack.callback(file.close)
                    found.append(([numbers[n] if wanted else n for n in layout.numbers], file))
        found.sort(key=lambda pair: pair[0])
        self._numbers, self.files = [numbers for numbers, _ in found], [file for _, file in found]
        untimed = [file for file in self.files if file.time is None]
        if untimed and len(untimed) < len(self.files):
            raise untimed[0].file.error(
                "it has no time column to join on: name one with --time, or pair the rows in "
                "order with --time none"
            )
        for file in untimed[1:] if options.time is None else ():
            _check_same_start(untimed[0], file)
        starts = [f.time.start for f in self.files if f.time and f.time.start is not None]
        for file, start in zip(self.files, starts, strict=False):
            if file.time and len(starts) == len(self.files) and (late := start - min(starts)):
                file.time.late = late
                file.notes.append(f"By its head it starts {spell(late)} later, which was added.")

    def _in_order(self, of_file: Callable[[SignalFile], Sequence[_Item]]) -> list[_Item]:
        """From an item for each signal of a file, one for each signal as they were asked for."""
        found: dict[int, _Item] = {}
        for file, numbers in zip(self.files, self._numbers, strict=True):
            found.update(zip(numbers, of_file(file), strict=True))
        return [found[number] for number in sorted(found)]

    def _name_by_files(self, count: int) -> None:
        """Where the columns' own names would not tell the signals apart."""
        folded = [name.lower() for name in self.names[:count]]
        unclear = [
            n
            for n, name in enumerate(folded)
            if folded.count(name) > 1 or name.startswith("column ")
        ]
        short = _short_names([file.file.name for file in self.files[:count]])
        for number in unclear:
            self.names[number] = self.files[number].signals[0].name = short[number]

    def close(self) -> None:
        self._stack.close()

    def read(self, on_progress: Callable[[float], None] = lambda share: None) -> None:
        """`on_progress` is told the share of the bytes read, where their number is known."""
        if self._is_read:
            return
        self._is_read = True
        size = sum(file.file.size or np.inf for file in self.files)
        for file in self.files:
            with _errors_of(file.table):
                file.read(
                    lambda: on_progress(sum(f.file.position for f in self.files) / size),
                    self._replay,
                    self._every_row,
                )
        if not self._every_row:
            self._join_stretches()
            for file in (file for file in self.files if file.time or file.stretches):
                with _errors_of(file.table):
                    file.put_in_order()
        is_dated = all(file.is_dated for file in self.files)
        if is_dated and not self._replay and all(p.time_of_day is not None for p in self._paces):
            self._match_dates()
        self._doubts += () if self._by_date else unknown_zones(self.files)
        months = {pace.months for pace in self._paces}
        self.months = months.pop() if len(months) == 1 and is_dated else 0
        for file in self.files if self.timed else ():
            if self.months and not self._replay:
                file.onto_calendar(partial(on_month_starts, months=self.months))
            if not self._every_row:
                file.drop_others_rows()
        for file in (file for file in self.files if file.time and not self.timed):
            _check_same_ages(self.files[0], file)

    def _join_stretches(self) -> None:
        labels: dict[object, int] = {}
        for file in self.files:
            with _errors_of(file.table):
                file.find_stretches(labels)
        counts = {n for f in self.files for n in (f.stretches.counts if f.stretches else [1])}
        if len(counts) > 1 and not all(file.is_dated for file in self.files):
            raise next(file for file in self.files if file.stretches).file.error(
                f"its times start again, but in {min(counts)} and {max(counts)} stretches, "
                "which cannot be matched: pick one with --where, or pair the rows with --time none"
            )
        if len(counts) > 1 or counts == {1}:
            for file in self.files:
                file.stretches = None
            return
        step = max(file.step for file in self.files) or 1
        spans = [file.stretches.spans(file.spool) for file in self.files if file.stretches]
        shifts = end_to_end(spans, step, max(step, DAY * self.files[0].is_dated))
        for file in self.files:
            file.lay_end_to_end(shifts, step)

    def _match_dates(self) -> None:
        """A value for each day belongs to its date, wherever in the world that day began."""
        self._by_date, times = True, [file.time for file in self.files if file.time]
        pairs = zip(self.files, times, strict=True)
        starts = [[p.day_start(time.zone == "UTC") for p in file.paces] for file, time in pairs]
        hours = list(chain(*starts))
        if min(file.step for file in self.files) < 2 * DAY:
            self._doubts += date_doubts([name for f in self.files for name in f.names], hours)
        is_wide = len(self.files[0].layout.values) == len(hours)
        is_local = any(time.has_some_zone and time.zone != "UTC" for time in times)
        if len(set(hours)) > 1 or (is_local and not is_wide):
            for file, own in zip(self.files, starts, strict=True):
                file.onto_calendar(partial(on_dates, day_starts=own))
            self.files[0].notes.append("The signals were matched by their dates.")

    @property
    def _paces(self) -> list[Pace]:
        return self._in_order(lambda file: file.paces)

    def _steps(self, of_states: bool) -> list[float]:
        signals = self._in_order(lambda file: file.signals)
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
        return list(dict.fromkeys(found))

    def notes_on_given(self, step: float | None) -> list[str]:
        """On the signals after the first two. A switch is rightly held, but not a measurement."""
        signals = self._in_order(lambda file: file.signals)
        return [
            f"{name} is read only every {spell(pace.step)}, so what it does in between is not "
            f"allowed for, and may be all of a link. Try --every {spell(pace.step)}."
            for name, pace, signal in list(zip(self.names, self._paces, signals, strict=True))[2:]
            if step and pace.step and pace.step >= OTHER_PACE * step and not signal.is_state
        ]

    def clock_doubts(self, step: float | None) -> list[ClockDoubt]:
        if not (step and all(file.is_dated for file in self.files)):
            return []
        zoned = [file.file.name for file in self.files if file.time and file.time.has_some_zone]
        is_sure = self.months or self._by_date or self._doubts
        zones = () if is_sure else zone_doubts(self.summaries, zoned, step)
        return [*self._doubts, *zones, *period_doubts(self.names, self._paces)]

    def batches(self) -> Iterator[Batch]:
        """From the start, each time that it is called."""
        self.read()
        feeds = [file.batches() for file in self.files]
        if len(feeds) == 1:
            return feeds[0]
        return (_merged_by_time if self.timed else _paired_by_row)(feeds, self._numbers)


@contextmanager
def _errors_of(table: Table) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise error if isinstance(error, FileError) else table.file.error(str(error)) from None


def _check_same_start(first: SignalFile, second: SignalFile) -> None:
    """Rows are paired in order, which is wrong if they are numbered and the numbers differ."""
    starts = [file.first_count() for file in (first, second)]
    if None not in starts and starts[0] != starts[1]:
        raise second.file.error(
            f"its first column starts at {starts[1]:.10g}, but that of {first.file.name} at "
            f"{starts[0]:.10g}: match the rows by it with --time 1, or in order with --time none"
        )


def _check_same_ages(first: SignalFile, other: SignalFile) -> None:
    other.notes.append("Its rows were put in order of age, oldest first, as even steps.")
    if len({(f.paces[0].first, f.paces[0].last, f.spool.rows) for f in (first, other)}) > 1:
        raise other.file.error(
            f"its ages are not those of {first.file.name}: put both on the same ages, or pair "
            "the rows in order with --time none"
        )


def _home(tables: Sequence[Table], name: str) -> int:
    """If none holds it, the first, which will then say what it has."""
    return next((number for number, table in enumerate(tables) if table.holds(name)), 0)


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
    """Files' names, without the folder, the extension and the ending that they share."""
    parts = [tuple(os.path.basename(path).split(".")[0].split("_")) for path in paths]
    if len(set(parts)) < len(parts):
        return paths if len(set(paths)) == len(paths) else list(stream_names(len(paths)))
    while min(map(len, parts)) > 1 and len({words[-1] for words in parts}) == 1:
        parts = [words[:-1] for words in parts]
    return ["_".join(words) for words in parts]


def _as_readings(batch: Batch, numbers: list[int]) -> Batch:
    """`numbers` are those of the file's signals among all."""
    if batch.signals is not None:
        return batch._replace(signals=np.array(numbers)[batch.signals])
    values = np.column_stack(batch.columns).ravel()
    times = None if batch.times is None else np.repeat(batch.times, len(numbers))
    return Batch([values], times, np.tile(numbers, len(batch.columns[0])))


def _merged_by_time(feeds: list[Iterator[Batch]], numbers: list[list[int]]) -> Iterator[Batch]:
    """Always reads on in the file that is behind, so that little has to wait."""
    reached = dict.fromkeys(range(len(feeds)), -np.inf)
    while reached:
        file = min(reached, key=reached.__getitem__)
        batch = next(feeds[file], None)
        if batch is None or batch.times is None:
            del reached[file]
        else:
            reached[file] = float(np.median(batch.times[-5:]))
            yield _as_readings(batch, numbers[file])


def _paired_by_row(feeds: list[Iterator[Batch]], numbers: list[list[int]]) -> Iterator[Batch]:
    rows = [chain.from_iterable(zip(*b.columns, strict=True) for b in feed) for feed in feeds]
    order = np.argsort(list(chain(*numbers)))
    while True:
        parts = [list(islice(own, 8192)) for own in rows]
        if len(set(map(len, parts))) > 1:
            raise FileError("the files have no time column, and differ in their number of rows")
        if not parts[0]:
            return
        columns = [column for part in parts for column in zip(*part, strict=True)]
        yield Batch([columns[place] for place in order], None)
