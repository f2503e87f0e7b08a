"""A signal may act through a curve, or after a long delay. A channel is the signal so transformed,
and from there on it is one more linear input."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast._fit import log_bayes_factor
from streamdi.forecast.columns import NEAR_LAGS
from streamdi.forecast.design import Design, Places, Trial
from streamdi.forecast.traces import delayed, held

MOST_KNOTS = 32
FAR_MARGIN = 3
"""Lags of a far block that come before the strongest."""

_MOST_TABLED = 17  # values: with so few, each has a height of its own
_QUANTILES = (0.03, 0.2, 0.5, 0.8, 0.97)
_RANGE = (0.001, 0.999)
_BEND_LIMIT = 2.0  # in half ranges from the middle: further out, a cubic would be a wild guess
_KNOT_PRICE = 1.5  # times the usual (Schwarz) price, since there are many places to pick from
_LEAST_SPAN = 1e-6  # in half ranges: knots that are closer differ only by rounding
_RUN = 16  # rows, over which products that agree count as one witness


class Curve(NamedTuple):
    """A cubic, plus a broken line through the knots."""

    middle: float
    half_range: float
    powers: tuple[float, float, float]
    knots: tuple[float, ...]
    heights: tuple[float, ...]

    def __call__(self, values: Floats) -> Floats:
        scaled = (values - self.middle) / self.half_range
        bent, (first, second, third) = np.clip(scaled, -_BEND_LIMIT, _BEND_LIMIT), self.powers
        line = np.interp(scaled, self.knots, self.heights)
        return line + first * scaled + bent * bent * (second + third * bent)


class Channel(NamedTuple):
    signal: int
    behind: int = 0
    curve: Curve | None = None

    def of(self, values: Floats) -> Floats:
        return delayed(self.curve(values) if self.curve else values, self.behind)


def behind_for(lag: int) -> int:
    """How far behind a block must stand to hold this lag and those around it."""
    return max(lag - 1 - FAR_MARGIN, NEAR_LAGS) if lag >= NEAR_LAGS else 0


class Found(NamedTuple):
    channel: Channel
    nats: float
    """The log Bayes factor for it, at this one lag."""
    hopeful_nats: float
    """The same, if a few great events or long runs are taken at face value."""
    share: float
    """Of what was left of the target, that it explains."""
    lag: int


def _apart(knots: Floats) -> list[float]:
    """Without those that only rounding tells apart."""
    return list(knots[np.diff(knots, prepend=-np.inf) > _LEAST_SPAN].tolist())


class Shapes:
    """The curves that one signal's record can support."""

    def __init__(self, signal: int, values: Floats) -> None:
        self.signal, values = signal, held(values)
        distinct = np.unique(values)
        self.distinct = len(distinct)
        """How many different values it takes."""
        self._is_table = len(distinct) <= _MOST_TABLED
        low, high = np.quantile(values, _RANGE).tolist()
        if self._is_table or low == high:
            low, high = float(distinct[0]), float(distinct[-1])
        self._middle, self._half_range = (low + high) / 2, (high - low) / 2 or 1.0
        # A wild value would otherwise own a whole column.
        self._scaled = np.clip((values - self._middle) / self._half_range, -10, 10)
        knots = distinct if self._is_table else np.unique(np.quantile(values, _QUANTILES))
        self._knots: list[float] = _apart((knots - self._middle) / self._half_range)
        self.basis = self._basis(list(pairwise(self._knots)))
        """[function, row]. The first is the straight line."""

    def orthonormal(self) -> Floats:
        """The line, and then the broken lines. They are bounded, so no one event stands out."""
        basis = self.basis if self._is_table else np.delete(self.basis, (1, 2), axis=0)
        basis = basis - basis.mean(axis=1, keepdims=True)
        gram = basis @ basis.T + 1e-6 * np.eye(len(basis))
        steady: Floats = np.linalg.inv(np.linalg.cholesky(gram)) @ basis
        return steady

    def _ramps(self, spans: list[tuple[float, float]]) -> list[Floats]:
        return [np.clip((self._scaled - low) / (high - low), 0, 1) for low, high in spans]

    def _basis(self, spans: list[tuple[float, float]]) -> Floats:
        if self._is_table:
            return np.array([self._scaled, *self._ramps(spans[1:])])
        bent = np.clip(self._scaled, -_BEND_LIMIT, _BEND_LIMIT)
        return np.array([self._scaled, bent * bent, bent * bent * bent, *self._ramps(spans)])

    def _curve(self, coefficients: list[float], spans: list[tuple[float, float]]) -> Curve:
        if self._is_table:
            coefficients = [coefficients[0], 0.0, 0.0, 0.0, *coefficients[1:]]
        knots = sorted({knot for span in spans for knot in span} or {0.0})
        heights = np.zeros(len(knots))
        for rise, span in zip(coefficients[3:], spans, strict=False):
            heights += np.interp(knots, span, (0, rise))
        first, second, third = coefficients[:3]
        return Curve(
            self._middle,
            self._half_range,
            (first, second, third),
            tuple(knots),
            tuple(heights.tolist()),
        )

    def _trial(self, design: Design, known: Places, basis: Floats, lag: int, step: bool) -> Trial:
        basis = basis - basis[:, :1]
        moved = delayed(basis, lag, 0.0)
        return design.trial(known, moved - delayed(moved, 1, 0.0) if step else moved)

    def fit(
        self,
        design: Design,
        known: Places,
        surprises: Floats,
        lag: int,
        step: bool = False,
        finely: bool = False,
    ) -> Found:
        """The channel that best fits the `surprises` that the known columns leave. With `step`
        it is the curve's change that acts. `finely` adds knots for as long as they pay."""
        left, rows = float(surprises @ surprises) + 1e-200, design.rows
        spans, basis = list(pairwise(self._knots)), self.basis
        trial = self._trial(design, known, basis, lag, step)
        bent = trial.fit(range(len(basis)))
        price = _KNOT_PRICE * math.log(rows) / rows
        while finely and not self._is_table and (halves := self._halves(spans)):
            wider = np.concatenate([basis, self._ramps(halves)])
            further = self._trial(design, known, wider, lag, step)
            kept = range(len(basis))
            explained = [further.fit([*kept, len(basis) + n])[1] for n in range(len(halves))]
            paying = np.flatnonzero(np.array(explained) - bent[1] > price * (left - bent[1]))
            if not len(paying):
                break
            spans += [halves[n] for n in paying]
            basis = self._basis(spans)
            trial = self._trial(design, known, basis, lag, step)
            bent = trial.fit(range(len(basis)))
        straight = trial.fit([0])
        # It is the fit that chooses between them, since a closer one has fewer witnesses.
        is_bent = bent[1] - straight[1] > price * (len(basis) - 1) * (left - straight[1]) / 2
        coefficients, explained_sum = bent if is_bent else straight
        terms, share = max(int(np.count_nonzero(coefficients)), 1), min(explained_sum / left, 1)
        nats, hopeful = (
            log_bayes_factor(share, terms, rows, (rows - len(known)) / ratio)
            for ratio in (_unevenness(trial.part(coefficients), surprises, rows), 1)
        )
        curve = self._curve(coefficients.tolist(), spans) if is_bent else None
        return Found(Channel(self.signal, behind_for(lag), curve), nats, hopeful, share, lag)

    def _halves(self, spans: list[tuple[float, float]]) -> list[tuple[float, float]]:
        """The lower half of each stretch between knots, while there is room for all of them."""
        knots = sorted({-1.0, 1.0, *(knot for span in spans for knot in span)})
        halves = [(low, (low + high) / 2) for low, high in pairwise(knots)]
        halves += [span for span in ((-1.0, knots[1]), (knots[-2], 1.0)) if span not in spans]
        halves = [(low, high) for low, high in halves if high - low > _LEAST_SPAN]
        return halves if len(knots) < MOST_KNOTS else []


def _unevenness(part: Floats, surprises: Floats, rows: int) -> float:
    """How many times as likely a chance fit is, for being made of few events or of long runs."""
    products = part * surprises
    even = (part @ part) * (surprises @ surprises) / rows + 1e-300
    centred = products - products.mean()
    runs = np.add.reduceat(centred, np.arange(0, len(centred), _RUN))
    slowness = (runs @ runs) / (centred @ centred + 1e-300)
    return max(float(products @ products / even), 1) * max(float(slowness), 1)
