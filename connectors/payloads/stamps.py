"""The time that a payload gives, and the zones and offsets that put a signal's clock right."""

from __future__ import annotations

import re
from collections.abc import Collection
from datetime import datetime, timedelta, tzinfo
from typing import Any

from streamdi._checks import shown
from streamdi.connectors.feed import Message
from streamdi.connectors.payloads.decoding import decode_payload
from streamdi.prepare import LARGEST_SECONDS, seconds
from streamdi.prepare import zone_named as zone_named
from streamdi.tables import FieldPath, check_time_format, time_parser, writes_a_zone

ARRIVAL = "arrival"
ABSENT = object()

_SURE_TIME_FIELDS = ("time", "timestamp", "ts", "Time")
_TIME_FIELDS = (*_SURE_TIME_FIELDS, "E", "last_changed", "received_at", "last_seen")
_FIRST_DATE = 1e8  # a field with another name must look like a date: "E" may be an energy
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+(?:e[-+]?\d+)?\s*", re.IGNORECASE)


def nearest(path: FieldPath, around: tuple[Any, ...]) -> Any:
    for enclosing in around:
        if found := path.find(enclosing):
            return found[0][0]
    return ABSENT


def offset_seconds(offset: float | str) -> float:
    """A duration that may have a sign."""
    text = str(offset).strip()
    size = seconds("offset", text[1:] if text[:1] in "+-" else text, zero=True) or 0.0
    return -size if text.startswith("-") else size


def _from_local(wall: float, zone: tzinfo, near: float) -> float:
    """Of an hour that the clocks pass twice, the pass that is nearer to the arrival."""
    try:
        moment = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=wall)
    except OverflowError:
        raise ValueError(f"{wall:g} is not a time") from None
    passes = moment.timestamp(), moment.replace(fold=1).timestamp()
    return min(passes, key=lambda time: abs(time - near))


class StampReader:
    """`taken` are the fields that hold signals, and so no time."""

    def __init__(self, time: str | None, time_format: str | None, taken: Collection[str]) -> None:
        check_time_format(time_format)
        self._fields = [name for name in _TIME_FIELDS if name not in taken]
        self._tries_t = "t" not in taken
        self._path = FieldPath(time) if time and time != ARRIVAL else None
        self._by_arrival = time == ARRIVAL
        self._format, self._parse = time_format or "", time_parser(time_format)

    def read(self, around: tuple[Any, ...], zone: tzinfo | None, arrival: float) -> float | None:
        """The time nearest to a value, given the objects around it, innermost first."""
        found = None if self._by_arrival else self._find(around)
        if found is None:
            return None
        cell, time = found
        return _from_local(time, zone, arrival) if zone and self._is_local(cell) else time

    def _is_local(self, cell: Any) -> bool:
        is_spelled = "%" in self._format or (type(cell) is str and not _NUMBER.fullmatch(cell))
        if is_spelled:
            return not writes_a_zone(str(cell), self._format)
        return self._format == "serial"

    def _find(self, around: tuple[Any, ...]) -> tuple[Any, float] | None:
        if self._path:
            cell = nearest(self._path, around)
            if cell is ABSENT:
                raise ValueError(f"there is no time field {shown(self._path.text)}")
            if not abs(time := self._parse(cell)) < LARGEST_SECONDS:
                raise ValueError(f"{shown(cell)} is not a time")
            return cell, time
        for enclosing in around:
            for name in self._fields:
                if name in enclosing:
                    time, is_sure = self._parse(cell := enclosing[name]), name in _SURE_TIME_FIELDS
                    if (-LARGEST_SECONDS if is_sure else _FIRST_DATE) < time < LARGEST_SECONDS:
                        return cell, time
                    if is_sure:
                        raise ValueError(f"{shown(cell)} is not a time")
        cell = around[-1].get("t") if around and self._tries_t else None
        time = 0 if cell is None else self._parse(cell)
        return (cell, time) if _FIRST_DATE < time < LARGEST_SECONDS else None


_USUAL = StampReader(None, None, ())


def event_time(message: Message) -> float | None:
    """The time at the top of the payload, or else the message's own; None if it is malformed."""
    try:
        document = decode_payload(message.payload, message.time)
        top = document[0] if type(document) is list and document else document
        stamp = _USUAL.read((top,), None, message.time) if type(top) is dict else None
    except (ValueError, TypeError):
        return None
    return message.time if stamp is None else stamp
