"""The monitor as a keyed, stateful step of a Quix Streams application.

Saving a whole monitor for every record would cost a thousand times the update. So the engine's
store holds an occasional snapshot, and a journal of the readings since. The live monitor is only
a cache: whenever it disagrees with the store, it is rebuilt from the two.
"""

from __future__ import annotations

import logging
import secrets
import struct
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import msgspec

from streamdi._extras import require
from streamdi._state import FORMAT_VERSION, StateError, pack, unpack
from streamdi.connectors.feed import Message
from streamdi.connectors.watches import Clocks, Record, Watch, settings_from
from streamdi.monitor import CausalGraph, Monitor, adjusted, newest_time
from streamdi.prepare import SECOND

require("quix", "quixstreams")

from quixstreams import State, message_context  # noqa: E402

log = logging.getLogger("streamdi.quix")

Losses: TypeAlias = dict[tuple[str, int], int]
"""By topic and partition, a number that marks the last time that the broker lost records."""

_PAGE_READINGS, _SNAPSHOT_READINGS = 128, 8_192
_PART_BYTES = 512 << 10  # a changelog record must stay under the broker's usual 1 MB
_HEAD = struct.Struct("<HQQI")  # format version, birth mark, readings taken, snapshot parts
_encode = msgspec.msgpack.encode


