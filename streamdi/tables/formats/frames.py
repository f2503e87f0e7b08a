"""Data frames, series and arrays as tables, so that they are read just as files are."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdi import _frames as frames
from streamdi._checks import shown
from streamdi.tables.options import FileOptions
from streamdi.tables.source import Origin
from streamdi.tables.table import HEAD_ROWS, Table, composed, mostly
from streamdi.tables.time import is_date

_ROWS = 8192
_INDEX = "index"
_DURATIONS = timedelta, np.timedelta64
_PLAIN = str, float, int, bool, type(None)


def _cell(value: Any) -> Any:
    if type(value) in _PLAIN:
        return None if value != value else value
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, np.number | np.bool_) and not isinstance(value, np.timedelta64):
        return _cell(value.item())
    if isinstance(value, list | dict | np.ndarray):
        return None
    text = str(getattr(value, "start_time", value))
    return None if text in ("NaT", "<NA>") else text


class _Column:
    def __init__(self, name: str, values: Any) -> None:
        self.is_categorical = frames.is_categorical(values)
        self._walls = frames.wall_times(values)
        array = frames.array_of(values)
        if np.ma.is_masked(array):
            array = np.where(array.mask, None, array.data)
        if isinstance(array, str | bytes | Mapping) or not np.iterable(array):
            raise TypeError(f"{name} must be a sequence of values, not {shown(values)}")
        if not hasattr(array, "ndim"):
            array = np.fromiter(array, object)
        self.array: NDArray[Any] = np.asarray(array)
        if self.array.ndim != 1:
            raise ValueError(f"{name} must be one-dimensional, but its shape is {array.shape}")
        if self.array.dtype == object and all(isinstance(v, _DURATIONS) for v in self.array):
            self.array = self.array.astype("timedelta64[us]")

    def cells(self, rows: slice) -> list[Any]:
        part = self.array[rows]
        if part.dtype.kind == "M":
            return self._times(part, rows)
        if part.dtype.kind == "m":
            part = part / np.timedelta64(1, "s")
        if part.dtype.kind not in "biuf":
            return list(map(_cell, part.tolist()))
        cells = part.astype(object)
        cells[part != part] = None
        plain: list[Any] = cells.tolist()
        return plain

    def _times(self, moments: NDArray[np.datetime64], rows: slice) -> list[Any]:
        """As the clocks showed them, since a month or a weekend is local."""
        walls = moments if self._walls is None else self._walls[rows]
        texts = np.datetime_as_string(walls, "us").astype(object)
        known = ~np.isnat(walls)
        if self._walls is not None:
            offsets = (walls - moments) / np.timedelta64(1, "m")
            for offset in np.unique(offsets[known]).tolist():
                hours, minutes = divmod(round(abs(offset)), 60)
                texts[offsets == offset] += f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"
        texts[~known] = ""
        cells: list[Any] = texts.tolist()
        return cells


def holds_times(index: Any) -> bool:
    """Whether a pandas index is of times, periods or durations, or of text that spells dates."""
    if index is None or index.nlevels > 1:
        return False
    return frames.is_of_times(index) or mostly(is_date, [str(label) for label in index[:40]])


class FrameTable(Table):
    """Columns in memory. Their index comes first, if it has a name, holds times or is `time`."""

    decimal = "."
    is_in_memory = True

    def __init__(self, name: str, columns: Mapping[Any, Any], time: str | None) -> None:
        super().__init__(Origin(name))
        sources = list(frames.matched(list(columns.values())))
        names = [composed(column_name(name)) for name in columns]
        if not frames.have_one_index(list(columns.values())):
            self.notes.append("The series have different indexes, and were matched by those.")
        index = next((i for i in map(frames.index_of, sources) if i is not None), None)
        self._timed_by: str | None = None
        for label, level in reversed(frames.index_levels(index) if index is not None else []):
            is_asked = time == _INDEX and time not in names
            if label is not None or holds_times(level) or is_asked or mostly(is_date, names):
                label = _INDEX if label is None else str(label)
                label += " (index)" * (label in names)
                self._timed_by = label if holds_times(level) else self._timed_by
                names, sources = [label, *names], [level, *sources]
                self.hidden += 1
        if index is not None and index.dtype.kind in "iuf" and not index.is_monotonic_increasing:
            self.order_doubt = (
                "Its index does not rise, and the rows were taken as they stand. "
                "If the index is their order in time, call sort_index() first."
            )
        self._columns = [_Column(*pair) for pair in zip(names, sources, strict=True)]
        if len(lengths := {len(column.array) for column in self._columns}) > 1:
            raise self.file.error(f"the sequences must have the same length, not {sorted(lengths)}")
        self.categorical = {n for n, column in enumerate(self._columns) if column.is_categorical}
        self.set_head(names, [column.cells(slice(HEAD_ROWS)) for column in self._columns])

    def columns(self, chosen: Sequence[int]) -> Iterator[list[list[Any]]]:
        for start in range(0, len(self._columns[0].array), _ROWS):
            yield [self._columns[column].cells(slice(start, start + _ROWS)) for column in chosen]

    def find(self, wanted: str) -> int | None:
        """Never by number: a command counts columns from 1, and Python from 0."""
        return None if wanted.isdecimal() and wanted not in self.names else super().find(wanted)

    def fitted(self, options: FileOptions) -> FileOptions:
        time = options.time or self._timed_by
        durations = [
            n for n, c in zip(self.names, self._columns, strict=True) if c.array.dtype.kind == "m"
        ]
        if time in durations:
            return replace(options, time=time, time_format="s")
        return replace(options, time=time)


def column_name(name: Any) -> str:
    """pandas also names columns by numbers and by tuples."""
    return ".".join(map(str, name)) if isinstance(name, tuple) else str(name)
