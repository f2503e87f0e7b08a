"""Results, and their wording."""

from streamdi.reports.findings import (
    Edge,
    EdgeChange,
    Link,
    SameStep,
    SameStepLink,
    Skipped,
    TimedDrift,
    VerdictChange,
    confidence_of,
)
from streamdi.reports.graph import GraphReport, graph_with_clock_doubt
from streamdi.reports.pair import Report, with_clock_doubt
from streamdi.reports.prose import SET_ASIDE, p_text, steps_text
from streamdi.reports.tabulate import (
    gain_text,
    graph_tables,
    interval_lines,
    link_table,
    notebook_view,
    rounded_text,
)

__all__ = [
    "SET_ASIDE",
    "Edge",
    "EdgeChange",
    "GraphReport",
    "Link",
    "Report",
    "SameStep",
    "SameStepLink",
    "Skipped",
    "TimedDrift",
    "VerdictChange",
    "confidence_of",
    "gain_text",
    "graph_tables",
    "graph_with_clock_doubt",
    "interval_lines",
    "link_table",
    "notebook_view",
    "p_text",
    "rounded_text",
    "steps_text",
    "with_clock_doubt",
]
