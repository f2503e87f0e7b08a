"""A table's chosen rows as numbers, on disk, where they are cheap to go through again."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats

CHUNK_VALUES = 1 << 16
_IN_MEMORY = 1 << 20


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
        if self.series.min() == self.series.max():
            yield int(self.series[0]), slice(None)
            return
        order = np.argsort(self.series, kind="stable")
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
            pickle.dump(chunk, self._file, pickle.HIGHEST_PROTOCOL)
            waiting.clear()

    def _read(self, start: int) -> Chunk:
        self._file.seek(start)
        chunk: Chunk = pickle.load(self._file)  # only what this object wrote, to a nameless file
        return chunk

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
        """So that all the chunks together give about `most`. It is random, but seeded, because
        every nth value could fall in step with a cycle."""
        if self.rows <= most:
            return values
        picked = np.random.default_rng(0).integers(
            len(values) or 1, size=-(-most * len(values) // self.rows)
        )
        return values[picked]

    def close(self) -> None:
        self._file.close()
