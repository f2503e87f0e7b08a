"""What is not linear: bets on where in its forecast each signal fell, from the other's symbols.

The forecast's density times such a tilt is again a density, so nothing leaks through the bins.
Text has no forecast to fall in, and its labels are bet on as they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from streamdi._checks import DEFAULT_MEMORY, Floats
from streamdi.ctw import Forest
from streamdi.forecast import PHASE_BINS, SYMBOL_COLUMNS
from streamdi.inference.evidence._baseline import Baseline, Blend
from streamdi.inference.evidence._tester import Tester
from streamdi.inference.evidence.assembly import new_baseline, new_wealth
from streamdi.inference.evidence.bets import ForecastRecipe, Knowledge, ResidualStreams
from streamdi.inference.evidence.lags import Delay, LagReader
from streamdi.inference.evidence.linear import negligible, shrunk
from streamdi.inference.evidence.tilts import Tilt, affordable

SURPRISES, CLOCK = SYMBOL_COLUMNS
STREAMS = CLOCK + 2
"""A row holds both levels' symbols, both surprises', and each target's clock: the phase of the
main cycle, or how large a surprise is due."""
SURPRISE_BINS = 3


@lru_cache(maxsize=64)
def _bets(
    recipe: ForecastRecipe,
    streams: ResidualStreams,
    alphabets: tuple[int, ...],
    near: int,
    far: int,
) -> tuple[list[Tilt], LagReader]:
    bets = affordable(recipe.residual_bets(streams, near, far), alphabets, streams.target)
    return bets, LagReader(bets, (streams.source_level, streams.source_surprise), max(near, far))


class ResidualTests(Tester):
    """Methods take the target."""

    def __init__(
        self,
        recipe: ForecastRecipe,
        level_sizes: Sequence[int],
        are_text: Sequence[bool],
        reach: int,
        window: int | None,
    ) -> None:
        alphabets = (*level_sizes, SURPRISE_BINS, SURPRISE_BINS, PHASE_BINS, PHASE_BINS)
        # Forecasts find the long delays between numbers, at a tenth of the cost.
        near, far = min(reach, recipe.near_reach), reach * any(are_text)
        targets, kept, self._lags = [], max(near, far) + 3, []
        for own, source in (0, 1), (1, 0):
            target = own if are_text[own] else SURPRISES + own
            streams = ResidualStreams(target, own, source, SURPRISES + source, CLOCK + own)
            if are_text[own]:
                known = Knowledge(target, 3, near, (CLOCK + own,), 0)
                baseline, needed = new_baseline(recipe, known, alphabets, window)
                kept = max(kept, needed)
            else:
                correctors, controls = recipe.residual_baseline(streams)
                baseline = Baseline(
                    Forest(recipe.own(target, 1), alphabets, DEFAULT_MEMORY),
                    Blend(correctors, alphabets, SURPRISE_BINS, recipe.corrector_switch_rate),
                    Blend(controls, alphabets, SURPRISE_BINS, recipe.control_switch_rate),
                )
            bets, lags = _bets(recipe, streams, alphabets, near, far)
            targets.append((baseline, [new_wealth(recipe, bets, target, alphabets, window)]))
            self._lags.append(lags)
        self._open(alphabets, kept, targets)

    def evidence(self, target: int) -> float:
        wealth = self._wealth(target)
        return wealth.evidence - negligible(wealth.steps_covered)

    def bits(self, target: int) -> float:
        """What the bets together have won a sample, before their evidence was tempered."""
        wealth = self._wealth(target)
        evidence = wealth.evidence
        return shrunk(max(2 * evidence, 0) / max(wealth.steps_covered, 1), evidence)

    def delay(self, target: int, alpha: float) -> Delay:
        return self._lags[target].delay(self._wealth(target), alpha)

    def profile(self, target: int) -> Floats:
        return self._lags[target].profile(self._wealth(target))
