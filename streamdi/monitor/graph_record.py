"""A graph of numbers rests on a record of its latest rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from streamdi._checks import Floats
from streamdi._state import State, count, fill
from streamdi.forecast import NEAR_LAGS, Cycle
from streamdi.inference import Recorded, Structure, structure_of
from streamdi.monitor.calendar import MAX_FOUND_CYCLES, known_cycles, with_found_cycles
from streamdi.monitor.engine import Clock
from streamdi.prepare import (
    Rows,
    find_lines,
    monthly_levels,
    on_even_steps,
    repeats,
    schedule_of,
    shared_schedules,
)

MOST_VALUES, FEWEST_ROWS, MOST_ROWS = 1 << 18, 1 << 12, 1 << 14
"""Without a shorter window, the record has so many values in all, within these numbers of rows."""
_MOST_PERIODS = 8  # at which a schedule is looked for, beside the calendar's


class GraphRecord:
    def __init__(
        self, are_text: Sequence[bool], clock: Clock, reach: int, window: int | None
    ) -> None:
        self._are_text, self._clock, self._reach = are_text, clock, reach
        most = min(max(MOST_VALUES // len(are_text), FEWEST_ROWS), MOST_ROWS)
        # The first rows only fill the lags.
        self.size, self.rows = min(window + NEAR_LAGS if window else most, most), 0
        self._values = np.zeros((self.size, len(are_text)))
        self._times = np.zeros(self.size, np.int64)

    def feed(self, rows: Rows, part: slice) -> None:
        assert rows.values is not None
        symbols, times = rows.symbols[part], rows.times[part]
        values = np.where(self._are_text, np.where(symbols < 0, np.nan, symbols), rows.values[part])
        places = (self.rows + np.arange(len(times)))[-self.size :] % self.size
        self._values[places], self._times[places] = values[-self.size :], times[-self.size :]
        self.rows += len(times)

    def _cycles(self, values: Floats, positions: Floats) -> list[list[Cycle]]:
        span = positions[-1]
        known = [cycle for cycle in known_cycles(self._clock, None) if cycle.period <= span]
        lines = find_lines([(1, on_even_steps(values, positions, self.size))])
        return [
            list(with_found_cycles(known, [k for k in lines if k.signal == signal]) or known)
            for signal in range(values.shape[1])
        ]

    def _take_off_schedules(
        self, values: Floats, positions: Floats, cycles: Sequence[Sequence[Cycle]]
    ) -> None:
        every = {cycle for own in cycles for cycle in own}
        known = sorted({cycle.period for cycle in every if not cycle.tracked})
        # Each signal has its own estimate of a cycle that they share.
        found = Counter(round(cycle.period) for own in cycles for cycle in own if cycle.tracked)
        lags = Counter(lag for own in repeats(values, positions) for lag in own)
        smooth, tried = (
            known + [period for period, signals in among.most_common(most) if signals > 1]
            for among, most in ((found, MAX_FOUND_CYCLES), (lags, _MOST_PERIODS))
        )
        periods = shared_schedules(values, positions, smooth, tried)
        for signal, period in enumerate(periods):
            if period and not self._are_text[signal]:
                own = values[:, signal : signal + 1]
                own -= schedule_of(own, positions, period).at(positions)

    def structure(self, alpha: float, standing: Collection[tuple[int, int]]) -> Structure:
        if not self.rows:
            return Structure()
        places = np.arange(max(self.rows - self.size, 0), self.rows) % self.size
        values, times = self._values[places], self._times[places]
        positions = (times - times[0]) / self._clock.step
        if (levels := monthly_levels(values, times, self._clock.step)) is not None:
            values -= np.where(self._are_text, 0, levels)
        cycles = self._cycles(values, positions)
        self._take_off_schedules(values, positions, cycles)
        record = Recorded(values.T.copy(), self._are_text, positions, cycles)
        return structure_of(record, self._reach, alpha, standing)

    def dump(self) -> State:
        kept = slice(self.rows)
        return {"rows": self.rows, "values": self._values[kept], "times": self._times[kept]}

    def load(self, state: State) -> None:
        self.rows = count(state["rows"])
        fill(self._values[: self.rows], state["values"], -1e150, 1e150, allow_nan=True)
        fill(self._times[: self.rows], state["times"], -1e18, 1e18)
