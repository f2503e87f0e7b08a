"""Messages to readings: which topic and field is which signal, of which device, at what time."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from streamdi._checks import shown
from streamdi.connectors.feed import Message
from streamdi.connectors.payloads.decoding import decode_payload
from streamdi.connectors.payloads.stamps import (
    ABSENT,
    StampReader,
    nearest,
    offset_seconds,
    zone_named,
)
from streamdi.prepare import EVENT
from streamdi.tables import FieldPath, Filter

MAX_KEY_LENGTH = 256

_CONTAINERS, _NUMBERS = frozenset({dict, list}), frozenset({float, int})
_MOST_SHAPES, _MOST_FLAT_FIELDS, _LONGEST_SHAPE = 1 << 15, 32, 1_000
_EPOCH_FROM, _EPOCH_TO = 1e9, 1e10  # seconds, in whichever field: from 2001 to 2286
_VALUE_FIELDS = ("value", "state")
# Where Binance, Telegraf and The Things Stack put what other feeds have at the top.
_WRAPPERS: tuple[str, ...] = ("data", "[]", "metrics[]", "fields", "[].fields", "metrics[].fields")
_WRAPPERS += ("uplink_message.decoded_payload",)


class Reading(NamedTuple):
    signal: str
    value: Any
    time: float
    key: str | None
    stamped: bool
    """Whether the time is the payload's own."""


BareReading: TypeAlias = tuple[str, Any, float, str | None, bool]
"""A `Reading`'s fields, which cost far less without their names."""
Found: TypeAlias = list[BareReading] | Exception


def topic_pattern(topic_filter: str, prefix: str = "") -> re.Pattern[str]:
    """MQTT's wildcards as capturing groups. A leading one does not cover topics such as $SYS."""
    if topic_filter[:1] in ("+", "#") and not prefix:
        prefix = r"(?!\$)"
    body = "/".join("([^/]*)" if p == "+" else re.escape(p) for p in topic_filter.split("/"))
    return re.compile(
        prefix + re.sub(r"(^|/)\\#$", lambda m: "(?:/(.*))?" if m[1] else "(.*)", body), re.S
    )


