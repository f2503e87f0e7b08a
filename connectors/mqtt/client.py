"""MQTT as a source."""

from __future__ import annotations

import asyncio
import logging
import secrets
import time
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

import msgspec

from streamdi._checks import shown
from streamdi.connectors.feed import (
    IDLE_SECONDS,
    MAX_BATCH,
    Loss,
    Message,
    Source,
    cancel,
    parse_address,
)
from streamdi.connectors.mqtt.link import RECEIVE_MAXIMUM, SCHEMES, Link, SubscriptionError
from streamdi.connectors.mqtt.marks import Marks, mark_of
from streamdi.connectors.mqtt.packets import Packet
from streamdi.connectors.mqtt.redelivery import ACK_WAIT_SECONDS, Redelivery, as_first_sent
from streamdi.connectors.mqtt.topics import SPARKPLUG, Topics, covers
from streamdi.connectors.mqtt.unkept import Unkept
from streamdi.connectors.mqtt.window import Window
from streamdi.connectors.payloads import MAX_PAYLOAD
from streamdi.prepare import seconds

if TYPE_CHECKING:
    import aiomqtt

    from streamdi.connectors.mqtt.sparkplug import Sparkplug

log = logging.getLogger("streamdi.mqtt")

MAX_QUEUED, MAX_QUEUED_BYTES = 10_000, 64 << 20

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
    sequences: dict[str, Any] = {}
    is_late: bool = False
    unkept: list[str] | None = None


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
        whole_nodes = address.choice("sequence", ("true", "false")) == "true"
        self._topics = Topics((*address.topics, *topics), whole_nodes)
        self._checks_sequences = whole_nodes
        if not self._topics.wanted:
            raise ValueError(f"name a topic, as in {address}/sensors/#")
        self._former_topics: list[str] = []
        self._client_id = address.options.get("client_id", client_id)
        self._has_session = self._has_connected = self._is_subscribing = False
        self._granted_qos = self._link.qos
        self._found_loss: Loss | None = None
        self._loss: Loss | None = None
        self._queue: deque[tuple[Packet, float]] = deque()
        self._queued_bytes = 0
        self._arrived = asyncio.Event()
        self._window, self._marks, self._unkept = Window(), Marks(), Unkept()
        ack_wait = address.options.get("ack_wait", ACK_WAIT_SECONDS)
        self._redelivery = Redelivery(seconds("ack_wait", ack_wait, zero=True) or 0)
        self._unacknowledged: dict[int, int] = {}  # each packet's QoS, by its identifier
        self._has_told_of_strays = False
        self._asks_for_births = address.choice("rebirth", ("false", "true")) == "true"
        self._asked: set[str] = set()
        self._asked_at = 0.0
        self._sparkplug: Sparkplug | None = None
        self.holdups = self._link.holdups
        self.skipped: Counter[str] = Counter()
        if any(topic.startswith(SPARKPLUG) for topic in self._topics.wanted):
            self._started_sparkplug()

    def __repr__(self) -> str:
        return f"MqttSource({str(self._link.address)!r})"

    @property
    def connected(self) -> bool:  # type: ignore[override]
        return self._link.client is not None

    @property
    def problem(self) -> str | None:  # type: ignore[override]
        return self._link.holdups.sentence

    @property
    def holding(self) -> bool:  # type: ignore[override]
        return self._redelivery.is_awaited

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
        if self._redelivery.is_awaited:  # these must not go ahead of older ones, and come again
            self._queue = deque(arrival for arrival in self._queue if not arrival[0].qos)
            self._queued_bytes = sum(len(packet.payload) for packet, _ in self._queue)
            self._link.holdups.end("broker", "redelivery", quietly=True)
        self._redelivery.disconnect()
        self._is_subscribing = False
        while self._queue:  # noqa: ASYNC110
            await asyncio.sleep(IDLE_SECONDS)
        self._unacknowledged.clear()  # the broker will send these again
        self._marks.reconnect()
        self._window = Window()
        if self._sparkplug:
            self._sparkplug.doubt_births()
        if self._has_session:
            last = self._marks.last_identifier
            self._redelivery.resume(last, self._has_connected, time.monotonic())
        # Only the answer to the subscription tells whether a loss comes before the first message.
        self._is_subscribing = True

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        link = self._link
        if self._has_session and not link.session_present:
            self._lose("did not keep the session")
        had_session, self._has_session = self._has_session and link.session_present, True
        try:
            granted = await link.subscribe(client, self._topics.subscribed, link.qos)
        except SubscriptionError as error:
            if self._topics.subscribed == self._topics.wanted:
                raise
            log.warning("%s, so lost Sparkplug messages go unnoticed", error)
            self._topics = Topics(self._topics.wanted, whole_nodes=False)
            granted = await link.subscribe(client, self._topics.subscribed, link.qos)
        if self._granted_qos and not granted:
            log.warning("%s grants only QoS 0, and keeps nothing while away", link.address)
        if had_session and not granted:
            self._lose("keeps nothing at QoS 0")
        elif had_session and not self._found_loss:
            self._found_loss = self._unkept.loss(lambda topic: self._topics.read(topic.encode())[1])
        for topic in self._former_topics:
            if topic not in self._topics.subscribed:
                await client.unsubscribe(topic)
            if not any(covers(present, topic) for present in self._topics.subscribed):
                log.warning("no longer reading %r; the monitors keep what it taught them", topic)
        self._former_topics, self._granted_qos = [], granted
        self._has_connected, self._is_subscribing = True, False

    def _lose(self, why: str) -> None:
        self._found_loss = Loss(f"the broker {why}, so what came while away is gone")
        log.warning("messages were lost: %s", self._found_loss.cause)

    def _receive(self, packet: Packet) -> None:
        if len(packet.payload) > MAX_PAYLOAD:
            packet.payload = packet.payload[: MAX_PAYLOAD + 1]  # enough to be refused as oversized
        self._queue.append((packet, time.time()))
        self._queued_bytes += len(packet.payload)
        self._arrived.set()
        if packet.qos:
            self._window.arrive(now := time.monotonic())
            if not self._link.is_version_5:
                self._redelivery.arrive(packet, now)
        if len(self._queue) >= MAX_QUEUED or self._queued_bytes > MAX_QUEUED_BYTES:
            self._link.pause_reading()

    def _must_wait(self) -> bool:
        redelivery, holdups = self._redelivery, self._link.holdups
        if self._is_subscribing or not redelivery.is_awaited:
            return self._is_subscribing
        if self._link.session_present and not redelivery.is_due(time.monotonic()):
            sentence = (
                "Waiting for the broker to send again what was not acknowledged, "
                "which it does only after its ack_wait."
            )
            holdups.begin("broker", sentence, "redelivery")
            return True
        self._queue, redelivery.is_awaited = deque(as_first_sent(self._queue)), False
        holdups.end("broker", "redelivery")
        return False

    async def batch(self) -> list[Message]:
        if not self._queue:
            self._arrived.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(IDLE_SECONDS):
                    await self._arrived.wait()
        is_hurried = self._loss or self._window.is_hurried(time.monotonic())
        await asyncio.sleep(_GATHER_SECONDS * (0 < len(self._queue) < MAX_BATCH and not is_hurried))
        self._loss, must_wait = None, self._must_wait()
        if self._task.done() and (must_wait or not self._queue):
            self._task.result()
        if must_wait:
            await asyncio.sleep(_GATHER_SECONDS)
            return []
        self._loss, self._found_loss = self._found_loss, None
        messages: list[Message] = []
        for _ in range(min(len(self._queue), MAX_BATCH)):
            if self._loss:
                break
            messages += self._hand_out()
        if self._queued_bytes < MAX_QUEUED_BYTES // 2:
            self._link.resume_reading()
        return messages

    def loss(self) -> Loss | None:
        return self._loss

    def _hand_out(self) -> list[Message]:
        """The first packet's messages. If it shows a loss, it stays for the next batch."""
        (packet, arrival), marks = self._queue[0], self._marks
        topic, is_wanted, is_of_whole_node = self._topics.read(packet.topic)
        mark = mark_of(packet) if packet.qos else 0
        came_lately = packet.dup and marks.came_lately(mark)
        is_known = came_lately or (packet.dup and marks.came_earlier(mark))
        is_numbered = is_of_whole_node and self._checks_sequences
        if is_numbered and not (is_known or packet.retain):
            with suppress(ImportError):  # it is told with the message
                self._loss = self._started_sparkplug().loss_before(topic, packet.payload)
            if self._loss:
                return []
        self._queue.popleft()
        self._queued_bytes -= len(packet.payload)
        # Once only: after that, its identifier may be another message's.
        if packet.qos and not came_lately:
            self._unacknowledged[packet.identifier] = packet.qos
        elif packet.qos:
            self._window.unacknowledged -= 1
        if is_known:
            self.skipped["repeated"] += 1
            return []
        repeated = bool(packet.qos) and marks.add(mark)
        if not is_wanted:
            self._skip_stray(topic, is_expected=topic.startswith(SPARKPLUG))
            return []
        if not is_numbered:
            self._unkept.note(topic, packet.qos)
        if not topic.startswith(SPARKPLUG):
            return [Message(topic, packet.payload, arrival, None, packet.retain, repeated)]
        found = self._from_sparkplug(topic, packet.payload)
        self.skipped["control"] += not found
        return [Message(t, p, arrival, None, packet.retain, repeated) for t, p in found]

    def _skip_stray(self, topic: str, is_expected: bool) -> None:
        self.skipped["other_topic"] += 1
        if not (is_expected or self._has_told_of_strays):
            self._has_told_of_strays = True
            log.warning("skipping %s, and any other topic that was not asked for", shown(topic))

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
        self._marks.unsaved, self._unkept.has_changed = 0, False
        if self._sparkplug:
            self._sparkplug.forget_changes()
        if self.connected:
            self._window.acknowledge(len(self._unacknowledged), time.monotonic())
            self._link.acknowledge(self._unacknowledged.items())
            self._unacknowledged.clear()
        await asyncio.sleep(0)

    def _position(self, only_new: bool) -> Any:
        births, sequences = self._sparkplug.dump(only_new) if self._sparkplug else ({}, {})
        position = _Position(
            self._marks.dump(only_new),
            self._has_session,
            self._topics.subscribed + self._former_topics,
            births,
            sequences,
            self._redelivery.is_late,
            self._unkept.dump(only_new),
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
        self._marks.load(saved.marks)
        self._unkept.load(saved.unkept)
        self._has_session, self._redelivery.is_late = saved.has_session, saved.is_late
        self._former_topics = [t for t in saved.topics if t not in self._topics.subscribed]
        if saved.births or saved.sequences:
            self._started_sparkplug().load(saved.births, saved.sequences)
