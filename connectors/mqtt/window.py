"""Finding out when a broker waits for acknowledgements. The time is always passed in.

No client is told how many messages may go unacknowledged: EMQX allows 32 whatever is asked for, and
mosquitto's count varies under load. The sign is a silence. A quiet feed gives that sign too, but
only a broker that held messages back answers the acknowledgement with a burst. After that proof no
silence is waited for, until it is time to put the broker to the test again.
"""

from __future__ import annotations

import math

SMALLEST_WINDOW = 10
"""No broker's default is smaller, and under it a slow feed would be saved after each message."""
STALL_SECONDS = 0.1
"""Longer than a round trip, and short enough that a broker's queue of 1,000 does not overflow."""
HURRY_SECONDS = 10.0
"""Each test costs a stall, and each hurry that is not needed costs syncs of the disk."""


class Window:
    def __init__(self) -> None:
        self.unacknowledged = 0
        self._arrived_at = self._tested_at = self._hurried_until = -math.inf

    def arrive(self, now: float) -> None:
        self.unacknowledged += 1
        self._arrived_at = now
        if self.unacknowledged == SMALLEST_WINDOW and now - self._tested_at < STALL_SECONDS:
            self._hurried_until = now + HURRY_SECONDS

    def is_hurried(self, now: float) -> bool:
        return now < self._hurried_until

    def is_full(self, now: float) -> bool:
        is_held = self.is_hurried(now) or now - self._arrived_at >= STALL_SECONDS
        return is_held and self.unacknowledged >= SMALLEST_WINDOW

    def acknowledge(self, count: int, now: float) -> None:
        if self.is_full(now) and not self.is_hurried(now):
            self._tested_at = now
        self.unacknowledged -= count