class Selector:
    """`TOPIC:FIELD`, `TOPIC:` or `:FIELD`. Without a colon it is tried as both. With `TOPIC:@`,
    each message is an event."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str) or not text.strip(":"):
            raise ValueError(f"a signal is given as TOPIC, FIELD or TOPIC:FIELD, not {shown(text)}")
        self.text = text
        colon = text.partition("[")[0].rfind(":")
        self.is_either = colon < 0
        self.topic = text if self.is_either else text[:colon]
        self.field = text[colon + 1 :]
        self.is_events = self.field == "@" and not self.is_either
        self.pattern = topic_pattern(self.topic, "(?:.*/)??")
        self._value_fields = *_VALUE_FIELDS, self.topic.rpartition("/")[2]
        texts = [self.field, *(f"{wrapper}.{self.field}" for wrapper in _WRAPPERS)]
        self._paths = [FieldPath(text) for text in texts if self.field]
        # Most documents can be ruled out by their top-level keys alone.
        firsts = [path.steps[0] for path in self._paths]
        self._top_keys = {self.field, *(step for step in firsts if isinstance(step, str))}
        self._starts_with_filter = any(isinstance(step, Filter) for step in firsts)

    def is_flat_in(self, document: dict[Any, Any]) -> bool:
        """Whether its top-level names alone tell where the signal is, or that it is absent."""
        if self.is_events:
            return False
        may_be_inside = self._starts_with_filter or not self._top_keys.isdisjoint(document)
        return bool(self.field and self.field in document) or not may_be_inside

    def find(self, document: Any, by_topic: bool) -> list[tuple[Any, tuple[Any, ...]]]:
        kind = type(document)
        if self.is_events:
            return [(EVENT, (document,) * (kind is dict))] * by_topic
        if kind is dict and self.field and self.field in document:
            return [(document[self.field], (document,))]
        if kind is list or (
            kind is dict and (self._starts_with_filter or not self._top_keys.isdisjoint(document))
        ):
            for path in self._paths:
                if found := path.find(document):
                    return found
        if not by_topic or (self.field and not self.is_either) or kind is list:
            return []
        if kind is not dict:
            return [(document, ())]
        for name in self._value_fields:
            if name in document:
                return [(document[name], (document,))]
        return []


class _Route(NamedTuple):
    signal: str
    selector: Selector
    by_topic: bool
    topic_key: str
    zone: tzinfo | None
    offset: float


_NO_ROUTES: list[_Route] = []
_Shape: TypeAlias = tuple[list[tuple[str, str, str | None, float]] | None, Any]
"""Each reading's signal, field, key and offset, or None if they must be searched for; and the field
whose number is the time."""


def _short(key: str) -> str:
    if len(key) > MAX_KEY_LENGTH:
        raise ValueError(f"the key is longer than {MAX_KEY_LENGTH} characters")
    return key


class PayloadReader:
    """Picks signals out of messages. docs/feeds.md gives the spelling of topics and fields.

    Parameters
    ----------
    signals
        Each signal's name, and its `TOPIC`, `FIELD` or `TOPIC:FIELD`.
    time
        The field that holds the time, or "arrival". By default a field with a usual name, if the
        payload has one, and otherwise the arrival.
    time_format
        As for files. Epoch numbers and ISO dates need none.
    key
        What tells devices apart: "topic" (what the wildcards matched), "record" (a Kafka record's
        key) or "field:PATH".
    topics
        The subscriptions, whose wildcards give the key if a signal's own topic has none.
    zone
        By signal's name, the zone of its times that name none, such as "Europe/Berlin".
    offset
        By signal's name, how far its clock runs ahead, such as "5s" or "-1h". That is taken off.

    Examples
    --------
    >>> from streamdi.connectors import Message, PayloadReader
    >>> reader = PayloadReader({"x": "plant/+/pump:rpm"}, key="topic")
    >>> reader.read(Message("plant/7/pump", b'{"rpm": 900, "ts": 1700000000000}', time=0))
    [Reading(signal='x', value=900, time=1700000000.0, key='7', stamped=True)]
    """

    def __init__(
        self,
        signals: Mapping[str, str],
        *,
        time: str | None = None,
        time_format: str | None = None,
        key: str | None = None,
        topics: Sequence[str] = (),
        zone: Mapping[str, str] | None = None,
        offset: Mapping[str, float | str] | None = None,
    ) -> None:
        if unknown := {*(zone or ()), *(offset or ())} - set(signals):
            raise ValueError(
                f"a zone or an offset is given for {shown(min(unknown))}, "
                f"but the signals are {shown(list(signals), 200)}"
            )
        self._zones = {name: zone_named(text) for name, text in (zone or {}).items()}
        self._offsets = {name: offset_seconds(text) for name, text in (offset or {}).items()}
        self._selectors = {name: Selector(text) for name, text in signals.items()}
        fields = {selector.field for selector in self._selectors.values()}
        self._stamps = StampReader(time, time_format, fields)
        self._key, _, key_field = (key or "").partition(":")
        if (self._key, bool(key_field)) not in [
            ("field", True),
            *((k, False) for k in ("", "topic", "record")),
        ]:
            raise ValueError(f"key must be topic, record or field:PATH, not {shown(key)}")
        self._keys_by_message = self._key in ("field", "record")
        self._shapes: dict[tuple[Any, ...], _Shape] = {}
        self._key_path = FieldPath(key_field)
        self._subscriptions = [topic_pattern(topic) for topic in topics]
        self._routes = lru_cache(maxsize=1 << 16)(self._find_routes)

    def _find_routes(self, topic: str) -> list[_Route]:
        routes = []
        subscribed = next((m for p in self._subscriptions if (m := p.fullmatch(topic))), None)
        for signal, selector in self._selectors.items():
            match = selector.pattern.fullmatch(topic)
            if match or selector.is_either or not selector.topic:
                parts = (
                    (match and match.groups()) or (subscribed and subscribed.groups()) or [topic]
                )
                key = "/".join(filter(None, parts))
                if match and not match.groups():  # "#" matched the signal's own name too
                    key = key.removesuffix(selector.topic).removesuffix("/")
                clock = self._zones.get(signal), self._offsets.get(signal, 0.0)
                by_topic = bool(match) or not selector.topic
                routes.append(_Route(signal, selector, by_topic, key, *clock))
        return routes

    def read(self, message: Message) -> list[Reading]:
        """The readings in a message, perhaps none. Raises ValueError if it is malformed."""
        (found,) = self.read_all((message,))
        if isinstance(found, Exception):
            raise found
        return [Reading(*reading) for reading in found]

    def read_all(self, messages: Iterable[Message]) -> list[Found]:
        """For each message, its readings as bare tuples, or why it is malformed."""
        results: list[Found] = []
        shapes, topic, routes = self._shapes, None, _NO_ROUTES
        for message in messages:
            if message.topic != topic:
                routes = self._routes(topic := message.topic)
            is_empty = message.payload is None or message.payload == b""
            if not routes or (is_empty and not any(r.selector.is_events for r in routes)):
                results.append([])
                continue
            try:
                if is_empty:
                    own = [route for route in routes if route.selector.is_events]
                    results.append(self._search(message, None, own))
                    continue
                document, found = decode_payload(message.payload, message.time), None
                # Most feeds send a few flat shapes, so where their signals are is worked out once.
                if type(document) is dict and len(document) <= _MOST_FLAT_FIELDS:
                    shape = shapes.get((topic, *document))
                    shape = shape or self._new_shape(message.topic, document, routes)
                    found = self._by_shape(message, document, shape)
                results.append(self._search(message, document, routes) if found is None else found)
            except (ValueError, TypeError, OverflowError) as error:
                results.append(error.with_traceback(None))
        return results

    def _by_shape(
        self, message: Message, document: dict[Any, Any], shape: _Shape
    ) -> list[BareReading] | None:
        """None if they must be searched for after all."""
        fields, time_field = shape
        if not fields:
            return None if fields is None else []
        stamp: Any = document.get(time_field)
        if type(stamp) not in _NUMBERS or not _EPOCH_FROM < stamp < _EPOCH_TO:
            stamp = self._stamps.read((document,), None, message.time)
        readings, time = [], message.time if stamp is None else stamp
        for signal, field, key, offset in fields:
            if type(value := document[field]) in _CONTAINERS:
                return None
            if self._keys_by_message:
                key = self._key_of(message, (document,))
            readings.append((signal, value, time - offset, key, stamp is not None))
        return readings

    def _new_shape(self, topic: str, document: dict[Any, Any], routes: list[_Route]) -> _Shape:
        names = tuple(document)
        # With another time in each field, the answer shows which one is read, if just as it stands.
        probe = {name: _EPOCH_FROM + 1 + number for number, name in enumerate(names)}
        try:
            stamp = self._stamps.read((probe,), None, 0.0)
        except ValueError:
            stamp = None
        time_field = next((name for name in names if probe[name] == stamp), ABSENT)
        fields: list[tuple[str, str, str | None, float]] | None = None
        if not self._zones and all(route.selector.is_flat_in(document) for route in routes):
            found = ((route, route.selector.find(probe, route.by_topic)) for route in routes)
            fields = [
                (route.signal, name, self._topic_key(route), route.offset)
                for route, values in found
                for name in names
                if values and probe[name] == values[0][0]
            ]
        if len(self._shapes) >= _MOST_SHAPES:
            self._shapes.clear()
        if len(topic) + sum(len(str(name)) for name in names) <= _LONGEST_SHAPE:
            self._shapes[topic, *names] = fields, time_field
        return fields, time_field

    def _search(self, message: Message, document: Any, routes: list[_Route]) -> list[BareReading]:
        readings: list[BareReading] = []
        last_around: tuple[Any, ...] | None = None
        for route in routes:
            signal, selector, by_topic, _, zone, offset = route
            if self._zones:
                last_around = None
            for value, around in selector.find(document, by_topic):
                if type(value) in _CONTAINERS:
                    raise ValueError(f"the field {shown(selector.field)} holds more than one value")
                if not around or not last_around or around[0] is not last_around[0]:
                    stamp, last_around = self._stamps.read(around, zone, message.time), around
                by_message = self._keys_by_message
                key = self._key_of(message, around) if by_message else self._topic_key(route)
                time = (message.time if stamp is None else stamp) - offset
                readings.append((signal, value, time, key, stamp is not None))
        return readings

    def _topic_key(self, route: _Route) -> str | None:
        return _short(route.topic_key) if self._key == "topic" else None

    def _key_of(self, message: Message, around: tuple[Any, ...]) -> str:
        key = message.key if self._key == "record" else nearest(self._key_path, around)
        if key is None or key is ABSENT or type(key) in _CONTAINERS:
            raise ValueError("the message has no key")
        text = _short(str(key))
        return text if text.isascii() else text.encode(errors="replace").decode()
