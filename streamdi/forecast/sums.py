"""Reading one target's running sums. `_sums.pxd` describes their layout."""

from __future__ import annotations

import math

import numpy as np

from streamdi._checks import Floats

ROWS, OWN_ENERGY, FRESH_ENERGY, TOTALS = 0, 1, 4, 12


def lag_profile(sums: Floats, reach: int) -> Floats:
    """For each lag from 1, the bits a row that the source's fresh surprise alone has won."""
    products, squares = sums[TOTALS : TOTALS + reach], sums[TOTALS + reach : TOTALS + 2 * reach]
    share = (products * products - squares) / (sums[OWN_ENERGY] * sums[FRESH_ENERGY] + 1e-30)
    bits: Floats = 0.5 * np.log2(1 / (1 - np.minimum(np.maximum(share, 0), 0.999)))
    return bits


def surprise_bits(sums: Floats, reach: int) -> float:
    """What the source's fresh surprises have won a row, at all lags together."""
    products, squares = sums[TOTALS : TOTALS + reach], sums[TOTALS + reach : TOTALS + 2 * reach]
    share = (products @ products - squares.sum()) / (sums[OWN_ENERGY] * sums[FRESH_ENERGY] + 1e-30)
    return -0.5 * math.log2(1 - min(max(float(share), 0), 0.999))
