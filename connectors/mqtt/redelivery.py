"""Waiting for a broker that redelivers late. The time is always passed in.

MQTT has a broker begin a resumed session with what was not acknowledged. NATS instead sends that
once its `ack_wait` has run out, behind newer messages. It does not say who it is, but it speaks
only 3.1.1, and numbers from 1 again whenever nothing is unacknowledged. So the first message's
number shows whether older ones are still to come.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from streamdi.connectors.mqtt.packets import Packet

ACK_WAIT_SECONDS = 30.0
"""NATS's default."""
_MARGIN_SECONDS = 2.0
_LAST_IDENTIFIER = 0xFFFF


class Redelivery:
    def __init__(self, ack_wait: float) -> None:
        self._ack_wait = ack_wait
        self.renumbers = False
        """Whether the broker has been seen to number from 1 again."""
        self.is_awaited = False
        self._due = -math.inf
        self._is_first = self._was_cut_off = False
        self._last = 0

    def resume(self, last_identifier: int, was_cut_off: bool, now: float) -> None:
        """A session goes on. A broker that went away may have lost count of its numbers."""
        self._due = now + self._ack_wait + _MARGIN_SECONDS if self._ack_wait else -math.inf
        self._last, self._is_first, self._was_cut_off = last_identifier, True, was_cut_off

    def disconnect(self) -> None:
        self._last, self._is_first, self.is_awaited = 0, False, False

    def arrive(self, packet: Packet, now: float) -> None:
        """Each message that has a number."""
        number = packet.identifier
        if self._is_first:
            if self.renumbers:
                may_follow = number != 1 or packet.dup or self._was_cut_off
            else:
                may_follow = not packet.dup and number not in (1, self._last + 1)
            self._is_first, self.is_awaited = False, may_follow and now < self._due
        elif number == 1 and not packet.dup and 0 < self._last < _LAST_IDENTIFIER // 2:
            self.renumbers = True  # and not merely run out of numbers
        if not packet.dup:
            self._last = number

    def is_due(self, now: float) -> bool:
        return now >= self._due


def as_first_sent(arrivals: Iterable[tuple[Packet, float]]) -> list[tuple[Packet, float]]:
    """What an earlier connection was sent, by its numbers, and then the rest as it came."""
    arrivals = list(arrivals)
    new = [packet.identifier for packet, _ in arrivals if packet.qos and not packet.dup]
    first, known = next(iter(new), 0), set(new)

    def turn(arrival: tuple[Packet, float]) -> int:
        packet = arrival[0]
        is_old = packet.dup and packet.identifier not in known
        return (packet.identifier - first) % _LAST_IDENTIFIER if is_old else _LAST_IDENTIFIER

    return sorted(arrivals, key=turn)
