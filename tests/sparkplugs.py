"""Sparkplug B messages, encoded without streamdi."""

import struct

from brokers import START

PUMP = "spBv1.0/site/DDATA/edge/pump"


def wire(*fields):
    """Protobuf's wire format, from (field number, value) pairs."""

    def varint(n):
        return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + varint(n >> 7)

    def encoded(number, value):
        if isinstance(value, float):
            return varint(number << 3 | 1) + struct.pack("<d", value)
        if isinstance(value, int):
            return varint(number << 3) + varint(value)
        return varint(number << 3 | 2) + varint(len(value)) + value

    return b"".join(encoded(*field) for field in fields)


def sparkplug(*metrics, seconds=START):
    return wire((1, round(1_000 * seconds)), *((2, wire(*metric)) for metric in metrics))


def numbered(kind, seq, *metrics, seconds=START, node="edge", device="pump", squeeze=None):
    body = sparkplug(*metrics, seconds=seconds) + wire((3, seq % 256))
    if squeeze:
        body = wire((3, seq % 256), (4, b"SPBV1.0_COMPRESSED"), (5, squeeze(body)))
    return f"spBv1.0/site/{kind}/{node}" + f"/{device}" * kind.startswith("D"), body


def node_messages(steps, **options):
    """Two switches of a pump, whose values would be held; and a fan on the same node between."""
    messages = [numbered("NBIRTH", 0, [(1, b"bdSeq"), (11, 0)], **options)]
    for t in range(steps):
        kind, at = "DDATA" if t else "DBIRTH", {"seconds": START + t} | options
        metrics = ([(1, name), (14, t // 3 % 2)] for name in (b"x", b"y"))
        messages.append(numbered(kind, len(messages), *metrics, **at))
        messages.append(numbered(kind, len(messages), [(1, b"x"), (14, 1)], device="fan", **at))
    return messages
