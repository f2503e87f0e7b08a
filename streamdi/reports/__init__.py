"""Results, and their wording."""

from streamdi.reports.findings import (
    Edge,
    EdgeChange,
    FormerLink,
    Link,
    SameStep,
    SameStepLink,
    Skipped,
    TimedDrift,
    VerdictChange,
    confidence_of,
)
from streamdi.reports.graph import GraphReport, graph_with_clock_doubt
from streamdi.reports.incidents import Incident, IncidentChange, change_of, incident_of, renamed
from streamdi.reports.pair import Report, with_clock_doubt
from streamdi.reports.prose import SET_ASIDE
from streamdi.reports.tabulate import (
    gain_text,
    graph_tables,
    interval_lines,
    link_table,
    notebook_view,
    rounded_text,
)
from streamdi.reports.wording import moment, p_text, steps_text

__all__ = [
    "SET_ASIDE",
    "Edge",
    "EdgeChange",
    "FormerLink",
    "GraphReport",
    "Incident",
    "IncidentChange",
    "Link",
    "Report",
    "SameStep",
    "SameStepLink",
    "Skipped",
    "TimedDrift",
    "VerdictChange",
    "change_of",
    "confidence_of",
    "gain_text",
    "graph_tables",
    "graph_with_clock_doubt",
    "incident_of",
    "interval_lines",
    "link_table",
    "moment",
    "notebook_view",
    "p_text",
    "renamed",
    "rounded_text",
    "steps_text",
    "with_clock_doubt",
]
