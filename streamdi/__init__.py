"""Which of your signals drives which, how strongly, with what delay, and when that changes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamdi._state import StateError as StateError
    from streamdi.inference.delay import DelayEstimator as DelayEstimator
    from streamdi.inference.delay import shifted_profile as shifted_profile
    from streamdi.inference.drift import Drift as Drift
    from streamdi.inference.drift_detector import CausalDriftDetector as CausalDriftDetector
    from streamdi.inference.influence_test import InfluenceTest as InfluenceTest
    from streamdi.inference.reset import ResetOnDrift as ResetOnDrift
    from streamdi.learn.classifier import NextSymbolClassifier as NextSymbolClassifier
    from streamdi.learn.discretised import Discretised as Discretised
    from streamdi.learn.transformer import InfluenceFeatures as InfluenceFeatures
    from streamdi.measures.directed_information import DirectedInformation as DirectedInformation
    from streamdi.measures.entropy_rate import EntropyRate as EntropyRate
    from streamdi.measures.results import Estimate as Estimate
    from streamdi.measures.transfer_entropy import TransferEntropy as TransferEntropy
    from streamdi.monitor.graph import CausalGraph as CausalGraph
    from streamdi.monitor.graph_report import EdgeChange as EdgeChange
    from streamdi.monitor.graph_report import GraphReport as GraphReport
    from streamdi.monitor.pair import Monitor as Monitor
    from streamdi.monitor.report import Report as Report
    from streamdi.monitor.report import VerdictChange as VerdictChange
    from streamdi.prepare.discretiser import Discretiser as Discretiser

# Loaded on first use: numpy and river take longer to import than `streamdi --help` may.
_HOMES = {
    "CausalDriftDetector": "inference.drift_detector",
    "CausalGraph": "monitor.graph",
    "DelayEstimator": "inference.delay",
    "DirectedInformation": "measures.directed_information",
    "Discretised": "learn.discretised",
    "Discretiser": "prepare.discretiser",
    "Drift": "inference.drift",
    "EdgeChange": "monitor.graph_report",
    "EntropyRate": "measures.entropy_rate",
    "Estimate": "measures.results",
    "GraphReport": "monitor.graph_report",
    "InfluenceFeatures": "learn.transformer",
    "InfluenceTest": "inference.influence_test",
    "Monitor": "monitor.pair",
    "NextSymbolClassifier": "learn.classifier",
    "Report": "monitor.report",
    "ResetOnDrift": "inference.reset",
    "StateError": "_state",
    "TransferEntropy": "measures.transfer_entropy",
    "VerdictChange": "monitor.report",
    "shifted_profile": "inference.delay",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "simulate":
        return import_module("streamdi.simulate")
    if name not in _HOMES:
        raise AttributeError(f"module 'streamdi' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"streamdi.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*_HOMES, "simulate"])
