"""Several partitions as one stream, in order of event time. The time is always passed in.

A record may go once no partition can still bring an earlier one. A partition with a backlog says
how far it has got by the records that it has queued. One that is read to its end says nothing, so
the others wait a moment for it, and no longer. Each partition keeps its own order.
"""

from __future__ import annotations

import logging
import math
from bisect import bisect_right
from collections.abc import Collection
from itertools import accumulate
from typing import Generic, TypeAlias, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdi._checks import Floats

log = logging.getLogger("streamdi.kafka")

Place: TypeAlias = tuple[str, int]
Item = TypeVar("Item")

MAX_HELD_BYTES = 64 << 20
GRACE_SECONDS = 0.5
"""Records sent together reach their partitions, and then this reader, a little apart."""
PATIENCE_SECONDS = 10.0
"""A partition that says nothing for this long has most likely no leader."""
LOOKAHEAD = 16
"""A record that is later than most of the next so many has a wild time, and does not wait."""


class _Queue(Generic[Item]):
    def __init__(self, now: float) -> None:
        self.items: list[Item] = []
        self.times: Floats = np.empty(0)
        self.sizes: list[int] = []
        self.arrivals: list[float] = []
        self.bytes, self.heard_at, self.last_time = 0, now, -math.inf
        self.at_end = self.given_up = False

    def turns(self) -> Floats:
        """For each item, the time at which it goes. They never decrease."""
        times = self.times
        if (times[1:] >= times[:-1]).all():
            return times
        padded = np.concatenate([times, np.full(LOOKAHEAD, times[-1])])
        ahead = np.sort(sliding_window_view(padded, LOOKAHEAD + 1))[:, LOOKAHEAD // 2]
        return np.maximum.accumulate(np.where(times > ahead, -math.inf, times))

    def pop(self, count: int) -> list[Item]:
        items, self.times = self.items[:count], self.times[count:]
        self.bytes -= sum(self.sizes[:count])
        del self.items[:count], self.sizes[:count], self.arrivals[:count]
        return items


class Merge(Generic[Item]):
    def __init__(self) -> None:
        self._queues: dict[Place, _Queue[Item]] = {}
        self._settled_at = self._busy_at = -math.inf
        self.held_bytes = 0
        self.crowded: set[Place] = set()
        """The partitions that should not be read from for now."""

    def expect(self, places: Collection[Place], now: float) -> None:
        """Wait for these partitions from now on, and for no others."""
        for place in places:
            self._queues.setdefault(place, _Queue(now))
        for place, queue in self._queues.items():
            queue.given_up = place not in places

    @property
    def is_needed(self) -> bool:
        return len(self._queues) > 1

    def is_at_end(self, place: Place) -> bool:
        return place in self._queues and self._queues[place].at_end

    def add(
        self,
        place: Place,
        items: list[Item],
        times: list[float | None],
        sizes: list[int],
        at_end: bool,
        now: float,
    ) -> None:
        """An item with no time follows the one before it."""
        queue = self._queues.setdefault(place, _Queue(now))
        last = queue.last_time
        filled = [last := last if time is None else time for time in times]
        queue.times, queue.last_time = np.concatenate([queue.times, filled]), last
        queue.items += items
        queue.sizes += sizes
        queue.arrivals += [now] * len(items)
        queue.bytes += sum(sizes)
        self.held_bytes += sum(sizes)
        queue.at_end, queue.given_up, queue.heard_at = at_end, False, now

    def release(self, now: float, drained: bool) -> list[Item]:
        """`drained` says that all that the brokers had sent by now was added."""
        if drained:
            self._settled_at = now - GRACE_SECONDS
        else:
            self._busy_at = now
        turns = {place: queue.turns() for place, queue in self._queues.items()}
        horizon = self._horizon(turns, now) if self.is_needed else math.inf
        due = {p: t[: np.searchsorted(t, horizon, "right")] for p, t in turns.items()}
        items = [item for p, t in due.items() for item in self._queues[p].pop(len(t))]
        self.held_bytes = sum(queue.bytes for queue in self._queues.values())
        # Reading again costs a fetch, so it waits until there is room for a good part of one.
        self.crowded = {p for p in self.crowded if self._queues[p].bytes > self._share // 2}
        return [items[index] for index in np.argsort(_joined(due), kind="stable").tolist()]

    def _horizon(self, turns: dict[Place, Floats], now: float) -> float:
        ripe = max(
            (
                float(turns[place][count - 1])
                for place, queue in self._queues.items()
                if (count := bisect_right(queue.arrivals, self._settled_at))
            ),
            default=-math.inf,
        )
        horizon = math.inf
        for place, queue in self._queues.items():
            if place in self.crowded:
                queue.heard_at = now
            is_silent = now - max(queue.heard_at, self._busy_at) > PATIENCE_SECONDS
            if is_silent and not (queue.at_end or queue.given_up):
                log.warning("%s, partition %d, does not answer; going on without it", *place)
                queue.given_up = True
            unsure = 0 if place in self.crowded else LOOKAHEAD
            reached = turns[place][-1 - unsure] if len(queue.items) > unsure else -math.inf
            horizon = min(
                horizon, max(reached, ripe) if queue.at_end or queue.given_up else reached
            )
        return horizon

    @property
    def _share(self) -> int:
        return MAX_HELD_BYTES // 2 // max(len(self._queues), 1)

    def admit(self, place: Place, sizes: list[int]) -> int:
        """How many of these items there is room for. If not all, the partition is `crowded`.

        Half the memory goes to whoever comes first. The rest is shared out, so that each partition
        can always say how far it has got.
        """
        own = self._queues[place].bytes if place in self._queues else 0
        room = max(MAX_HELD_BYTES // 2 - self.held_bytes, self._share - own)
        count = max(bisect_right(list(accumulate(sizes)), room), not own)
        if count < len(sizes) and self.is_needed:
            self.crowded.add(place)
            return count
        return len(sizes)


def _joined(turns: dict[Place, Floats]) -> Floats:
    return np.concatenate([np.empty(0), *turns.values()])
