"""Noticing that a link has changed."""

from streamdi.inference.drift.detector import CausalDriftDetector
from streamdi.inference.drift.episodes import Standing
from streamdi.inference.drift.event import MAX_EVENTS, Change, Drift
from streamdi.inference.drift.reset import ResetOnDrift
from streamdi.inference.drift.responses import ResponseWatch, WatchState
from streamdi.inference.drift.reversals import news, review_pair
from streamdi.inference.drift.watch import PairDrift

__all__ = [
    "MAX_EVENTS",
    "CausalDriftDetector",
    "Change",
    "Drift",
    "PairDrift",
    "ResetOnDrift",
    "ResponseWatch",
    "Standing",
    "WatchState",
    "news",
    "review_pair",
]
