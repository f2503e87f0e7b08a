"""Forecasts of real values: regressions on running sums, at a constant cost a sample."""

from streamdi.forecast._fit import OFFER_SIZE, Fit
from streamdi.forecast._forecaster import KEPT_SURPRISES, PHASE_BINS, SYMBOL_COLUMNS
from streamdi.forecast.columns import (
    BLOCK,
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
from streamdi.forecast.curves import Channel, Shapes, behind_for
from streamdi.forecast.design import (
    ROWS_PER_COLUMN,
    Design,
    clock_columns,
    cycle_profiles,
    lagged_products,
)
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
from streamdi.forecast.sums import (
    ROWS,
    clearest_lag,
    lag_profile,
    persistence,
    recorded_sums,
    surprise_bits,
    surprise_z,
)
from streamdi.forecast.traces import Trace, held, trace_of

__all__ = [
    "BLOCK",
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
    "ROWS_PER_COLUMN",
    "SHORTEST_CYCLE",
    "SYMBOL_COLUMNS",
    "Z_95",
    "Channel",
    "ChannelSearch",
    "Columns",
    "Cycle",
    "Design",
    "Fit",
    "PairForecast",
    "Response",
    "Shapes",
    "Terms",
    "Trace",
    "behind_for",
    "checked_channels",
    "clearest_lag",
    "clock_columns",
    "cycle_profiles",
    "gain_margin",
    "held",
    "lag_profile",
    "lagged_products",
    "needed_terms",
    "persistence",
    "plain_channels",
    "recorded_sums",
    "regress",
    "response_of",
    "source_filter",
    "surprise_bits",
    "surprise_z",
    "terms_of",
    "trace_of",
    "with_channels",
]
