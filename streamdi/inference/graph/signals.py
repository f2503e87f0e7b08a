"""A graph's record, made ready for regressions: each signal as a source, and as a target."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import (
    CHANGE,
    NOW,
    Cycle,
    Design,
    Shapes,
    Trace,
    clock_columns,
    cycle_profiles,
    trace_of,
)

MOST_LABELS = 4
"""Of a target's labels, the commonest so many are each forecast."""

_LARGEST_SIZE = 3.0  # times the usual miss: one great event is no change of spread


class Recorded(NamedTuple):
    values: Floats
    """[signal, row]. A label is its number."""
    are_text: Sequence[bool]
    positions: Floats
    """Of each row, in steps."""
    cycles: Sequence[Sequence[Cycle]]
    """For each signal."""


class Signal:
    def __init__(self, record: Recorded, number: int) -> None:
        self.number, self.values = number, record.values[number]
        self.is_text, self._record = record.are_text[number], record
        self.trace, self.shapes = trace_of(self.values), Shapes(number, self.values)
        self.fresh = np.zeros(len(self.values))
        """What its forecast missed."""
        self._weights: Floats | None = None

    @cached_property
    def _clock(self) -> Floats:
        return clock_columns(self._record.positions, self._record.cycles[self.number])

    def _trace(self, values: Floats) -> Trace:
        return self.trace if values is self.values else trace_of(values)

    def _design(
        self,
        values: Floats,
        beside: Sequence[Floats] = (),
        weights: Floats | None = None,
        first_row: int = 0,
    ) -> Design:
        trace, cycles = self._trace(values), self._record.cycles[self.number]
        known = [self._clock, cycle_profiles(trace, self._record.positions, cycles)]
        known += [np.delete(self._trace(other).block, NOW, axis=0) for other in beside]
        sound = trace.sound & (np.arange(len(values)) >= first_row)
        return Design(trace, np.concatenate(known), sound, weights)

    def _where_known(self, series: np.ndarray) -> Floats:
        return np.where(np.isnan(self.values), np.nan, series)

    def forecasts(self, first_row: int = 0) -> Iterator[Design]:
        """Of its value; or of whether it is each of its commonest labels."""
        if not self.is_text or self.shapes.distinct <= 2:
            yield self._design(self.values, (), self._weights, first_row)
            return
        labels, counts = np.unique(self.values[~np.isnan(self.values)], return_counts=True)
        commonest = labels[np.argsort(-counts, kind="stable")][:MOST_LABELS]
        each = [self._where_known(self.values == label) for label in commonest]
        for place, series in enumerate(each):
            yield self._design(series, each[:place] + each[place + 1 :], None, first_row)

    def learn_own_surprises(self, least_rows: int) -> bool:
        """False if it has too few rows to be a target, or is a constant or a formula."""
        design = next(self.forecasts())
        if design.rows < least_rows or design.is_determined:
            return False
        self.fresh = self.misses(design, design.surprises(design.own))
        self._weights = design.weights
        return True

    def misses(self, design: Design, weighted: Floats) -> Floats:
        """A great step's own row is never forecast, but it was as great a surprise."""
        changes = np.append(self.trace.block[CHANGE, 1:], 0)
        return np.where(design.weights > 0, design.unweighted(weighted), changes)

    def unrest(self, misses: Floats) -> Design:
        """A forecast of the size of its `misses`; or for a label, of whether it changes."""
        if self.is_text or self.shapes.distinct <= 2:
            sizes = (self.trace.block[NOW] != 0).astype(float)
        else:
            usual = np.abs(misses).sum() / max(self.trace.sound.sum(), 1) + 1e-100
            sizes = np.minimum(np.abs(misses) / usual, _LARGEST_SIZE)
        # Sizes are bounded, so no row needs to count for less.
        evenly = self.trace.sound.astype(float)
        return self._design(np.where(self.trace.sound, sizes, np.nan), [self.values], evenly)
