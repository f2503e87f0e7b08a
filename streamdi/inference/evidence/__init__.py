"""Tests of a link, as bets against a baseline. `bets.py` lists what is bet on."""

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
from streamdi.inference.evidence.linear import BEYOND_DOUBT_BITS, Weighed, linear_test, negligible
from streamdi.inference.evidence.pair_tests import PairTests
from streamdi.inference.evidence.residuals import (
    CLOCK,
    STREAMS,
    SURPRISES,
    ResidualTests,
)
from streamdi.inference.evidence.sources import SourceTests
from streamdi.inference.evidence.tilts import Tilt, affordable

__all__ = [
    "BET_RECIPES",
    "BEYOND_DOUBT_BITS",
    "CLOCK",
    "MIN_WINDOW",
    "MONITOR_RECIPES",
    "STREAMS",
    "SURPRISES",
    "BetRecipe",
    "DelayEstimator",
    "ForecastRecipe",
    "InfluenceTest",
    "LagReader",
    "PairTests",
    "ResidualTests",
    "SourceTests",
    "Streams",
    "Tilt",
    "Wealth",
    "Weighed",
    "affordable",
    "linear_test",
    "negligible",
    "shifted_profile",
    "step_span",
]
