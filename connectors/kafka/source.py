"""Kafka as a source."""

from __future__ import annotations

import asyncio
import logging
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import groupby, repeat
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import msgspec
from confluent_kafka import (  # type: ignore[import-untyped]
    TIMESTAMP_NOT_AVAILABLE,
    Consumer,
    KafkaError,
    KafkaException,
    TopicPartition,
)
from confluent_kafka import Message as Record

from streamdi.connectors.feed import (
    IDLE_SECONDS,
    MAX_BATCH,
    Address,
    Holdups,
    Loss,
    Message,
    Source,
    cancel,
    parse_address,
)
from streamdi.connectors.kafka.client import (
    REGISTRY_OPTIONS,
    SCHEMES,
    Client,
    absence,
    check_topics,
)
from streamdi.connectors.kafka.cursor import Cursor, check, cursor_after
from streamdi.connectors.kafka.ends import ASK_SECONDS, MISSES, ends_of
from streamdi.connectors.kafka.merge import Merge, Place
from streamdi.connectors.payloads import event_time

if TYPE_CHECKING:
    from streamdi.connectors.kafka.registry import Registry

log = logging.getLogger("streamdi.kafka")

TimesOf: TypeAlias = Callable[[list[Message]], list[float | None]]
_Item: TypeAlias = tuple[Place, Message | Loss | None, Any]
"""A message with its record; or a loss, or nothing, with the cursor after it."""

_LOOK_AGAIN_SECONDS, _LOOK_FOR_MISSING_SECONDS = 30.0, 1.0
_NO_TOPIC = (
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError._UNKNOWN_TOPIC,
    KafkaError._UNKNOWN_PARTITION,
)
_ITEM_BYTES = 1_000  # what Python spends on a record and its readings, besides its value


def registry_of(address: Address, holdups: Holdups) -> Registry | None:
    options = {
        name.removeprefix(REGISTRY_OPTIONS): value
        for name, value in address.options.items()
        if name.startswith(REGISTRY_OPTIONS)
    }
    if not options:
        return None
    from streamdi.connectors.kafka.registry import Registry

    return Registry(options, holdups)


