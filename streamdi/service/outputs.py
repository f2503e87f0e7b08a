"""Where records go: a pipe, or a broker."""

from __future__ import annotations

import asyncio
import json
import logging
import os
import sys
from collections.abc import Sequence
from time import monotonic
from typing import TYPE_CHECKING

from streamdi.connectors.feed import back_off
from streamdi.service.background import in_background
from streamdi.service.watches import Record

if TYPE_CHECKING:
    from streamdi.connectors.kafka import KafkaPublisher
    from streamdi.connectors.mqtt import MqttPublisher

log = logging.getLogger("streamdi")

_REST_SECONDS = 10.0


def _write_out(data: bytes) -> None:
    view = memoryview(data)
    while view:
        view = view[os.write(sys.stdout.fileno(), view) :]


class JsonLines:
    async def send(self, records: Sequence[Record], are_events: bool) -> None:
        await in_background(_write_out, "".join(json.dumps(r) + "\n" for r in records).encode())


class Published:
    """Events are tried until the broker takes them. A report is not: the next one replaces it."""

    def __init__(self, publisher: MqttPublisher | KafkaPublisher) -> None:
        self._publisher, self._resting_until = publisher, 0.0

    async def send(self, records: Sequence[Record], are_events: bool) -> None:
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
            if delay >= 1:
                log.warning("cannot publish; the feed waits; trying again in %g s", delay)
            await asyncio.sleep(delay)
