"""At what delay?"""

from __future__ import annotations

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike
from river.base import Base

from streamdi import _checks as check
from streamdi._checks import Sizes
from streamdi._state import Saveable
from streamdi.ctw import X, Y
from streamdi.inference.evidence._tester import Tester
from streamdi.inference.evidence.assembly import MIN_WINDOW, new_baseline, new_wealth
from streamdi.inference.evidence.bets import BET_RECIPES, Knowledge
from streamdi.inference.evidence.influence_test import InfluenceTest
from streamdi.inference.evidence.lags import Delay, LagReader
from streamdi.inference.evidence.tilts import affordable
from streamdi.inference.leads import p_value
from streamdi.measures import DirectedInformation, Model


class DelayEstimator(Tester, Saveable, Base):
    """Finds the lag, from 1 to `max_delay`, at which x tells most about y.

    Parameters
    ----------
    alphabet
        Symbols are 0 to `alphabet - 1`. A pair gives x and y different sizes.
    window
        Weigh only the last so many samples, so that the delay follows the present.
    max_delay
        The longest lag to try. The cost of a sample is linear in it.
    depth
        How many of y's own past symbols its context tree uses.
    alpha
        A delay is reported while the evidence, averaged over all lags tried, exceeds 1 / alpha.

    Examples
    --------
    >>> from streamdi import DelayEstimator, simulate
    >>> link = simulate.noisy_copy(500, lag=7, seed=1)
    >>> finder = DelayEstimator(2, max_delay=20)
    >>> finder.update_many(link.x, link.y)
    >>> finder.delay
    7
    """

    _kind = "DelayEstimator"
    _recipes = BET_RECIPES

    def __init__(
        self,
        alphabet: Sizes = 3,
        max_delay: int = 10,
        *,
        depth: int = 3,
        window: int | None = None,
        alpha: float = 0.01,
    ) -> None:
        self.alphabet = check.sizes("alphabet", alphabet)
        self.max_delay = check.whole("max_delay", max_delay, 1, check.MAX_DELAY)
        self.depth = check.whole("depth", depth, 1, check.MAX_DEPTH)
        self.window = check.whole_or_none("window", window, MIN_WINDOW, check.MAX_WINDOW)
        self.alpha = check.probability("alpha", alpha)

        alphabets = check.stream_sizes(self.alphabet)
        recipe, known = self._recipe, Knowledge(Y, self.depth, self.max_delay)
        bets = affordable(recipe.delay_bets(self.max_delay), alphabets, Y)
        baseline, kept = new_baseline(recipe, known, alphabets, self.window)
        wealth = new_wealth(recipe, bets, Y, alphabets, self.window)
        self._open(alphabets, kept, [(baseline, [wealth])])
        self._lags = LagReader(bets, [X], self.max_delay)

    def _found(self) -> Delay | None:
        wealth = self._wealth(0)
        linked = wealth.evidence > -math.log2(self.alpha)
        return self._lags.delay(wealth, self.alpha) if linked else None

    @property
    def delay(self) -> int | None:
        """The lag of the strongest response; None without evidence of a link."""
        found = self._found()
        return found.peak if found else None

    @property
    def onset(self) -> int | None:
        """The lag at which the response starts: at most `delay`."""
        found = self._found()
        return found.onset if found else None

    @property
    def p_value(self) -> float:
        """For a link at any of the lags, corrected for their number."""
        return p_value(self._wealth(0).peak_evidence)

    @property
    def profile(self) -> dict[int, float]:
        """For each lag, the bits per sample by which it has improved y's prediction."""
        return dict(enumerate(self._lags.profile(self._wealth(0)).tolist(), start=1))


@dataclass(frozen=True)
class ShiftedProfile:
    profile: dict[int, float]
    delay: int | None
    """The first shift at which there is evidence of information."""


def shifted_profile(
    xs: ArrayLike,
    ys: ArrayLike,
    alphabet: Sizes = 3,
    max_delay: int = 10,
    *,
    depth: int = 6,
    estimator: int = 2,
    model: Model = "joint",
    alpha: float = 0.01,
) -> ShiftedProfile:
    """The delay by section V-B of Jiao et al. (2013), for a channel without feedback.

    For each shift d from 0, it estimates the directed information from y_(i + d) back to x_i,
    which is zero until d reaches the delay.

    Parameters
    ----------
    xs, ys
        The symbols that go into the channel, and those that come out.
    alphabet
        Symbols are 0 to `alphabet - 1`. A pair gives x and y different sizes.
    max_delay
        The longest shift to try.
    depth
        How many past symbols a prediction may use.
    estimator
        Which of the paper's four estimators gives the profile.
    model
        `"joint"` is exactly the paper's tree, and `"mixture"` learns faster.
    alpha
        The chance of a false delay, shared among the shifts.
    """
    alphabets = check.stream_sizes(check.sizes("alphabet", alphabet))
    rows = check.as_rows((xs, ys), alphabets)
    shifts = range(check.whole("max_delay", max_delay, 0, check.MAX_DELAY) + 1)
    level = check.probability("alpha", alpha) / len(shifts)
    profile, delay = {}, None
    for shift in shifts:
        later, earlier = rows[shift:, Y], rows[: max(len(rows) - shift, 0), X]
        measure = DirectedInformation(alphabets[::-1], depth, estimator, model)
        measure.update_many(later, earlier)
        profile[shift] = measure.get()
        if delay is None:
            test = InfluenceTest(alphabets[::-1], depth, same_step=True)
            test.update_many(later, earlier)
            delay = shift if test.p_value < level else None
    return ShiftedProfile(profile, delay)
