"""The source and the publisher that some settings ask for."""

from __future__ import annotations

import os
import sys
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from typing import TYPE_CHECKING
from urllib.parse import unquote

from streamdi.connectors.feed import (
    IterableSource,
    Source,
    WatchedFile,
    parse_address,
    scheme_of,
)
from streamdi.connectors.payloads import MAX_PAYLOAD, PayloadReader, topic_pattern
from streamdi.service.background import in_background
from streamdi.service.watches import Settings, Watch
from streamdi.tables import FileOptions

if TYPE_CHECKING:
    from streamdi.connectors.kafka import KafkaPublisher, TimesOf
    from streamdi.connectors.mqtt import MqttPublisher

BROKERS = ("mqtt", "mqtts", "ws", "wss", "kafka")


class Feed:
    def __init__(self, settings: Settings) -> None:
        self._settings, url = settings, settings.url
        self.kind = "stdin" if url == "-" else scheme_of(url)
        self.topics: list[str] = []
        self.new_reader: Callable[[Watch], PayloadReader] = Watch.new_reader
        if self.kind == "file":
            self.name = unquote(url.removeprefix("file://")) if url.startswith("file://") else url
            self.topics, self.new_reader = [os.path.basename(self.name)], Watch.new_table_reader
        elif self.kind == "stdin":
            self.name = "standard input"
        else:
            address = parse_address(url, BROKERS)
            named = [t for watch in settings.watch for t in watch.topics(bool(address.topics))]
            # A signal's topic may give only the last levels of one that the URL's wildcard covers.
            is_open = any("#" in topic for topic in address.topics)
            known = [topic_pattern(topic) for topic in address.topics]
            further = [t for t in named if not any(pattern.fullmatch(t) for pattern in known)]
            self.topics = [*address.topics, *(t for t in further if "/" in t or not is_open)]
            self.name = str(address)
            self.new_reader = lambda watch: watch.new_reader(self.topics)
        if settings.speed is not None and self.kind != "file":
            raise ValueError("speed is for replaying a file")
        if settings.file_options and self.kind != "file":
            name = next(iter(settings.file_options))
            hint = ": for a live feed, give a zone" * (name == "timezone")
            raise ValueError(f"{name} is for replaying a file{hint}")

    @property
    def signature(self) -> str:
        """What a saved position belongs to. A broker may move, so its host is no part of it."""
        if self.kind == "file":
            # These decide which rows are counted, and what they hold.
            given = self._settings.file_options
            options = FileOptions(**given)
            how = ", ".join(f"{name}={_spelled(getattr(options, name))}" for name in sorted(given))
            return f"file {self.topics[0]}" + f" ({how})" * bool(how)
        return self.kind if self.kind in ("stdin", "kafka") else "mqtt"

    def new_source(self, identity: str | None, times_of: TimesOf) -> Source:
        settings = self._settings
        if self.kind == "stdin":
            return IterableSource(_lines_of_standard_input(), "stdin")
        if self.kind == "kafka":
            from streamdi.connectors.kafka import KafkaSource

            source = KafkaSource(settings.url, self.topics, group=identity)
            source.times_of = times_of
            return source
        if self.kind != "file":
            from streamdi.connectors.mqtt import MqttSource

            return MqttSource(settings.url, self.topics, client_id=identity)
        columns = [c for w in settings.watch for c in (*w.selectors.values(), w.key_column) if c]
        first = settings.watch[0]
        return WatchedFile(
            self.name,
            list(dict.fromkeys(columns)),
            speed=settings.speed,
            time=first.time,
            time_format=first.time_format,
            **settings.file_options,
        )

    def new_publisher(self) -> MqttPublisher | KafkaPublisher | None:
        """`publish` is a URL, or a topic on the feed's own broker."""
        target = self._settings.publish
        if not target:
            return None
        url, topic = (target, None) if "://" in target else (self._settings.url, target)
        if scheme_of(url) not in BROKERS:
            raise ValueError("publish needs a URL such as mqtt://HOST/TOPIC or kafka://HOST/TOPIC")
        address = parse_address(url, BROKERS)
        if self.kind in BROKERS:
            feed = parse_address(self._settings.url, BROKERS)
            address = parse_address(url, BROKERS, shared_login=address.broker == feed.broker)
            client_id = address.options.get("client_id")
            # A broker lets each name connect once.
            if client_id and client_id == feed.options.get("client_id"):
                options = address.options | {"client_id": f"{client_id}-publish"}
                address = replace(address, options=options)
        if address.scheme == "kafka":
            from streamdi.connectors.kafka import KafkaPublisher

            return KafkaPublisher(address, topic)
        from streamdi.connectors.mqtt import MqttPublisher

        return MqttPublisher(address, topic)


def _spelled(value: object) -> str:
    return repr(sorted(value) if isinstance(value, tuple) else value)


async def _lines_of_standard_input() -> AsyncIterator[bytes]:
    rest = b""
    while block := await in_background(os.read, sys.stdin.fileno(), 1 << 16):
        *lines, rest = (rest + block).split(b"\n")
        rest = rest[: MAX_PAYLOAD + 1]  # enough to be refused as oversized
        for line in lines:
            yield line
    yield rest
