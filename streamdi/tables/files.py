"""Signals out of one or two files, a batch at a time."""

from __future__ import annotations

import marshal
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats, shown
from streamdi.prepare import LARGEST_SECONDS
from streamdi.tables.delimited import DelimitedTable
from streamdi.tables.json_lines import JsonTable
from streamdi.tables.numbers import NumberReader, decimal_mark, is_number
from streamdi.tables.table import COMMENT_MARKS, Table, composed, listed
from streamdi.tables.text import FileError, TextFile
from streamdi.tables.time_column import find_time_column
from streamdi.tables.times import check_time_format

MAX_SIGNAL_NAMES = 10_000
_HEAD_LINES, _HEAD_CHARACTERS = 300, 1 << 18
_SIGNAL_COLUMNS = (
    "entity_id", "signal", "sensor", "sensor_id", "variable", "metric", "_field", "series",
    "tag", "tagname", "topic", "channel", "symbol", "ticker", "name", "key", "id",
)  # fmt: skip
_VALUE_COLUMNS = ("value", "_value", "state", "reading", "val", "price", "close", "last")


@dataclass(frozen=True)
class FileOptions:
    time: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    signal_column: str | None = None
    value_column: str | None = None


class Batch(NamedTuple):
    """Rows, with a column for each signal; or, with `signals`, one column of single readings."""

    columns: list[Any]
    times: Floats | None
    signals: NDArray[np.int64] | None = None


