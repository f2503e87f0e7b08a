"""A file or standard input as lines of text, however it is compressed and encoded."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

MAX_LINE = 1 << 20
_BLOCK = 1 << 17

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class FileError(ValueError):
    """A file cannot be read as asked. The message names the file and the cause."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("streamdi-cp1252", _as_windows_1252)


class _Rewindable(io.RawIOBase):
    """Lets a pipe be read again from its start, by keeping a copy on disk until told not to."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.position, self.keeps = stream, 0, not stream.seekable()
        self._origin = 0 if self.keeps else stream.tell()
        self.copy = tempfile.SpooledTemporaryFile(1 << 22) if self.keeps else None  # noqa: SIM115

    def rewind(self) -> None:
        self.position = 0
        if self.copy is None:
            self.stream.seek(self._origin)
        else:
            self.copy.seek(0)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.copy.read(len(buffer)) if self.copy else b""
        if not data:
            data = self.stream.read(len(buffer))
            if self.copy and self.keeps:
                self.copy.write(data)
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)


def _encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for offset, encoding in (1, "utf-16-le"), (0, "utf-16-be"):
        if start[offset::2].count(0) > 0.4 * len(start):
            return encoding
    return "utf-8-sig"


class TextFile:
    def __init__(self, path: str | os.PathLike[str], encoding: str | None = None) -> None:
        self._is_stdin = os.fspath(path) == "-"
        self.name = "standard input" if self._is_stdin else os.fspath(path)
        try:
            self._encoding = encoding and codecs.lookup(encoding).name
            "".encode(encoding or "utf-8")
        except LookupError:
            raise FileError(f"there is no encoding {encoding!r}") from None
        stream = sys.stdin.buffer if self._is_stdin else open(path, "rb")  # noqa: SIM115
        self._raw = _Rewindable(stream)
        self.size = os.fstat(stream.fileno()).st_size if stream.seekable() else None

    @property
    def position(self) -> int:
        return self._raw.position

    def error(self, message: str) -> FileError:
        return FileError(f"{self.name}: {message}")

    def close(self) -> None:
        if self._raw.copy:
            self._raw.copy.close()
        if not self._is_stdin:
            self._raw.stream.close()

    def _blocks(self) -> Iterator[bytes]:
        self._raw.rewind()
        start = self._raw.read(_BLOCK) or b""
        self._raw.rewind()
        for magic, what in _NOT_TEXT.items():
            if start.startswith(magic):
                raise self.error(f"it is {what}: save it as CSV")
        opener = next((o for magic, o in _DECOMPRESSORS.items() if start.startswith(magic)), None)
        stream = opener(self._raw) if opener else self._raw
        try:
            while block := stream.read(_BLOCK):
                yield block
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise self.error(f"it is damaged or cut short ({error})") from None

    def line_blocks(self, last_pass: bool = False) -> Iterator[list[str]]:
        """The lines from the start, some at a time. Only one pass may be under way."""
        decoder, rest, number = None, "", 1
        for block in self._blocks():
            if decoder is None:
                self._raw.keeps &= not last_pass
                encoding = self._encoding or _encoding_of(block)
                errors = "streamdi-cp1252" if encoding.startswith("utf-8") else "replace"
                decoder = io.IncrementalNewlineDecoder(
                    codecs.getincrementaldecoder(encoding)(errors), translate=True
                )
            text = rest + decoder.decode(block)
            if number == 1:
                text = text.removeprefix("\ufeff")
                if "\0" in text[:1024] and len(text.strip("\0")):
                    raise self.error("it is not a text file")
            *lines, rest = text.split("\n")
            if len(lines[0] if lines else rest) > MAX_LINE:
                raise self.error(f"line {number:,} is longer than {MAX_LINE:,} characters")
            number += len(lines)
            yield lines
        if decoder and (rest := (rest + decoder.decode(b"", final=True)).removesuffix("\n")):
            yield [rest]
