"""Forecasts of real values: regressions on running sums, at a constant cost a sample."""

from streamdi.forecast._fit import OFFER_SIZE, Fit
from streamdi.forecast._screen import binned_nats
from streamdi.forecast._twin import BEATEN_BY
from streamdi.forecast._twin import TRAIL_ROWS as TWIN_TRAIL
from streamdi.forecast.channels import Channel, Curve, behind_for, bendable, checked_channel
from streamdi.forecast.design import (
    Design,
    Places,
    Trial,
    lagged_products,
    smooth_columns,
    solved,
    time_columns,
)
from streamdi.forecast.layout import (
    BLOCK,
    CHANGE,
    CHANGES,
    LEVEL,
    MEAN,
    NEAR_LAGS,
    NOW,
    Layout,
    block,
    terms_of,
)
from streamdi.forecast.mechanism import (
    LEAST_ROWS,
    Mechanism,
    Specification,
    loaded_specification,
    run_together,
)
from streamdi.forecast.regression import (
    Z_95,
    gain_margin,
    lag_weights,
    needed_terms,
    regress,
    response_of,
    source_filter,
    unit_ratio,
)
from streamdi.forecast.sums import (
    ROWS,
    clearest_lag,
    lag_profile,
    persistence,
    recorded_sums,
    surprise_z,
)
from streamdi.forecast.traces import Mask, Trace, delayed, held, trace_of
from streamdi.forecast.twin import Twin, copies_in, follow

__all__ = [
    "BEATEN_BY",
    "BLOCK",
    "CHANGE",
    "CHANGES",
    "LEAST_ROWS",
    "LEVEL",
    "MEAN",
    "NEAR_LAGS",
    "NOW",
    "OFFER_SIZE",
    "ROWS",
    "TWIN_TRAIL",
    "Z_95",
    "Channel",
    "Curve",
    "Design",
    "Fit",
    "Layout",
    "Mask",
    "Mechanism",
    "Places",
    "Specification",
    "Trace",
    "Trial",
    "Twin",
    "behind_for",
    "bendable",
    "binned_nats",
    "block",
    "checked_channel",
    "clearest_lag",
    "copies_in",
    "delayed",
    "follow",
    "gain_margin",
    "held",
    "lag_profile",
    "lag_weights",
    "lagged_products",
    "loaded_specification",
    "needed_terms",
    "persistence",
    "recorded_sums",
    "regress",
    "response_of",
    "run_together",
    "smooth_columns",
    "solved",
    "source_filter",
    "surprise_z",
    "terms_of",
    "time_columns",
    "trace_of",
    "unit_ratio",
]
