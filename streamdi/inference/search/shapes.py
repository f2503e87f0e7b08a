"""The curve through which a signal acts, fitted on the record."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import (
    NEAR_LAGS,
    Channel,
    Curve,
    Design,
    Places,
    Trial,
    behind_for,
    bendable,
    delayed,
    held,
)

WORTH_A_FIT = 6.0
"""In nats, on a screen. Chance gives this for about one source in a hundred."""
_MOST_KNOTS = 32
"""A signal with up to half as many values gets a height for each."""
_QUANTILES = (0.001, 0.03, 0.2, 0.5, 0.8, 0.97, 0.999)  # the range, and between them the knots
_KNOT_PRICE = 1.5  # times the usual (Schwarz) price, since there are many places to pick from
_LEAST_SPAN = 1e-6  # in half ranges: knots that are closer differ only by rounding


class Found(NamedTuple):
    channel: Channel
    nats: float
    """The log Bayes factor for it, at this one lag."""
    hopeful_nats: float
    """The same, if a few great events or long runs are taken at face value."""
    share: float
    """Of what was left of the target, that it explains."""
    lag: int


class Shapes:
    """The curves that one channel's record can support."""

    def __init__(self, channel: Channel, rows: Floats) -> None:
        self._channel, values = channel, held(channel.of(rows))
        ordered = np.sort(values)
        distinct = ordered[np.append(True, ordered[1:] > ordered[:-1])]
        self.distinct, self._is_table = len(distinct), 2 * (len(distinct) - 1) <= _MOST_KNOTS
        low, *knots, high = ordered[(np.array(_QUANTILES) * len(values)).astype(int)].tolist()
        if self._is_table or low == high:
            low, high = float(distinct[0]), float(distinct[-1])
        self._middle, self._half_range = (low + high) / 2, (high - low) / 2 or 1.0
        # A wild value would otherwise own a whole column.
        self._scaled = np.clip((values - self._middle) / self._half_range, -10, 10)
        scaled = (np.array(distinct if self._is_table else knots) - self._middle) / self._half_range
        self._knots = scaled[np.diff(scaled, prepend=-np.inf) > _LEAST_SPAN].tolist()
        self.bins = np.zeros(len(values), np.uint8)
        """For a screen: how many of the knots lie below each value."""
        for knot in self._knots:
            self.bins += self._scaled > knot

    @cached_property
    def basis(self) -> Floats:
        """[function, row]. The first is the straight line."""
        return self._basis(list(pairwise(self._knots)))

    def _ramps(self, spans: list[tuple[float, float]]) -> list[Floats]:
        return [np.clip((self._scaled - low) / (high - low), 0, 1) for low, high in spans]

    def _basis(self, spans: list[tuple[float, float]]) -> Floats:
        if self._is_table:
            return np.array([self._scaled, *self._ramps(spans[1:])])
        bent = bendable(self._scaled)
        return np.array([self._scaled, bent * bent, bent * bent * bent, *self._ramps(spans)])

    def _curve(self, coefficients: list[float], spans: list[tuple[float, float]]) -> Curve:
        if self._is_table:
            coefficients = [coefficients[0], 0.0, 0.0, 0.0, *coefficients[1:]]
        knots = sorted({knot for span in spans for knot in span} or {0.0})
        heights, (first, second, third, *rises) = np.zeros(len(knots)), coefficients
        for rise, span in zip(rises, spans, strict=False):
            heights += np.interp(knots, span, (0, rise))
        ends = tuple(knots), tuple(heights.tolist())
        return Curve(self._middle, self._half_range, (first, second, third), *ends)

    def fit(
        self, design: Design, known: Places, lag: int, step: bool = False, finely: bool = False
    ) -> Found:
        """The channel that best fits what the known columns leave of the target. With `step` it is
        the curve's change that acts. `finely` adds knots for as long as they pay."""

        def tried(basis: Floats) -> Trial:
            moved = delayed(basis - basis[:, :1], lag, 0.0)
            return design.trial(known, moved - delayed(moved, 1, 0.0) if step else moved)

        surprises, rows = design.surprises(known), design.rows
        left, price = float(surprises @ surprises) + 1e-200, _KNOT_PRICE * math.log(rows) / rows
        spans, basis = list(pairwise(self._knots)), self.basis
        while True:
            trial, kept = tried(basis), range(len(basis))
            bent, halves = trial.fit(kept), self._halves(spans) if finely else []
            further = tried(np.array([*basis, *self._ramps(halves)])) if halves else trial
            gains = [further.fit([*kept, len(basis) + n])[1] - bent[1] for n in range(len(halves))]
            paying = [
                h for h, gain in zip(halves, gains, strict=True) if gain > price * (left - bent[1])
            ]
            if not paying:
                break
            spans += paying
            basis = self._basis(spans)
        straight = trial.fit([0])
        # It is the fit that chooses between them, since a closer one has fewer witnesses.
        is_bent = bent[1] - straight[1] > price * (len(basis) - 1) * (left - straight[1]) / 2
        coefficients, explained = bent if is_bent else straight
        terms, share = max(int(np.count_nonzero(coefficients)), 1), min(explained / left, 1)
        curve = self._curve(coefficients.tolist(), spans) if is_bent else None
        channel = self._channel._replace(behind=behind_for(lag) * (lag > NEAR_LAGS), curve=curve)
        robust, inflation = _robust_share(trial.part(coefficients), surprises, rows)
        nats = design.nats(min(robust, share), terms, known, inflation)
        return Found(channel, nats, design.nats(share, terms, known), share, lag)

    def _halves(self, spans: list[tuple[float, float]]) -> list[tuple[float, float]]:
        """The lower half of each stretch between knots, while there is room for all of them."""
        knots = sorted({-1.0, 1.0, *(knot for span in spans for knot in span)})
        halves = [(low, (low + high) / 2) for low, high in pairwise(knots)]
        halves += [span for span in ((-1.0, knots[1]), (knots[-2], 1.0)) if span not in spans]
        has_room = len(knots) < _MOST_KNOTS and not self._is_table
        return [(low, high) for low, high in halves if has_room and high - low > _LEAST_SPAN]


def _robust_share(part: Floats, surprises: Floats, rows: int) -> tuple[float, float]:
    """What the part explains once both are clipped, since a curve can bend to any one event. And
    the variance of a chance fit over the model's, for being made of few events or long runs."""
    part, surprises = (
        np.clip(s / math.sqrt(s @ s / rows + 1e-300), -2, 2) for s in (part, surprises)
    )
    products, even = part * surprises, (part @ part) * (surprises @ surprises) + 1e-300
    runs = np.add.reduceat(products - products.mean(), np.arange(0, len(products), 16))
    spread = max(products @ products, runs @ runs)
    return float(max(products.sum(), 0) ** 2 / even), max(float(rows * spread / even), 1)
