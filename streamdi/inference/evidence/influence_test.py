"""Is there a link?"""

from __future__ import annotations

from river.base import Base

from streamdi import _checks as check
from streamdi._checks import Sizes
from streamdi._state import Saveable
from streamdi.ctw import Y
from streamdi.inference.evidence._tester import Tester
from streamdi.inference.evidence.assembly import MIN_WINDOW, new_baseline, new_wealth
from streamdi.inference.evidence.bets import BET_RECIPES, Knowledge
from streamdi.inference.evidence.tilts import affordable
from streamdi.inference.leads import p_value


class InfluenceTest(Tester, Saveable, Base):
    """A p-value for "x tells nothing of y beyond y's own past", to read after every sample.

    docs/methods/bets.md says what of its validity is proved, and what is measured.

    Parameters
    ----------
    alphabet
        Symbols are 0 to `alphabet - 1`. A pair gives x and y different sizes.
    depth
        How many past symbols a prediction may use.
    z_alphabet
        The size of a conditioning stream's alphabet, or a tuple of sizes for several.
    same_step
        Let x_i (and z_i) count as coming before y_i.
    window
        Weigh only the last so many samples, so that the p-value rises again after a link ends.
        With no link, it then falls below p at most about p times in every `window` samples.

    Examples
    --------
    >>> from streamdi import InfluenceTest, simulate
    >>> link = simulate.noisy_copy(200, seed=1)
    >>> forward, reverse = InfluenceTest(2), InfluenceTest(2)
    >>> forward.update_many(link.x, link.y)
    >>> reverse.update_many(link.y, link.x)
    >>> forward.p_value < 0.001, reverse.p_value < 0.05
    (True, False)
    """

    _kind = "InfluenceTest"
    _recipes = BET_RECIPES

    def __init__(
        self,
        alphabet: Sizes = 3,
        depth: int = 3,
        same_step: bool = False,
        *,
        window: int | None = None,
        z_alphabet: Sizes | None = None,
    ) -> None:
        check.one_of("same_step", same_step, (False, True))
        first = 0 if same_step else 1
        self.alphabet = check.sizes("alphabet", alphabet)
        self.depth = check.whole("depth", depth, first, check.MAX_DEPTH)
        self.same_step = bool(same_step)
        self.window = check.whole_or_none("window", window, MIN_WINDOW, check.MAX_WINDOW)
        self.z_alphabet = None if z_alphabet is None else check.sizes("z_alphabet", z_alphabet)

        alphabets = check.stream_sizes(self.alphabet, self.z_alphabet)
        recipe, conditions = self._recipe, tuple(range(2, len(alphabets)))
        bets = affordable(recipe.influence_bets(first, self.depth, conditions), alphabets, Y)
        known = Knowledge(Y, self.depth, self.depth, conditions, first)
        baseline, kept = new_baseline(recipe, known, alphabets, self.window)
        wait = recipe.rows_to_learn(alphabets[Y], alphabets[2:])
        wealth = new_wealth(recipe, bets, Y, alphabets, self.window, wait)
        self._open(alphabets, kept, [(baseline, [wealth])])

    @property
    def p_value(self) -> float:
        """1.0 before any evidence. Without a window it never rises."""
        return p_value(self._wealth(0).peak_evidence)

    @property
    def evidence(self) -> float:
        """The evidence for a link as it stands, in bits: log2 of an e-value."""
        return self._wealth(0).evidence
