"""Tests of a link: Bayes factors on numbers, and on symbols bets against a baseline."""

from streamdi.inference.evidence._wealth import Wealth
from streamdi.inference.evidence.assembly import MIN_WINDOW
from streamdi.inference.evidence.bets import (
    BET_RECIPES,
    MONITOR_RECIPES,
    BetRecipe,
    ForecastRecipe,
    Streams,
    step_span,
)
from streamdi.inference.evidence.delay import DelayEstimator, shifted_profile
from streamdi.inference.evidence.influence_test import InfluenceTest
from streamdi.inference.evidence.lags import LagReader
from streamdi.inference.evidence.linear import (
    BEYOND_DOUBT_BITS,
    MARGINS,
    Evidence,
    LinearTest,
    linear_test,
    negligible,
)
from streamdi.inference.evidence.pair_tests import PairTests
from streamdi.inference.evidence.sources import SourceTests
from streamdi.inference.evidence.tilts import Tilt, affordable

__all__ = [
    "BET_RECIPES",
    "BEYOND_DOUBT_BITS",
    "MARGINS",
    "MIN_WINDOW",
    "MONITOR_RECIPES",
    "BetRecipe",
    "DelayEstimator",
    "Evidence",
    "ForecastRecipe",
    "InfluenceTest",
    "LagReader",
    "LinearTest",
    "PairTests",
    "SourceTests",
    "Streams",
    "Tilt",
    "Wealth",
    "affordable",
    "linear_test",
    "negligible",
    "shifted_profile",
    "step_span",
]
