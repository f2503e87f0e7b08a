"""One file that holds a whole service: its monitors, and its place in the feed."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import msgspec
from filelock import FileLock, Timeout

from streamdi._state import StateError, pack, unpack
from streamdi.connectors.watches import Watch

_KIND = "Checkpoint"


class Saved(msgspec.Struct):
    identity: str
    """Names the MQTT session or the Kafka group."""
    feed: str
    """The kind of feed: neither its host nor any credentials."""
    position: Any
    meanings: dict[str, dict[str, Any]]
    monitors: list[tuple[str, str | None, bytes]]
    unsent: list[dict[str, Any]]
    """Events that no output had taken when the service stopped."""


class CheckpointFile:
    def __init__(self, path: Path) -> None:
        # Resolved, so that a link to the file leads to the same lock.
        self.path = path.resolve()
        self._lock = FileLock(f"{self.path}.lock")

    def __enter__(self) -> Self:
        if self.path.is_dir():
            raise ValueError(f"the checkpoint {self.path} is a folder: name a file")
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            raise ValueError(f"another process is using the checkpoint {self.path}") from None
        return self

    def __exit__(self, *exception: object) -> None:
        self._lock.release()

    def refusal(self, cause: object) -> StateError:
        return StateError(
            f"the checkpoint {self.path} cannot be used, and was left as it is: {cause}. "
            "To start afresh, move it away"
        )

    def read(self, feed: str, watches: Sequence[Watch]) -> Saved | None:
        """A watch that the checkpoint lacks starts afresh; any other difference is refused."""
        try:
            saved = msgspec.convert(unpack(_KIND, self.path.read_bytes()), Saved)
        except FileNotFoundError:
            return None
        except ValueError as error:
            raise self.refusal(error) from None
        differences = [f"the feed {saved.feed}"] * (saved.feed != feed)
        by_name = {watch.name: watch for watch in watches}
        for name, meaning in saved.meanings.items():
            watch = by_name.get(name)
            differences += watch.differences(meaning) if watch else [f"a watch named {name!r}"]
        if differences:
            raise self.refusal(f"it was made with other settings ({', '.join(differences[:5])})")
        return saved

    def write(self, saved: Saved) -> None:
        """All or nothing, and on the disk when it returns."""
        draft = self.path.with_name(self.path.name + ".tmp")
        try:
            with draft.open("wb") as file:
                file.write(pack(_KIND, saved, compress=False))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        except OSError:
            with suppress(OSError):
                draft.unlink()
            raise
        if os.name == "posix":
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
