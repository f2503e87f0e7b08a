"""One key's live monitor, as the service and the worker both keep it.

All that the monitor is told goes through here, and into a journal. Its keeper saves the monitor now
and then, and the journal's entries in between; replaying those gives the same monitor again.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import msgspec
import numpy as np

from streamdi.connectors.feed import Message
from streamdi.connectors.payloads import BareReading
from streamdi.monitor import CausalGraph, Monitor, adjusted, feed_batch, has_readings, newest_time
from streamdi.prepare import SECOND
from streamdi.service.watches.clocks import Clocks
from streamdi.service.watches.records import Record
from streamdi.service.watches.settings import Watch
from streamdi.tables import listed

Entry: TypeAlias = tuple[str | None, Any, Any]
"""A signal, its value and the time; or None, one of the kinds below, and its detail."""
_ADVANCE, _EVENTS_TAKEN, _LAST_TIMES = range(3)
EVENTS_TAKEN: Entry = (None, _EVENTS_TAKEN, None)

Arrival: TypeAlias = tuple[BareReading, Message, int]
"""A reading, its message, and the number that the caller knows that by."""
Unused: TypeAlias = list[tuple[int, str | Exception]]
"""For each reading, its message's number, and the reason or the error."""

_MAX_TOPICS = 5
_PLAIN = frozenset({float, int})
_WORTH_A_BATCH = 64  # a batch has a fixed cost, of about what it saves on so many
_MIXED_CLOCKS = (
    "Some readings carry their own time and others do not. If the clocks differ, the delay or even "
    "the direction is wrong: time them all by arrival."
)


def _nothing() -> None:
    pass


def _is_news(event: Record) -> bool:
    """Not a verdict that turned firm, if the clocks leave it as tentative as it was."""
    is_same = event["type"] == "verdict" and event["verdict"] == event["previous"]
    return not is_same or event["confidence"] == "firm"


