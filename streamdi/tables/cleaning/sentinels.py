"""Numbers that stand for "no reading", such as -999."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from streamdi._checks import Floats
from streamdi.tables.numbers import FEW_VALUES

# How far outside the signal a value must stand, in widths of the signal.
_CODE_GAP = 0.5  # a wind direction of 999 is under two widths from the rest
_NEGATIVE_GAP = 10  # for a value that is no known code, or in a signal of few values
_POSITIVE_GAP = 100  # a heater's one setting stands far above the noise of "off"
_FEWEST_REPEATS = 3  # of a value that is no known code: one alone is a spike
_STRAYS = 2  # wild readings that may lie between the signal and its sentinel
_FILL_SIZE = 1e19  # NetCDF, SCPI and float32's limit all lie above it
_CODE_DIGITS = re.compile(
    r"99+|999+[08]|99925|[67]999+|8888+|7777+|3276[78]|65535|214748364[78]|4294967295"
)


def _is_code(value: float) -> bool:
    digits = f"{abs(value):.10g}".replace(".", "")
    is_spelled = abs(value) > 9 and _CODE_DIGITS.fullmatch(digits) is not None
    return is_spelled or abs(value) >= _FILL_SIZE or value in (-9, -127)


def _needed_gap(value: float, rest: Floats, is_few: bool) -> float:
    # No setting is negative where every reading is positive.
    is_impossible = value < 0 <= rest[min(_STRAYS, len(rest) - 1)]
    if is_few:
        return _NEGATIVE_GAP if _is_code(value) else np.inf
    if _is_code(value):
        return 0 if is_impossible else _CODE_GAP
    return _CODE_GAP if is_impossible else _NEGATIVE_GAP if value < 0 else _POSITIVE_GAP


def find_sentinels(extremes: Mapping[float, int], sample: Floats) -> list[float]:
    """`extremes` counts a signal's few lowest and highest values."""
    codes = list(filter(_is_code, extremes))
    core, found = np.sort(sample[~np.isin(sample, codes)]), []
    for value, repeats in extremes.items():
        rest = core[core != value]
        distinct = 1 + int(np.count_nonzero(np.diff(rest)))
        if distinct < 2 or not value or (repeats < _FEWEST_REPEATS and value not in codes):
            continue
        is_few = distinct <= FEW_VALUES
        strays = 0 if is_few else _STRAYS
        low, high = rest[strays], rest[-1 - strays]
        gap = max(low - value, value - high)
        if high > low and gap > _needed_gap(value, rest, is_few) * (high - low):
            found.append(value)
    return sorted(found)
