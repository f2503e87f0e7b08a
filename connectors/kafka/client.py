"""Kafka as a source, and as a place to publish."""

from __future__ import annotations

import asyncio
import logging
import re
import secrets
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Self, TypeVar

import msgspec

from streamdi._extras import require
from streamdi.connectors.feed import (
    IDLE_SECONDS,
    MAX_BATCH,
    Address,
    FeedError,
    Message,
    Source,
    parse_address,
)

require("kafka", "confluent_kafka")

from confluent_kafka import (  # type: ignore[import-untyped]  # noqa: E402
    OFFSET_STORED,
    TIMESTAMP_NOT_AVAILABLE,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)

log = logging.getLogger("streamdi.kafka")

Result = TypeVar("Result")
SCHEMES = ("kafka",)
_FINAL = {
    KafkaError._AUTHENTICATION: "refused the user name or password",
    KafkaError.SASL_AUTHENTICATION_FAILED: "refused the user name or password",
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "refused access to the topic",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "refused access to the group",
}
_LOOK_AGAIN_SECONDS, _LOOK_FOR_MISSING_SECONDS = 30.0, 1.0
_TIMEOUT = 5.0


def client_settings(address: Address) -> dict[str, Any]:
    """librdkafka's settings: every option with a dot in its name is passed through."""
    unknown = {name for name in address.options if "." not in name} - {"group", "balance"}
    if unknown:
        raise ValueError(
            f"a Kafka URL's options are group, balance and librdkafka's own, not {min(unknown)!r}"
        )
    settings: dict[str, Any] = {"bootstrap.servers": address.hosts}
    if address.username:
        settings |= {
            "security.protocol": "SASL_SSL",
            "sasl.mechanism": "PLAIN",
            "sasl.username": address.username,
            "sasl.password": address.password or "",
        }
    if "sasl.mechanisms" in address.options:
        settings.pop("sasl.mechanism", None)
    return settings | {name: value for name, value in address.options.items() if "." in name}


def check_topics(topics: Sequence[str], address: Address) -> None:
    if not topics:
        raise ValueError(f"name a topic, as in {address}/readings")
    for topic in topics:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
            raise ValueError(f"{topic!r} is not a Kafka topic: it may have letters, digits and ._-")


class _Client:
    """A librdkafka client on a thread of its own, since its calls block."""

    connected = False

    def __init__(self, url: str) -> None:
        self._address = parse_address(url, SCHEMES)
        self._settings = client_settings(self._address)
        self._failure: FeedError | None = None
        self._logged_at = -1e9

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self._address)!r})"

    def _start(self, kind: Callable[[dict[str, Any]], Result], defaults: dict[str, Any]) -> Result:
        own = {"error_cb": self._on_error, "log_level": 0}
        try:
            client = kind(defaults | self._settings | own)
        except KafkaException as error:
            raise ValueError(f"{self._address}: {error.args[0].str()}") from None
        self._thread = ThreadPoolExecutor(1, "streamdi-kafka")
        return client

    async def _call(self, action: Callable[[], Result]) -> Result:
        result = await asyncio.get_running_loop().run_in_executor(self._thread, action)
        if self._failure:
            raise self._failure
        return result

    def _on_error(self, error: Any) -> None:
        untrusted = error.code() == KafkaError._SSL and "certificate verify failed" in error.str()
        # librdkafka also reports a broker that goes away mid-handshake as a failed login.
        interrupted = "Broker transport failure" in error.str() or "Timed out" in error.str()
        if (error.code() in _FINAL and not interrupted) or error.fatal() or untrusted:
            why = _FINAL.get(error.code(), f"cannot be used: {error.str()}")
            self._failure = FeedError(f"{self._address} {why}")
            return
        self.connected &= error.code() != KafkaError._ALL_BROKERS_DOWN
        if time.monotonic() - self._logged_at > 10:
            self._logged_at = time.monotonic()
            log.warning("%s: %s; trying again", self._address, error.str())


