"""A message as it comes from the broker.

Under MQTT 5, paho spends more on each message's properties than the service does on all the rest,
and none of them is used. So the usual message is read here, and any other is left to paho.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import msgspec

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

_LONGEST_PROPERTIES = 127  # a longer length takes several bytes


class Packet(msgspec.Struct, gc=False):
    topic: bytes
    payload: bytes
    qos: int
    identifier: int
    dup: bool
    retain: bool


def usual_packet(header: int, body: bytes | bytearray, is_version_5: bool) -> Packet | None:
    """From a PUBLISH packet's first byte, and all that follows its length."""
    qos, topic_end = header >> 1 & 3, 2 + int.from_bytes(body[:2])
    start = identifier_end = topic_end + 2 * qos
    if is_version_5:
        if start >= len(body) or body[start] > _LONGEST_PROPERTIES:
            return None
        start += 1 + body[start]
    if qos > 1 or topic_end == 2 or start > len(body):
        return None
    identifier = int.from_bytes(body[topic_end:identifier_end])
    topic, payload = bytes(body[2:topic_end]), bytes(body[start:])
    return Packet(topic, payload, qos, identifier, bool(header & 8), bool(header & 1))


def from_paho(message: MQTTMessage) -> Packet:
    try:
        topic = message.topic.encode()
    except UnicodeDecodeError:
        topic = b""
    flags = bool(message.dup), bool(message.retain)
    return Packet(topic, bytes(message.payload), message.qos, message.mid, *flags)
