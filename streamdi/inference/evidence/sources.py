"""The tests of many sources against the baselines of a few targets."""

from __future__ import annotations

from collections.abc import Sequence

from streamdi.inference.evidence._tester import Tester
from streamdi.inference.evidence._wealth import Wealth
from streamdi.inference.evidence.assembly import new_baseline, new_wealth
from streamdi.inference.evidence.bets import BetRecipe, Knowledge, Streams
from streamdi.inference.evidence.tilts import Tilt, affordable


class SourceTests(Tester):
    """Every other signal is a source of each of `targets`."""

    def __init__(
        self,
        recipe: BetRecipe,
        alphabets: tuple[int, ...],
        streams: Streams,
        targets: Sequence[int],
        depth: int,
        max_delay: int,
        window: int | None,
    ) -> None:
        self._lists, self._streams, self._max_delay = recipe, streams, max_delay
        self._alphabets = alphabets
        self.wealths: dict[tuple[int, int], Wealth] = {}
        """By (target, source)."""
        questions = []
        for target in targets:
            known = Knowledge(target, depth, max_delay, own_levels=streams[target][1:])
            baseline, kept = new_baseline(recipe, known, alphabets, window)
            pairs = [(target, source) for source in range(len(streams)) if source != target]
            for pair in pairs:
                self.wealths[pair] = new_wealth(recipe, self.bets(*pair), target, alphabets, window)
            questions.append((baseline, [self.wealths[pair] for pair in pairs]))
        self._open(alphabets, kept, questions)

    def bets(self, target: int, source: int) -> list[Tilt]:
        bets = self._lists.graph_bets(target, self._streams[source], self._max_delay)
        return affordable(bets, self._alphabets, target)
