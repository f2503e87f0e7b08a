"""A file or standard input, as bytes that can be read more than once."""

from __future__ import annotations

import io
import os
import sys
import tempfile
from typing import IO, Any

MAX_PIPE_COPY = 1 << 30
_COPY_IN_MEMORY = 1 << 22


class FileError(ValueError):
    """A file cannot be read as asked. The message names the file and the cause."""


class Origin:
    """Where a table comes from, for messages and for progress."""

    def __init__(self, name: str) -> None:
        self.name, self.position, self.can_rewind = name, 0, True
        self.size: int | None = None

    def error(self, message: str) -> FileError:
        return FileError(f"{self.name}: {message}")


class InputFile(Origin, io.RawIOBase):
    """The start of a pipe, up to `MAX_PIPE_COPY`, is kept on disk."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._owned: list[IO[bytes]] = []
        super().__init__("standard input" if os.fspath(path) == "-" else os.fspath(path))
        if os.fspath(path) == "-":
            self._stream: IO[bytes] = sys.stdin.buffer
        else:
            self._stream = open(path, "rb")  # noqa: SIM115
            self._owned.append(self._stream)
        self._copy: IO[bytes] | None = None
        if self._stream.seekable():
            self._origin, self.size = self._stream.tell(), os.fstat(self._stream.fileno()).st_size
        else:
            self._copy = tempfile.SpooledTemporaryFile(_COPY_IN_MEMORY)  # noqa: SIM115
            self._owned.append(self._copy)

    def close(self) -> None:
        for stream in self._owned:
            stream.close()

    def rewound(self) -> InputFile:
        """Only one pass may be under way."""
        if not self.can_rewind:
            raise self.error(
                f"it must be read twice, and is over {MAX_PIPE_COPY >> 20:,} MiB: save it to a file"
            )
        self.position = 0
        (self._copy or self._stream).seek(0 if self._copy else self._origin)
        return self

    def start(self, size: int) -> bytes:
        return self.rewound().read(size) or b""

    def whole(self) -> IO[bytes]:
        """For formats that keep their index at the end."""
        while self._copy and self.can_rewind and self.read(1 << 20):
            pass
        self.rewound()
        return self._copy or self._stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._copy.read(len(buffer)) if self._copy else b""
        if not data:
            data = self._stream.read(len(buffer))
            if self._copy:
                self.can_rewind &= self.position + len(data) <= MAX_PIPE_COPY
                self._copy.write(data if self.can_rewind else b"")
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)
