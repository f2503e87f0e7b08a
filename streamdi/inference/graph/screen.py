"""A rough look at every source at once, which says which are worth a regression."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import NEAR_LAGS, Design, lagged_products
from streamdi.inference.graph.signals import Signal

_BAND_WIDTHS = (1, 4, 16)


def _standardised(series: Floats) -> Floats:
    scaled: Floats = series / (np.abs(series).max() + 1e-300)
    return scaled / math.sqrt(scaled @ scaled + 1e-30)


def _series(design: Design, surprises: Floats) -> Floats:
    return math.sqrt(design.rows) * _standardised(surprises * design.weights)


class Screen:
    def __init__(self, signals: Sequence[Signal]) -> None:
        # Single precision is twice as fast, and nothing here is evidence.
        self._fresh = np.array([_standardised(s.fresh) for s in signals], np.float32)
        bases = [signal.shapes.orthonormal() for signal in signals]
        self._ends = np.cumsum([0, *map(len, bases)]).tolist()
        self._bases = np.concatenate(bases, dtype=np.float32)

    def _curved(self, series: Floats, reach: int, bases: slice) -> Floats:
        """[function, lag - 1]: nats, less a price."""
        products = lagged_products(series, self._bases[bases], 1, min(reach, NEAR_LAGS - 1))
        return (products**2 - 2) / 2

    def nats(self, design: Design, surprises: Floats, reach: int) -> list[float]:
        """For each signal, about the evidence for a link of any kind."""
        series = _series(design, surprises)
        curved = np.add.reduceat(self._curved(series, reach, slice(None)), self._ends[:-1])
        best, straight = curved.max(axis=1), lagged_products(series, self._fresh, 1, reach)
        totals = np.cumsum(np.pad(straight, ((0, 0), (1, 0))), axis=1)
        for width in (width for width in _BAND_WIDTHS if width <= reach):
            bands = (totals[:, width:] - totals[:, :-width]) ** 2 / (2 * width)
            prior = np.log(1 + np.arange(bands.shape[1]) / width)
            best = np.maximum(best, (bands - prior).max(axis=1))
        return list(best.tolist())

    def curve(
        self, design: Design, surprises: Floats, reach: int, source: int
    ) -> tuple[float, int]:
        """About the evidence that this source acts through a curve, and at which lag."""
        bent = slice(self._ends[source] + 1, self._ends[source + 1])
        nats = self._curved(_series(design, surprises), reach, bent).sum(axis=0)
        return float(nats.max()), 1 + int(nats.argmax())
