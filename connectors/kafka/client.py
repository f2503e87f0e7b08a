"""What Kafka's reader and writer share, and the writer."""

from __future__ import annotations

import asyncio
import logging
import re
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

from streamdi._extras import require
from streamdi.connectors.feed import Address, FeedError

require("kafka", "confluent_kafka")

from confluent_kafka import (  # type: ignore[import-untyped]  # noqa: E402
    KafkaError,
    KafkaException,
    Producer,
)

log = logging.getLogger("streamdi.kafka")

Result = TypeVar("Result")
SCHEMES = ("kafka",)
REGISTRY_OPTIONS = "schema.registry."
_FINAL = {
    KafkaError._AUTHENTICATION: "refused the user name or password",
    KafkaError.SASL_AUTHENTICATION_FAILED: "refused the user name or password",
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "refused access to the topic",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "refused access to the group",
}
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
    return settings | {
        name: value
        for name, value in address.options.items()
        if "." in name and not name.startswith(REGISTRY_OPTIONS)
    }


def check_topics(topics: Sequence[str], address: Address) -> None:
    if not topics:
        raise ValueError(f"name a topic, as in {address}/readings")
    for topic in topics:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
            raise ValueError(f"{topic!r} is not a Kafka topic: it may have letters, digits and ._-")


class Client:
    """A librdkafka client on a thread of its own, since its calls block."""

    connected = False

    def __init__(self, address: Address) -> None:
        self._address = address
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


class KafkaPublisher(Client):
    """Publishes reports and events to one topic, keyed by monitor."""

    def __init__(self, address: Address, topic: str | None = None) -> None:
        super().__init__(address)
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