class LiveMonitor:
    """`tell` is given the events that the monitor itself does not hold."""

    def __init__(
        self,
        watch: Watch,
        key: str | None,
        monitor: Monitor | CausalGraph,
        tell: Callable[[Record], None],
    ) -> None:
        self.watch, self.key, self.monitor = watch, key, monitor
        self.clocks = Clocks(watch, key, monitor, tell)
        self.write: Callable[[Entry], None] | None = None
        """Takes each entry for the journal, once the monitor has."""
        self.topics: dict[str, set[str]] = {}
        self.former_topics: dict[str, list[str]] = {}
        """What `known_topics` gave before a restart."""
        self.stamped: set[bool] = set()
        """Whether readings have borne their own time."""
        self.is_restored = self.has_new_topic = False
        self._last_times: dict[str, float] = {}
        self._in_doubt: set[str] = set()
        self._ways: set[tuple[str, str, bool]] = set()  # those already in `topics` and `stamped`
        # Only within `take`: what the monitor has yet to be told, and the messages' numbers.
        self._taken: list[tuple[str, Any, float]] = []
        self._numbers: list[int] = []
        self._unused: Unused = []

    def _observe(self, signal: str, value: Any, time: float) -> None:
        if type(value) is not float:
            msgspec.msgpack.encode(value)  # first, since what cannot be saved is refused
        self.monitor.observe(signal, value, time)
        self._last_times[signal] = time
        if self._in_doubt:
            self._in_doubt.discard(signal)
        if self.write:
            self.write((signal, value, time))

    def _observe_taken(self) -> None:
        """Many plain numbers go together, which halves their cost. Any other may be refused."""
        entries, numbers, self._taken, self._numbers = self._taken, self._numbers, [], []
        if len(entries) >= _WORTH_A_BATCH and self._observe_together(entries):
            return
        for entry, number in zip(entries, numbers, strict=True):
            try:
                self._observe(*entry)
            except (ValueError, TypeError, OverflowError) as error:
                self._unused.append((number, error))

    def _observe_together(self, entries: list[tuple[str, Any, float]]) -> bool:
        signals, values, times = zip(*entries, strict=True)
        if not _PLAIN.issuperset(map(type, values)):
            return False
        try:
            msgspec.msgpack.encode(values)
            places = {signal: place for place, signal in enumerate(self.watch.selectors)}
            whose = np.fromiter(map(places.__getitem__, signals), np.int64, len(signals))
            feed_batch(self.monitor, [np.array(values, float)], np.array(times), whose)
        except (ValueError, OverflowError):  # it has taken none of them
            return False
        self._last_times.update(zip(signals, times, strict=True))
        if self._in_doubt:
            self._in_doubt.difference_update(signals)
        if self.write:
            deque(map(self.write, entries), maxlen=0)
        return True

    def take(self, arrivals: Iterable[Arrival]) -> tuple[set[str], Unused]:
        """Returns the signals that were heard from, and the readings that were not used."""
        time_of, catch_up = self.clocks.time_of, self._observe_taken
        ways: set[tuple[str, str, bool]] = set()
        unused = self._unused = []
        for reading, message, number in arrivals:
            signal, value, _, _, stamped = reading
            if message.repeated and stamped:
                unused.append((number, "repeated"))
            elif message.retained:
                self._take_retained(reading, message.topic, number)
            else:
                ways.add((signal, message.topic, stamped))
                time = time_of(reading, message.received or message.time, catch_up)
                if time is None:
                    unused.append((number, "far_ahead"))
                else:
                    self._taken.append((signal, value, time))
                    self._numbers.append(number)
        if not ways <= self._ways:
            self._note(ways)
        self._observe_taken()
        return {signal for signal, _, _ in ways}, unused

    def take_one(self, reading: BareReading, message: Message) -> str | Exception | None:
        """For a keeper that has no batches and nothing retained. Gives why it was not used."""
        signal, value, _, _, stamped = reading
        if (way := (signal, message.topic, stamped)) not in self._ways:
            self._note({way})
        if (time := self.clocks.time_of(reading, message.time, _nothing)) is None:
            return "far_ahead"
        try:
            self._observe(signal, value, time)
        except (ValueError, TypeError, OverflowError) as error:
            return error
        return None

    def _note(self, ways: set[tuple[str, str, bool]]) -> None:
        for way in sorted(ways):
            signal, topic, stamped = way
            self.stamped.add(stamped)
            if self._note_topic(signal, topic):
                self._ways.add(way)

    def _note_topic(self, signal: str, topic: str) -> bool:
        topics = self.topics.setdefault(signal, set())
        if len(topics) < _MAX_TOPICS and topic not in topics:
            topics.add(topic)
            self.has_new_topic = True
        return topic in topics

    def _take_retained(self, reading: BareReading, topic: str, number: int) -> None:
        """It may be old, and comes with each subscription: it only fills in for no value at all."""
        signal, value, time, _, _ = reading
        self._note_topic(signal, topic)
        self._observe_taken()
        is_first = not self.is_restored and signal not in self._last_times
        if is_first or (signal in self._in_doubt and time > self._last_times[signal]):
            self._taken.append((signal, value, time))
            self._numbers.append(number)
        else:
            self._unused.append((number, "retained"))

    def known_topics(self) -> dict[str, list[str]]:
        return self.former_topics | {signal: sorted(own) for signal, own in self.topics.items()}

    def may_read(self, is_covered: Callable[[str], bool]) -> bool:
        """Whether a signal comes on such a topic, or that is not known."""
        known = self.known_topics().values()
        if self.is_restored and len(known) < len(self.watch.selectors):
            return True
        return any(len(own) == _MAX_TOPICS or any(map(is_covered, own)) for own in known)

    def break_off(self) -> None:
        """Messages were lost, so no last value may be held any longer."""
        # A monitor that was saved without its signals' last times knows only the newest.
        newest = newest_time(self.monitor) if self.is_restored else None
        for signal in self.watch.selectors:
            time = self._last_times.get(signal, newest)
            if time is not None and signal not in self._in_doubt:
                self._observe(signal, None, time + 1 / SECOND)
                self._in_doubt.add(signal)

    def advance(self, time: float) -> None:
        self.monitor.advance(time)
        if self.write:
            self.write((None, _ADVANCE, time))

    def opening_entries(self) -> list[Entry]:
        """What a journal that starts from the monitor's bytes should begin with."""
        return [(None, _LAST_TIMES, self._last_times)]

    def replay(self, entries: Iterable[Entry], clocks: bytes | None) -> None:
        for signal, value, detail in entries:
            if signal is not None:
                self._observe(signal, value, detail)
            elif value == _ADVANCE:
                self.monitor.advance(detail)
            elif value == _EVENTS_TAKEN:
                self.monitor.events()
                self.monitor.incident_changes()
            else:
                self._last_times = msgspec.convert(detail, dict[str, float])
        if clocks:
            self.clocks.load(clocks)
        self.is_restored = has_readings(self.monitor)

    def adjust(self) -> None:
        """Give a loaded monitor the present settings, where it can take them."""
        self.monitor = self.clocks.monitor = adjusted(self.monitor, self.watch.meaning)

    def mixture(self) -> str | None:
        """Says so if a signal comes from several topics, which are then most likely devices."""
        for signal, topics in self.topics.items():
            if len(topics) > 1:
                return (
                    f"{listed([self.watch.selectors[signal]])} mixes the topics "
                    f"{listed(sorted(topics))}. If they are different devices, name one, or keep a "
                    "monitor for each with the key topic."
                )
        return None

    def events(self) -> list[Record]:
        events = self.clocks.events(self.mixture())
        if events and self.write:
            self.write(EVENTS_TAKEN)
        return list(filter(_is_news, events))

    def report(self, final: bool = False) -> Record:
        monitor = self.monitor
        if final:  # on a copy: the saved monitor must go on as if it had never stopped
            monitor = type(monitor).from_bytes(monitor.to_bytes())
            monitor.flush()
        record = self.clocks.report_of(monitor, self.mixture())
        if len(self.stamped) > 1:
            record["notes"].append(_MIXED_CLOCKS)
        return record