@dataclass(slots=True)
class _Cached:
    clocks: Clocks
    birth: int
    readings: int
    parts: int
    page: bytes
    last_times: dict[str, float] = field(default_factory=dict)
    """Of the signals that have had a reading since the snapshot that it was built from."""
    epoch: int = 0
    last_loss: int | None = None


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
        self._start(settings_from({"url": "", "watch": [watch]}).watch[0], readings_per_report, {})

    def _start(self, watch: Watch, readings_per_report: int, losses: Losses) -> None:
        if readings_per_report < 1:
            raise ValueError("readings_per_report must be at least 1")
        self._watch, self._readings_per_report = watch, readings_per_report
        self._reader = msgspec.structs.replace(watch, key=None).new_reader()
        self._cache: OrderedDict[Any, _Cached] = OrderedDict()
        self._prefix = f"streamdi/{watch.name}/"
        self._head_key = self._prefix + "head"
        self._next_offsets: dict[tuple[str, int], int] = {}
        self._epoch = self._malformed = 0
        self._losses = losses
        self._records: list[Record] = []

    def __call__(
        self, value: Any, key: Any, timestamp: int, headers: Any, state: State[str, Any]
    ) -> list[dict[str, Any]]:
        context = message_context()
        topic, partition, offset = context.topic, context.partition, context.offset
        # While offsets run on unbroken, no other worker can have touched the partition's state.
        if self._next_offsets.get((topic, partition)) != offset:
            self._epoch += 1
        self._next_offsets[topic, partition] = offset + 1
        try:
            readings = self._reader.read(Message(topic, value, timestamp / 1000))
        except (ValueError, TypeError) as error:
            self._refuse(error)
            return []
        if not readings:
            return []
        name = key.decode(errors="backslashreplace") if isinstance(key, bytes) else str(key)
        cached = self._cache.get((name, partition))
        if cached is None or cached.epoch != self._epoch:
            cached = self._cache[name, partition] = self._checked(name, cached, state)
            if len(self._cache) > self._watch.max_keys:
                self._cache.popitem(last=False)
        self._cache.move_to_end((name, partition))
        if self._losses and cached.last_loss != self._losses.get((topic, partition)):
            self._break_off(cached, self._losses[topic, partition], state)
        clocks = cached.clocks
        for reading in readings:
            if (time := clocks.time_of(reading, timestamp / 1000)) is not None:
                self._observe(cached, (reading.signal, reading.value, time), state)
        if clocks.changed:
            state.set_bytes(self._prefix + "clocks", clocks.dump())
            clocks.changed = False
        mark = _HEAD.pack(FORMAT_VERSION, cached.birth, cached.readings, cached.parts)
        state.set_bytes(self._head_key, mark + cached.page)
        records = self._records.copy()
        self._records.clear()
        return records

    def _observe(
        self, cached: _Cached, reading: tuple[str, Any, float], state: State[str, Any]
    ) -> None:
        clocks = cached.clocks
        try:
            entry = _encode(reading)
            clocks.monitor.observe(*reading)
        except (ValueError, TypeError, OverflowError) as error:
            self._refuse(error)
            return
        cached.readings = taken = cached.readings + 1
        cached.page += entry
        cached.last_times[reading[0]] = reading[2]
        if taken % _PAGE_READINGS == 0:
            self._records += clocks.events()
            self._turn_page(cached, state)
        if taken % self._readings_per_report == 0:
            self._records.append(clocks.report_of(clocks.monitor))

    def _break_off(self, cached: _Cached, loss: int, state: State[str, Any]) -> None:
        """Once for each loss: no last value may be held any longer."""
        cached.last_loss, mark = loss, _encode(loss)
        if state.get_bytes(self._prefix + "broken") != mark:
            state.set_bytes(self._prefix + "broken", mark)
            newest = newest_time(cached.clocks.monitor)
            for signal in self._watch.selectors:
                if (time := cached.last_times.get(signal, newest)) is not None:
                    self._observe(cached, (signal, None, time + 1 / SECOND), state)

    def _refuse(self, error: Exception) -> None:
        self._malformed += 1
        if self._malformed.bit_count() == 1:
            log.warning("malformed record number %d: %s", self._malformed, error)

    def _turn_page(self, cached: _Cached, state: State[str, Any]) -> None:
        pages = cached.readings % _SNAPSHOT_READINGS // _PAGE_READINGS
        if pages:
            state.set_bytes(f"{self._prefix}page/{pages - 1}", cached.page)
        else:
            self._save_snapshot(cached, state)
        cached.page = b""

    def _save_snapshot(self, cached: _Cached, state: State[str, Any]) -> None:
        data = pack("QuixSnapshot", [self._watch.meaning, cached.clocks.monitor.to_bytes()])
        starts = range(0, len(data), _PART_BYTES)
        for part, start in enumerate(starts):
            state.set_bytes(f"{self._prefix}snapshot/{part}", data[start : start + _PART_BYTES])
        cached.parts = len(starts)

    def _checked(self, name: str, cached: _Cached | None, state: State[str, Any]) -> _Cached:
        """The cached monitor if the store agrees with it; otherwise the store's."""
        head = state.get_bytes(self._head_key)
        if head is None:
            clocks = Clocks(self._watch, name, self._watch.new_monitor(), self._records.append)
            cached = _Cached(clocks, secrets.randbits(64), 0, 0, b"")
            self._save_snapshot(cached, state)
        else:
            version, birth, readings, parts = _HEAD.unpack_from(head)
            if version > FORMAT_VERSION:
                raise StateError("the stored state is from a newer release: upgrade streamdi")
            if cached is None or (cached.birth, cached.readings) != (birth, readings):
                page = head[_HEAD.size :]
                monitor, last_times = self._rebuild(readings, parts, page, state)
                clocks = Clocks(self._watch, name, monitor, self._records.append)
                if saved := state.get_bytes(self._prefix + "clocks"):
                    clocks.load(saved)
                cached = _Cached(clocks, birth, readings, parts, page, last_times)
        cached.epoch = self._epoch
        return cached

    def _stored(self, state: State[str, Any], kind: str, numbers: Sequence[int]) -> bytes:
        return b"".join(state.get_bytes(f"{self._prefix}{kind}/{n}") or b"" for n in numbers)

    def _rebuild(
        self, readings: int, parts: int, page: bytes, state: State[str, Any]
    ) -> tuple[Monitor | CausalGraph, dict[str, float]]:
        meaning, saved = unpack("QuixSnapshot", self._stored(state, "snapshot", range(parts)))
        if self._watch.differences(meaning):
            raise StateError(
                f"the stored state of {self._watch.name} was made with other settings: "
                "restore them, or give the watch a new name"
            )
        monitor = adjusted(self._watch.monitor_from(saved), self._watch.meaning)
        count = readings % _SNAPSHOT_READINGS
        journal = self._stored(state, "page", range(count // _PAGE_READINGS)) + page
        as_array = b"\xdd" + count.to_bytes(4) + journal  # MessagePack's header for an array
        try:
            entries = msgspec.msgpack.decode(as_array)
        except ValueError as error:
            raise StateError(f"the stored journal is corrupt: {error}") from None
        for number, entry in enumerate(entries, start=1):
            monitor.observe(*entry)
            if number % _PAGE_READINGS == 0:
                monitor.events()  # these were sent the first time
        return monitor, {signal: time for signal, _, time in entries}


def step_for(watch: Watch, readings_per_report: int, losses: Losses) -> MonitorStep:
    step = MonitorStep.__new__(MonitorStep)
    step._start(watch, readings_per_report, losses)
    return step
