"""Where records go: a pipe, or a broker."""

from __future__ import annotations

import asyncio
import json
import os
import sys
from collections.abc import Sequence
from time import monotonic
from typing import TYPE_CHECKING

from streamdi.connectors.feed import back_off
from streamdi.service.background import in_background
from streamdi.service.progress import Progress
from streamdi.service.watches import Record

if TYPE_CHECKING:
    from streamdi.connectors.kafka import KafkaPublisher
    from streamdi.connectors.mqtt import MqttPublisher

_REST_SECONDS = 10.0


def _write_out(data: bytes) -> None:
    view = memoryview(data)
    while view:
        view = view[os.write(sys.stdout.fileno(), view) :]


class JsonLines:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    async def send(self, records: Sequence[Record], are_events: bool) -> None:
        lines = "".join(json.dumps(record) + "\n" for record in records).encode()
        with self._progress.waiting("output", "Nothing reads the output, so the feed waits."):
            await in_background(_write_out, lines)


class Published:
    """Events are tried until the broker takes them. A report is not: the next one replaces it."""

    def __init__(self, publisher: MqttPublisher | KafkaPublisher, progress: Progress) -> None:
        self._publisher, self._resting_until, self._progress = publisher, 0.0, progress
        progress.follow(publisher.holdups)

    async def send(self, records: Sequence[Record], are_events: bool) -> None:
        with self._progress.waiting("publish", "Publishing does not finish, so the feed waits."):
            await self._publish(records, are_events)

    async def _publish(self, records: Sequence[Record], are_events: bool) -> None:
        keyed = [
            (record["key"] or record["name"], json.dumps(record).encode()) for record in records
        ]
        started = monotonic()
        if not are_events and not records[0]["final"]:
            if started >= self._resting_until and not await self._publisher.publish(keyed, False):
                self._resting_until = monotonic() + min(10 * (monotonic() - started), _REST_SECONDS)
            return
        for delay in back_off():
            if await self._publisher.publish(keyed, are_events):
                return
            await asyncio.sleep(delay)
