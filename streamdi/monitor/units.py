"""A link between numbers, in the signals' own units."""

from __future__ import annotations

import math

from streamdi._checks import Floats
from streamdi.forecast import ROWS, Z_95, Mechanism, gain_margin, regress, response_of
from streamdi.inference import Evidence
from streamdi.monitor.engine import Fields

IN_UNITS = ("response", "gain", "gain_interval", "settled")


def bits_interval(bits: float, found: Evidence) -> tuple[float, float]:
    """By Fisher's transform, under which a correlation's error is the same at any size."""
    centre = math.acosh(2.0 ** min(bits, 500))
    margin = Z_95 * math.sqrt(found.inflation / max(found.rows, 1))
    low, high = (math.log2(math.cosh(max(z, 0))) for z in (centre - margin, centre + margin))
    return low, high


def response_fields(mechanism: Mechanism, sums: Floats, inflation: float, together: bool) -> Fields:
    """Those of a `Link` that can be told. `together`: the target also responds within the step."""
    if not sums[ROWS] > 0:
        return {}
    regression = regress(sums, mechanism.terms, together, True, inflation)
    response = response_of(
        regression.coefficients, blocks := mechanism.blocks(), mechanism.layout.reach
    )
    if not response.peak:
        return {}
    ratio = mechanism.unit_ratio()
    fields = {"delay": response.peak, "onset": response.onset}
    if ratio is None:
        return fields
    path = {"response": tuple((response.path * ratio).tolist())}
    if response.gain is None:
        return fields | path
    gain, margin = response.gain * ratio, gain_margin(regression, blocks) * ratio
    return {
        **fields,
        **path,
        "gain": gain,
        "gain_interval": (gain - margin, gain + margin),
        "settled": response.settled,
    }
