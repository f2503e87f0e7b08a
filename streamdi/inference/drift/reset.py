"""Starting a measure afresh when its link changes."""

from __future__ import annotations

from numpy.typing import ArrayLike
from river.stats.base import Bivariate

from streamdi._checks import Symbols
from streamdi._state import Saveable, State
from streamdi.ctw import History, checked_rows, history_of
from streamdi.inference.drift.detector import CausalDriftDetector
from streamdi.measures import PairStatistic


class ResetOnDrift(Saveable, Bivariate[float]):
    """A measure of the samples since the last change in the relationship.

    On a drift the statistic is reset, then fed the samples since the change began.

    Parameters
    ----------
    statistic
        A `DirectedInformation` or `TransferEntropy` without conditioning streams.
    detector
        By default, one with the statistic's alphabet and depth.

    Examples
    --------
    >>> from streamdi import ResetOnDrift, TransferEntropy, simulate
    >>> current = ResetOnDrift(TransferEntropy(2))
    >>> for noise in 0.1, 0.5:
    ...     link = simulate.noisy_copy(2_000, noise=noise, seed=1)
    ...     current.update_many(link.x, link.y)
    ...     print(round(current.get(), 1))
    0.5
    0.0
    """

    _kind = "ResetOnDrift"

    def __init__(
        self, statistic: PairStatistic, detector: CausalDriftDetector | None = None
    ) -> None:
        if not isinstance(statistic, PairStatistic):
            raise TypeError("statistic must be a DirectedInformation or a TransferEntropy")
        self.statistic = statistic
        self.detector = detector or CausalDriftDetector(statistic.alphabet, max(statistic.depth, 1))
        if history_of(self.detector).alphabets != history_of(statistic).alphabets:
            raise ValueError("the statistic must have the detector's alphabets, and no z_alphabet")

    def update(self, x: float, y: float) -> None:
        """Take one pair of symbols, `x` and `y`."""
        self.detector.update(x, y)
        if self.detector.drift_detected:
            self.detector._restart(self.statistic)
        else:
            self.statistic.update(x, y)

    def update_many(self, xs: ArrayLike, ys: ArrayLike) -> None:
        """The same as a loop of `update` over `xs` and `ys`. A bad batch is refused whole."""
        self._run(checked_rows(self.statistic, xs, ys))

    def _run(self, rows: Symbols) -> None:
        self.detector._run_with_resets(self.statistic, rows)

    @property
    def _history(self) -> History:
        return history_of(self.detector)

    def skip(self) -> None:
        """Record one missing sample, so that no context spans it."""
        self.detector.skip()
        if self.detector.drift_detected:
            self.detector._restart(self.statistic)
        else:
            self.statistic.skip()

    def get(self) -> float:
        """The statistic's value, over the samples since the last drift."""
        return self.statistic.get()

    def reset(self) -> None:
        """Forget everything, as if newly made."""
        self.statistic.reset()
        self.detector.reset()

    def _dump(self) -> State:
        return {}  # the arguments hold it all

    def _load(self, state: State) -> None:
        pass
