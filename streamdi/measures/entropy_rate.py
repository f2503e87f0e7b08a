"""The entropy rate of one stream."""

from __future__ import annotations

from river.stats.base import Univariate

from streamdi import _checks as check
from streamdi.ctw import X
from streamdi.measures._kernel import SingleMeasure
from streamdi.measures.base import TreeStatistic


class EntropyRate(SingleMeasure, TreeStatistic, Univariate[float]):
    """How many bits per sample a stream holds, given its past.

    Parameters
    ----------
    alphabet
        Symbols are 0 to `alphabet - 1`.
    depth
        How many past symbols a prediction may use.
    estimator
        1 is the context tree's code length, and 2 the mean entropy of its predictions.
    window
        Rest on the last so many samples only.
    reset_every
        Start afresh after so many samples. Reads then give the last finished block.
    max_memory
        The cap on tree nodes, in bytes. See `memory`.

    Examples
    --------
    >>> from streamdi import EntropyRate
    >>> rate = EntropyRate(alphabet=2)
    >>> rate.update_many([0, 1] * 2_000)
    >>> round(rate.get(), 1), int(rate.predict().argmax())
    (0.0, 0)
    """

    _kind = "EntropyRate"

    def __init__(
        self,
        alphabet: int = 3,
        depth: int = 3,
        estimator: int = 1,
        window: int | None = None,
        reset_every: int | None = None,
        *,
        max_memory: int = check.DEFAULT_MEMORY,
    ) -> None:
        self._set_limits(depth, window, reset_every, max_memory)
        self.alphabet = check.whole("alphabet", alphabet, 2, check.MAX_ALPHABET)
        self.estimator = check.whole("estimator", estimator, 1, 2)
        layout = self._recipe.own(X, self.depth)
        self._open(
            self.alphabet, layout, self.estimator, self.window, self.reset_every, self.max_memory
        )
