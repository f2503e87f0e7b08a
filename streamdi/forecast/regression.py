"""The one regression that stands for a link: few terms, so that its response can be read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.forecast._forecaster import step_response
from streamdi.forecast.layout import (
    BLOCK,
    CHANGE,
    LEVEL,
    MEAN,
    MEAN_SPANS,
    NEAR_LAGS,
    NOW,
    Terms,
    block,
)

MAX_RESPONSE_STEPS = 2048
SETTLED = 0.05
"""A response has settled once it stays this close to its gain, as a share of its largest size."""
UNIT_ROOT_T = 3.5
"""A walk seems to return to its mean with t ratios up to this: the Dickey-Fuller 1% point."""
_ONSET_SHARE, _PEAK_SHARE = 0.1, 0.85
Z_95 = 1.96
_PRICE, _SLOW_PRICE = 1.3, 2.0
"""Times the usual (Schwarz) price of a term, since there are dozens to pick from. A running mean
that gets in by chance does little for the forecast, but moves the gain a long way."""
_GIVEN_DISCOUNT = 0.15
"""The source would get the credit for any part of a given signal that a forecast left out."""
_NEVER = 1e100


class Regression(NamedTuple):
    coefficients: Floats
    """For each column."""
    weights: Floats
    """[chosen term, column]"""
    covariance: Floats
    """Of the chosen terms' coefficients."""


class Response(NamedTuple):
    path: Floats
    """From the step itself until it has settled."""
    gain: float | None
    settled: int | None
    onset: int
    peak: int
    """The first lag, from 1, at which it moves about as fast as ever; 0 if it never moves."""


@lru_cache(maxsize=256)
def _prices(terms: Terms, present: bool, past: bool, levels: bool) -> Floats:
    prices = np.where(terms.is_slow, _SLOW_PRICE, _PRICE)
    prices[terms.target + 1 : -1] *= 1 if past else _NEVER
    prices[[terms.known, -1]] *= 1 if present else _NEVER
    prices[terms.before_given : terms.known] *= _GIVEN_DISCOUNT
    prices[terms.before_given_present : terms.known] *= 1 if present else _NEVER
    prices[terms.own_level] *= 1 if levels else _NEVER
    prices[terms.steering] = 0
    return prices if present or past else prices[: terms.target + 1]


def needed_terms(sums: Floats, terms: Terms) -> NDArray[np.intc]:
    """Those of the known terms that the target's own forecast cannot do without."""
    prices = _prices(terms, False, False, True) / _SLOW_PRICE
    return terms.own_fit.choose(sums, terms.target, prices, 1.0, terms.own_level)[0]


def regress(
    sums: Floats, terms: Terms, present: bool = False, past: bool = False, inflation: float = 1.0
) -> Regression:
    """On the target's own past; and on the source's `present` change and its `past`, if asked."""
    fit, level = terms.fit if present or past else terms.own_fit, terms.own_level
    for may_return in True, False:
        prices = _prices(terms, present, past, may_return)
        chosen, fitted, covariance = fit.choose(sums, terms.target, prices, inflation, level)
        place = chosen.searchsorted(level) % len(chosen)
        is_walk = fitted[place] ** 2 < UNIT_ROOT_T**2 * covariance[place, place]
        if not (past and chosen[place] == level and is_walk):
            break
    weights = terms.weights[chosen]
    return Regression(fitted @ weights, weights, covariance * inflation)


@lru_cache(maxsize=128)
def _gain_forms(padded: int, sources: tuple[int, ...]) -> Floats:
    """The gain is a ratio of two sums of coefficients: of the levels' ([0] over [1]), or if there
    are none, of the changes' ([2] over 1 + [3])."""
    forms = np.zeros((4, padded))
    for number in 0, *sources:
        first, row, sign = block(number), int(not number), 1 if number else -1
        forms[row, first + LEVEL] = forms[row + 2, first + CHANGE : first + MEAN] = sign
        forms[row + 2, first + MEAN : first + BLOCK] = [sign * (1 - s) for s in MEAN_SPANS]
        forms[2, first + NOW] = bool(number)
    return forms


