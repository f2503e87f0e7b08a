"""Bytes as lines of text, however they are compressed and encoded."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from typing import Any
from zipfile import BadZipFile

from streamdi.tables.source import FileError, InputFile

MAX_LINE = 1 << 20
_BLOCK = 1 << 17

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook inside another archive: unpack it",
    b"PAR1": "a Parquet file inside an archive: unpack it",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook: save it as xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("streamdi-cp1252", _as_windows_1252)


def _encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for offset, encoding in (1, "utf-16-le"), (0, "utf-16-be"):
        if start[offset::2].count(0) > 0.4 * len(start):
            return encoding
    return "utf-8-sig"


class Text:
    """`opened` gives the bytes from their start: the file's own, or those of a member."""

    def __init__(self, file: InputFile, opened: Callable[[], Any], encoding: str | None) -> None:
        self.file, self._opened = file, opened
        try:
            self._encoding = encoding and codecs.lookup(encoding).name
            "".encode(encoding or "utf-8")
        except LookupError:
            raise FileError(f"there is no encoding {encoding!r}") from None

    def _bytes(self) -> Iterator[bytes]:
        try:
            start = self._opened().read(_BLOCK) or b""
            opener = next((o for m, o in _DECOMPRESSORS.items() if start.startswith(m)), None)
            stream = opener(self._opened()) if opener else self._opened()
            while block := stream.read(_BLOCK):
                yield block
        except (EOFError, OSError, zlib.error, lzma.LZMAError, BadZipFile) as error:
            raise self.file.error(f"it is damaged or cut short ({error})") from None

    def blocks(self) -> Iterator[str]:
        """From the start, with every line ending as a newline."""
        decoder = None
        for block in self._bytes():
            if decoder:
                yield decoder.decode(block)
                continue
            for magic, what in _NOT_TEXT.items():
                if block.startswith(magic):
                    raise self.file.error(f"it is {what}")
            encoding = self._encoding or _encoding_of(block)
            errors = "streamdi-cp1252" if encoding.startswith("utf-8") else "replace"
            decoder = io.IncrementalNewlineDecoder(
                codecs.getincrementaldecoder(encoding)(errors), translate=True
            )
            text = decoder.decode(block).removeprefix("\ufeff")
            if "\0" in text[:1024] and len(text.strip("\0")):
                raise self.file.error("it is not a text file")
            yield text
        if decoder:
            yield decoder.decode(b"", final=True)

    def line_blocks(self) -> Iterator[list[str]]:
        """The lines from the start, some at a time."""
        rest, number = "", 1
        for text in self.blocks():
            *lines, rest = (rest + text.replace("\ufeff", "")).split("\n")  # of appended files
            if len(lines[0] if lines else rest) > MAX_LINE:
                raise self.file.error(f"line {number:,} is longer than {MAX_LINE:,} characters")
            number += len(lines)
            yield lines
        if rest:
            yield [rest]
