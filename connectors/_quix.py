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
from dataclasses import dataclass
from typing import Any

import msgspec

from streamdi._extras import require
from streamdi._state import FORMAT_VERSION, StateError, pack, unpack
from streamdi.connectors._records import event_record, report_record
from streamdi.connectors._settings import Watch, settings_from
from streamdi.connectors._source import Message
from streamdi.monitor.graph import CausalGraph
from streamdi.monitor.pair import Monitor

require("quix", "quixstreams")

from quixstreams import State, message_context  # noqa: E402

log = logging.getLogger("streamdi.quix")

_PAGE_READINGS, _SNAPSHOT_READINGS, _EVENT_READINGS = 128, 8_192, 32
_PART_BYTES = 512 << 10  # a changelog record must stay under the broker's usual 1 MB
_HEAD = struct.Struct("<HQQI")  # format version, birth mark, readings taken, snapshot parts
_encode = msgspec.msgpack.encode


@dataclass
class _Cached:
    monitor: Monitor | CausalGraph
    birth: int
    readings: int
    parts: int


class MonitorStep:
    """A monitor for each record key, to pass to `sdf.apply` with `stateful=True, metadata=True,
    expand=True`. It gives a dict for each event, and a report every `readings_per_report` readings.

    The other keywords are those of a `[[watch]]` table. `max_keys` caps the monitors held in
    memory; others are rebuilt from the store when their key returns.
    """

    def __init__(self, *, readings_per_report: int = 1_000, **watch: Any) -> None:
        self._start(settings_from({"url": "", "watch": [watch]}).watch[0], readings_per_report)

    @classmethod
    def _of(cls, watch: Watch, readings_per_report: int) -> MonitorStep:
        step = cls.__new__(cls)
        step._start(watch, readings_per_report)
        return step

    def _start(self, watch: Watch, readings_per_report: int) -> None:
        if readings_per_report < 1:
            raise ValueError("readings_per_report must be at least 1")
        self._watch, self._readings_per_report = watch, readings_per_report
        self._reader = msgspec.structs.replace(watch, key=None).new_reader()
        self._cache: OrderedDict[Any, _Cached] = OrderedDict()
        self._prefix = f"streamdi/{watch.name}/"
        self._head_key = self._prefix + "head"
        self.malformed = 0

    def __call__(
        self, value: Any, key: Any, timestamp: int, headers: Any, state: State[str, Any]
    ) -> list[dict[str, Any]]:
        context = message_context()
        try:
            readings = self._reader.read(Message(context.topic, value, timestamp / 1000))
            entries = [_encode(reading[:3]) for reading in readings]
        except (ValueError, TypeError, OverflowError) as error:
            self._refuse(error)
            return []
        if not readings:
            return []
        head = state.get_bytes(self._head_key)
        name = key.decode(errors="backslashreplace") if isinstance(key, bytes) else str(key)
        cached = self._current((name, context.partition), head, state)
        page, records = head[_HEAD.size :] if head else b"", []
        for reading, entry in zip(readings, entries, strict=True):
            try:
                cached.monitor.observe(reading.signal, reading.value, reading.time)
            except (ValueError, TypeError) as error:
                self._refuse(error)
                continue
            cached.readings += 1
            page += entry
            if (
                cached.readings % _EVENT_READINGS == 0
                or cached.readings % self._readings_per_report == 0
            ):
                records += self._records(cached, name)
            if cached.readings % _PAGE_READINGS == 0:
                self._turn_page(cached, page, state)
                page = b""
        mark = _HEAD.pack(FORMAT_VERSION, cached.birth, cached.readings, cached.parts)
        state.set_bytes(self._head_key, mark + page)
        return records

    def _refuse(self, error: Exception) -> None:
        self.malformed += 1
        if self.malformed.bit_count() == 1:
            log.warning("malformed record number %d: %s", self.malformed, error)

    def _records(self, cached: _Cached, key: str) -> list[dict[str, Any]]:
        watch, monitor, records = self._watch, cached.monitor, []
        if cached.readings % _EVENT_READINGS == 0:
            records = [event_record(watch, key, event) for event in monitor.events()]
        if cached.readings % self._readings_per_report == 0:
            records.append(report_record(watch, key, monitor.report()))
        return records

    def _turn_page(self, cached: _Cached, page: bytes, state: State[str, Any]) -> None:
        since_snapshot = cached.readings % _SNAPSHOT_READINGS
        if since_snapshot:
            state.set_bytes(f"{self._prefix}page/{since_snapshot // _PAGE_READINGS - 1}", page)
        else:
            self._save_snapshot(cached, state)

    def _save_snapshot(self, cached: _Cached, state: State[str, Any]) -> None:
        data = pack("QuixSnapshot", [self._watch.meaning(), cached.monitor.to_bytes()])
        starts = range(0, len(data), _PART_BYTES)
        for part, start in enumerate(starts):
            state.set_bytes(f"{self._prefix}snapshot/{part}", data[start : start + _PART_BYTES])
        cached.parts = len(starts)

    def _current(
        self, name: tuple[str, int], head: bytes | None, state: State[str, Any]
    ) -> _Cached:
        cached = self._cache.pop(name, None)
        if head is None:
            cached = _Cached(self._watch.new_monitor(), secrets.randbits(64), 0, 0)
            self._save_snapshot(cached, state)
        else:
            version, birth, readings, parts = _HEAD.unpack_from(head)
            if version > FORMAT_VERSION:
                raise StateError("the stored state is from a newer release: upgrade streamdi")
            if cached is None or (cached.birth, cached.readings) != (birth, readings):
                monitor = self._rebuild(readings, parts, head[_HEAD.size :], state)
                cached = _Cached(monitor, birth, readings, parts)
        self._cache[name] = cached
        if len(self._cache) > self._watch.max_keys:
            self._cache.popitem(last=False)
        return cached

    def _stored(self, state: State[str, Any], kind: str, numbers: Sequence[int]) -> bytes:
        return b"".join(state.get_bytes(f"{self._prefix}{kind}/{n}") or b"" for n in numbers)

    def _rebuild(
        self, readings: int, parts: int, page: bytes, state: State[str, Any]
    ) -> Monitor | CausalGraph:
        meaning, saved = unpack("QuixSnapshot", self._stored(state, "snapshot", range(parts)))
        if any(self._watch.meaning().get(name) != value for name, value in meaning.items()):
            raise StateError(
                f"the stored state of {self._watch.name} was made with other settings: "
                "restore them, or give the watch a new name"
            )
        monitor = (CausalGraph if self._watch.signals else Monitor).from_bytes(saved)
        count = readings % _SNAPSHOT_READINGS
        journal = self._stored(state, "page", range(count // _PAGE_READINGS)) + page
        as_array = b"\xdd" + count.to_bytes(4) + journal  # MessagePack's header for an array
        try:
            entries = msgspec.msgpack.decode(as_array)
        except ValueError as error:
            raise StateError(f"the stored journal is corrupt: {error}") from None
        for number, entry in enumerate(entries, start=1):
            monitor.observe(*entry)
            if number % _EVENT_READINGS == 0:
                monitor.events()  # these were sent the first time
        return monitor
