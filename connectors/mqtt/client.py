"""MQTT as a source, and as a place to publish."""

from __future__ import annotations

import asyncio
import secrets
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from hashlib import blake2b
from typing import TYPE_CHECKING, Any, Self

import msgspec
import numpy as np

from streamdi.connectors.feed import (
    IDLE_SECONDS,
    MAX_BATCH,
    FeedError,
    Message,
    Source,
    cancel,
    parse_address,
)
from streamdi.connectors.mqtt.link import RECEIVE_MAXIMUM, Link
from streamdi.connectors.payloads import MAX_PAYLOAD, topic_pattern

if TYPE_CHECKING:
    import aiomqtt
    from paho.mqtt.client import MQTTMessage

SCHEMES = ("mqtt", "mqtts")
MAX_QUEUED, MAX_QUEUED_BYTES = 10_000, 64 << 20
REMEMBERED = 2 * RECEIVE_MAXIMUM
"""How many of the last messages are recognised if the broker sends them again."""

_LASTING_SESSION, _PASSING_SESSION = 7 * 86_400, 300
_SMALLEST_USUAL_WINDOW = 10  # an MQTT 3.1.1 client cannot ask how many may go unacknowledged
_GATHER_SECONDS, _HURRIED_GATHER_SECONDS, _VERSION_5_PATIENCE = 0.025, 0.004, 0.1


def _check_topic(topic: str) -> None:
    levels = topic.split("/")
    if "#" in levels[:-1] or any(len(p) > 1 and {"+", "#"} & set(p) for p in levels) or not topic:
        raise ValueError(f"{topic!r} is not an MQTT topic: + is a whole level, and # the last one")
    if topic.startswith("$share/"):
        raise ValueError(
            "a shared subscription splits a signal between watchers, and cannot be used"
        )


