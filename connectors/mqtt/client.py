"""MQTT as a source."""

from __future__ import annotations

import asyncio
import logging
import re
import secrets
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from hashlib import blake2b
from itertools import islice
from typing import TYPE_CHECKING, Any, Self

import msgspec
import numpy as np

from streamdi.connectors.feed import (
    IDLE_SECONDS,
    MAX_BATCH,
    Loss,
    Message,
    Source,
    cancel,
    parse_address,
)
from streamdi.connectors.mqtt.link import RECEIVE_MAXIMUM, SCHEMES, Link
from streamdi.connectors.mqtt.packets import Packet
from streamdi.connectors.mqtt.topics import SPARKPLUG, subscriptions
from streamdi.connectors.mqtt.window import Window
from streamdi.connectors.payloads import MAX_PAYLOAD, topic_pattern

if TYPE_CHECKING:
    import aiomqtt

    from streamdi.connectors.mqtt.sparkplug import Sparkplug

log = logging.getLogger("streamdi.mqtt")

MAX_QUEUED, MAX_QUEUED_BYTES = 10_000, 64 << 20
REMEMBERED = 2 * RECEIVE_MAXIMUM
"""How many of the last messages are recognised if the broker sends them again."""

_LASTING_SESSION, _PASSING_SESSION = 7 * 86_400, 300
_GATHER_SECONDS = 0.025
_POSITION_TAG = b"session:"  # without it, a position is release 1's: the marks alone
_REBIRTH_SECONDS = 30.0  # a birth is large, and every other reader of the node gets it too


class _Position(msgspec.Struct, array_like=True):
    marks: bytes
    has_session: bool
    topics: list[str] = []
    """All that the session may be subscribed to."""
    births: dict[str, Any] = {}


