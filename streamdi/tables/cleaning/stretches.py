"""Trials, and runs of a clock that starts again: stretches that are laid end to end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import MAX_WATCHED_DELAY, Floats
from streamdi.tables.cleaning.order import MAX_SORTED, Ties, in_order
from streamdi.tables.cleaning.spool import Chunk, Spool
from streamdi.tables.table import Table

JOIN_STEPS = MAX_WATCHED_DELAY + 100
"""Between stretches: further than any lag reaches."""
MAX_STRETCHES = 100_000
_FAR_STEPS = 32  # back: less, unless to the start, is a row that came late
_REVISED = {True: 0.2, False: 0.005}  # of a copy's rows may differ. Quiet trials mostly agree
_Places = NDArray[np.int64]


class Stretches:
    """For each series, the places in the table at which a stretch begins, and its number."""

    def __init__(self, starts: dict[int, tuple[_Places, _Places]], direction: int = 1) -> None:
        self._starts, self._direction = starts, direction
        self.counts = {int(numbers.max()) + 1 for _, numbers in starts.values()}
        self.changes = sum(len(places) for places, _ in starts.values())

    def numbers(self, chunk: Chunk) -> _Places:
        found = np.zeros(len(chunk.times), np.int64)
        for series, rows in chunk.by_series():
            starts, numbers = self._starts.get(series) or self._starts[0]
            found[rows] = numbers[
                np.searchsorted(starts, self._direction * chunk.places[rows], "right")
            ]
        return found

    def spans(self, spool: Spool) -> Floats:
        """Each one's first and last time."""
        spans = np.tile([[np.inf], [-np.inf]], max(self.counts))
        for chunk in spool:
            numbers = self.numbers(chunk)
            np.minimum.at(spans[0], numbers, chunk.times)
            np.maximum.at(spans[1], numbers, chunk.times)
        return spans

    def shifted(self, chunk: Chunk, shifts: Floats) -> Chunk:
        return chunk._replace(times=chunk.times + shifts[self.numbers(chunk)])


def by_label(table: Table, columns: Sequence[int], known: dict[object, int]) -> Stretches:
    """`known` numbers the labels, for all the files alike."""
    starts, numbers, place = [], list[_Places](), 0
    for batch in table.columns(columns):
        rows = zip(*(map(str, cells) for cells in batch), strict=True)
        own = np.array([known.setdefault(row, len(known)) for row in rows])
        changes = np.flatnonzero(np.diff(own, prepend=numbers[-1][-1] if numbers else -1))
        if len(changes):
            starts.append(place + changes)
            numbers.append(own[changes])
        place += len(own)
        if len(known) > MAX_STRETCHES or sum(map(len, starts)) > MAX_SORTED:
            raise ValueError(
                f"it has over {MAX_STRETCHES:,} trials, or too many rows to sort by trial"
            )
    return Stretches({0: (np.concatenate(starts)[1:], np.concatenate(numbers))})


def _restarts(spool: Spool, step: float, only_first: bool) -> Iterator[tuple[int, _Places]]:
    """Two rows on either side must agree, so that one wild time is none."""
    lowest, before = min(chunk.times.min() for chunk in spool), dict[int, Floats]()
    for chunk in spool:
        chunk = chunk.take(np.isfinite(chunk.values[0])) if only_first else chunk
        for series, rows in chunk.by_series():
            own = chunk.times[rows]
            times = np.concatenate([before.get(series, own[[0, 0]]), own, own[-1:]])
            old, new = np.minimum(times[:-3], times[1:-2]), np.maximum(own, times[3:])
            is_far = (2 * own <= lowest + old) | (old - own > _FAR_STEPS * step)
            before[series] = times[-3:-1]
            yield series, chunk.places[rows][(new < old) & is_far]


def _is_a_copy(spool: Spool, step: float, is_dated: bool) -> bool:
    """Whether rows that share a time mostly agree, as in exports that overlap."""
    every = 1 + 8 * spool.rows * (spool.width + 1) // MAX_SORTED
    sample = Spool(chunk.take(np.round(chunk.times / step) % every == 0) for chunk in spool)
    sample = sample.replaced(in_order(sample)) if sample.rows else sample
    ties = Ties(sample)
    sample.close()
    return ties.conflicts < _REVISED[is_dated] * ties.repeats


def by_restarts(spool: Spool, step: float, is_dated: bool, direction: int) -> Stretches | None:
    found: dict[int, list[_Places]] = {}
    for series, places in _restarts(spool, step, only_first=False):
        found.setdefault(series, []).append(direction * places)
    starts = {series: np.concatenate(places) for series, places in found.items()}
    stretches = Stretches({s: (p, np.arange(len(p) + 1)) for s, p in starts.items()}, direction)
    # The time also goes back where one signal's rows follow all of another's.
    if not any(len(places) for _, places in _restarts(spool, step, only_first=True)):
        return None
    first, last = stretches.spans(spool)
    are_apart = (np.sort(first)[1:] > np.sort(last)[:-1]).all()
    if max(stretches.counts) == 1 or (is_dated and are_apart) or _is_a_copy(spool, step, is_dated):
        return None
    return stretches


def end_to_end(spans: Sequence[Floats], step: float, grain: float) -> Floats:
    """What to add to each stretch's times, in whole `grain`s."""
    first, last = np.min([s[0] for s in spans], 0), np.max([s[1] for s in spans], 0)
    known, shifts = np.flatnonzero(np.isfinite(first)), np.zeros(len(first))
    needed = last[known[:-1]] + JOIN_STEPS * step - first[known[1:]]
    shifts[known[1:]] = grain * np.cumsum(np.ceil(needed / grain))
    return shifts
