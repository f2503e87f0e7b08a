"""The latest rows, kept to be searched and to be replayed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import State, count, fill
from streamdi.prepare._recorder import Recorder
from streamdi.prepare.clock import SECOND

FEWEST_ROWS, MOST_ROWS = 1024, 4096
"""A pair's record is as long as its window, within these."""


class Timeline(NamedTuple):
    timed: bool
    step: int
    """In microseconds, or 1 without times."""
    period: float | None = None
    """The user's, in steps."""

    @property
    def step_seconds(self) -> float | None:
        return self.step / SECOND if self.timed else None


class Excerpt(NamedTuple):
    """Some rows, oldest first."""

    values: Floats
    """[row, signal]. A label is its number."""
    positions: Floats
    """In steps since the first row of all."""
    origin: int
    """That row's time."""
    timeline: Timeline

    @property
    def times(self) -> NDArray[np.int64]:
        return self.origin + np.rint(self.positions * self.timeline.step).astype(np.int64)

    def part(self, rows: slice) -> Excerpt:
        return Excerpt(self.values[rows], self.positions[rows], self.origin, self.timeline)


class Record:
    """A ring of `size` rows. The first two signals' means are also kept at so many `scales`."""

    def __init__(self, signals: int, size: int, timeline: Timeline, scales: int = 0) -> None:
        self.size, self.timeline = size, timeline
        self._values, self._positions = np.zeros((size, signals)), np.zeros(size)
        self._means = Recorder(2, 1, scales)
        self._origin = self.rows = 0

    @classmethod
    def of_pair(cls, signals: int, window: int | None, timeline: Timeline) -> Record:
        # Each scale spans 16 times the last. A cycle far longer than the window is only a trend.
        scales = 1 + sum(4 * (window or math.inf) > FEWEST_ROWS * 16**n for n in (1, 2))
        return cls(signals, min(max(window or MOST_ROWS, FEWEST_ROWS), MOST_ROWS), timeline, scales)

    @property
    def holds_all(self) -> bool:
        """While it does, a restart loses nothing."""
        return self.rows <= self.size

    def _placed(self, times: NDArray[np.int64]) -> Floats:
        self._origin = self._origin if self.rows else int(times[0])
        return (times - self._origin) / self.timeline.step

    def add(self, values: Floats, times: NDArray[np.int64]) -> None:
        """At most `size` rows at a time."""
        start = self.rows % self.size
        fitting = min(len(times), self.size - start)
        for ring, new in (self._values, values), (self._positions, self._placed(times)):
            ring[start : start + fitting], ring[: len(new) - fitting] = new[:fitting], new[fitting:]
        self._means.add(values, times, self.timeline.step)
        self.rows += len(times)

    def last(self, rows: int | None = None) -> Excerpt:
        kept = min(self.rows, self.size, self.size if rows is None else rows)
        places = np.arange(self.rows - kept, self.rows) % self.size
        values = self._values.take(places, axis=0)
        return Excerpt(values, self._positions[places], self._origin, self.timeline)

    def followed_by(self, values: Floats, times: NDArray[np.int64], earlier: int) -> Excerpt:
        """Rows that are still to be added, after so many `earlier` ones."""
        positions = self._placed(times)
        if earlier:
            before = self.last(earlier)
            values = np.concatenate([before.values, values])
            positions = np.concatenate([before.positions, positions])
        return Excerpt(values, positions, self._origin, self.timeline)

    def scales(self) -> list[Excerpt]:
        """The rows; and then, where they reach further back, means over runs of 16, 256, ..."""
        scales, reach = [self.last()], 0.0
        timed, step, period = self.timeline
        for stride, means in self._means.series():
            if stride * len(means) > 1.2 * max(reach, np.ptp(scales[0].positions)):
                timeline = Timeline(timed, step * stride, period and period / stride)
                scales.append(Excerpt(means, np.arange(float(len(means))), self._origin, timeline))
                reach = stride * len(means)
        return scales

    def time_of(self, row: int) -> int:
        """For a row that is no longer kept, the time of the oldest that is."""
        position = self._positions[max(row, self.rows - self.size, 0) % self.size]
        return self._origin + round(float(position) * self.timeline.step)

    def dump(self) -> State:
        return {
            "values": self._values[: self.rows],
            "positions": self._positions[: self.rows],
            "means": self._means.dump(),
            "counts": [self.rows, self._origin],
        }

    def load(self, state: State) -> None:
        rows, origin = state["counts"]
        self.rows, self._origin = count(rows), count(origin, 10**18, -(10**18))
        fill(self._values[:rows], state["values"], -1e150, 1e150, allow_nan=True)
        fill(self._positions[:rows], state["positions"], -4e18, 4e18)
        if state["means"]:
            self._means.load(state["means"])