class MqttSource(Source):
    """Messages from an MQTT broker.

    Parameters
    ----------
    url
        `mqtt[s]://[USER:PASSWORD@]HOST[:PORT]/TOPIC[,TOPIC...][?OPTION=VALUE&...]`, or `ws[s]://`
        and the same. docs/feeds.md lists the options.
    topics
        More topics to subscribe to, beside those in the URL.
    client_id
        With one, the broker keeps the session, and the messages that it misses, for a week.
    """

    def __init__(
        self, url: str, topics: Sequence[str] = (), *, client_id: str | None = None
    ) -> None:
        self._link = Link(parse_address(url, SCHEMES))
        address = self._link.address
        self._topics = subscriptions((*address.topics, *topics))
        if not self._topics:
            raise ValueError(f"name a topic, as in {address}/sensors/#")
        self._wanted = re.compile("|".join(topic_pattern(t).pattern for t in self._topics), re.S)
        self._former_topics: list[str] = []
        self._client_id = address.options.get("client_id", client_id)
        self._has_session = False
        self._found_loss: Loss | None = None
        self._loss: Loss | None = None
        self._queue: deque[tuple[Packet, float]] = deque()
        self._queued_bytes = 0
        self._arrived = asyncio.Event()
        self._window = Window()
        self._unacknowledged: list[tuple[int, int]] = []
        # A mark is 48 bits of a message's digest, then its 16-bit packet identifier.
        self._marks: deque[int] = deque(maxlen=REMEMBERED)
        self._earlier_marks: set[int] = set()
        self._earlier_digests: set[int] = set()
        self._new_since_connecting = self._new_marks = 0
        self._asks_for_births = address.choice("rebirth", ("false", "true")) == "true"
        self._asked: set[str] = set()
        self._asked_at = 0.0
        self._sparkplug: Sparkplug | None = None
        if any(topic.startswith(SPARKPLUG) for topic in self._topics):
            self._started_sparkplug()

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
        self._new_since_connecting, self._window = 0, Window()
        if self._sparkplug:
            self._sparkplug.doubt_births()

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        if self._has_session and not (self._link.session_present and self._link.qos):
            why = "did not keep the session" if self._link.qos else "keeps nothing at QoS 0"
            self._found_loss = Loss(f"the broker {why}, so what came while away is gone")
            log.warning("messages were lost: %s", self._found_loss.cause)
        self._has_session = True
        await self._link.subscribe(client, self._topics, self._former_topics)
        self._former_topics = []

    def _receive(self, packet: Packet) -> None:
        if len(packet.payload) > MAX_PAYLOAD:
            packet.payload = packet.payload[: MAX_PAYLOAD + 1]  # enough to be refused as oversized
        self._queue.append((packet, time.time()))
        self._queued_bytes += len(packet.payload)
        self._arrived.set()
        if packet.qos:
            self._window.arrive(time.monotonic())
        if len(self._queue) >= MAX_QUEUED or self._queued_bytes > MAX_QUEUED_BYTES:
            self._link.pause_reading()

    async def batch(self) -> list[Message]:
        if not self._queue:
            self._arrived.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(IDLE_SECONDS):
                    await self._arrived.wait()
        gathers = 0 < len(self._queue) < MAX_BATCH and not self._window.is_hurried(time.monotonic())
        await asyncio.sleep(_GATHER_SECONDS * gathers)
        if self._task.done() and not self._queue:
            self._task.result()
        self._loss, self._found_loss = self._found_loss, None
        messages: list[Message] = []
        for _ in range(0 if self._loss else min(len(self._queue), MAX_BATCH)):
            messages += self._hand_out(*self._queue.popleft())
        if self._queued_bytes < MAX_QUEUED_BYTES // 2:
            self._link.resume_reading()
        return messages

    def loss(self) -> Loss | None:
        return self._loss

    def _hand_out(self, packet: Packet, arrival: float) -> list[Message]:
        self._queued_bytes -= len(packet.payload)
        try:
            topic = packet.topic.decode()
        except UnicodeDecodeError:
            topic = ""
        repeated = False
        if packet.qos:
            self._unacknowledged.append((packet.identifier, packet.qos))
            digest = int.from_bytes(blake2b(packet.topic + packet.payload, digest_size=6).digest())
            mark = digest << 16 | packet.identifier
            if packet.dup and mark in self._earlier_marks:
                return []
            self._marks.append(mark)
            self._new_since_connecting += 1
            self._new_marks += 1
            repeated = self._new_since_connecting < REMEMBERED and digest in self._earlier_digests
        if not self._wanted.fullmatch(topic):  # the session queued it for a former subscription
            return []
        found = [(topic, packet.payload)]
        if topic.startswith(SPARKPLUG):
            found = self._from_sparkplug(topic, packet.payload)
        return [Message(t, p, arrival, None, packet.retain, repeated) for t, p in found]

    def _started_sparkplug(self) -> Sparkplug:
        if self._sparkplug is None:
            from streamdi.connectors.mqtt.sparkplug import Sparkplug

            self._sparkplug = Sparkplug()
        return self._sparkplug

    def _from_sparkplug(self, topic: str, payload: bytes) -> list[tuple[str, Any]]:
        try:
            sparkplug = self._started_sparkplug()
        except ImportError as error:  # under "#", this may be nobody's signal
            return [(topic, ValueError(str(error)))]
        found = sparkplug.decode(topic, payload)
        if self._asks_for_births and found and "DEATH" not in topic.split("/")[2]:
            if time.monotonic() - self._asked_at > _REBIRTH_SECONDS:
                self._asked, self._asked_at = set(), time.monotonic()
            request = sparkplug.rebirth_request(found[0][0], time.time())
            if request and request[0] not in self._asked and self._link.send(*request):
                self._asked.add(request[0])
        return found

    @property
    def awaits_acknowledgement(self) -> bool:
        waiting = len(self._unacknowledged)
        is_full = waiting > 0 and self._window.is_full(time.monotonic())
        return is_full or waiting >= RECEIVE_MAXIMUM // 2

    async def acknowledge(self) -> None:
        self._new_marks = 0
        if self._sparkplug:
            self._sparkplug.changed.clear()
        if self.connected:
            self._window.acknowledge(len(self._unacknowledged), time.monotonic())
            self._link.acknowledge(self._unacknowledged)
            self._unacknowledged.clear()
        await asyncio.sleep(0)

    def _position(self, only_new: bool) -> Any:
        marks = list(islice(reversed(self._marks), self._new_marks if only_new else None))
        position = _Position(
            np.array(marks[::-1], "<u8").tobytes(),
            self._has_session,
            self._topics + self._former_topics,
            self._sparkplug.dump(only_new) if self._sparkplug else {},
        )
        return _POSITION_TAG + msgspec.msgpack.encode(position)

    def position(self) -> Any:
        return self._position(only_new=False)

    def progress(self) -> Any:
        return self._position(only_new=True)

    def resume(self, position: Any) -> None:
        data = msgspec.convert(position, bytes)
        if data.startswith(_POSITION_TAG):
            saved = msgspec.msgpack.decode(data[len(_POSITION_TAG) :], type=_Position)
        else:
            saved = _Position(data, has_session=bool(data))
        self._marks.extend(np.frombuffer(saved.marks, "<u8").tolist())
        self._has_session = saved.has_session
        self._former_topics = [topic for topic in saved.topics if topic not in self._topics]
        if saved.births:
            self._started_sparkplug().load(saved.births)
