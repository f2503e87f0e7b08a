"""The whole chain, with no I/O and no clock."""

from streamdi.monitor.graph import CausalGraph
from streamdi.monitor.graph_report import Edge, EdgeChange, GraphReport, SameStepLink
from streamdi.monitor.hosting import (
    ADJUSTABLE,
    Point,
    adjusted,
    feed_batch,
    follow_estimates,
    has_readings,
    last_point,
    name_signals,
    newest_time,
    which_are_labels,
)
from streamdi.monitor.pair import Monitor, check_readings
from streamdi.monitor.prose import p_text, steps_text
from streamdi.monitor.report import (
    Link,
    Report,
    Skipped,
    TimedDrift,
    VerdictChange,
    with_clock_doubt,
)

__all__ = [
    "ADJUSTABLE",
    "CausalGraph",
    "Edge",
    "EdgeChange",
    "GraphReport",
    "Link",
    "Monitor",
    "Point",
    "Report",
    "SameStepLink",
    "Skipped",
    "TimedDrift",
    "VerdictChange",
    "adjusted",
    "check_readings",
    "feed_batch",
    "follow_estimates",
    "has_readings",
    "last_point",
    "name_signals",
    "newest_time",
    "p_text",
    "steps_text",
    "which_are_labels",
    "with_clock_doubt",
]
