"""Whether there is a link, at what delay, and when it changes."""

from streamdi.inference.drift import MAX_EVENTS, CausalDriftDetector, Drift, PairDrift, ResetOnDrift
from streamdi.inference.evidence import (
    BET_RECIPES,
    MIN_WINDOW,
    BetRecipe,
    DelayEstimator,
    InfluenceTest,
    PairTests,
    Streams,
    p_value,
    shifted_profile,
    step_span,
)
from streamdi.inference.graph import Arc, Network
from streamdi.inference.verdict import (
    Confidence,
    Decision,
    Lead,
    SetAside,
    Shared,
    Verdict,
    could_reverse,
    decide,
)

__all__ = [
    "BET_RECIPES",
    "MAX_EVENTS",
    "MIN_WINDOW",
    "Arc",
    "BetRecipe",
    "CausalDriftDetector",
    "Confidence",
    "Decision",
    "DelayEstimator",
    "Drift",
    "InfluenceTest",
    "Lead",
    "Network",
    "PairDrift",
    "PairTests",
    "ResetOnDrift",
    "SetAside",
    "Shared",
    "Streams",
    "Verdict",
    "could_reverse",
    "decide",
    "p_value",
    "shifted_profile",
    "step_span",
]
