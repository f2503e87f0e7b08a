"""Two feeds: the kernel, and its sums kept by stretch, so that old ones can be let go."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import State, count, fill
from streamdi.prepare import Feed
from streamdi.ticks._tally import WIDTH, Tally
from streamdi.ticks.leads import Scale, Weighing

MOST_STRETCHES = 32
_SHORTEST, _LONGEST = 64, 4_096  # rows in a new stretch
_PARTS = 16  # of a window, or of all the rows so far
_BLOCKS = (8, 2), (4, 4), (1, 4)
"""By how many feeds are events: the least moves in a block, and times its band's lag. A bounce
cancels within a few moves, and the pairs of events that meet by chance within a few lags."""
_FIRST_ROW, _FIRST_TIME, _LAST_TIME = range(3)


class TickPair:
    """A window is in rows or in microseconds."""

    def __init__(self, feeds: Sequence[Feed], rows: int | None, span: int | None) -> None:
        self._window_rows, self._window_span = rows, span
        grain, kinds = max(feed.grain for feed in feeds), [feed.kind for feed in feeds]
        block = _BLOCKS[sum(kind in ("events", "changes") for kind in kinds)]
        self.tally = Tally(kinds, [feed.size for feed in feeds], grain, block)
        self.scale = Scale(feeds, self.tally.lags, grain)
        self.parts = np.empty((0, WIDTH))
        """The sums of each closed stretch."""
        self._marks = np.empty((0, 3), np.int64)
        self.rows = self.time = self._first_row = self._first_time = 0

    def take(self, values: Floats, times: NDArray[np.int64]) -> tuple[int, bool]:
        """Takes rows up to the end of a stretch. Returns how many, and whether it has ended."""
        if self.rows == self._first_row:
            self._first_time = int(times[0])
        kept = self._first_row - int(self._marks[0, _FIRST_ROW]) if len(self._marks) else 0
        size = min(max(kept // _PARTS, _SHORTEST), _LONGEST)
        if self._window_rows:
            size = min(size, max(self._window_rows // _PARTS, 1))
        room = max(self._first_row + size - self.rows, 1)
        if self._window_span:
            end = self._first_time + self._window_span // _PARTS
            room = min(room, int(np.searchsorted(times, end)) + 1)
        taken = min(room, len(times))
        self.tally.feed(values[:taken], times[:taken])
        self.rows, self.time = self.rows + taken, int(times[taken - 1])
        if taken == room:
            self._close()
        return taken, taken == room

    def _close(self) -> None:
        self.parts = np.vstack([self.parts, self.tally.sums])
        self._marks = np.vstack([self._marks, [self._first_row, self._first_time, self.time]])
        self.tally.sums[:], self._first_row = 0, self.rows
        firsts = self._marks[:, _FIRST_ROW]
        is_old = firsts < self.rows - (self._window_rows or self.rows)
        if self._window_span:
            is_old |= self._marks[:, _LAST_TIME] <= self.time - self._window_span
        self.forget(int(is_old.sum()))
        if len(self.parts) > MOST_STRETCHES:
            self._join_two()

    def _join_two(self) -> None:
        """Recent stretches stay shorter, to show a change; but not so much that one outweighs."""
        ends = np.append(self._marks[:, _FIRST_ROW], self.rows)
        first = int(((ends[2:] - ends[:-2]) / (self.rows - ends[:-2]) ** 0.7).argmin())
        self.parts[first] += self.parts[first + 1]
        self._marks[first, _LAST_TIME] = self._marks[first + 1, _LAST_TIME]
        self.parts = np.delete(self.parts, first + 1, 0)
        self._marks = np.delete(self._marks, first + 1, 0)

    def forget(self, stretches: int) -> None:
        self.parts, self._marks = self.parts[stretches:], self._marks[stretches:]

    def start_of(self, stretch: int) -> tuple[int, int]:
        """Its first row, and that row's time."""
        return int(self._marks[stretch, _FIRST_ROW]), int(self._marks[stretch, _FIRST_TIME])

    def weighing(self) -> Weighing:
        return Weighing(np.vstack([self.parts, self.tally.sums]), self.scale)

    def dump(self) -> State:
        return {
            "tally": self.tally.dump(),
            "parts": self.parts,
            "marks": self._marks,
            "rows": [self._first_row, self.rows],
            "times": [self._first_time, self.time],
        }

    def load(self, state: State) -> None:
        self.tally.load(state["tally"])
        kept = count(len(state["marks"]) // 3, MOST_STRETCHES)
        self.parts, self._marks = np.empty((kept, WIDTH)), np.empty((kept, 3), np.int64)
        fill(self.parts, state["parts"], -np.inf, np.inf)
        fill(self._marks, state["marks"], -(1 << 61), 1 << 61)
        self._first_row, self.rows = map(count, state["rows"])
        self._first_time, self.time = (count(t, 1 << 61, -(1 << 61)) for t in state["times"])
