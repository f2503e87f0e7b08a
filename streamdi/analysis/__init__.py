"""A whole table through a monitor or a graph: for the commands, and for Python."""

from streamdi.analysis.functions import analyze, analyze_graph
from streamdi.analysis.results import GraphAnalysis, PairAnalysis
from streamdi.analysis.runs import PAPER_SETTINGS, run_graph, run_pair

__all__ = [
    "PAPER_SETTINGS",
    "GraphAnalysis",
    "PairAnalysis",
    "analyze",
    "analyze_graph",
    "run_graph",
    "run_pair",
]
