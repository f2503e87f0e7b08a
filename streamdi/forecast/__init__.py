"""Forecasts of real values: regressions on running sums, at a constant cost a sample."""

from streamdi.forecast._fit import OFFER_SIZE, Fit
from streamdi.forecast._forecaster import KEPT_SURPRISES, PHASE_BINS, SYMBOL_COLUMNS
from streamdi.forecast.columns import (
    CHANGE,
    CHANGES,
    LEVEL,
    MEAN,
    NEAR_LAGS,
    NOW,
    SHORTEST_CYCLE,
    Columns,
    Cycle,
    Terms,
    terms_of,
)
from streamdi.forecast.curves import Channel, behind_for
from streamdi.forecast.given import (
    MAX_GIVEN,
    ChannelSearch,
    checked_channels,
    plain_channels,
    with_channels,
)
from streamdi.forecast.pair import PairForecast
from streamdi.forecast.regression import (
    Z_95,
    Response,
    gain_margin,
    needed_terms,
    regress,
    response_of,
    source_filter,
)
from streamdi.forecast.sums import ROWS, lag_profile, surprise_bits

__all__ = [
    "CHANGE",
    "CHANGES",
    "KEPT_SURPRISES",
    "LEVEL",
    "MAX_GIVEN",
    "MEAN",
    "NEAR_LAGS",
    "NOW",
    "OFFER_SIZE",
    "PHASE_BINS",
    "ROWS",
    "SHORTEST_CYCLE",
    "SYMBOL_COLUMNS",
    "Z_95",
    "Channel",
    "ChannelSearch",
    "Columns",
    "Cycle",
    "Fit",
    "PairForecast",
    "Response",
    "Terms",
    "behind_for",
    "checked_channels",
    "gain_margin",
    "lag_profile",
    "needed_terms",
    "plain_channels",
    "regress",
    "response_of",
    "source_filter",
    "surprise_bits",
    "terms_of",
    "with_channels",
]
