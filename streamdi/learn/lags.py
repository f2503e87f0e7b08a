"""A mechanism's coefficients, read as weights on the columns' past values."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import NEAR_LAGS, Channel, Mechanism, lag_weights
from streamdi.learn.columns import Columns

_MOST_LAGS, _MINOR_SHARE = 8, 0.1  # of one signal; and of its largest weight
_LEAST_OWN_WEIGHT = 0.1  # the target's last value is in every forecast, if only to cancel out


class Lag(NamedTuple):
    name: str
    column: int
    lag: int
    weight: float
    """In the columns' own units. NaN if it acts through a curve."""


def lags_of(mechanism: Mechanism, columns: Columns) -> list[Lag]:
    """Those that carry the forecast, the weightiest first."""
    reach, channels = max(mechanism.layout.reach, NEAR_LAGS), mechanism.specification.channels
    filters, units = dict[Channel, Floats](), dict[Channel, float]()
    for number, channel in enumerate(channels):
        undelayed, behind = channel._replace(behind=0), channel.behind
        units[undelayed] = float(mechanism.gates[number]["unit"])
        part = lag_weights(mechanism.coefficients, number, reach - behind)
        filters.setdefault(undelayed, np.zeros(reach))[behind:] += part
    found = []
    for channel, weights in filters.items():
        sizes, column = np.abs(weights), channel.signal
        least = max(_MINOR_SHARE * sizes.max(), 0 if column else _LEAST_OWN_WEIGHT)
        ratio = math.nan if channel.curve else units[channels[0]] / units[channel]
        for place in np.argsort(-sizes, kind="stable")[:_MOST_LAGS].tolist():
            if sizes[place] > least:
                found.append((-sizes[place], column, place + 1, float(weights[place]) * ratio))
    lags = dict[tuple[int, int], Lag]()
    for _, column, lag, weight in sorted(found, key=lambda entry: entry[:3]):
        weight = math.nan if (column, lag) in lags else weight  # straight, and curved too
        lags[column, lag] = Lag(columns.name_of(column, lag), column, lag, weight)
    return list(lags.values())
