"""The directed information rate."""

from __future__ import annotations

from streamdi import _checks as check
from streamdi.measures.base import PairStatistic
from streamdi.measures.results import Entropy


class DirectedInformation(PairStatistic):
    """How many bits per sample x's past and present tell of y, beyond y's own past.

    x_i counts as coming before y_i, so a same-step link shows as X -> Y. Where that order is not
    known, use `TransferEntropy`.

    Parameters
    ----------
    alphabet
        Symbols are 0 to `alphabet - 1`. A pair gives x and y different sizes.
    depth
        How many past symbols a prediction may use.
    estimator
        Which of the four estimators of Jiao et al. (2013) `get` returns. 3 and 4 are never
        negative; 2 and 4 are smoother.
    model
        `"joint"` is exactly the paper's. `"mixture"` learns faster, and reports no influence
        between independent streams.
    window
        Rest on the last so many samples only.
    reset_every
        Start afresh after so many samples. Reads then give the last finished block.
    delay
        Pair y_i with x_(i - delay): the paper's shifted directed information. `reverse` is then
        of the shifted pair too.
    z_alphabet
        The size of a conditioning stream's alphabet, or a tuple of sizes for several.
    max_memory
        The cap on tree nodes, in bytes. See `memory`.

    Examples
    --------
    >>> from streamdi import DirectedInformation, simulate
    >>> channel = simulate.feedback_channel(20_000, seed=1)
    >>> di = DirectedInformation(alphabet=2)
    >>> di.update_many(channel.x, channel.y)
    >>> round(di.get(), 1), round(channel.forward, 1)
    (0.4, 0.4)
    """

    _kind = "DirectedInformation"
    _strictly_past = False

    def entropy(self, estimator: int = 2) -> Entropy:
        """Entropy rates and causally conditional ones, by estimator 1 or 2."""
        term = check.whole("estimator", estimator, 1, 2) - 1
        means, _ = self._means()
        forward, reverse, y = means[term::4]
        x = means[10 + term]
        return Entropy(y, y - forward, x, x - reverse)
