"""What Kafka's reader and writer share, and the writer."""

from __future__ import annotations

import asyncio
import logging
import re
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self, TypeVar

from streamdi._extras import require
from streamdi.connectors.feed import Address, Cause, FeedError, Holdups, back_off
from streamdi.tables import listed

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
_UNREACHABLE = {KafkaError._TRANSPORT, KafkaError._RESOLVE, KafkaError._SSL, KafkaError._TIMED_OUT}
_UNREACHABLE |= {KafkaError._AUTHENTICATION}
_VARYING = re.compile(r"^\S+/\w+: |^GroupCoordinator: \S+: | \(after \d+ms.*")  # between attempts
_TIMEOUT, _MOST_LOGGED = 5.0, 100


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


def refusal(error: Any, address: Address, group: str | None) -> FeedError | None:
    """For an error of librdkafka's that trying again will not mend."""
    code, text, why = error.code(), error.str(), None
    # librdkafka also reports a broker that goes away mid-handshake as a failed login.
    is_interrupted = "Broker transport failure" in text or "Timed out" in text
    if code == KafkaError.UNSUPPORTED_SASL_MECHANISM or "Unsupported SASL mechanism" in text:
        settings = client_settings(address)
        tried = settings.get("sasl.mechanisms") or settings.get("sasl.mechanism", "GSSAPI")
        offered = re.search(r"supported mechanisms: ([\w,-]+)", text)
        others = [name for name in (offered[1].split(",") if offered else ()) if name != tried]
        why = f"does not offer the SASL mechanism {tried}: set sasl.mechanism"
        why += f" to {' or '.join(others)}" * bool(others)
    elif code in (KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED):
        why = None if is_interrupted else "refused the user name or password"
    elif code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        why = "refused access to the topic"
    elif code == KafkaError.GROUP_AUTHORIZATION_FAILED:
        why = f"refused access to the group {group!r}: allow it, or name another with ?group=NAME"
    elif error.fatal() or (code == KafkaError._SSL and "certificate verify failed" in text):
        why = f"cannot be used: {text}"
    return FeedError(f"{address} {why}") if why else None


def absence(topics: Sequence[str], known: Iterable[str]) -> str:
    others = sorted(topic for topic in known if not topic.startswith("__"))
    return f"Waiting for the topic {listed(topics)}; the broker has {listed(others) or 'none'}."


class Client:
    """A librdkafka client on a thread of its own, since its calls block."""

    connected = False
    _cause: Cause = "broker"
    _title = "The broker"

    def __init__(self, address: Address) -> None:
        self._address = address
        self._settings = client_settings(self._address)
        self._failure: FeedError | None = None
        self._last_error = ""
        self._logged: set[str] = set()
        self.holdups: Holdups = Holdups()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self._address)!r})"

    def _start(self, kind: Callable[[dict[str, Any]], Result], defaults: dict[str, Any]) -> Result:
        own = {"error_cb": self._on_error, "log_level": 0}
        try:
            self._settings = defaults | self._settings
            client = kind(self._settings | own)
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
        text = _VARYING.sub("", error.str())
        if failure := refusal(error, self._address, self._settings.get("group.id")):
            self._failure = self._failure or failure
        elif error.code() == KafkaError._ALL_BROKERS_DOWN and not self._failure:
            self.connected, why = False, self._last_error
            # Each broker of a cluster has its own words for one outage, and the first will do.
            if not any("cannot be reached (" in held.sentence for held in self.holdups.open):
                self._hold(f"cannot be reached{f' ({why})' * bool(why)}; trying again.")
        elif error.code() in _UNREACHABLE:  # told only once it holds the feed up
            self._last_error = text
        elif text not in self._logged and len(self._logged) < _MOST_LOGGED and not self._failure:
            self._logged.add(text)
            log.warning("%s: %s", self._address, text)

    def _hold(self, predicate: str) -> None:
        self.holdups.begin(self._cause, f"{self._title} {self._address} {predicate}")


class TopicFinder(Client):
    """For a program whose consumer is someone else's."""

    def wait_for(self, topics: Sequence[str]) -> None:
        """Until the broker answers, and has them all. It creates none."""
        self._settings = {n: v for n, v in self._settings.items() if n != "group.id"}
        producer = self._start(Producer, {})
        for delay in back_off():
            with suppress(KafkaException):
                known = producer.list_topics(timeout=1.0).topics
                producer.poll(0)
                self.holdups.end("broker")
                if not (missing := [topic for topic in topics if topic not in known]):
                    return self.holdups.end("topic")
                self.holdups.begin("topic", absence(missing, known))
            producer.poll(0)
            if self._failure:
                raise self._failure
            time.sleep(min(delay, _TIMEOUT))


class KafkaPublisher(Client):
    """Publishes reports and events to one topic, keyed by monitor."""

    _cause, _title = "publish", "The publish broker"

    def __init__(self, address: Address, topic: str | None = None) -> None:
        self.topics = (topic,) if topic else address.topics[:1]
        check_topics(self.topics, address)
        super().__init__(replace(address, topics=self.topics))
        self._has_topic = False

    async def __aenter__(self) -> Self:
        for name in "group.id", "auto.offset.reset":
            self._settings.pop(name, None)
        self._producer = self._start(Producer, {"message.timeout.ms": int(1000 * _TIMEOUT)})
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._thread.shutdown()

    def _finds_topic(self) -> bool:
        """Asked first, since a record for a missing topic only times out, and says no more."""
        topic, error = self.topics[0], None
        with suppress(KafkaException):
            error = self._producer.list_topics(topic, timeout=_TIMEOUT / 2).topics[topic].error
            self._has_topic = error is None
        self._producer.poll(0)
        if error and error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            self._hold(f"has no topic {topic!r}: create it, or publish on another.")
            return False
        self._failure = self._failure or (error and refusal(error, self._address, None))
        return not self._failure

    def _send(self, records: Sequence[tuple[str, bytes]]) -> bool:
        if not (self._has_topic or self._finds_topic()):
            return False
        errors: list[Any] = []
        try:
            for key, payload in records:
                self._producer.produce(
                    self.topics[0], payload, key.encode(), on_delivery=lambda e, _: errors.append(e)
                )
        except BufferError:
            errors.append(KafkaError(KafkaError._QUEUE_FULL))
        except KafkaException as error:
            errors.append(error.args[0])
        if self._producer.flush(_TIMEOUT + 1):
            errors.append(KafkaError(KafkaError._MSG_TIMED_OUT))
        if not (failed := next(filter(None, errors), None)):
            self.holdups.end(self._cause)
            return True
        self._has_topic = False
        self._failure = self._failure or refusal(failed, self._address, None)
        if not (self._failure or self.holdups.open):
            self._hold(f"does not take records ({failed.str()}); trying again.")
        return False

    async def publish(self, records: Sequence[tuple[str, bytes]], are_events: bool) -> bool:
        """Whether the broker has taken them all."""
        return await self._call(lambda: self._send(records))
