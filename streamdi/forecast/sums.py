"""Reading a mechanism's running sums. `_sums.pxd` describes their layout."""

from __future__ import annotations

import math

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast._forecaster import SLOW_MEMORY, TOTALS_LAYOUT
from streamdi.forecast.layout import LEVEL, NOW
from streamdi.forecast.traces import delayed

(
    ROWS,
    OWN_ENERGY,
    OTHER_ENERGY,
    SAME_STEP_ENERGY,
    BAND_ENERGY,
    BAND_WIDTHS,
    MISS_ENERGY,
    SLOW_ENERGY,
    TOTALS,
) = TOTALS_LAYOUT
_RUN_POWERS = (0, 2, 4)
_CLEARER_BITS = 12.0  # in all: more than the best of 128 lags wins by chance


def _shares(sums: Floats, reach: int) -> Floats:
    """Of the target's surprises, what each lag of the source's explains beyond chance."""
    products, squares = sums[TOTALS : TOTALS + reach], sums[TOTALS + reach : TOTALS + 2 * reach]
    shares: Floats = (products**2 - squares) / (sums[OWN_ENERGY] * sums[BAND_ENERGY] + 1e-30)
    return shares


def lag_profile(sums: Floats, reach: int) -> Floats:
    """For each lag from 1, the bits a row that the source's innovation alone has won."""
    bits: Floats = 0.5 * np.log2(1 / (1 - np.minimum(np.maximum(_shares(sums, reach), 0), 0.999)))
    return bits


def clearest_lag(profile: Floats, steepest: int, rows: float) -> int:
    """A regression on few terms blurs a spread-out response, so the profile may overrule it."""
    peak, there = int(profile.argmax()) + 1, profile[steepest - 1]
    is_clearer = profile[peak - 1] > max(2 * there, there + _CLEARER_BITS / max(rows, 1))
    return peak if is_clearer else steepest


def surprise_z(sums: Floats, reach: int, behind: int = 0) -> float:
    """How clearly the source's innovations reach the target, at the best run of the first lags
    past `behind`.

    Each product is measured against its own size, so k events can give no more than root k.
    """
    lags, best = min(reach - behind, 1 << _RUN_POWERS[-1]), 0.0
    products, squares = (sums[TOTALS + start + behind :][:lags] for start in (0, reach))
    for power in (power for power in _RUN_POWERS if 1 << power <= lags):
        run = np.ones(1 << power)
        # Surprises that are not quite white tell the same thing at neighbouring lags.
        repeats = max(sums[BAND_ENERGY + power] / (len(run) * sums[BAND_ENERGY] + 1e-300), 1)
        scores = np.correlate(products, run) ** 2 / (np.correlate(squares, run) + 1e-300)
        best = max(best, scores.max() / repeats)
    return math.sqrt(best)


def persistence(sums: Floats, reach: int, block: int) -> float:
    """About the correlation of a signal's successive values, from its block's columns."""

    def product(row: int, column: int) -> float:
        group = row // 4
        return float(sums[TOTALS + 2 * reach + (8 * group + 4 * (row % 4)) * (group + 1) + column])

    level, now = block + LEVEL, block + NOW
    spread = product(level, level) - product(level, 0) ** 2 / (product(0, 0) + 1e-300)
    return max(1 - product(now, now) / (2 * spread), 0) if spread > 0 else 1.0


def recorded_sums(gram: Floats, own: Floats, fresh: Floats, rows: int, reach: int) -> Floats:
    """The sums that the forecaster would hold after a whole record.

    `own` is the target's weighted surprises, and `fresh` the source's, with 0 in unsound rows.
    """
    sums, ahead = np.zeros(TOTALS + 2 * reach), np.concatenate([own[1:], np.zeros(reach)])
    sums[TOTALS : TOTALS + reach] = np.correlate(ahead, fresh)
    sums[TOTALS + reach :] = np.correlate(ahead * ahead, fresh * fresh)
    both, band, slow, kept = own * fresh, fresh, own, SLOW_MEMORY
    for power in range(BAND_WIDTHS):
        sums[BAND_ENERGY + power] = band @ band
        band = band + delayed(band, 1 << power, 0.0)
        slow, kept = slow + kept * delayed(slow, 1 << power, 0.0), kept * kept
    sums[[ROWS, OWN_ENERGY, MISS_ENERGY]] = rows, own @ own, own @ own
    sums[[OTHER_ENERGY, SAME_STEP_ENERGY]] = fresh @ fresh, both @ both
    sums[SLOW_ENERGY] = (1 - SLOW_MEMORY**2) * (slow @ slow)
    size = -(-len(gram) // 4) * 4
    padded = np.zeros((size, size))
    padded[: len(gram), : len(gram)] = gram
    groups = [padded[row : row + 4, : row + 4].ravel() for row in range(0, size, 4)]
    return np.concatenate([sums, *groups])
