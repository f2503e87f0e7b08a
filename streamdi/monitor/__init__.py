"""The whole chain, with no I/O and no clock."""

from streamdi.monitor.graph import CausalGraph
from streamdi.monitor.hosting import (
    ADJUSTABLE,
    Point,
    adjusted,
    feed_batch,
    follow_estimates,
    follow_twins,
    has_readings,
    last_point,
    name_signals,
    newest_time,
    takes_ticks,
    which_are_labels,
    window_steps,
)
from streamdi.monitor.pair import Monitor, check_readings

__all__ = [
    "ADJUSTABLE",
    "CausalGraph",
    "Monitor",
    "Point",
    "adjusted",
    "check_readings",
    "feed_batch",
    "follow_estimates",
    "follow_twins",
    "has_readings",
    "last_point",
    "name_signals",
    "newest_time",
    "takes_ticks",
    "which_are_labels",
    "window_steps",
]