class KafkaSource(Client, Source):
    """Records from every partition of Kafka topics, since a pair's signals may sit on any.

    Parameters
    ----------
    url
        `kafka://[USER:PASSWORD@]HOST[:PORT][,HOST...]/TOPIC[,TOPIC...][?OPTION=VALUE&...]`.
        docs/feeds.md lists the options.
    topics
        More topics to read, beside those in the URL.
    group
        The consumer group to commit to. By default, a new one.
    time_of
        Gives a message's time, by which the partitions are merged. By default a time field at the
        top of the payload, or else the record's timestamp.
    """

    def __init__(
        self,
        url: str,
        topics: Sequence[str] = (),
        *,
        group: str | None = None,
        time_of: Callable[[Message], float | None] = event_time,
    ) -> None:
        super().__init__(parse_address(url, SCHEMES))
        self._topics = list(dict.fromkeys((*self._address.topics, *topics)))
        check_topics(self._topics, self._address)
        self._group = (
            self._address.options.get("group", group) or f"streamdi-{secrets.token_hex(6)}"
        )
        self._balanced = self._address.choice("balance", ("false", "true")) == "true"
        self.times_of: TimesOf = lambda messages: list(map(time_of, messages))
        self._registry = registry_of(self._address, self.holdups)
        self._handed_out: dict[Place, Cursor] = {}
        self._committed: dict[Place, Cursor] = {}
        self._ready: list[_Item] = []
        self._loss: Loss | None = None
        self._fetch: asyncio.Future[list[_Item]] | None = None
        # The client's thread alone changes the rest.
        self._fetched: dict[Place, Cursor] = defaultdict(Cursor)
        self._merge: Merge[_Item] = Merge()
        self._assigned: set[Place] = set()
        self._paused: set[Place] = set()
        self._to_seek: set[Place] = set()
        self._unread: list[Any] = []
        self._look_at, self._failed_looks = 0.0, 0

    async def __aenter__(self) -> Self:
        defaults = {
            "group.id": self._group,
            "auto.offset.reset": "earliest",
            "fetch.queue.backoff.ms": 10,
            "fetch.wait.max.ms": 100,  # a partition that is read again waits out the open request
            "max.partition.fetch.bytes": 128 << 10,  # so that partitions take turns
            "queued.min.messages": 5_000,  # pausing a partition throws away what was fetched ahead
            "queued.max.messages.kbytes": 16_384,
            "reconnect.backoff.max.ms": 5_000,
        }
        self._settings |= {"enable.auto.commit": False, "enable.partition.eof": True}
        self._consumer = self._start(Consumer, defaults)
        if self._balanced:
            self._consumer.subscribe(self._topics, on_assign=self._on_assign)
        self._asker = ThreadPoolExecutor(1, "streamdi-kafka-ends")
        self._asking = asyncio.create_task(self._ask_for_ends())
        return self

    async def __aexit__(self, *exception: object) -> None:
        await cancel(self._asking)
        await asyncio.to_thread(self._asker.shutdown)
        if self._fetch:
            await asyncio.gather(self._fetch, return_exceptions=True)
        await asyncio.get_running_loop().run_in_executor(self._thread, self._consumer.close)
        self._thread.shutdown()

    @property
    def problem(self) -> str | None:  # type: ignore[override]
        return self.holdups.sentence

    async def _ask_for_ends(self) -> None:
        """On a thread of its own, since the client's is blocked just when this matters."""
        misses, loop = 0, asyncio.get_running_loop()
        while True:
            await asyncio.sleep(0 if misses else ASK_SECONDS)
            places, ends = self._assigned, dict[Place, int]()
            if places and self.connected:
                asking = loop.run_in_executor(self._asker, ends_of, self._consumer, places)
                answer, _ = await asyncio.gather(asking, asyncio.sleep(ASK_SECONDS * bool(misses)))
                misses, ends = (misses + 1, {}) if answer is None else (0, answer)
            else:
                misses = 0
            if misses >= MISSES and self.connected:
                sentence = f"The broker {self._address} does not answer for every partition."
                self.holdups.begin("broker", sentence, "ends")
            elif not misses:
                self.holdups.end("broker", "ends", quietly=not self.connected)
            places_read = ((end, self._handed_out.get(place)) for place, end in ends.items())
            self.backlog = sum(
                max(end - at.reached, 0) for end, at in places_read if at and at.offset >= 0
            )

    def _starts(self, places: set[Place]) -> list[TopicPartition]:
        return [TopicPartition(*place, self._fetched[place].start) for place in sorted(places)]

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._assigned = {(p.topic, p.partition) for p in partitions}
        self._to_seek &= self._paused & self._assigned
        consumer.assign(self._starts(self._assigned))
        self._merge.expect(self._assigned, time.monotonic())

    def _look_for_partitions(self) -> None:
        self._look_at = time.monotonic() + _LOOK_FOR_MISSING_SECONDS
        try:
            known = self._consumer.list_topics(timeout=1.0).topics
        except KafkaException:
            self._failed_looks += 1
            if self._failed_looks >= 2 * MISSES and not (self.connected or self.holdups.open):
                self._hold("does not answer.")
            return
        self._failed_looks = 0
        if not self.connected:  # anything may have happened to the topics meanwhile
            self._to_seek |= {p for p in self._assigned if self._fetched[p].digest is not None}
        self.connected = True
        self.holdups.end("broker")
        if missing := [topic for topic in self._topics if topic not in known]:
            self.holdups.begin("topic", absence(missing, known))
        else:
            self.holdups.end("topic")
            self._look_at += _LOOK_AGAIN_SECONDS
        found = {
            (t, partition) for t in self._topics if t in known for partition in known[t].partitions
        }
        if not self._balanced and found - self._assigned:
            self._consumer.incremental_assign(self._starts(found - self._assigned))
            self._assigned = self._assigned | found
            self._merge.expect(self._assigned, time.monotonic())

    def _bounds(self, place: Place, cached: bool = False) -> tuple[int, int] | None:
        with suppress(KafkaException):
            bounds: tuple[int, int] | None = self._consumer.get_watermark_offsets(
                TopicPartition(*place), timeout=1.0, cached=cached
            )
            return bounds
        return None

    def _steer(self) -> None:
        crowded = self._merge.crowded & self._assigned
        with suppress(KafkaException):  # what fails is tried again in the next round
            if stopped := crowded - self._paused:
                self._consumer.pause([TopicPartition(*place) for place in stopped])
                self._paused |= stopped
            if freed := (self._paused - crowded) & self._assigned:
                self._consumer.resume([TopicPartition(*place) for place in freed])
                self._paused -= freed
        for start in self._starts(self._to_seek - self._paused):
            place = start.topic, start.partition
            with suppress(KafkaException):
                self._consumer.seek(start)
                self._to_seek.remove(place)
                self._merge.add(place, [], [], [], False, time.monotonic())

    def _consume(self) -> list[Any]:
        if time.monotonic() > self._look_at or not self.connected:
            self._look_for_partitions()
        self._steer()
        try:
            return list(self._consumer.consume(MAX_BATCH, IDLE_SECONDS))
        except KafkaException as error:
            self._on_error(error.args[0])
            return []

    def _poll(self) -> list[_Item]:
        records = self._unread = self._unread or self._consume()
        if self._registry and not self._registry.prepare(
            (record.value(), record.headers()) for record in records if not record.error()
        ):
            # Not drained, so that no partition is given up for this wait.
            return self._merge.release(time.monotonic(), drained=False)
        self._unread = []
        by_place: dict[Place, list[Any]] = defaultdict(list)
        ends: dict[Place, int] = {}
        errors = map(id, map(Record.error, records))  # an error cannot be compared with None
        kinds = zip(map(Record.topic, records), map(Record.partition, records), errors, strict=True)
        done = 0
        for (topic, partition, _), alike in groupby(kinds):
            place, run = (topic, partition), records[done : done + len(list(alike))]
            done += len(run)
            if (error := run[0].error()) is None:
                by_place[place] += run
                ends.pop(place, None)
            elif error.code() == KafkaError._PARTITION_EOF:
                ends[place] = run[-1].offset()
            else:
                self._on_error(error)
                if error.code() in _NO_TOPIC:
                    self._look_at = 0.0
        for place in sorted((by_place.keys() | ends.keys()) - self._to_seek):
            self._queue(place, by_place[place], ends.get(place))
        drained = len(records) < MAX_BATCH and self.connected
        return self._merge.release(time.monotonic(), drained)

    def _queue(self, place: Place, records: list[Any], end: int | None) -> None:
        now = time.monotonic()
        # Each fetch tells these, so no broker is asked.
        first, last = self._bounds(place, cached=True) or (-1, -1)
        records, cursor, loss, read_again = check(
            place, self._fetched[place], records, end, first, partial(self._bounds, place)
        )
        if loss:
            log.warning("messages were lost: %s", loss.cause)
            self._merge.add(place, [(place, loss, cursor)], [None], [_ITEM_BYTES], False, now)
        sizes = [size + _ITEM_BYTES for size in map(len, records)]
        if (room := self._merge.admit(place, sizes)) < len(records):
            records, sizes, read_again = records[:room], sizes[:room], True
        cursor = cursor_after(records[-1]) if records else cursor
        if read_again:
            self._to_seek.add(place)
        # A busy partition is never reported to have ended.
        at_end = (end is not None or 0 < last == cursor.offset) and not read_again
        messages = self._messages(place[0], records, at_end and self._merge.is_at_end(place))
        items: list[_Item] = list(zip(repeat(place), messages, records))
        times: list[float | None] = [None] * len(items)
        if self._merge.is_needed:
            times = self.times_of(messages)
        if at_end and end is not None and end > cursor.reached >= 0:
            # A transaction's marker is no backlog, and no loss once retention has taken it.
            cursor = cursor._replace(empty_until=end)
            items, times, sizes = [*items, (place, None, cursor)], [*times, None], [*sizes, 0]
        self._fetched[place] = cursor
        self._merge.add(place, items, times, sizes, at_end, now)

    def _messages(self, topic: str, records: list[Any], are_live: bool) -> list[Message]:
        now, values = time.time(), map(Record.value, records)
        if self._registry:
            values = map(self._registry.decode, values, map(Record.headers, records))
        times = [
            now if kind == TIMESTAMP_NOT_AVAILABLE else milliseconds / 1000
            for kind, milliseconds in map(Record.timestamp, records)
        ]
        keys = [
            None if key is None else key.decode(errors="backslashreplace")
            for key in map(Record.key, records)
        ]
        no, received = repeat(False), repeat(now if are_live else None)
        return list(map(Message, repeat(topic), values, times, keys, no, no, received))

    async def batch(self) -> list[Message]:
        self._loss = None
        if self._ready:
            await asyncio.sleep(0)
        else:
            # Shielded, so that records already taken from the client survive a cancellation.
            self._fetch = self._fetch or asyncio.ensure_future(self._call(self._poll))
            self._ready = await asyncio.shield(self._fetch)
            self._fetch = None
        items = self._ready[:MAX_BATCH]
        messages = [item for _, item, _ in items if type(item) is Message]
        if len(messages) < len(items):
            for number, (_, item, _) in enumerate(items):
                if isinstance(item, Loss):
                    self._loss, items = item, items[: number + 1]
                    messages = [item for _, item, _ in items if type(item) is Message]
                    break
        del self._ready[: len(items)]
        for place, mark in {place: mark for place, _, mark in items}.items():
            self._handed_out[place] = mark if isinstance(mark, Cursor) else cursor_after(mark)
        self.holding = bool(self._ready or self._unread or self._merge.held_bytes)
        return messages

    def loss(self) -> Loss | None:
        return self._loss

    async def acknowledge(self) -> None:
        moved = {
            place: cursor
            for place, cursor in self._handed_out.items()
            if self._committed.get(place) != cursor and place in self._assigned
        }
        offsets = [TopicPartition(*p, c.reached) for p, c in moved.items() if c.offset >= 0]
        if offsets and self.connected:
            # The saved position decides where to resume, so a lost commit is harmless.
            with suppress(KafkaException):
                await self._call(lambda: self._consumer.commit(offsets=offsets, asynchronous=True))
                self._committed |= moved

    def position(self) -> Any:
        return [[*place, *cursor] for place, cursor in sorted(self._handed_out.items())]

    def resume(self, position: Any) -> None:
        # Earlier releases saved only a cursor's first fields.
        rows = [
            [*row, *Cursor()[len(row) - 2 :]] for row in msgspec.convert(position, list[list[Any]])
        ]
        for row in msgspec.convert(rows, list[tuple[str, int, int, int | None, int]]):
            self._handed_out[row[:2]] = self._fetched[row[:2]] = Cursor(*row[2:])
