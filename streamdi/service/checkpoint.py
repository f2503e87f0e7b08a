"""The files that hold a whole service: a snapshot, and a journal of what has happened since.

Both are a series of steps. A snapshot is written a few monitors at a time while the feed goes on,
so the journal's steps are copied into it meanwhile: read in order, it ends up whole and current.
"""

from __future__ import annotations

import logging
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

import msgspec
from filelock import FileLock, Timeout

from streamdi._state import StateError, pack, unpack
from streamdi.service.watches import Record, Watch

log = logging.getLogger("streamdi")

_HEAD, _STEP = "Checkpoint", "CheckpointStep"
_MAGIC, _LENGTH, _CHECKSUM_BYTES = b"STREAMDI", slice(10, 18), 4  # as docs/state-format.md has it


class Head(msgspec.Struct):
    identity: str
    """Names the MQTT session or the Kafka group."""
    feed: str
    """The kind of feed: neither its host nor any credentials."""
    position: Any
    meanings: dict[str, dict[str, Any]]
    unsent: list[Record]
    """Events that no output has taken."""
    monitors: list[tuple[str, str | None, bytes]] = []
    """Only in format 1, which has no steps."""
    mark: bytes | None = None
    """Ties steps to this snapshot."""


class Change(msgspec.Struct, array_like=True, omit_defaults=True):
    """To one monitor. With nothing but its name and key, it is forgotten."""

    name: str
    key: str | None
    entries: bytes | None = None
    clocks: bytes | None = None
    monitor: bytes | None = None
    topics: dict[str, list[str]] | None = None
    """Those that each signal has come on."""


class Step(msgspec.Struct, array_like=True):
    changes: list[Change]
    progress: tuple[Any, list[Record]] | None = None
    """The feed's, and the unsent events."""
    is_last: bool = False


def _frames(file: BinaryIO) -> Iterator[bytes]:
    size = os.fstat(file.fileno()).st_size
    while header := file.read(_LENGTH.stop):
        length = int.from_bytes(header[_LENGTH], "little") + _CHECKSUM_BYTES
        yield header + file.read(min(length, size))


def _step(frame: bytes) -> tuple[bytes, Step]:
    return msgspec.convert(unpack(_STEP, frame), tuple[bytes, Step])


def _holds_a_step(data: bytes) -> bool:
    for rest in data.split(_MAGIC)[1:]:
        with suppress(ValueError):
            return bool(_step(_MAGIC + rest))
    return False


def _write(file: BinaryIO, data: bytes, sync: bool = True) -> None:
    view = memoryview(data)
    while view:
        view = view[file.write(view) :]
    if sync:
        os.fsync(file.fileno())


class CheckpointFile:
    def __init__(self, path: Path) -> None:
        # Resolved, so that a link to the file leads to the same lock.
        self.path = path.resolve()
        self._lock = FileLock(f"{self.path}.lock")
        self._journal_path, self._draft_path = (
            Path(f"{self.path}.journal"),
            Path(f"{self.path}.tmp"),
        )
        self._journal: BinaryIO | None = None
        self._draft: BinaryIO | None = None
        self._mark = self._draft_mark = b""
        self.snapshot_bytes = self.journal_bytes = 0

    def __enter__(self) -> Self:
        if self.path.is_dir():
            raise ValueError(f"the checkpoint {self.path} is a folder: name a file")
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            raise ValueError(f"another process is using the checkpoint {self.path}") from None
        return self

    def __exit__(self, *exception: object) -> None:
        self.abandon_snapshot()
        self._close_journal()
        self._lock.release()

    def refusal(self, cause: object) -> StateError:
        return StateError(
            f"the checkpoint {self.path} cannot be used, and was left as it is: {cause}. "
            "To start afresh, move it away"
        )

    def head(self, feed: str, watches: Sequence[Watch]) -> Head | None:
        """A watch that the checkpoint lacks starts afresh; any other difference is refused."""
        try:
            with self.path.open("rb") as file:
                head = msgspec.convert(unpack(_HEAD, next(_frames(file), b"")), Head)
        except FileNotFoundError:
            return None
        except ValueError as error:
            raise self.refusal(error) from None
        differences = [f"the feed {head.feed}"] * (head.feed != feed)
        by_name = {watch.name: watch for watch in watches}
        for name, meaning in head.meanings.items():
            watch = by_name.get(name)
            differences += watch.differences(meaning) if watch else [f"a watch named {name!r}"]
        if differences:
            raise self.refusal(f"it was made with other settings ({', '.join(differences[:5])})")
        return head

    def steps(self, head: Head) -> Iterator[Step]:
        """The snapshot's, and then the journal's. Raises ValueError if either is damaged."""
        if head.mark is None:
            yield Step([Change(name, key, b"", None, data) for name, key, data in head.monitors])
            return
        self._mark, is_whole = head.mark, False
        with self.path.open("rb") as file:
            frames = _frames(file)
            next(frames)
            for _, step in map(_step, frames):
                is_whole = step.is_last
                yield step
            self.snapshot_bytes = file.tell()
        if not is_whole:
            raise StateError("the saved state is truncated: its last part is missing")
        with suppress(FileNotFoundError), self._journal_path.open("rb") as file:
            yield from self._journal_steps(file)

    def _journal_steps(self, file: BinaryIO) -> Iterator[Step]:
        for frame in _frames(file):
            try:
                mark, step = _step(frame)
            except ValueError as error:
                if _holds_a_step(frame[1:] + file.read()):
                    raise StateError(f"in {self._journal_path.name}, {error}") from None
                log.info("the journal's last step was cut short, and so never acknowledged")
                return
            if mark != self._mark:  # it belongs to an earlier snapshot
                return
            self.journal_bytes += len(frame)
            yield step

    def append(self, step: Step) -> None:
        """All or nothing, and on the disk when it returns."""
        data = pack(_STEP, (self._mark, step))
        try:
            if self._journal is None:
                self._journal = self._journal_path.open("ab", buffering=0)
                self._journal.truncate(self.journal_bytes)
                self._sync_folder()
            _write(self._journal, data)
        except OSError:
            self._close_journal()
            raise
        self.journal_bytes += len(data)

    def begin_snapshot(self, head: Head) -> None:
        self.abandon_snapshot()
        head.mark = self._draft_mark = secrets.token_bytes(8)
        self._draft = self._draft_path.open("wb", buffering=0)
        _write(self._draft, pack(_HEAD, head, compress=False), sync=False)

    def extend_snapshot(self, steps: Sequence[Step]) -> None:
        """Synced each time, so that no one sync is long. With the last step it takes effect."""
        assert self._draft
        _write(self._draft, b"".join(pack(_STEP, (self._draft_mark, s), False) for s in steps))
        if steps[-1].is_last:
            size = self._draft.tell()
            self._draft.close()
            self._close_journal()
            self._draft_path.replace(self.path)
            self._draft, self._mark = None, self._draft_mark
            self.snapshot_bytes, self.journal_bytes = size, 0
            self._sync_folder()
            self._journal_path.unlink(missing_ok=True)

    def abandon_snapshot(self) -> None:
        if self._draft:
            with suppress(OSError):
                self._draft.close()
                self._draft_path.unlink()
        self._draft = None

    def _close_journal(self) -> None:
        if self._journal:
            with suppress(OSError):
                self._journal.close()
        self._journal = None

    def _sync_folder(self) -> None:
        if os.name == "posix":
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
