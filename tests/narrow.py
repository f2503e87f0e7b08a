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


async def bursts(reader):
    """Lists of the packets that came together: each one's body, and the whole of it."""
    data = b""
    with suppress(OSError):
        while more := await reader.read(1 << 16):
            data, start, packets = data + more, 0, []
            while True:
                body = next((i + 1 for i in range(start + 1, len(data)) if data[i] < 128), None)
                size = body and sum(
                    (b & 127) << 7 * i for i, b in enumerate(data[start + 1 : body])
                )
                if body is None or body + size > len(data):
                    break
                packets.append((data[body : body + size], data[start : body + size]))
                start = body + size
            data = data[start:]
            yield packets


async def relay(from_client, to_client, broker_port):
    from_broker, to_broker = await asyncio.open_connection("127.0.0.1", broker_port)
    queue, in_flight = deque(), 0

    def send():
        nonlocal in_flight
        count = min(len(queue), WINDOW - in_flight)
        to_client.write(b"".join(queue.popleft() for _ in range(count)))
        in_flight += count

    async def downstream():
        async for packets in bursts(from_broker):
            taken = b""
            for body, whole in packets:
                if whole[0] & 0xF6 != PUBLISH_AT_QOS_1:
                    to_client.write(whole)
                    continue
                identifier = 2 + int.from_bytes(body[:2])
                taken += bytes([PUBACK, 2]) + body[identifier : identifier + 2]
                if len(queue) + in_flight < QUEUE + WINDOW:
                    queue.append(whole)
            to_broker.write(taken)
            send()

    task = asyncio.create_task(downstream())
    async for packets in bursts(from_client):
        in_flight -= sum(whole[0] == PUBACK for _, whole in packets)
        to_broker.write(b"".join(whole for _, whole in packets if whole[0] != PUBACK))
        send()
    task.cancel()
    to_broker.close()


async def main(port, broker_port):
    server = await asyncio.start_server(lambda *ends: relay(*ends, broker_port), "127.0.0.1", port)
    await server.serve_forever()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main(*map(int, sys.argv[1:])))
