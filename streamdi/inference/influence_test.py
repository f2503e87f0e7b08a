"""Is there a link?"""

from __future__ import annotations

from river.base import Base

from streamdi import _checks as check
from streamdi._checks import Sizes
from streamdi._state import Saveable
from streamdi.ctw.layout import X, Y
from streamdi.inference import experts
from streamdi.inference._tester import Tester


class InfluenceTest(Tester, Saveable, Base):
    """A p-value for "x tells nothing of y beyond y's own past", to read after every sample.

    docs/methods.md says what of its validity is proved, and what is measured.

    Parameters
    ----------
    alphabet, depth, z_alphabet
        As in `DirectedInformation`.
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
        self.window = check.whole_or_none("window", window, experts.MIN_WINDOW, check.MAX_WINDOW)
        self.z_alphabet = None if z_alphabet is None else check.sizes("z_alphabet", z_alphabet)

        alphabets = check.stream_sizes(self.alphabet, self.z_alphabet)
        conditions, depth = tuple(range(2, len(alphabets))), self.depth
        contexts = experts.lag_contexts(Y, X, first, depth)
        contexts += experts.whole_contexts(Y, X, first, depth)
        contexts += experts.step_contexts(X, depth) if depth else []
        near = range(first, min(depth, experts.PAIRED_LAGS) + 1)
        contexts += [((X, i), (z, j)) for z in conditions for i in near for j in near]
        bets = experts.affordable(experts.simpler_first(contexts), alphabets, Y)
        baseline, kept = experts.new_baseline(
            Y, alphabets, depth, depth, self.window, conditions, first
        )
        wager = experts.new_wager(
            bets, Y, alphabets, self.window, experts.rows_to_learn(alphabets[Y], alphabets[2:])
        )
        self._open(alphabets, kept, [(baseline, [wager])])

    @property
    def p_value(self) -> float:
        """1.0 before any evidence. Without a window it never rises."""
        return experts.p_value(self._wager(0).peak_evidence)

    @property
    def evidence(self) -> float:
        """The evidence for a link as it stands, in bits: log2 of an e-value."""
        return self._wager(0).evidence
