"""A link between numbers, in the signals' own units."""

from __future__ import annotations

import math
from dataclasses import replace

from streamdi._checks import Floats
from streamdi.forecast import ROWS, PairForecast, gain_margin, regress, response_of
from streamdi.inference import Weighed
from streamdi.monitor.report import Link

_Z_95 = 1.96


def _bits_interval(bits: float, found: Weighed) -> tuple[float, float]:
    """By Fisher's transform, under which a correlation's error is the same at any size."""
    centre = math.acosh(2.0 ** min(bits, 500))
    margin = _Z_95 * math.sqrt(found.unevenness / max(found.rows, 1))
    low, high = (math.log2(math.cosh(max(z, 0))) for z in (centre - margin, centre + margin))
    return low, high


def with_response(
    link: Link,
    forecast: PairForecast,
    sums: Floats,
    target: int,
    found: Weighed,
    together: bool,
    has_units: bool,
) -> Link:
    """`together` says that the target also responds within the step."""
    link = replace(link, bits_interval=_bits_interval(link.bits, found))
    if not sums[ROWS] > 0:
        return link
    regression = regress(sums, forecast.terms[target], together, True, found.unevenness)
    response = response_of(regression.coefficients, forecast.columns, target)
    if response.peak and link.delay:
        link = replace(link, delay=response.peak, onset=response.onset)
    if not (has_units and response.path.any()):
        return link
    ratio = forecast.unit_ratio(target)
    link = replace(link, response=tuple((response.path * ratio).tolist()))
    if response.gain is None:
        return link
    gain, margin = response.gain * ratio, gain_margin(regression, forecast.columns, target) * ratio
    return replace(
        link, gain=gain, gain_interval=(gain - margin, gain + margin), settled=response.settled
    )