def _gain(coefficients: Floats, blocks: Mapping[int, int]) -> tuple[float, Floats] | None:
    """The gain, and how it changes with each coefficient."""
    forms = _gain_forms(len(coefficients), tuple(blocks))
    pushed, pulled_back, moved, damped = (forms @ coefficients).tolist()
    if pulled_back > 0:
        gain = pushed / pulled_back
        return gain, (forms[0] - gain * forms[1]) / pulled_back
    if not pushed and not pulled_back and damped > -1:
        gain = moved / (1 + damped)
        return gain, (forms[2] - gain * forms[3]) / (1 + damped)
    return None


def unit_ratio(target_unit: float, source_unit: float) -> float | None:
    """Turns a gain in the forecaster's units into one in the signals' own. None if it is so near
    the ends of a double's range that the gain might not fit."""
    ratio = float(target_unit) / float(source_unit)
    return ratio if 1e-290 < ratio < 1e290 else None


def gain_margin(regression: Regression, blocks: Mapping[int, int]) -> float:
    """Half the width of the gain's 95% interval, by the delta method."""
    found = _gain(regression.coefficients, blocks)
    if found is None:
        return math.inf
    slope = regression.weights @ found[1]
    return Z_95 * math.sqrt(max(float(slope @ regression.covariance @ slope), 0))


def response_of(coefficients: Floats, blocks: Mapping[int, int], reach: int) -> Response:
    """To the source that has these `blocks`, in the forecaster's units."""
    found, far_lag, settled = _gain(coefficients, blocks), max(blocks.values()), None
    gain = found[0] if found else None
    for steps in 128 + far_lag, MAX_RESPONSE_STEPS:
        path = step_response(coefficients, blocks, steps)
        if gain is None:
            break
        away = np.abs(path - gain) > SETTLED * np.abs(path).max()
        last_away = steps - int(away[::-1].argmax())
        if not away[last_away - 1] or 2 * last_away <= steps + far_lag:
            settled = last_away * bool(away[last_away - 1])
            path = path[: min(2 * settled + 2 + far_lag, steps)]
            break
    # A path that runs away is steepest wherever it is cut off, which says nothing of the delay.
    reach = reach if settled is not None else min(reach, far_lag + NEAR_LAGS)
    moves = np.abs(path[1 : reach + 1] - path[: min(reach, len(path) - 1)])
    fastest = moves.max()
    onset, peak = (1 + int((moves >= s * fastest).argmax()) for s in (_ONSET_SHARE, _PEAK_SHARE))
    if settled is None:
        gain, path = None, path[: 128 + far_lag]
    return Response(path, gain, settled, onset, peak * bool(fastest))


def source_filter(coefficients: Floats, blocks: Mapping[int, int], steps: int) -> Floats:
    """What a unit change in the source adds to the target's forecast, at each step from then on."""
    alone = np.zeros(len(coefficients))
    for first in map(block, blocks):
        alone[first : first + BLOCK] = coefficients[first : first + BLOCK]
    return np.diff(step_response(alone, blocks, steps), prepend=0)


def lag_weights(coefficients: Floats, number: int, lags: int) -> Floats:
    """One block's part in the forecast, as a weight on each of its last values from lag 1."""
    own = coefficients[block(number) :][:BLOCK]
    weights, rates = np.zeros(max(lags, NEAR_LAGS)), 1 / np.array(MEAN_SPANS)[:, None]
    weights += own[MEAN:] @ (rates * (1 - rates) ** np.arange(len(weights)))
    weights[0] += own[LEVEL] - own[MEAN:].sum() + (number == 0)  # it is a change that is forecast
    weights[:NEAR_LAGS] += np.diff(own[CHANGE:MEAN], prepend=0, append=0)
    return weights[:lags]
