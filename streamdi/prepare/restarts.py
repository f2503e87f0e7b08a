"""Clocks that start again, as a logger's does at each boot, and a rig's at each trial.

A reading that goes back to the start of its clock is held. If all the signals go on from there,
a new stretch has begun, and its times are shifted to follow the last one's. If not, it was late.
"""

from __future__ import annotations

from bisect import bisect
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import TYPE_CHECKING

import msgspec

from streamdi._state import State, count
from streamdi.prepare.clock import FIRST_DATE, LARGEST_SECONDS, SECOND

if TYPE_CHECKING:
    from streamdi.prepare._aligner import Aligner

_RUN = 8  # readings in order: fewer are strays
_NEAR = 0.1  # of a stretch. Boots differ in length, but a later time is more likely sent twice
_REMEMBERED = 64  # joins that the rows have passed
_FAR = round(FIRST_DATE * SECOND)
_LARGEST = round(LARGEST_SECONDS * SECOND)
_Reading = tuple[int, float]


class Restarts:
    """Times come in as the clock gave them, and go out shifted."""

    def __init__(self, width: int, lateness: int, most_held: int, longest_break: int) -> None:
        self._lateness, self._most_held, self._longest_break = lateness, most_held, longest_break
        self._openings: list[list[_Reading]] = [[] for _ in range(width)]
        self._held: dict[int, deque[_Reading]] = {}
        self.joins: list[tuple[int, int]] = []
        """Where each stretch ends, and the shift after it."""
        self.count = self.shift = 0

    @property
    def held(self) -> int:
        return sum(map(len, self._held.values()))

    def wants(self, signal: int) -> bool:
        """Whether `take` must see its next reading, even if that is in order."""
        return bool(self._held) or len(self._openings[signal]) < _RUN

    def unshifted(self, time: int) -> int:
        place = bisect(self.joins, time, key=lambda join: join[0] + 1)
        return time - self.joins[place - 1][1] if place else time

    def take(
        self, signal: int, time: int, value: float, aligner: Aligner
    ) -> Iterator[tuple[int, int, float]]:
        """The readings that may now be queued. Each must be, before the next is asked for."""
        self._held.setdefault(signal, deque()).append((time, value))
        yield from self.release(aligner)

    def release(self, aligner: Aligner, final: bool = False) -> Iterator[tuple[int, int, float]]:
        while True:
            for signal, held in list(self._held.items()):
                while held and not self._may_start_again(signal, aligner):
                    yield self._let_go(signal)
            is_sure = any(map(_rises, self._held.values())) and not self._awaited(aligner)
            if is_sure and not self._is_sent_twice() and self._join(aligner):
                continue
            if not (self._held and (is_sure or final or self._is_left_behind(aligner))):
                return
            yield from map(self._let_go, list(self._held))

    def _let_go(self, signal: int) -> tuple[int, int, float]:
        time, value = reading = self._held[signal].popleft()
        if not self._held[signal]:
            del self._held[signal]
        if len(self._openings[signal]) < _RUN:
            self._openings[signal].append(reading)
        return signal, time + self.shift, value

    def _may_start_again(self, signal: int, aligner: Aligner) -> bool:
        held, opening = self._held[signal], self._openings[signal]
        if len(opening) < 2 or all(len(seen) < _RUN for seen in self._openings):
            return False
        time, first, reached = held[0][0], opening[0][0], self._reached(signal, aligner)
        if reached <= first or time >= reached - self._lateness:
            return False
        slack = _NEAR * (reached - first) if abs(reached) < _FAR else opening[1][0] - first
        if time > first + slack or any(a[0] > b[0] for a, b in pairwise(islice(held, _RUN))):
            return False
        leap = held[-1][0] - held[-2][0] if len(held) > 1 else 0
        is_back = held[-1][0] >= reached and 2 * leap > reached - time
        return not is_back and len(held) <= self._most_held

    def _reached(self, signal: int, aligner: Aligner) -> int:
        return self.unshifted(aligner.vouched(signal))

    def _awaited(self, aligner: Aligner) -> list[int]:
        """The signals that have yet to start again. Rows may have gone on without a silent one."""
        has_rows = any(
            seen[0][0] + self.shift < aligner.last_row for seen in self._openings if seen
        )
        return [
            signal
            for signal, seen in enumerate(self._openings)
            if signal not in self._held and (len(seen) > 1 or not has_rows)
        ]

    def _is_left_behind(self, aligner: Aligner) -> bool:
        """Whether another signal's clock has run on, long after the held ones started again."""
        end, signal = max((self._reached(signal, aligner), signal) for signal in self._held)
        going = [other for other in self._awaited(aligner) if self._openings[other][1:]]
        most = end + max(_NEAR * (end - self._openings[signal][0][0]), _RUN * self._spacing())
        return any(self._reached(other, aligner) > most for other in going)

    def _spacing(self) -> int:
        spans = [seen[-1][0] - seen[0][0] for seen in self._openings if len(seen) == _RUN]
        return max(max(spans, default=0) // (_RUN - 1), 1)

    def _is_sent_twice(self) -> bool:
        """Whether the stretch's own first readings have come again. Flat ones show nothing."""
        pairs = [
            list(zip(self._openings[signal], held, strict=False))
            for signal, held in self._held.items()
        ]
        is_same = all(str(old) == str(new) for own in pairs for old, new in own)  # NaN too
        return is_same and any(len({str(old[1]) for old, _ in own}) > 1 for own in pairs)

    def _join(self, aligner: Aligner) -> bool:
        start, end = min(held[0][0] for held in self._held.values()), aligner.end
        # Before there is a plan, the step may prove longer than the spacing.
        step = aligner.step if aligner.planned else 3 * self._spacing()
        shift = ((end - start) // step + self._longest_break + 2) * step
        if abs(shift) > _LARGEST or abs(start + shift) > _LARGEST:
            return False
        self.joins.append((end, shift))
        while len(self.joins) > _REMEMBERED and self.joins[0][0] < aligner.last_row:
            del self.joins[0]
        self.shift, self.count = shift, self.count + 1
        self._openings = [[] for _ in self._openings]
        return True

    def next_join(self, after: int) -> int | None:
        place = bisect(self.joins, after, key=lambda join: join[0] + 1)
        return self.joins[place][0] if place < len(self.joins) else None

    def dump(self) -> State:
        return {
            "openings": self._openings,
            "held": [list(self._held.get(signal, ())) for signal in range(len(self._openings))],
            "joins": self.joins,
            "counts": [self.count, self.shift],
        }

    def load(self, state: State) -> None:
        openings, held = (
            msgspec.convert(state[name], list[list[_Reading]]) for name in ("openings", "held")
        )
        self.joins = sorted(msgspec.convert(state["joins"], list[tuple[int, int]]))
        self.count, self.shift = (count(number, _LARGEST, -_LARGEST) for number in state["counts"])
        for time in [time for time, _ in chain(*openings, *held)] + list(chain(*self.joins)):
            count(time, 2 * _LARGEST, -2 * _LARGEST)
        for signal, (_, opening, own) in enumerate(
            zip(self._openings, openings, held, strict=True)
        ):
            self._openings[signal] = opening[:_RUN]
            self._held |= {signal: deque(own)} if own else {}


def _rises(held: deque[_Reading]) -> bool:
    return len(held) >= _RUN and held[-1][0] > held[0][0]
