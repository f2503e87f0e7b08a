"""Putting rows in order of time, and counting repeated ones once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamdi.tables.cleaning.spool import CHUNK_VALUES, Chunk, Spool, joined

MAX_SORTED = 4_000_000
"""Values and times in all. A larger table that is out of order is left to `lateness`."""
_COARSE_CLOCK = 0.05  # the share of times with differing rows, above which equal rows are samples
_LONGEST_TIE = 1024


@dataclass
class Steps:
    """How many steps from one row of a series to its next go each way."""

    forward: int = 0
    backward: int = 0
    level: int = 0

    @property
    def against(self) -> int:
        return min(self.forward, self.backward)


def count_steps(spool: Spool) -> Steps:
    steps, last = Steps(), dict[int, float]()
    for chunk in spool:
        for series, rows in chunk.by_series():
            times = chunk.times[rows]
            apart = np.diff(times, prepend=last.get(series, np.nan))
            steps.forward += int(np.count_nonzero(apart > 0))
            steps.backward += int(np.count_nonzero(apart < 0))
            steps.level += int(np.count_nonzero(apart == 0))
            last[series] = times[-1]
    return steps


def can_sort(spool: Spool) -> bool:
    return spool.rows * (spool.width + 1) <= MAX_SORTED


def in_order(spool: Spool) -> Iterator[Chunk]:
    whole = joined(list(spool))
    order, size = np.argsort(whole.times, kind="stable"), CHUNK_VALUES // spool.width
    return (whole.take(order[start : start + size]) for start in range(0, len(order), size))


def _with_whole_ties(spool: Spool) -> Iterator[Chunk]:
    """Chunks that do not end among the rows of one time."""
    held: list[Chunk] = []
    for chunk in spool:
        chunk = joined([*held, chunk])
        tied = np.append(chunk.times[: -_LONGEST_TIE - 1 : -1] == chunk.times[-1], False).argmin()
        held = [chunk.take(slice(-tied, None))]
        if tied < len(chunk.times):
            yield chunk.take(slice(-tied))
    yield from held


class Ties:
    """The rows of one series at one time are one row, if no two of them disagree."""

    def __init__(self, spool: Spool) -> None:
        self.times = self.repeats = self.conflicts = 0
        for chunk in _with_whole_ties(spool):
            self._merged(chunk)

    @property
    def is_coarse(self) -> bool:
        """Whether the clock is slower than the rows, as in a minute's stamp on every second."""
        return self.conflicts > _COARSE_CLOCK * self.times

    def merged(self, spool: Spool) -> Iterator[Chunk]:
        self.times = self.repeats = self.conflicts = 0
        return map(self._merged, _with_whole_ties(spool))

    def _merged(self, chunk: Chunk) -> Chunk:
        values, kept = chunk.values.copy(), np.ones(len(chunk.times), bool)
        for _, index in chunk.by_series():
            rows = np.arange(len(kept))[index]
            is_first = np.diff(chunk.times[rows], prepend=np.nan) != 0
            starts = np.flatnonzero(is_first)
            highest = np.fmax.reduceat(values[:, rows], starts, axis=1)
            lowest = np.fmin.reduceat(values[:, rows], starts, axis=1)
            agree = np.count_nonzero(highest > lowest, axis=0) == 0
            values[:, rows[starts[agree]]] = highest[:, agree]
            kept[rows] = is_first | ~agree[np.cumsum(is_first) - 1]
            self.times += len(starts)
            self.conflicts += int(np.count_nonzero(~agree))
        self.repeats += int(np.count_nonzero(~kept))
        return chunk._replace(values=values).take(kept)
