"""Finding out when a broker waits for acknowledgements. The time is always passed in.

No client is told how many messages may go unacknowledged: EMQX allows 32 whatever is asked for, and
mosquitto 20 under MQTT 3.1.1. The sign is a silence at the greatest count seen so far. A quiet feed
gives that sign too, so it is trusted for a moment only, and then put to the test again.
"""

from __future__ import annotations

import math

SMALLEST_WINDOW = 10
"""No broker's default is smaller, and under it a slow feed would be saved after each message."""
STALL_SECONDS = 0.1
"""Longer than a round trip, and short enough that a broker's queue of 1,000 does not overflow."""
LONG_STALL_SECONDS = 1.5
"""After this even a smaller count may be the limit. It spares feeds that report each second."""
TRUST_SECONDS = 3.0


class Window:
    def __init__(self) -> None:
        self.unacknowledged = self._most = 0
        self._arrived_at = self._stalled_at = -math.inf

    def arrive(self, now: float) -> None:
        self.unacknowledged += 1
        self._arrived_at = now
        if self.unacknowledged > self._most:
            self._most, self._stalled_at = self.unacknowledged, -math.inf

    def is_full(self, now: float) -> bool:
        is_trusted = now - self._stalled_at < TRUST_SECONDS
        return (is_trusted and self.unacknowledged == self._most) or self._is_stalled(now)

    def _is_stalled(self, now: float) -> bool:
        patience = STALL_SECONDS if self.unacknowledged == self._most else LONG_STALL_SECONDS
        return self.unacknowledged >= SMALLEST_WINDOW and now - self._arrived_at > patience

    def acknowledge(self, count: int, now: float) -> None:
        if self._is_stalled(now):
            self._most, self._stalled_at = self.unacknowledged, now
        self.unacknowledged -= count
