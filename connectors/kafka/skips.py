"""Whether the broker lost records, for a group whose consumer belongs to someone else."""

from __future__ import annotations

import logging
import math
import time
from typing import Any

from confluent_kafka import (  # type: ignore[import-untyped]
    Consumer,
    KafkaException,
    TopicPartition,
)

from streamdi.connectors.feed import Loss
from streamdi.connectors.kafka.cursor import cut_back, named, overtaken
from streamdi.connectors.kafka.merge import Place

log = logging.getLogger("streamdi.kafka")

SMALL_SKIP, SMALL_SKIP_SECONDS = 100, 1.0
"""Transactions and compaction skip a few offsets all the time, and retention takes whole segments.
So the broker is asked about a small skip only this often."""

_TIMEOUT = 5.0


class Skips:
    """`settings` are librdkafka's, with the group's name. It never joins the group."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings | {"enable.auto.commit": False, "log_level": 0}
        self._consumer: Any = None
        self._expected: dict[Place, int] = {}
        self._asked_at = -math.inf

    def before(self, place: Place, offset: int) -> Loss | None:
        """Call for each record that is read. Gives what was lost just before it."""
        expected, self._expected[place] = self._expected.get(place, -1), offset + 1
        if offset == expected:
            return None
        is_small = expected >= 0 and 0 < offset - expected <= SMALL_SKIP
        if is_small and time.monotonic() - self._asked_at < SMALL_SKIP_SECONDS:
            return None
        answer = self._ask(TopicPartition(*place))
        self._asked_at = time.monotonic()
        if answer is None:
            log.warning("%s may have lost records: the broker did not answer", named(place))
            return None
        committed, first, end = answer
        # Another member of the group may have had the partition meanwhile.
        expected = max(expected, committed)
        if offset < expected and end < expected:
            return cut_back(place)
        is_overtaken = 0 <= expected < min(first, offset)
        return overtaken(place, offset - expected) if is_overtaken else None

    def _ask(self, partition: TopicPartition) -> tuple[int, int, int] | None:
        """The group's offset, the first one, and the end."""
        if self._consumer is None:
            self._consumer = Consumer(self._settings)
        try:
            (committed,) = self._consumer.committed([partition], _TIMEOUT)
            bounds = self._consumer.get_watermark_offsets(partition, _TIMEOUT)
        except KafkaException:
            return None
        return (committed.offset, bounds[0], bounds[1]) if bounds else None
