"""One target's regressions over a whole record, on columns that are chosen as it goes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdi._checks import Floats
from streamdi.forecast._forecaster import ROW_WEIGHTING
from streamdi.forecast.columns import BLOCK, NOW, Cycle, harmonics_of
from streamdi.forecast.traces import Mask, Trace, delayed

Places: TypeAlias = Sequence[int]

_TRAILING_STEPS, _LARGEST_SURPRISE = ROW_WEIGHTING
_RIDGE = 1e-10  # of a column's own sum of squares: enough to let copies stand side by side
_FADING = (1 - 1 / _TRAILING_STEPS) ** np.arange(5 * _TRAILING_STEPS) / _TRAILING_STEPS


def clock_columns(positions: Floats, cycles: Sequence[Cycle]) -> Floats:
    """A constant, a trend, and each cycle's harmonics."""
    since = positions - positions[0]
    columns = [np.ones(len(since)), np.linspace(-1, 1, len(since))]
    for cycle in cycles:
        for harmonic in range(1, harmonics_of(cycle) + 1):
            angles = 2 * np.pi * harmonic / cycle.period * since
            columns += [np.sin(angles), np.cos(angles)]
    return np.array(columns)


def solved(gram: Floats, products: Floats) -> Floats:
    """Least squares coefficients, [column, target], that a copy or a flat column does not upset."""
    sizes = np.sqrt(np.maximum(gram.diagonal(), 0))
    scales = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 1e-100)[:, None]
    steady = gram * scales * scales.T
    np.fill_diagonal(steady, 1 + _RIDGE)
    coefficients: Floats = scales * np.linalg.solve(steady, scales * products)
    return coefficients


def lagged_products(series: Floats, others: Floats, first: int, last: int) -> Floats:
    """[other, lag - first]: the sums of series[t] * others[t - lag]."""
    padded = np.concatenate([series, np.zeros(last, series.dtype)])
    ahead = sliding_window_view(padded[first:], len(series))
    products: Floats = others @ np.ascontiguousarray(ahead).T
    return products


class Design:
    """Rows are weighted as the forecaster's are. The first columns are the target's block, and then
    the clock's. Methods take the `known` columns by their places."""

    def __init__(self, target: Trace, clock: Floats, sound: Mask) -> None:
        own = np.concatenate([target.block, clock])
        self.rows = int(sound.sum())
        self.own = [place for place in range(len(own)) if place != NOW]
        self.clock = self.own[BLOCK - 1 :]
        self._start(own, sound.astype(float))
        sizes = np.abs(self.surprises(self.own))
        usual = sizes.sum() / max(self.rows, 1) + 1e-100
        trailing = delayed(np.convolve(sizes, _FADING)[: len(sizes)], 1, usual)
        self._start(own, sound * usual / np.maximum(usual + trailing, sizes / _LARGEST_SURPRISE))

    def _start(self, columns: Floats, weights: Floats) -> None:
        self.weights, self._parts = weights, [columns * weights]
        self.gram = self._parts[0] @ self._parts[0].T

    def products_with(self, weighted: Floats) -> Floats:
        return np.concatenate([part @ weighted.T for part in self._parts])

    def add(self, columns: Floats) -> list[int]:
        weighted, size = columns * self.weights, len(self.gram)
        self._parts.append(weighted)
        products = self.products_with(weighted)
        self.gram = np.block([[self.gram, products[:size]], [products.T]])
        return list(range(size, len(self.gram)))

    def combined(self, places: Places, coefficients: Floats) -> Floats:
        every, total, start = np.zeros(len(self.gram)), np.zeros(len(self.weights)), 0
        every[list(places)] = coefficients
        for part in self._parts:
            if (some := every[start : start + len(part)]).any():
                total += some @ part
            start += len(part)
        return total

    def surprises(self, known: Places, of: int = NOW) -> Floats:
        """What the known columns leave of the target, or of another column; weighted."""
        coefficients = solved(self.gram[np.ix_(known, known)], self.gram[known, of][:, None])
        return self.combined([of, *known], np.append(1, -coefficients))

    def beyond(self, known: Places, wanted: Places) -> Floats:
        """The Gram matrix of what the known columns leave of the wanted ones."""
        gram = self.gram[np.ix_(wanted, wanted)]
        if not known:
            return gram
        products = self.gram[np.ix_(known, wanted)]
        left: Floats = gram - products.T @ solved(self.gram[np.ix_(known, known)], products)
        return left

    def trial(self, known: Places, columns: Floats) -> Trial:
        return Trial(self, known, columns * self.weights)


class Trial:
    """Further columns, tried beside the known ones without being kept."""

    def __init__(self, design: Design, known: Places, weighted: Floats) -> None:
        self._design, self._known, self._weighted = design, known, weighted
        products = design.products_with(weighted)
        gram, with_target = design.gram[np.ix_(known, known)], design.gram[known, NOW]
        self._standing_in = solved(gram, products[known])
        self.gram: Floats = weighted @ weighted.T
        self._whole = self.gram.diagonal().copy()
        self.gram -= products[known].T @ self._standing_in
        self.products: Floats = products[NOW] - with_target @ self._standing_in
        self.new = self.gram.diagonal() > 1e3 * _RIDGE * self._whole
        """Which of the columns are more than copies of the known ones."""

    def fit(self, chosen: Places) -> tuple[Floats, float]:
        """A coefficient for every column, 0 unless chosen; and the sum of squares explained."""
        chosen = [place for place in chosen if self.new[place]]
        gram = self.gram[np.ix_(chosen, chosen)] + np.diag(1e2 * _RIDGE * self._whole[chosen])
        coefficients = np.zeros(len(self.gram))
        coefficients[chosen] = solved(gram, self.products[chosen][:, None])[:, 0]
        return coefficients, float(coefficients @ self.products)

    def part(self, coefficients: Floats) -> Floats:
        """What these coefficients add to the forecast of each row; weighted."""
        known = self._design.combined(self._known, self._standing_in @ coefficients)
        return coefficients @ self._weighted - known