class MqttSource(Source):
    """`mqtt[s]://[USER:PASSWORD@]HOST[:PORT]/TOPIC[,TOPIC...][?OPTION=VALUE&...]`

    `topics` are subscribed to as well. With `client_id`, the broker keeps the session, and the
    messages that it misses, for a week. docs/feeds.md lists the options.
    """

    def __init__(
        self, url: str, topics: Sequence[str] = (), *, client_id: str | None = None
    ) -> None:
        self._link = Link(parse_address(url, SCHEMES))
        address = self._link.address
        self._topics: list[str] = []
        for topic in (*address.topics, *topics):
            _check_topic(topic)
            # Overlapping subscriptions may each deliver a copy.
            if not any(topic_pattern(known).fullmatch(topic) for known in self._topics):
                self._topics = [t for t in self._topics if not topic_pattern(topic).fullmatch(t)]
                self._topics.append(topic)
        if not self._topics:
            raise ValueError(f"name a topic, as in {address}/sensors/#")
        self._client_id = address.options.get("client_id", client_id)
        self._queue: deque[tuple[MQTTMessage, float]] = deque()
        self._queued_bytes = 0
        self._arrived = asyncio.Event()
        self._unacknowledged: list[tuple[int, int]] = []
        # A mark is 48 bits of a message's digest, then its 16-bit packet identifier.
        self._marks: deque[int] = deque(maxlen=REMEMBERED)
        self._earlier_marks: set[int] = set()
        self._earlier_digests: set[int] = set()
        self._new_since_connecting = 0
        self._busy_at = 0.0

    def __repr__(self) -> str:
        return f"MqttSource({str(self._link.address)!r})"

    @property
    def connected(self) -> bool:  # type: ignore[override]
        return self._link.client is not None

    async def __aenter__(self) -> Self:
        lasting = self._client_id is not None
        session = _LASTING_SESSION if lasting else _PASSING_SESSION * self._link.is_version_5
        self._task = asyncio.create_task(
            self._link.keep_connected(
                self._client_id or f"streamdi-{secrets.token_hex(6)}",
                session,
                self._receive,
                self._before_connect,
                self._subscribe,
            )
        )
        self._task.add_done_callback(lambda _: self._arrived.set())
        return self

    async def __aexit__(self, *exception: object) -> None:
        await cancel(self._task, Exception)

    async def _before_connect(self) -> None:
        while self._queue:  # noqa: ASYNC110
            await asyncio.sleep(IDLE_SECONDS)
        self._unacknowledged.clear()  # the broker will send these again
        self._earlier_marks = set(self._marks)
        self._earlier_digests = {mark >> 16 for mark in self._marks}
        self._new_since_connecting = 0

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        granted = await client.subscribe([(topic, self._link.qos) for topic in self._topics])
        for topic, code in zip(self._topics, granted, strict=False):
            if getattr(code, "is_failure", code == 0x80):
                raise FeedError(f"{self._link.address} refused the subscription to {topic!r}")

    def _receive(self, packet: MQTTMessage) -> None:
        if len(packet.payload) > MAX_PAYLOAD:
            packet.payload = packet.payload[: MAX_PAYLOAD + 1]  # enough to be refused as oversized
        self._queue.append((packet, time.time()))
        self._queued_bytes += len(packet.payload)
        self._arrived.set()
        if len(self._queue) >= MAX_QUEUED or self._queued_bytes > MAX_QUEUED_BYTES:
            self._link.pause_reading()

    async def batch(self) -> list[Message]:
        if not self._queue:
            self._arrived.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(IDLE_SECONDS):
                    await self._arrived.wait()
        waiting, hurried = len(self._queue), self._link.qos and not self._link.is_version_5
        gather = _HURRIED_GATHER_SECONDS if hurried else _GATHER_SECONDS
        await asyncio.sleep(gather * (0 < waiting < MAX_BATCH))
        if len(self._queue) != waiting or waiting >= MAX_BATCH or (waiting and not hurried):
            self._busy_at = time.monotonic()
        if self._task.done() and not self._queue:
            self._task.result()
        messages = []
        for _ in range(min(len(self._queue), MAX_BATCH)):
            if message := self._hand_out(*self._queue.popleft()):
                messages.append(message)
        if self._queued_bytes < MAX_QUEUED_BYTES // 2:
            self._link.resume_reading()
        return messages

    def _hand_out(self, packet: MQTTMessage, arrival: float) -> Message | None:
        self._queued_bytes -= len(packet.payload)
        try:
            topic = packet.topic
        except UnicodeDecodeError:
            topic = ""
        repeated = False
        if packet.qos:
            self._unacknowledged.append((packet.mid, packet.qos))
            digest = int.from_bytes(
                blake2b(topic.encode() + packet.payload, digest_size=6).digest()
            )
            mark = digest << 16 | packet.mid
            if packet.dup and mark in self._earlier_marks:
                return None
            self._marks.append(mark)
            self._new_since_connecting += 1
            repeated = self._new_since_connecting < REMEMBERED and digest in self._earlier_digests
        return Message(topic, packet.payload, arrival, None, bool(packet.retain), repeated)

    @property
    def awaits_acknowledgement(self) -> bool:
        waiting = len(self._unacknowledged)
        # Version 5 brokers seldom stop short of the Receive Maximum; older ones nearly always do.
        patience = _VERSION_5_PATIENCE if self._link.is_version_5 else _HURRIED_GATHER_SECONDS
        stalled = time.monotonic() - self._busy_at > patience
        return waiting >= RECEIVE_MAXIMUM // 2 or (stalled and waiting >= _SMALLEST_USUAL_WINDOW)

    async def acknowledge(self) -> None:
        if self.connected:
            for identifier, qos in self._unacknowledged:
                self._link.acknowledge(identifier, qos)
            self._unacknowledged.clear()
        await asyncio.sleep(0)

    def position(self) -> Any:
        return np.array(self._marks, "<u8").tobytes()

    def resume(self, position: Any) -> None:
        self._marks.extend(np.frombuffer(msgspec.convert(position, bytes), "<u8").tolist())


class MqttPublisher:
    """Publishes to TOPIC/reports and TOPIC/events. No name or key becomes part of a topic."""

    def __init__(self, url: str, topic: str | None = None) -> None:
        self._link = Link(parse_address(url, SCHEMES))
        topics = [topic] if topic else self._link.address.topics
        if len(topics) != 1 or {"+", "#"} & set(topics[0]):
            raise ValueError("publishing needs one topic, without wildcards")
        self._prefix = topics[0]
        self.topics = f"{self._prefix}/reports", f"{self._prefix}/events"

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(
            self._link.keep_connected(f"streamdi-{secrets.token_hex(6)}")
        )
        return self

    async def __aexit__(self, *exception: object) -> None:
        await cancel(self._task, Exception)

    async def publish(self, records: Sequence[tuple[str, bytes]], are_events: bool) -> bool:
        """Whether the broker has taken them all."""
        if self._task.done():
            self._task.result()
        payloads = [payload for _, payload in records]
        return await self._link.publish(self.topics[are_events], payloads, qos=int(are_events))
