"""A place in one partition, and whether the records that come go on from it.

Offsets alone cannot tell: compaction and transactions skip some, and a topic that was made anew
uses them again. So a skip is checked against the partition's first offset, and reading resumes one
record early, to see that it is still the same record.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from confluent_kafka import OFFSET_BEGINNING, OFFSET_STORED  # type: ignore[import-untyped]

from streamdi.connectors.feed import Loss
from streamdi.connectors.kafka.merge import Place


class Cursor(NamedTuple):
    offset: int = OFFSET_STORED
    """Of the next record; negative if not known."""
    digest: int | None = None
    """Of the record before it."""
    empty_until: int = -1
    """The offsets from there up to this one are known to hold no record."""

    @property
    def start(self) -> int:
        return self.offset - (self.digest is not None)

    @property
    def reached(self) -> int:
        return max(self.offset, self.empty_until) if self.offset >= 0 else self.offset


class Checked(NamedTuple):
    records: list[Any]
    cursor: Cursor
    """Just before the first of them."""
    loss: Loss | None = None
    read_again: bool = False
    """Whether records after these were left, and must be fetched again."""


def named(place: Place) -> str:
    return f"{place[0]}, partition {place[1]},"


def cut_back(place: Place) -> Loss:
    return Loss(f"{named(place)} was made anew or cut back")


def overtaken(place: Place, records: int) -> Loss:
    return Loss(f"{named(place)} dropped records before they were read", records)


def cursor_after(record: Any) -> Cursor:
    digest = zlib.crc32(record.value() or b"", record.timestamp()[1] & 0xFFFFFFFF)
    return Cursor(record.offset() + 1, digest)


def check(
    place: Place,
    cursor: Cursor,
    records: list[Any],
    end: int | None,
    first: int,
    bounds: Callable[[], tuple[int, int] | None],
) -> Checked:
    """The records that are new, up to any break among them.

    `end` is the offset at which the broker said that the partition ends, if it did. `first` is its
    first offset as of fetching them, or later; negative if not told. `bounds` asks the broker for
    the first offset and the end, which takes a round trip; None is no answer.
    """
    bounds = cache(bounds)
    fresh: list[Any] = []
    expected, reset = cursor.offset, cut_back(place)
    for record in [*records, None] if end is not None else records:
        offset = record.offset() if record is not None else end or 0
        if offset > expected >= 0:
            expected = max(expected, min(offset, cursor.empty_until))
        is_sound_skip = offset > expected and 0 <= first <= (expected if fresh else cursor.start)
        if offset != expected and expected >= 0 and not is_sound_skip:
            if not fresh and record is not None and offset == expected - 1:
                if cursor.digest not in (None, cursor_after(record).digest):
                    return Checked([], Cursor(OFFSET_BEGINNING), reset, read_again=True)
                continue
            known = bounds()
            is_cut = known is not None and offset < expected and known[1] < expected
            is_overtaken = known is not None and offset > expected and known[0] > expected
            if known is None or (fresh and (is_cut or is_overtaken)):
                return Checked(fresh, cursor, read_again=True)
            if is_cut:
                return Checked([], Cursor(offset), reset, read_again=True)
            if is_overtaken:
                loss = overtaken(place, offset - expected)
                return Checked([], Cursor(offset), loss, read_again=True)
            if known and not fresh and cursor.start < known[0] == expected < offset:
                # Only the record before was gone, but the client may have leapt to the end.
                return Checked([], Cursor(expected), read_again=True)
            if offset < expected:  # fetched twice, as after a rebalance
                continue
        if record is not None:
            fresh.append(record)
            expected = offset + 1
    return Checked(fresh, cursor)
