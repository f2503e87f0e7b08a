"""The monitor as a river statistic."""

from __future__ import annotations

from typing import Any

import msgspec
from river.stats.base import Bivariate

from streamdi._state import Saveable, State, count, real
from streamdi.inference import Drift
from streamdi.monitor import Monitor, check_readings, last_point
from streamdi.reports import Report, TimedDrift

REFRESH_EVERY = 16
"""Samples. Reading the estimate costs as much as a hundred updates, and it moves slowly."""


class Influence(Saveable, Bivariate[float]):
    """How many bits per sample x's past tells of y, on raw values; and whether that has changed.

    `get`, `reverse` and `drift_detected` are brought up to date at every 16th sample, once the
    first 128 have come.

    Parameters
    ----------
    window
        Rest on the last so many samples only, so that the bits follow the present.
    max_delay
        The longest delay to try, in samples. By default, 128.
    depth
        How many past symbols a context tree may use, when both signals are switches or labels.
    false_alarm_every
        The least mean number of unchanging samples between false drifts.
    reset_on_drift
        Let the bits cover only the time since the last drift.

    Examples
    --------
    >>> import numpy as np
    >>> from streamdi import Influence
    >>> x, noise = np.random.default_rng(1).normal(size=(2, 4_000))
    >>> influence = Influence()
    >>> for t in range(2, 4_000):
    ...     influence.update(x[t], (1 if t < 3_000 else 3) * x[t - 2] + noise[t])
    ...     if t == 2_999:
    ...         print(round(influence.get(), 1))
    ...     if influence.drift_detected:
    ...         print(influence.drift.direction, influence.drift.change)
    0.5
    x_to_y strengthened
    """

    _kind = "Influence"

    def __init__(
        self,
        window: int | None = None,
        *,
        max_delay: int | None = None,
        depth: int = 2,
        false_alarm_every: int = 100_000,
        reset_on_drift: bool = False,
    ) -> None:
        self.window, self.max_delay, self.depth = window, max_delay, depth
        self.false_alarm_every, self.reset_on_drift = false_alarm_every, reset_on_drift
        self._monitor = Monitor(
            window=window,
            max_delay=max_delay,
            depth=depth,
            false_alarm_every=false_alarm_every,
            reset_on_drift=reset_on_drift,
        )
        self._samples, self._bits = 0, (0.0, 0.0)
        self.drift_detected = False
        """Whether the last `update` found a change."""
        self.drift: Drift | None = None
        """The latest change found."""

    def update(self, x: Any, y: Any) -> None:
        """Take the next values of `x` and `y`: numbers, booleans, labels, or None for missing."""
        self._monitor.update(x, y)
        self._samples += 1
        self.drift_detected = False
        if self._samples % REFRESH_EVERY == 0:
            for event in self._monitor.events():
                if isinstance(event, Drift):
                    self.drift_detected, self.drift = True, event
            if point := last_point(self._monitor):
                self._bits = point.x_to_y_bits, point.y_to_x_bits

    def get(self) -> float:
        """The bits per sample from x to y."""
        return self._bits[0]

    @property
    def reverse(self) -> float:
        """The bits from y to x."""
        return self._bits[1]

    def report(self) -> Report:
        """The monitor's whole answer, as of now."""
        return self._monitor.report()

    def _check(self, values: tuple[Any, Any], names: list[str]) -> None:
        check_readings(self._monitor, values, names)

    def _dump(self) -> State:
        drift = [self.drift_detected, self.drift]
        return {
            "monitor": self._monitor,
            "samples": self._samples,
            "bits": self._bits,
            "drift": drift,
        }

    def _load(self, state: State) -> None:
        if not isinstance(state["monitor"], Monitor):
            raise TypeError("the monitor is of the wrong kind")
        self._monitor, self._samples = state["monitor"], count(state["samples"])
        self._bits = real(state["bits"][0]), real(state["bits"][1])
        self.drift_detected, self.drift = msgspec.convert(
            state["drift"], tuple[bool, TimedDrift | None]
        )
