"""Recognising the messages that a broker sends again."""

from __future__ import annotations

from collections import deque
from hashlib import blake2b
from itertools import islice

import numpy as np

from streamdi.connectors.mqtt.link import RECEIVE_MAXIMUM
from streamdi.connectors.mqtt.packets import Packet

REMEMBERED = 2 * RECEIVE_MAXIMUM
"""How many of the last messages are recognised."""


def mark_of(packet: Packet) -> int:
    """48 bits of the message's digest, then its 16-bit packet identifier."""
    digest = blake2b(packet.topic + packet.payload, digest_size=6).digest()
    return int.from_bytes(digest) << 16 | packet.identifier


class Marks:
    def __init__(self) -> None:
        self._marks: deque[int] = deque(maxlen=REMEMBERED)
        self._earlier: set[int] = set()
        self._earlier_digests: set[int] = set()
        self._since_connecting = self.unsaved = 0

    def reconnect(self) -> None:
        self._earlier = set(self._marks)
        self._earlier_digests = {mark >> 16 for mark in self._marks}
        self._since_connecting = 0

    @property
    def last_identifier(self) -> int:
        return self._marks[-1] & 0xFFFF if self._marks else 0

    def came_earlier(self, mark: int) -> bool:
        """On an earlier connection."""
        return mark in self._earlier

    def came_lately(self, mark: int) -> bool:
        """On this connection. Some brokers send again whatever waits long to be acknowledged."""
        return mark in islice(reversed(self._marks), self._since_connecting)

    def add(self, mark: int) -> bool:
        """True if the same bytes came on the same topic before the connection was lost."""
        self._marks.append(mark)
        self._since_connecting += 1
        self.unsaved += 1
        return self._since_connecting < REMEMBERED and mark >> 16 in self._earlier_digests

    def dump(self, only_unsaved: bool) -> bytes:
        marks = list(islice(reversed(self._marks), self.unsaved if only_unsaved else None))
        return np.array(marks[::-1], "<u8").tobytes()

    def load(self, data: bytes) -> None:
        self._marks.extend(np.frombuffer(data, "<u8").tolist())
