"""The monitor as a keyed, stateful step of a Quix Streams application."""

from __future__ import annotations

import logging
import time
from collections import OrderedDict
from typing import Any, TypeAlias

import msgspec

from streamdi._extras import require
from streamdi.connectors.feed import Message
from streamdi.service.stored import Stored
from streamdi.service.tally import Tally
from streamdi.service.watches import Record, Unused, Watch, settings_from

require("quix", "quixstreams")

from quixstreams import State, message_context  # noqa: E402

log = logging.getLogger("streamdi.quix")

Losses: TypeAlias = dict[tuple[str, int], int]
"""By topic and partition, a number that marks the last time that the broker lost records."""


class MonitorStep:
    """A monitor for each record key, to pass to `sdf.apply` with `stateful=True, metadata=True,
    expand=True`. It gives a dict for each event, and a report every `readings_per_report` readings.

    Parameters
    ----------
    readings_per_report
        How many of a key's readings come between its reports.
    **watch
        The keys of a `[[watch]]` table: `x` and `y`, or `signals`, and the monitor's settings.
        `max_keys` caps the monitors held in memory; others are rebuilt from the store when their
        key returns.
    """

    def __init__(self, *, readings_per_report: int = 1_000, **watch: Any) -> None:
        self._start(
            settings_from({"url": "", "watch": [watch]}).watch[0], readings_per_report, {}, Tally()
        )

    def _start(self, watch: Watch, readings_per_report: int, losses: Losses, tally: Tally) -> None:
        if readings_per_report < 1:
            raise ValueError("readings_per_report must be at least 1")
        self._watch, self._readings_per_report = watch, readings_per_report
        self._reader = msgspec.structs.replace(watch, key=None).new_reader()
        # Each with the epoch in which it was last seen to agree with the store.
        self._cache: OrderedDict[tuple[str, int], tuple[Stored, int]] = OrderedDict()
        self._next_offsets: dict[tuple[str, int], int] = {}
        self._epoch, self._losses, self._tally = 0, losses, tally
        self._has_told_of_pooling = False
        self._records: list[Record] = []

    def __call__(
        self, value: Any, key: Any, timestamp: int, headers: Any, state: State[str, Any]
    ) -> list[dict[str, Any]]:
        context = message_context()
        topic, partition, offset = context.topic, context.partition, context.offset
        # While offsets run on unbroken, no other worker can have touched the partition's state.
        if self._next_offsets.get(place := (topic, partition)) != offset:
            self._epoch += 1
        self._next_offsets[place] = offset + 1
        message, tally = Message(topic, value, timestamp / 1000), self._tally
        (readings,) = self._reader.read_all((message,))
        if key is None and readings and isinstance(readings, list):
            readings = self._refusal_of_keyless() or readings
        if isinstance(readings, Exception):
            tally.malformed(message, readings, time.monotonic())
            return []
        if not readings:
            tally.skipped["unmatched"] += 1
            return []
        name = key.decode(errors="backslashreplace") if isinstance(key, bytes) else str(key)
        stored, epoch = self._cache.get(whose := (name, partition), (None, None))
        if stored is None or epoch != self._epoch:
            stored = self._checked(name, partition, stored, state)
        self._cache.move_to_end(whose)
        stored.store = state
        if self._losses and (loss := self._losses.get(place)):
            stored.break_off(loss)
        unused: Unused = []
        for reading in readings:
            if reason := stored.live.take_one(reading, message):
                unused.append((0, reason))
        stored.save()
        if unused:
            tally.count([message], [0] * len(readings), unused, time.monotonic())
        else:
            tally.used += 1
        if not self._records:
            return []
        records = self._records.copy()
        self._records.clear()
        return records

    def _refusal_of_keyless(self) -> ValueError | None:
        """A step that was given no `key` may well be reading a single device."""
        if self._watch.key:
            return ValueError("the message has no key")
        if not self._has_told_of_pooling:
            self._has_told_of_pooling = True
            log.warning('records with no key are taken as one device; key="record" skips them')
        return None

    def _checked(
        self, name: str, partition: int, cached: Stored | None, state: State[str, Any]
    ) -> Stored:
        """The cached monitor if the store agrees with it; otherwise the store's."""
        if cached is None or not cached.agrees_with(state):
            if cached:
                cached.close()
            tell = self._records.append
            cached = Stored(self._watch, name, state, tell, self._readings_per_report)
        self._cache[name, partition] = cached, self._epoch
        if len(self._cache) > self._watch.max_keys:
            self._cache.popitem(last=False)[1][0].close()
        return cached


def step_for(watch: Watch, readings_per_report: int, losses: Losses, tally: Tally) -> MonitorStep:
    step = MonitorStep.__new__(MonitorStep)
    step._start(watch, readings_per_report, losses, tally)
    return step
