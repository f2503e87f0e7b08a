"""A link between numbers, in the signals' own units."""

from __future__ import annotations

import math

from streamdi._checks import Floats
from streamdi.forecast import ROWS, Z_95, PairForecast, gain_margin, regress, response_of
from streamdi.inference import Weighed
from streamdi.monitor.engine import Fields

IN_UNITS = ("response", "gain", "gain_interval", "settled")


def bits_interval(bits: float, found: Weighed) -> tuple[float, float]:
    """By Fisher's transform, under which a correlation's error is the same at any size."""
    centre = math.acosh(2.0 ** min(bits, 500))
    margin = Z_95 * math.sqrt(found.unevenness / max(found.rows, 1))
    low, high = (math.log2(math.cosh(max(z, 0))) for z in (centre - margin, centre + margin))
    return low, high


def response_fields(
    forecast: PairForecast, sums: Floats, target: int, unevenness: float, together: bool
) -> Fields:
    """Those of a `Link` that can be told. `together`: the target also responds within the step."""
    if not sums[ROWS] > 0:
        return {}
    regression = regress(sums, forecast.terms[target], together, True, unevenness)
    response = response_of(regression.coefficients, forecast.columns, target)
    if not response.peak:
        return {}
    ratio = forecast.unit_ratio(target)
    fields = {"delay": response.peak, "onset": response.onset}
    if ratio is None:
        return fields
    path = {"response": tuple((response.path * ratio).tolist())}
    if response.gain is None:
        return fields | path
    gain, margin = response.gain * ratio, gain_margin(regression, forecast.columns, target) * ratio
    return {
        **fields,
        **path,
        "gain": gain,
        "gain_interval": (gain - margin, gain + margin),
        "settled": response.settled,
    }
