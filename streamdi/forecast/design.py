"""One target's regressions over a whole record, on columns that are chosen as it goes."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable
from itertools import combinations_with_replacement
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.forecast._fit import log_bayes_factor
from streamdi.forecast._forecaster import ROW_WEIGHTING
from streamdi.forecast.layout import BLOCK, NOW
from streamdi.forecast.traces import Mask, Trace, delayed
from streamdi.rhythm import Rhythm, waves

Places: TypeAlias = list[int]


_TRAILING_STEPS, _LARGEST_SURPRISE = ROW_WEIGHTING
_RIDGE = 1e-10  # of a column's own sum of squares: enough to let copies stand side by side
_FADING = (1 - 1 / _TRAILING_STEPS) ** np.arange(5 * _TRAILING_STEPS) / _TRAILING_STEPS


def smooth_columns(positions: Floats, cycles: tuple[Rhythm, ...]) -> Floats:
    """A constant, a trend, and each cycle's harmonics."""
    trend = np.linspace(-1, 1, len(positions))
    return np.concatenate([[np.ones(len(trend)), trend], waves(positions, cycles)])


def time_columns(target: Trace, positions: Floats, cycles: tuple[Rhythm, ...]) -> Floats:
    """The smooth ones; and for each cycle that has a profile, the target's mean earlier change at
    this phase, and at the last."""
    columns = list(smooth_columns(positions, cycles))
    for cycle in (cycle for cycle in cycles if cycle.has_profile):
        bins = round(cycle.period)
        phases = np.rint((positions - positions[0]) / cycle.period * bins) % bins
        order = np.argsort(phases.astype(np.int16), kind="stable")
        changes, starts = target.block[NOW, order], phases[order].searchsorted(phases[order])
        before, profile = np.cumsum(changes) - changes, np.empty(len(order))
        profile[order] = (before - before[starts]) / np.maximum(np.arange(len(order)) - starts, 1)
        columns += [profile, delayed(profile, 1, 0.0)]
    return np.array(columns)


def solved(gram: Floats, products: Floats) -> Floats:
    """Least squares coefficients, [column, target], that a copy or a flat column does not upset."""
    sizes = np.sqrt(np.maximum(gram.diagonal(), 0))
    scales = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 1e-100)[:, None]
    steady = gram * scales * scales.T
    np.fill_diagonal(steady, 1 + _RIDGE)
    coefficients: Floats = scales * np.linalg.solve(steady, scales * products)
    return coefficients


def lagged_products(series: Floats, others: NDArray[Any], first: int, last: int) -> Floats:
    """[other, lag - first]: the sums of series[t] * others[t - lag], in the others' precision."""
    padded = np.concatenate([series[first:], np.zeros(last)], dtype=others.dtype)
    if len(others) == 1:
        return np.correlate(padded, others[0])[None].astype(float)
    ahead = np.ascontiguousarray(sliding_window_view(padded, len(series)))
    products: Floats = (ahead @ others.T).T.astype(float)
    return products


