"""A live monitor in a worker's store.

Saving a whole monitor for every record would cost a thousand times the update. So the store holds
an occasional snapshot, and the journal since, in pages. The live monitor is only a cache: whenever
it disagrees with the store, it is rebuilt from the two.
"""

from __future__ import annotations

import secrets
import struct
from collections.abc import Callable, Iterator
from typing import Protocol

import msgspec

from streamdi._state import FORMAT_VERSION, StateError, pack, unpack
from streamdi.service.watches import EVENTS_TAKEN, Entry, LiveMonitor, Record, Watch

_PAGE_ENTRIES, _SNAPSHOT_ENTRIES = 128, 8_192
_PART_BYTES = 512 << 10  # a changelog record must stay under the broker's usual 1 MB
_HEAD = struct.Struct("<HQQI")  # format version, birth mark, entries written, snapshot parts
_encode = msgspec.msgpack.encode


class Store(Protocol):
    """One key's entries."""

    def get_bytes(self, key: str) -> bytes | None: ...

    def set_bytes(self, key: str, value: bytes) -> None: ...


class Stored:
    """Opens the store's monitor, or starts one. `tell` is given its events and reports."""

    def __init__(
        self, watch: Watch, key: str, store: Store, tell: Callable[[Record], None], per_report: int
    ) -> None:
        self.store, self._tell, self._per_report = store, tell, per_report
        self._prefix = f"streamdi/{watch.name}/"
        self._head_key = self._prefix + "head"
        self._last_loss: int | None = None
        if head := store.get_bytes(self._head_key):
            version, self._birth, self._entries, self._parts = _HEAD.unpack_from(head)
            if version > FORMAT_VERSION:
                raise StateError("the stored state is from a newer release: upgrade streamdi")
            self._page = bytearray(head[_HEAD.size :])
            self.live = self._rebuilt(watch, key)
        else:
            self._birth, self._entries, self._page = secrets.randbits(64), 0, bytearray()
            self.live = LiveMonitor(watch, key, watch.new_monitor(), tell)
            self._save_snapshot()
        self.live.write = self._write

    def close(self) -> None:
        """So that the monitor is freed at once, and not by the cycle collector."""
        self.live.write = None

    def agrees_with(self, store: Store) -> bool:
        head = store.get_bytes(self._head_key)
        mark = FORMAT_VERSION, self._birth, self._entries
        return head is not None and _HEAD.unpack_from(head)[:3] == mark

    def save(self) -> None:
        """After each record."""
        clocks = self.live.clocks
        if clocks.changed:
            self.store.set_bytes(self._prefix + "clocks", clocks.dump())
            clocks.changed = False
        head = _HEAD.pack(FORMAT_VERSION, self._birth, self._entries, self._parts)
        self.store.set_bytes(self._head_key, head + self._page)

    def break_off(self, loss: int) -> None:
        """Once for each loss, which this number marks."""
        if loss != self._last_loss:
            self._last_loss, mark = loss, _encode(loss)
            if self.store.get_bytes(self._prefix + "broken") != mark:
                self.store.set_bytes(self._prefix + "broken", mark)
                self.live.break_off()

    def _write(self, entry: Entry) -> None:
        if entry is EVENTS_TAKEN:  # the end of a page says so
            return
        self._entries = count = self._entries + 1
        self._page += _encode(entry)
        if count % _PAGE_ENTRIES == 0:
            for event in self.live.events():
                self._tell(event)
            if pages := count % _SNAPSHOT_ENTRIES // _PAGE_ENTRIES:
                self.store.set_bytes(f"{self._prefix}page/{pages - 1}", bytes(self._page))
            else:
                self._save_snapshot()
            self._page.clear()
        if count % self._per_report == 0:
            self._tell(self.live.report())

    def _save_snapshot(self) -> None:
        data = pack("QuixSnapshot", [self.live.watch.meaning, self.live.monitor.to_bytes()])
        starts = range(0, len(data), _PART_BYTES)
        for part, start in enumerate(starts):
            name = f"{self._prefix}snapshot/{part}"
            self.store.set_bytes(name, data[start : start + _PART_BYTES])
        self._parts = len(starts)

    def _joined(self, kind: str, count: int) -> bytes:
        names = (f"{self._prefix}{kind}/{number}" for number in range(count))
        return b"".join(self.store.get_bytes(name) or b"" for name in names)

    def _journal(self) -> Iterator[Entry]:
        count = self._entries % _SNAPSHOT_ENTRIES
        pages = self._joined("page", count // _PAGE_ENTRIES) + self._page
        as_array = b"\xdd" + count.to_bytes(4) + pages  # MessagePack's header for an array
        try:
            entries = msgspec.msgpack.decode(as_array)
        except ValueError as error:
            raise StateError(f"the stored journal is corrupt: {error}") from None
        for number, entry in enumerate(entries, start=1):
            yield entry
            if number % _PAGE_ENTRIES == 0:
                yield EVENTS_TAKEN

    def _rebuilt(self, watch: Watch, key: str) -> LiveMonitor:
        meaning, saved = unpack("QuixSnapshot", self._joined("snapshot", self._parts))
        if watch.differences(meaning):
            raise StateError(
                f"the stored state of {watch.name} was made with other settings: "
                "restore them, or give the watch a new name"
            )
        live = LiveMonitor(watch, key, watch.monitor_from(saved), self._tell)
        live.adjust()
        live.replay(self._journal(), self.store.get_bytes(self._prefix + "clocks"))
        return live
