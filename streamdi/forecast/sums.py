"""Reading one target's running sums. `_sums.pxd` describes their layout."""

from __future__ import annotations

import math

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast._forecaster import TOTALS_LAYOUT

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


def _shares(sums: Floats, reach: int) -> Floats:
    """Of the target's surprises, what each lag of the source's explains beyond chance."""
    products, squares = sums[TOTALS : TOTALS + reach], sums[TOTALS + reach : TOTALS + 2 * reach]
    shares: Floats = (products**2 - squares) / (sums[OWN_ENERGY] * sums[BAND_ENERGY] + 1e-30)
    return shares


def lag_profile(sums: Floats, reach: int) -> Floats:
    """For each lag from 1, the bits a row that the source's fresh surprise alone has won."""
    bits: Floats = 0.5 * np.log2(1 / (1 - np.minimum(np.maximum(_shares(sums, reach), 0), 0.999)))
    return bits


def surprise_bits(sums: Floats, reach: int) -> float:
    """What the source's fresh surprises have won a row, at all lags together."""
    return -0.5 * math.log2(1 - min(max(float(_shares(sums, reach).sum()), 0), 0.999))
