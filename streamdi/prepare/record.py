"""A monitor's recent rows, kept to look for cycles and curves in, and to be gone through again."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import State, count, fill
from streamdi.prepare._recorder import Recorder
from streamdi.prepare.cycles import Line, find_lines, on_even_steps, steps_before, young_line
from streamdi.prepare.months import monthly_levels
from streamdi.prepare.schedule import MOST_PHASES, shared_schedules

FEWEST_ROWS, MOST_ROWS = 1024, 4096
_FIRST_SEARCH, _LONGEST_WAIT = 128, 16_384


class Record:
    """Keeps as many rows as the window has, within those limits. `step` is in the times' unit."""

    def __init__(self, window: int | None, step: int, given: int = 0) -> None:
        self.size = min(max(window or MOST_ROWS, FEWEST_ROWS), MOST_ROWS)
        self._ring, self._step = np.zeros((self.size, 3 + given)), step
        # Each scale spans 16 times the last. A cycle far longer than the window is only a trend.
        coarsest = 1 + sum(4 * (window or math.inf) > FEWEST_ROWS * 16**n for n in (1, 2))
        self._recorder = Recorder(2, 1, coarsest)
        self._origin = self.rows = 0

    def positioned(self, values: Floats, times: NDArray[np.int64]) -> Floats:
        """Rows of (x, y, the steps since the first row, the given signals...)."""
        if not self.rows and len(times):
            self._origin = int(times[0])
        rows = np.empty((len(times), self._ring.shape[1]))
        for signal, column in enumerate(values.T):  # numpy copies short rows slowly
            rows[:, signal + (signal >= 2)] = column
        rows[:, 2] = (times - self._origin) / self._step
        return rows

    def add(self, rows: Floats, times: NDArray[np.int64]) -> None:
        """At most `FEWEST_ROWS` at a time."""
        start = self.rows % self.size
        fitting = min(len(rows), self.size - start)
        self._ring[start : start + fitting] = rows[:fitting]
        self._ring[: len(rows) - fitting] = rows[fitting:]
        self._recorder.add(rows, times, self._step)
        self.rows += len(rows)

    def recent(self) -> Floats:
        """Oldest first."""
        start = self.rows % self.size
        return np.concatenate([self._ring[start : self.rows], self._ring[:start]])

    def last(self, rows: int) -> Floats:
        """At most `FEWEST_ROWS`, oldest first."""
        return self._ring[np.arange(max(self.rows - rows, 0), self.rows) % self.size]

    def time_of(self, row: int) -> int:
        """For a row that is no longer kept, the time of the oldest that is."""
        position = self._ring[max(row, self.rows - self.size, 0) % self.size, 2]
        return self._origin + round(float(position) * self._step)

    @property
    def next_search(self) -> int:
        """Often at first, so that a cycle is found soon after it can be."""
        if self.rows < _FIRST_SEARCH:
            return _FIRST_SEARCH
        wait = min(1 << (self.rows.bit_length() - 1 - (self.rows < FEWEST_ROWS)), _LONGEST_WAIT)
        return (self.rows // wait + 1) * wait

    def next_search_after(self, change: int) -> int:
        """A verdict that came at that row may be a cycle setting in: look as at the start."""
        wait = max(1 << (self.rows - change).bit_length(), 2 * _FIRST_SEARCH)
        is_due = change > FEWEST_ROWS and wait <= 2 * self.size
        return min(change + wait, self.next_search) if is_due else self.next_search

    def lines(self, young: bool = False) -> list[Line]:
        """With `young`, also those that have not yet had the turns to show in a spectrum."""
        recent = self.recent()
        # A coarser record is worth a search only if it reaches further back than the last.
        records = [(1, on_even_steps(recent[:, :2], recent[:, 2], self.size))]
        for stride, means in self._recorder.series():
            if stride * len(means) > 1.2 * records[-1][0] * len(records[-1][1]):
                records.append((stride, means))
        lines = find_lines(records)
        for signal in {0, 1} - {line.signal for line in lines} if young else ():
            lines += filter(None, [young_line(records[0][1][:, signal], signal)])
        return lines

    def shares_a_long_schedule(self, periods: Sequence[float]) -> bool:
        """On one of these periods that has too many phases to be seen in the rows themselves."""
        long = [period for period in periods if period > MOST_PHASES]
        for stride, means in self._recorder.series() if long else ():
            tried, places = [period / stride for period in long], np.arange(float(len(means)))
            if len(means) and any(shared_schedules(means, places, tried, tried)):
                return True
        return False

    def monthly_levels(self, rows: Floats) -> Floats | None:
        """For rows that are laid out as the record's are."""
        times = self._origin + np.rint(rows[:, 2] * self._step).astype(np.int64)
        levels = monthly_levels(np.delete(rows, 2, axis=1), times, self._step)
        return None if levels is None else np.insert(levels, 2, 0, axis=1)

    def rows_with(self, line: Line) -> int:
        """How many of the latest rows the line's cycle has run through."""
        recent = self.recent()
        series = on_even_steps(recent[:, :2], recent[:, 2], self.size)[:, line.signal]
        before = steps_before(series, line.period) if self.rows > FEWEST_ROWS else 0
        first = recent[-1, 2] - (len(series) - before) if before else -math.inf
        return max(int(np.count_nonzero(recent[:, 2] > first)), _FIRST_SEARCH)

    def dump(self) -> State:
        return {
            "ring": self._ring[: self.rows],
            "recorder": self._recorder.dump(),
            "counts": [self.rows, self._origin],
        }

    def load(self, state: State) -> None:
        self.rows, self._origin = (
            count(state["counts"][0]),
            count(state["counts"][1], 10**18, -(10**18)),
        )
        fill(self._ring[: self.rows], state["ring"], -1e150, 1e150, allow_nan=True)
        if not np.abs(self._ring[:, 2]).max() < 4e18:
            raise ValueError("a position is out of range")
        self._recorder.load(state["recorder"])