class KafkaSource(_Client, Source):
    """`kafka://[USER:PASSWORD@]HOST[:PORT][,HOST...]/TOPIC[,TOPIC...][?OPTION=VALUE&...]`

    It reads every partition, since a pair's signals may sit on different ones, and commits to
    `group`. docs/feeds.md lists the options.
    """

    def __init__(self, url: str, topics: Sequence[str] = (), *, group: str | None = None) -> None:
        super().__init__(url)
        self._topics = list(dict.fromkeys((*self._address.topics, *topics)))
        check_topics(self._topics, self._address)
        self._group = (
            self._address.options.get("group", group) or f"streamdi-{secrets.token_hex(6)}"
        )
        self._balanced = self._address.choice("balance", ("false", "true")) == "true"
        self._offsets: dict[tuple[str, int], int] = {}
        self._committed: dict[tuple[str, int], int] = {}
        self._assigned: set[tuple[str, int]] = set()
        self._look_at = 0.0
        self._fetch: asyncio.Future[list[Any]] | None = None
        self._missing: list[str] = []

    async def __aenter__(self) -> Self:
        defaults = {
            "group.id": self._group,
            "auto.offset.reset": "earliest",
            "fetch.queue.backoff.ms": 10,
            "queued.max.messages.kbytes": 16_384,
            "reconnect.backoff.max.ms": 5_000,
        }
        self._settings["enable.auto.commit"] = False
        self._consumer = self._start(Consumer, defaults)
        if self._balanced:
            self._consumer.subscribe(self._topics, on_assign=self._on_assign)
        return self

    async def __aexit__(self, *exception: object) -> None:
        if self._fetch:
            await asyncio.gather(self._fetch, return_exceptions=True)
        await asyncio.get_running_loop().run_in_executor(self._thread, self._consumer.close)
        self._thread.shutdown()

    def _starts(self, partitions: set[tuple[str, int]]) -> list[TopicPartition]:
        return [TopicPartition(*p, self._offsets.get(p, OFFSET_STORED)) for p in sorted(partitions)]

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._assigned = {(p.topic, p.partition) for p in partitions}
        consumer.assign(self._starts(self._assigned))

    def _look_for_partitions(self) -> None:
        self._look_at = time.monotonic() + _LOOK_FOR_MISSING_SECONDS
        try:
            known = self._consumer.list_topics(timeout=1.0).topics
        except KafkaException:
            return
        self.connected = True
        missing = [topic for topic in self._topics if topic not in known]
        if missing != self._missing and missing:
            log.warning("waiting for the topics %s; there are %s", missing, sorted(known)[:30])
        self._missing = missing
        self._look_at += 0 if missing else _LOOK_AGAIN_SECONDS
        found = {
            (t, partition) for t in self._topics if t in known for partition in known[t].partitions
        }
        if not self._balanced and found - self._assigned:
            self._consumer.incremental_assign(self._starts(found - self._assigned))
            self._assigned |= found

    def _consume(self) -> list[Any]:
        if time.monotonic() > self._look_at or not self.connected:
            self._look_for_partitions()
        try:
            return list(self._consumer.consume(MAX_BATCH, IDLE_SECONDS))
        except KafkaException as error:
            self._on_error(error.args[0])
            return []

    async def batch(self) -> list[Message]:
        # Shielded, so that records already taken from the client survive a cancellation.
        self._fetch = self._fetch or asyncio.ensure_future(self._call(self._consume))
        records, self._fetch = await asyncio.shield(self._fetch), None
        messages, offsets, now = [], self._offsets, time.time()
        for record in records:
            if record.error():
                self._on_error(record.error())
                continue
            place, offset = (record.topic(), record.partition()), record.offset()
            if offset < offsets.get(place, 0):
                if self._balanced:  # a rebalance in the middle of a batch fetches it again
                    continue
                log.warning(
                    "%s, partition %d, has been reset or cut back to offset %d", *place, offset
                )
            offsets[place] = offset + 1
            kind, milliseconds = record.timestamp()
            key = record.key()
            messages.append(
                Message(
                    place[0],
                    record.value(),
                    now if kind == TIMESTAMP_NOT_AVAILABLE else milliseconds / 1000,
                    None if key is None else key.decode(errors="backslashreplace"),
                )
            )
        return messages

    async def acknowledge(self) -> None:
        moved = {
            p: o
            for p, o in self._offsets.items()
            if self._committed.get(p) != o and p in self._assigned
        }
        if moved and self.connected:
            offsets = [TopicPartition(*place, offset) for place, offset in moved.items()]
            # The saved position decides where to resume, so a lost commit is harmless.
            with suppress(KafkaException):
                await self._call(lambda: self._consumer.commit(offsets=offsets, asynchronous=True))
                self._committed |= moved

    def position(self) -> Any:
        return [[*place, offset] for place, offset in sorted(self._offsets.items())]

    def resume(self, position: Any) -> None:
        saved = msgspec.convert(position, list[tuple[str, int, int]])
        self._offsets = {(topic, partition): offset for topic, partition, offset in saved}


class KafkaPublisher(_Client):
    """Publishes reports and events to one topic, keyed by monitor."""

    def __init__(self, url: str, topic: str | None = None) -> None:
        super().__init__(url)
        self.topics = (topic,) if topic else self._address.topics[:1]
        check_topics(self.topics, self._address)

    async def __aenter__(self) -> Self:
        for name in "group.id", "auto.offset.reset":
            self._settings.pop(name, None)
        self._producer = self._start(Producer, {"message.timeout.ms": int(1000 * _TIMEOUT)})
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._thread.shutdown()

    def _send(self, records: Sequence[tuple[str, bytes]]) -> bool:
        errors: list[Any] = []
        try:
            for key, payload in records:
                self._producer.produce(
                    self.topics[0], payload, key.encode(), on_delivery=lambda e, _: errors.append(e)
                )
        except (BufferError, KafkaException):
            return False
        undelivered = self._producer.flush(_TIMEOUT + 1)
        for error in filter(None, errors):
            self._on_error(error)
        return not undelivered and not any(errors)

    async def publish(self, records: Sequence[tuple[str, bytes]], are_events: bool) -> bool:
        """Whether the broker has taken them all."""
        return await self._call(lambda: self._send(records))
