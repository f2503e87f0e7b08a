"""A table's chosen rows as numbers, on disk, where they are cheap to go through again."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats

CHUNK_VALUES = 1 << 15
_IN_MEMORY = 1 << 20
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Chunk(NamedTuple):
    """Rows of a wide table, or of a long one, which has one column of values."""

    values: Floats
    """A row of the array for each column."""
    times: Floats
    """Without a time column, the rows' numbers."""
    offsets: Floats
    series: NDArray[np.int64]
    """Each row's signal in a long table; 0 in a wide one."""
    places: NDArray[np.int64]
    """Each row's number in the table."""

    def take(self, rows: Any) -> Chunk:
        arrays: list[Any] = [array[..., rows] for array in self]
        return Chunk(*arrays)

    def by_series(self) -> Iterator[tuple[int, Any]]:
        """Each series' number, and an index of its rows."""
        if not len(self.series):
            return
        if self.series.strides == (0,) or self.series.min() == self.series.max():
            yield int(self.series[0]), slice(None)
            return
        order = np.argsort(self.series.astype(np.int16), kind="stable")  # by radix, so quickly
        for rows in np.split(order, np.flatnonzero(np.diff(self.series[order])) + 1):
            yield int(self.series[rows[0]]), rows

    def signals(self) -> Iterator[tuple[int, int, Any]]:
        """Each signal's number, its column, and an index of its rows."""
        for series, rows in self.by_series():
            for column in range(len(self.values)):
                yield series + column, column, rows


def joined(chunks: Sequence[Chunk]) -> Chunk:
    return Chunk(*(np.concatenate(arrays, axis=-1) for arrays in zip(*chunks, strict=True)))


class Spool:
    def __init__(self, chunks: Iterable[Chunk]) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._starts: list[int] = []
        self.rows = self.width = 0
        waiting: list[Chunk] = []
        try:
            for chunk in chunks:
                waiting += [chunk] * bool(len(chunk.times))
                if sum(part.values.size for part in waiting) >= CHUNK_VALUES:
                    self._write(waiting)
            self._write(waiting)
        except BaseException:
            self.close()
            raise

    def _write(self, waiting: list[Chunk]) -> None:
        if waiting:
            chunk = joined(waiting)
            self._starts.append(self._file.tell())
            self.rows, self.width = self.rows + len(chunk.times), len(chunk.values)
            # Offsets and series are mostly the same all through.
            arrays = [a[:1] if a.ndim == 1 and a.min() == a.max() else a for a in chunk]
            pickle.dump(arrays, self._file, pickle.HIGHEST_PROTOCOL)
            waiting.clear()

    def _read(self, start: int) -> Chunk:
        self._file.seek(start)
        values, *others = pickle.load(self._file)  # only what this object wrote, to a nameless file
        return Chunk(values, *(np.broadcast_to(array, values.shape[1]) for array in others))

    def __iter__(self) -> Iterator[Chunk]:
        return map(self._read, self._starts)

    def backwards(self) -> Iterator[Chunk]:
        return (self._read(start).take(slice(None, None, -1)) for start in reversed(self._starts))

    def replaced(self, chunks: Iterable[Chunk]) -> Spool:
        """Closes this one, once `chunks` has been made from it."""
        spool = Spool(chunks)
        self.close()
        return spool

    def mapped(self, change: Callable[[Chunk], Chunk]) -> Spool:
        return self.replaced(map(change, self))

    def thinned(self, values: Floats, most: int) -> Floats:
        """So that all the chunks together give about `most`. Every nth value could fall in step
        with a cycle; multiples of the golden ratio cannot."""
        if self.rows <= most:
            return values
        places = np.arange(-(-most * len(values) // self.rows)) * _GOLDEN_RATIO % 1
        return values[(places * len(values)).astype(np.int64)]

    def close(self) -> None:
        self._file.close()
