"""The whole chain, with no I/O and no clock."""

from streamdi.monitor.graph import CausalGraph
from streamdi.monitor.graph_report import (
    Edge,
    EdgeChange,
    GraphReport,
    SameStepLink,
    graph_with_clock_doubt,
)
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
    window_steps,
)
from streamdi.monitor.pair import Monitor, check_readings
from streamdi.monitor.prose import p_text, steps_text
from streamdi.monitor.report import (
    Link,
    Report,
    SameStep,
    Skipped,
    TimedDrift,
    VerdictChange,
    with_clock_doubt,
)
from streamdi.monitor.tabulate import (
    gain_text,
    graph_tables,
    interval_lines,
    link_table,
    notebook_view,
    rounded_text,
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
    "SameStep",
    "SameStepLink",
    "Skipped",
    "TimedDrift",
    "VerdictChange",
    "adjusted",
    "check_readings",
    "feed_batch",
    "follow_estimates",
    "gain_text",
    "graph_tables",
    "graph_with_clock_doubt",
    "has_readings",
    "interval_lines",
    "last_point",
    "link_table",
    "name_signals",
    "newest_time",
    "notebook_view",
    "p_text",
    "rounded_text",
    "steps_text",
    "which_are_labels",
    "window_steps",
    "with_clock_doubt",
]
