"""A stand-in for EMQX's limits, in front of a real broker: python narrow.py PORT BROKER_PORT

At most 32 messages go unacknowledged and 1,000 more wait; the rest are dropped. mosquitto cannot
play this part alone, since it sends all that it has queued after an acknowledgement.
"""

import asyncio
import sys
from collections import deque
from contextlib import suppress

WINDOW, QUEUE = 32, 1_000
PUBLISH_AT_QOS_1, PUBACK = 0x32, 0x40


async def packets(reader):
    """Each packet's first byte, its body, and the whole of it."""
    with suppress(EOFError, OSError):
        while True:
            head = await reader.readexactly(2)
            while head[-1] & 0x80:
                head += await reader.readexactly(1)
            body = await reader.readexactly(sum((b & 127) << 7 * i for i, b in enumerate(head[1:])))
            yield head[0], body, head + body


async def relay(from_client, to_client, broker_port):
    from_broker, to_broker = await asyncio.open_connection("127.0.0.1", broker_port)
    queue, in_flight = deque(), 0

    def send():
        nonlocal in_flight
        while queue and in_flight < WINDOW:
            to_client.write(queue.popleft())
            in_flight += 1

    async def downstream():
        async for first, body, whole in packets(from_broker):
            if first & 0xF6 != PUBLISH_AT_QOS_1:
                to_client.write(whole)
                continue
            identifier = 2 + int.from_bytes(body[:2])
            to_broker.write(bytes([PUBACK, 2]) + body[identifier : identifier + 2])
            if len(queue) < QUEUE:
                queue.append(whole)
                send()

    task = asyncio.create_task(downstream())
    async for first, _, whole in packets(from_client):
        if first == PUBACK:
            in_flight -= 1
            send()
        else:
            to_broker.write(whole)
    task.cancel()
    to_broker.close()


async def main(port, broker_port):
    server = await asyncio.start_server(lambda *ends: relay(*ends, broker_port), "127.0.0.1", port)
    await server.serve_forever()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main(*map(int, sys.argv[1:])))
