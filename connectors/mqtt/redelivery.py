"""Waiting for a broker that redelivers late. The time is always passed in.

MQTT has a broker begin a resumed session with what was not acknowledged. NATS instead sends that
once its `ack_wait` has run out, behind newer messages. It does not say who it is, but it speaks
only 3.1.1, and numbers from 1 again whenever nothing is unacknowledged. So a hole in the numbers
before the first new message shows that older ones are still to come.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from streamdi.connectors.mqtt.packets import Packet

ACK_WAIT_SECONDS = 30.0
"""NATS's default."""
_MARGIN_SECONDS = 2.0
_LAST_IDENTIFIER = 0xFFFF
_HALF = _LAST_IDENTIFIER // 2


class Redelivery:
    def __init__(self, ack_wait: float) -> None:
        self._ack_wait = ack_wait
        self.is_late = False
        """Whether the broker has shown itself to be one that redelivers late."""
        self.is_awaited = False
        self._due = -math.inf
        self._is_resuming = self._was_cut_off = False
        self._last = self._last_again = 0

    def resume(self, last_identifier: int, was_cut_off: bool, now: float) -> None:
        """A session goes on. A broker that went away may have lost count of its numbers."""
        # Between two rounds: NATS mislays a message that is acknowledged as it is sent again.
        margin = min(_MARGIN_SECONDS, self._ack_wait / 2)
        self._due = now + self._ack_wait + margin if self._ack_wait else -math.inf
        self._last, self._is_resuming, self._was_cut_off = last_identifier, True, was_cut_off

    def disconnect(self) -> None:
        self._last = self._last_again = 0
        self._is_resuming = self.is_awaited = False

    def arrive(self, packet: Packet, now: float) -> None:
        """Each message that has a number."""
        number = packet.identifier
        if self.is_awaited:
            self.is_late |= packet.dup
        elif self._is_resuming and self.is_late:
            self._decide(number != 1 or packet.dup or self._was_cut_off, now)
        elif self._is_resuming and not packet.dup:
            self._decide(number not in (1, self._last + 1, self._last_again + 1), now)
        elif number == 1 and not packet.dup and 0 < self._last < _HALF:
            self.is_late = True  # it has not merely run out of numbers
        if packet.dup:
            self._last_again = number
        else:
            self._last = number

    def _decide(self, may_follow: bool, now: float) -> None:
        self._is_resuming, self.is_awaited = False, may_follow and now < self._due

    def is_due(self, now: float) -> bool:
        return now >= self._due


def as_first_sent(arrivals: Iterable[tuple[Packet, float]]) -> list[tuple[Packet, float]]:
    """What an earlier connection was sent, by its numbers, and then the rest as it came."""
    arrivals = list(arrivals)
    new = {packet.identifier for packet, _ in arrivals if packet.qos and not packet.dup}
    near = next((packet.identifier for packet, _ in arrivals if packet.qos), 0)

    def turn(arrival: tuple[Packet, float]) -> int:
        packet = arrival[0]
        is_old = packet.dup and packet.identifier not in new
        # The numbers go round, so each is placed within half a round of the first to come.
        return (packet.identifier - near + _HALF) % _LAST_IDENTIFIER if is_old else _LAST_IDENTIFIER

    return sorted(arrivals, key=turn)
