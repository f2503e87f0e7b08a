"""Both directions' tests and delays on two streams of symbols, in one pass."""

from __future__ import annotations

from streamdi._checks import Floats
from streamdi.ctw import X, Y
from streamdi.inference.evidence._tester import Tester
from streamdi.inference.evidence._wealth import Wealth
from streamdi.inference.evidence.assembly import new_baseline, new_wealth
from streamdi.inference.evidence.bets import BetRecipe, Knowledge, Streams
from streamdi.inference.evidence.lags import Delay, LagReader
from streamdi.inference.evidence.tilts import affordable
from streamdi.inference.leads import Lead

_LAGGED, _PRESENT, _STAND_IN = range(3)


class PairTests(Tester):
    """Methods take the target: `Y` asks about X -> Y.

    A stream that belongs to neither signal is known in advance, like the time of day.
    """

    def __init__(
        self,
        recipe: BetRecipe,
        alphabets: tuple[int, ...],
        depth: int,
        max_delay: int,
        window: int | None = None,
        wait: int = 0,
        streams: Streams = ((X,), (Y,)),
        far_reach: int = 0,
    ) -> None:
        targets, self._lags, self._sees_last = [], [], []
        clocks = tuple(range(len(streams[X]) + len(streams[Y]), len(alphabets)))
        for target, source in (X, Y), (Y, X):
            lists = [
                affordable(bets, alphabets, target)
                for bets in (
                    recipe.pair_bets(target, streams[source], depth, max_delay)
                    + recipe.far_bets(source, max_delay + 1, far_reach),
                    recipe.present_bets(target, source),
                    recipe.stand_in_bets(target, source),
                )
            ]
            known = Knowledge(target, max(depth, 3), max_delay, clocks, 0, streams[target][1:])
            baseline, kept = new_baseline(recipe, known, alphabets, window)
            wealths = [new_wealth(recipe, bets, target, alphabets, window, wait) for bets in lists]
            targets.append((baseline, wealths))
            self._lags.append(LagReader(lists[_LAGGED], streams[source], max(max_delay, far_reach)))
            self._sees_last.append([(source, 1) in bet.context for bet in lists[_STAND_IN]])
        self._open(alphabets, max(kept, far_reach + 2), targets)

    def _of(self, target: int, question: int) -> Wealth:
        return self._wealth(3 * target + question)

    def _only_stands_in(self, target: int) -> bool:
        """Whether the source's past informs merely by resembling its present symbol."""
        if self._of(target, _PRESENT).evidence <= max(self._of(target, _LAGGED).evidence, 0):
            return False
        won, sees_last = self._of(target, _STAND_IN).bits_won(), self._sees_last[target]
        if not any(sees_last):
            return False
        return bool(won[sees_last].max() < won[[not seen for seen in sees_last]].max())

    def lead(self, target: int, needed: float, bits: float = 0.0) -> Lead:
        evidence = self._of(target, _LAGGED).peak_evidence
        delay = self.delay(target, 0.5).peak if evidence > 0 else 0
        return Lead(
            needed, evidence, bits, delay, "labels", delay == 1 and self._only_stands_in(target)
        )

    def present_evidence(self) -> float:
        """Against "neither present symbol tells of the other, beyond that one's own past"."""
        return min(self._of(target, _PRESENT).peak_evidence for target in (X, Y))

    def delay(self, target: int, alpha: float) -> Delay:
        return self._lags[target].delay(self._of(target, _LAGGED), alpha)

    def profile(self, target: int) -> Floats:
        return self._lags[target].profile(self._of(target, _LAGGED))
