"""Noticing that a link has changed."""

from streamdi.inference.drift.detector import CausalDriftDetector
from streamdi.inference.drift.reset import ResetOnDrift
from streamdi.inference.drift.watch import MAX_EVENTS, Drift, PairDrift

__all__ = ["MAX_EVENTS", "CausalDriftDetector", "Drift", "PairDrift", "ResetOnDrift"]