class Design:
    """Rows are weighted as the forecaster's are. The first columns are the target's block, and then
    time's. Methods take the `known` columns by their places."""

    def __init__(
        self, target: Trace, time: Floats, sound: Mask, weights: Floats | None = None
    ) -> None:
        own = np.concatenate([target.block, time])
        self.rows = int(sound.sum())
        self.own = [place for place in range(len(own)) if place != NOW]
        self.time = self.own[BLOCK - 1 :]
        if weights is None:
            self._start(own, sound.astype(float))
            sizes = np.abs(self.surprises(self.own))
            usual = sizes.sum() / max(self.rows, 1) + 1e-100
            trailing = delayed(np.convolve(sizes, _FADING)[: len(sizes)], 1, usual)
            weights = usual / np.maximum(usual + trailing, sizes / _LARGEST_SURPRISE)
        self._start(own, sound * weights)

    def has_rows_for(self, columns: int) -> bool:
        """With under two rows a column, anything fits."""
        return self.rows >= 2 * columns

    @property
    def is_determined(self) -> bool:
        """Whether the target is a constant or a formula, which no source could add to."""
        left = self.surprises(self.own)
        return bool(left @ left <= _RIDGE / 10 * self._gram[NOW, NOW])

    def _start(self, columns: Floats, weights: Floats) -> None:
        self.weights, self._parts, self._starts = weights, [columns * weights], [0, len(columns)]
        self._gram = self._parts[0] @ self._parts[0].T
        self._multiplied = {(0, 0)}

    def add(self, columns: Floats) -> list[int]:
        self._parts.append(columns * self.weights)
        self._starts.append(self._starts[-1] + len(columns))
        if (lacking := self._starts[-1] - len(self._gram)) > 0:
            self._gram = np.pad(self._gram, (0, lacking + 4 * BLOCK))
        return list(range(*self._starts[-2:]))

    def _parts_of(self, places: Places) -> list[tuple[int, slice]]:
        numbers = sorted({bisect_right(self._starts, place) - 1 for place in places})
        return [(number, slice(*self._starts[number : number + 2])) for number in numbers]

    def gram(self, places: Places) -> Floats:
        """Most columns that are tried never meet, so products are worked out only when wanted."""
        for (a, down), (b, across) in combinations_with_replacement(self._parts_of(places), 2):
            if (a, b) not in self._multiplied:
                self._gram[down, across] = products = self._parts[a] @ self._parts[b].T
                self._gram[across, down] = products.T
                self._multiplied.add((a, b))
        return self._gram[places][:, places]

    def products(self, places: Places, weighted: Floats) -> Floats:
        """[place, further column]"""
        products = np.zeros((self._starts[-1], len(weighted)))
        for number, span in self._parts_of(places):
            products[span] = self._parts[number] @ weighted.T
        return products[places]

    def combined(self, places: Places, coefficients: Floats) -> Floats:
        every, total = np.zeros(self._starts[-1]), np.zeros(len(self.weights))
        every[places] = coefficients
        for number, span in self._parts_of(places):
            total += every[span] @ self._parts[number]
        return total

    def surprises(self, known: Places) -> Floats:
        """What the known columns leave of the target; weighted."""
        gram = self.gram([NOW, *known])
        return self.combined([NOW, *known], np.append(1, -solved(gram[1:, 1:], gram[1:, :1])))

    def unweighted(self, series: Floats) -> Floats:
        return np.divide(series, self.weights, out=np.zeros(series.shape), where=self.weights > 0)

    def beyond(self, known: Places, wanted: Places) -> Floats:
        """The Gram matrix of what the known columns leave of the wanted ones."""
        gram, size = self.gram(known + wanted), len(known)
        products = gram[:size, size:]
        left: Floats = gram[size:, size:] - products.T @ solved(gram[:size, :size], products)
        return left

    def nats(self, share: float, terms: int, known: Places, inflation: float = 1.0) -> float:
        """The log Bayes factor for so many terms, which explain that share of the surprises."""
        return log_bayes_factor(share, terms, self.rows, (self.rows - len(known)) / inflation)

    def trial(self, known: Places, columns: Floats) -> Trial:
        return Trial(self, known, columns * self.weights)


class Trial:
    """Further columns, tried beside the known ones without being kept."""

    def __init__(self, design: Design, known: Places, weighted: Floats) -> None:
        self._design, self._known, self._weighted = design, known, weighted
        products, gram = design.products([NOW, *known], weighted), design.gram([NOW, *known])
        self._standing_in = solved(gram[1:, 1:], products[1:])
        self.gram: Floats = weighted @ weighted.T
        self._whole = self.gram.diagonal().copy()
        self.gram -= products[1:].T @ self._standing_in
        self.products: Floats = products[0] - gram[0, 1:] @ self._standing_in
        self.new = self.gram.diagonal() > 1e3 * _RIDGE * self._whole
        """Which of the columns are more than copies of the known ones."""

    def fit(self, chosen: Iterable[int]) -> tuple[Floats, float]:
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
