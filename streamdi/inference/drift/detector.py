"""Did the relationship change?"""

from __future__ import annotations

from typing import Any

from river.base import DriftDetector

from streamdi import _checks as check
from streamdi._checks import Sizes
from streamdi._state import Saveable
from streamdi.inference.drift.event import Drift
from streamdi.inference.drift.watch import DriftWatch
from streamdi.inference.evidence import BET_RECIPES


class CausalDriftDetector(DriftWatch, Saveable, DriftDetector):
    """Reports when a link between x and y appears, vanishes or changes, and then re-arms.

    It watches X -> Y, Y -> X and the same-step link, and is silent when a signal changes while
    the links stay as they were.

    Parameters
    ----------
    alphabet
        Symbols are 0 to `alphabet - 1`. A pair gives x and y different sizes.
    depth
        How many past symbols a prediction may use.
    false_alarm_every
        The least mean number of unchanging samples between false alarms. Ten times as many make
        detection about a sixth slower.
    max_delay
        Also watch single lags past `depth`, up to this one.

    Examples
    --------
    >>> from streamdi import CausalDriftDetector, simulate
    >>> detector = CausalDriftDetector(2)
    >>> for noise in 0.1, 0.5:
    ...     link = simulate.noisy_copy(2_000, noise=noise, seed=1)
    ...     for x, y in zip(link.x, link.y):
    ...         detector.update(x, y)
    ...         if detector.drift_detected:
    ...             print(detector.drift.direction, detector.drift.change)
    x_to_y vanished
    """

    _kind = "CausalDriftDetector"
    _recipes = BET_RECIPES

    def __init__(
        self,
        alphabet: Sizes = 3,
        depth: int = 3,
        *,
        false_alarm_every: int = 100_000,
        max_delay: int | None = None,
    ) -> None:
        self.alphabet = check.sizes("alphabet", alphabet)
        self.depth = check.whole("depth", depth, 1, check.MAX_DEPTH)
        self.false_alarm_every = check.whole("false_alarm_every", false_alarm_every, 100, 10**15)
        self.max_delay = check.whole_or_none("max_delay", max_delay, 1, check.MAX_WATCHED_DELAY)
        reach = max(self.depth, self.max_delay or 0)
        self._start(
            self._recipe,
            check.stream_sizes(self.alphabet),
            self.depth,
            reach,
            self.false_alarm_every,
        )

    def update(self, x: Any, y: Any = ..., z: Any = None) -> None:
        """Take one pair of symbols, `x` and `y`. There is no conditioning stream, so no `z`."""
        if y is ...:
            raise TypeError(
                "CausalDriftDetector watches the link between two streams, and got one value. "
                "river's wrappers, such as DriftRetrainingClassifier, pass only the model's error: "
                "give them drift.ADWIN() or drift.binary.DDM(). To retrain on causal drift, call "
                "detector.update(x, y) in your loop, and model = model.clone() whenever "
                "detector.drift_detected. For raw numbers, streamdi.Influence does the same."
            )
        super().update(x, y, z)

    @property
    def drift_detected(self) -> bool:
        """Whether the last `update`, or any sample of the last `update_many`, found a change."""
        return bool(self._events) and self._events[-1].sample >= self._rows_before_call

    @property
    def drift(self) -> Drift | None:
        """The latest change found."""
        return self._events[-1] if self._events else None

    @property
    def drifts(self) -> list[Drift]:
        """The last 1,000 changes found, oldest first."""
        return list(self._events)
