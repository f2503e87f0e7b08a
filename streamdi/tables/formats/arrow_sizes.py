"""What an Arrow file's compressed batches unpack to, which pyarrow tells only by unpacking them.

The fields' numbers are those of the format's Message.fbs and File.fbs.
"""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

FILE_MAGIC = b"ARROW1"
_DICTIONARY_BATCH, _RECORD_BATCH = 2, 3


class _Flatbuffers:
    """Every place is counted from the start of the file."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def number(self, place: int, kind: str = "i") -> int:
        self._stream.seek(place)
        return int(struct.unpack(f"<{kind}", self._stream.read(struct.calcsize(kind)))[0])

    def follow(self, place: int) -> int:
        return place and place + self.number(place, "I")

    def field(self, table: int, number: int) -> int:
        """0 if the table lacks it."""
        layout, entry = table - self.number(table), 4 + 2 * number
        offset = self.number(layout + entry, "H") if entry < self.number(layout, "H") else 0
        return offset and table + offset

    def items(self, table: int, number: int, size: int) -> range:
        start = self.follow(self.field(table, number))
        return range(start + 4, start + 4 + size * (start and self.number(start, "I")), size)


def _message(file: _Flatbuffers, place: int) -> tuple[int, int]:
    """Its unpacked size, or 0 if it is not compressed; and its end, or 0 if the stream ends."""
    place += 4 * (file.number(place) == -1)
    length = file.number(place)
    if length <= 0:
        return 0, 0
    message, body, size = file.follow(place + 4), place + 4 + length, 0
    kind, batch = file.number(file.field(message, 1), "B"), file.follow(file.field(message, 2))
    if kind == _DICTIONARY_BATCH:
        batch = file.follow(file.field(batch, 1))
    if kind in (_DICTIONARY_BATCH, _RECORD_BATCH) and file.field(batch, 3):
        for buffer in file.items(batch, 2, 16):
            if packed := file.number(buffer + 8, "q"):  # each begins with its unpacked length
                size += max(file.number(body + file.number(buffer, "q"), "q"), packed)
    body_length = file.field(message, 3)
    return size, body + (body_length and file.number(body_length, "Q"))


def unpacked_sizes(stream: IO[bytes], has_footer: bool) -> Iterator[int]:
    """It stops at any damage, which pyarrow will name."""
    file = _Flatbuffers(stream)
    with suppress(struct.error, OSError, ValueError, OverflowError):
        if has_footer:
            end = stream.seek(0, os.SEEK_END) - len(FILE_MAGIC) - 4
            footer = file.follow(end - file.number(end))
            for blocks in file.items(footer, 2, 24), file.items(footer, 3, 24):
                yield from (_message(file, file.number(block, "q"))[0] for block in blocks)
        else:
            size, place = _message(file, 0)
            while place:
                size, place = _message(file, place)
                yield size