def _open_table(file: TextFile) -> Table:
    lines: list[str] = []
    size = 0
    for line in chain.from_iterable(file.line_blocks()):
        lines.append(line)
        is_content = bool(line.strip()) and not line.lstrip().startswith(COMMENT_MARKS)
        size += (
            max(len(line), _HEAD_CHARACTERS // _HEAD_LINES) if is_content else 16 + len(line) // 8
        )
        if size > _HEAD_CHARACTERS and len(lines) > 8:
            break
    start = next(
        (s for line in lines if (s := line.strip()) and not s.startswith(COMMENT_MARKS)), ""
    )
    is_json = start.startswith("{") or re.match(r'\[\s*($|[-\d"{\[])', start)
    if is_json and start.startswith("[") and ("{" in start or start == "["):
        raise file.error("it is one JSON array: write one object on each line instead")
    return (JsonTable if is_json else DelimitedTable)(file, lines)


def _first_found(table: Table, candidates: Sequence[str]) -> int | None:
    folded = [name.strip().lower() for name in table.names]
    return next((folded.index(name) for name in candidates if name in folded), None)


class SignalFile:
    """The `wanted` signals of a wide or long table; by default, all that it has."""

    def __init__(
        self, path: str | os.PathLike[str], wanted: Sequence[str] | None, options: FileOptions
    ) -> None:
        check_time_format(options.time_format)
        if options.decimal not in (None, "point", "comma"):
            raise ValueError(f"decimal must be point or comma, not {shown(options.decimal)}")
        self.file = TextFile(path, options.encoding)
        try:
            wanted = wanted and [composed(name) for name in wanted]
            self._understand(_open_table(self.file), wanted, options)
        except BaseException:
            self.file.close()
            raise
        self._bad_times = 0

    def _understand(self, table: Table, wanted: Sequence[str] | None, options: FileOptions) -> None:
        self._table = table
        self._key, value = self._long_format(wanted, options)
        if self._key is not None and value is not None:
            self._chosen, taken = [value], [self._key, value]
        else:
            self._chosen = taken = [table.require(name) for name in wanted or ()]
        self._time = find_time_column(table, options.time, options.time_format, taken)
        if self._key is not None:
            if self._time is None:
                raise self.file.error("a table with a row for each reading needs a time column")
            self.names = list(wanted or self._all_signals(self._key))
        else:
            if wanted is None:
                clock = self._time.columns if self._time else []
                columns = range(table.hidden, len(table.names))
                self._chosen = [c for c in columns if c not in clock and self._is_signal(c)]
            self.names = [table.names[column] for column in self._chosen]
        if not self.names:
            raise self.file.error("it has no column of numbers or of a few labels")
        samples = [table.sample(column) for column in self._chosen]
        others = [cell for row in table.head[:50] for cell in row[:64]]
        mark = {"point": ".", "comma": ","}.get(options.decimal or "")
        self._readers = [
            NumberReader(sample, mark or decimal_mark(sample) or decimal_mark(others))
            for sample in samples
        ]

    def _is_signal(self, column: int) -> bool:
        """Numbers or a few labels, and not a row number."""
        cells = self._table.sample(column)
        if cells[:3] in (["0", "1", "2"], ["1", "2", "3"]) and cells[-1] in (
            str(len(cells) - 1),
            str(len(cells)),
        ):
            return False
        return bool(cells) and (
            2 * sum(map(is_number, cells)) > len(cells) or len(set(cells)) <= 16
        )

    def _long_format(
        self, wanted: Sequence[str] | None, options: FileOptions
    ) -> tuple[int | None, int | None]:
        """The columns of the signals' names and of their values, if the table has those."""
        table = self._table
        told = options.signal_column or options.value_column
        if not told and wanted and any(table.find(name) is not None for name in wanted):
            return None, None
        holding = [
            c
            for c in range(len(table.names))
            if not set(wanted or ()).isdisjoint(map(composed, table.sample(c)))
        ]
        key = holding[0] if holding else _first_found(table, _SIGNAL_COLUMNS)
        key = table.require(options.signal_column) if options.signal_column else key
        value = _first_found(table, _VALUE_COLUMNS)
        if value is None and holding and len(table.names) == 3:
            time = find_time_column(table, options.time, options.time_format, holding)
            rest = set(range(3)) - {key, *(time.columns if time else ())}
            value = rest.pop() if len(rest) == 1 else None
        value = table.require(options.value_column) if options.value_column else value
        if key is not None and value is not None:
            return key, value
        if told or holding:
            raise self.file.error(
                "for a table with a row for each reading, give --signal-column and --value-column: "
                f"the columns are {listed(table.names)}"
            )
        return None, None

    def _all_signals(self, key: int) -> list[str]:
        names: dict[str, None] = {}
        for (cells,) in self._table.columns([key]):
            names.update(dict.fromkeys(composed(str(cell)) for cell in cells if cell))
            if len(names) > MAX_SIGNAL_NAMES:
                raise self.file.error(f"it names more than {MAX_SIGNAL_NAMES:,} signals")
        return list(names)

    @property
    def time_name(self) -> str | None:
        return self._table.names[self._time.columns[0]] if self._time else None

    @property
    def bad_rows(self) -> int:
        """Rows that could not be split into cells, or that have no readable time."""
        return max(self._table.bad_rows, self._bad_times)

    def _cells(self) -> Iterator[list[list[Any]]]:
        clock = self._time.columns if self._time else []
        columns = [*self._chosen, *([] if self._key is None else [self._key]), *clock]
        batches = self._table.columns(columns, last_pass=True)
        backwards = self._time and self._time.runs_backwards(self._table)
        return _reversed_on_disk(batches) if backwards else batches

    def batches(self) -> Iterator[Batch]:
        try:
            yield from self._batches()
        except ValueError as error:
            raise error if isinstance(error, FileError) else self.file.error(str(error)) from None

    def _batches(self) -> Iterator[Batch]:
        numbers = {name: number for number, name in enumerate(self.names)}
        seen: dict[str, None] = {}
        for cells in self._cells():
            values, times, signals = cells[: len(self._chosen)], None, None
            if self._time:
                times = self._time.read(cells[-len(self._time.columns) :])
                kept = np.abs(times) < LARGEST_SECONDS
                self._bad_times += int((~kept).sum())
                if self._key is not None:
                    names = [composed(str(cell)) for cell in cells[1]]
                    seen.update(
                        (n, None) for n in dict.fromkeys(names) if n in numbers or len(seen) < 100
                    )
                    signals = np.array([numbers.get(name, -1) for name in names])
                    kept &= signals >= 0
                    signals = signals[kept]
                if not kept.all():
                    places, times = np.flatnonzero(kept).tolist(), times[kept]
                    values = [[column[place] for place in places] for column in values]
            if values[0]:
                read = [r.read(column) for r, column in zip(self._readers, values, strict=True)]
                yield Batch(read, times, signals)
        for name in self.names if self._key is not None else ():
            if name not in seen:
                raise self.file.error(
                    f"there is no column or signal {shown(name)}: the signals are {listed(seen)}"
                )


def _reversed_on_disk(batches: Iterator[list[list[Any]]]) -> Iterator[list[list[Any]]]:
    with tempfile.TemporaryFile() as spool:
        sizes = [spool.write(marshal.dumps(batch)) for batch in batches]
        end = sum(sizes)
        for size in reversed(sizes):
            end -= size
            spool.seek(end)
            yield [column[::-1] for column in marshal.loads(spool.read(size))]


class SignalFiles:
    """One file with all the signals, or two files with one each."""

    def __init__(
        self,
        paths: Sequence[str | os.PathLike[str]],
        wanted: Sequence[str] | None,
        options: FileOptions,
    ) -> None:
        if len(paths) > 1 and (len(paths), len(wanted or ())) != (2, 2):
            raise ValueError("give one file, or two with x in the first and y in the second")
        if list(map(str, paths)) == ["-", "-"]:
            raise ValueError("only one of the two files can be standard input")
        self.files: list[SignalFile] = []
        try:
            for number, path in enumerate(paths):
                names = [wanted[number]] if wanted and len(paths) > 1 else wanted
                self.files.append(SignalFile(path, names, options))
            untimed = [file for file in self.files if file.time_name is None]
            if untimed and len(untimed) < len(self.files):
                raise untimed[0].file.error(
                    "it has no time column to join on: name one with --time, or pair the rows in "
                    "order with --time none"
                )
        except BaseException:
            self.close()
            raise
        self.timed = not untimed
        self.names = [name for file in self.files for name in file.names]
        if len(paths) == 2:
            first, second = self.names
            if first.lower() == second.lower() or first.startswith("column "):
                self.names = _short_names([file.file.name for file in self.files])

    def close(self) -> None:
        for file in self.files:
            file.file.close()

    @property
    def bad_rows(self) -> int:
        return sum(file.bad_rows for file in self.files)

    @property
    def progress(self) -> tuple[int, int | None]:
        """Bytes read, and bytes in all if that is known."""
        sizes = [file.file.size or 0 for file in self.files]
        return sum(file.file.position for file in self.files), sum(sizes) if all(sizes) else None

    def batches(self) -> Iterator[Batch]:
        feeds = [file.batches() for file in self.files]
        if len(feeds) == 1:
            return feeds[0]
        return _merged_by_time(feeds) if self.timed else _paired_by_row(feeds)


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
