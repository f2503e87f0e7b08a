"""A graph's signals, each rid of its schedules and forecast from its own past."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import CHANGE, NEAR_LAGS, Design, Mask, binned_nats, lagged_products
from streamdi.inference.search import (
    Signal,
    design_of,
    lines_in,
    schedules_of,
    sizes_of,
    with_cycles,
)
from streamdi.prepare import Excerpt
from streamdi.rhythm import Rhythm, calendar_cycles, taken_off


class Node(Signal):
    """Its column of the `rows` is overwritten. An edge must survive without any schedule, found or
    known, since a graph promises few false edges."""

    def __init__(
        self,
        rows: Excerpt,
        number: int,
        is_text: bool,
        has_rhythms: bool,
        sound: Mask | bool = True,
    ) -> None:
        super().__init__(rows, number, is_text)
        self._sound = sound
        self.cycles: tuple[Rhythm, ...] = ()
        self.schedules: tuple[Rhythm, ...] = ()
        if has_rhythms:
            own, span = rows._replace(values=self.values[:, None]), np.ptp(rows.positions)
            known = tuple(c for c in calendar_cycles(rows.timeline, None) if c.period <= span)
            self.cycles = with_cycles(known, lines_in([own]), [own], twins=False)
            self.schedules = () if is_text else tuple(schedules_of(own, 0, self.cycles))
            self.values[:] = taken_off(own, self.schedules)[0].values[:, 0]
        self.innovations = np.zeros(len(self.values))
        """What its forecast missed."""
        design = next(self.designs())
        self.is_target = design.has_rows_for(len(design.own)) and not design.is_determined
        if self.is_target:
            self.innovations = self.misses(design, design.surprises(design.own))
            self._weights = design.weights

    _weights: Floats | None = None

    def designs(self, first_row: int = 0) -> Iterator[Design]:
        sound = (np.arange(len(self.values)) >= first_row) & self._sound
        for view in self.views():
            weights = self._weights if len(view) == 1 else None
            yield design_of(self.through(view), self.cycles, weights, sound)

    def misses(self, design: Design, weighted: Floats) -> Floats:
        """A great step's own row is never forecast, but it was as great a surprise."""
        changes = np.append(self.trace.block[CHANGE, 1:], 0)
        return np.where(design.weights > 0, design.unweighted(weighted), changes)

    def spread_design(self) -> Design:
        """Of the size of its innovations. Sizes are bounded, so no row needs to count for less."""
        sizes = (
            self.spread()[0].of(self.rows.values) if self.is_nominal else sizes_of(self.innovations)
        )
        values = np.column_stack([np.where(self.trace.sound, sizes, np.nan), self.values])
        return design_of(
            self.rows._replace(values=values), self.cycles, np.ones(len(sizes)), self._sound
        )


def _standardised(series: Floats) -> Floats:
    scaled: Floats = series / (np.abs(series).max() + 1e-300)
    return scaled / math.sqrt(scaled @ scaled + 1e-30)


class Screen:
    """A rough look at every source at once, which says which are worth a regression."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        # Single precision is twice as fast, and nothing here is evidence.
        self._innovations = np.array([_standardised(n.innovations) for n in nodes], np.float32)
        self._bins = np.array([node.shapes.bins for node in nodes])

    def curves(self, weighted: Floats, reach: int, sources: slice = slice(None)) -> Floats:
        """[source, lag - 1]: about the nats for a link of any shape at a near lag."""
        return binned_nats(self._bins[sources], weighted, min(reach, NEAR_LAGS - 1))[:, 1:]

    def nats(self, weighted: Floats, reach: int) -> list[float]:
        """For each signal, about the evidence for a link of any kind."""
        series = math.sqrt(np.count_nonzero(weighted)) * _standardised(weighted)
        best = self.curves(weighted, reach).max(axis=1)
        straight = lagged_products(series, self._innovations, 1, reach)
        totals = np.cumsum(np.pad(straight, ((0, 0), (1, 0))), axis=1)
        for width in (width for width in (1, 4, 16) if width <= reach):
            bands = (totals[:, width:] - totals[:, :-width]) ** 2 / (2 * width)
            prior = np.log(1 + np.arange(bands.shape[1]) / width)
            best = np.maximum(best, (bands - prior).max(axis=1))
        return list(best.tolist())
