"""Publishing MQTT over a bare socket, since a client would cost as much as the watcher."""

import math
import socket
import time

_CONNECT = b"\x10\x0c\0\4MQTT\4\2\xff\xff\0\0"  # version 3.1.1, with no name
_PING, _DISCONNECT = b"\xc0\0", b"\xe0\0"


def _varint(n):
    return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + _varint(n >> 7)


def _packet(topic, payload, qos, number):
    payload = payload if isinstance(payload, bytes) else str(payload).encode()
    identifier, name = (number % 65_535 + 1).to_bytes(2) * qos, topic.encode()
    body = len(name).to_bytes(2) + name + identifier + payload
    return bytes([0x30 | qos << 1]) + _varint(len(body)) + body


def publish(port, messages, qos, per_second=math.inf, at_once=20):
    """At QoS 0 or 1. Returns the rate, once the broker has them all."""
    packets = [_packet(*message, qos, number) for number, message in enumerate(messages)]
    with socket.create_connection(("127.0.0.1", port)) as link, link.makefile("rb") as replies:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.sendall(_CONNECT)
        assert replies.read(4) == b"\x20\2\0\0"
        start, unread = time.monotonic(), 0
        for done in range(0, len(packets), at_once):
            time.sleep(max(start + done / per_second - time.monotonic(), 0))
            link.sendall(b"".join(some := packets[done : done + at_once]))
            unread += 4 * len(some) * qos
            if unread > 4_000:
                unread -= len(replies.read(2_000))
        link.sendall(_PING)
        assert len(replies.read(unread + 2)) == unread + 2
        link.sendall(_DISCONNECT)
    return len(packets) / (time.monotonic() - start)
