"""One key's live monitor, as the service and the worker both keep it.

All that the monitor is told goes through here, and into a journal. Its keeper saves the monitor now
and then, and the journal's entries in between; replaying those gives the same monitor again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import msgspec

from streamdi.connectors.payloads import Reading
from streamdi.monitor import CausalGraph, Monitor, adjusted, has_readings, newest_time
from streamdi.prepare import SECOND
from streamdi.service.watches.clocks import Clocks
from streamdi.service.watches.records import Record
from streamdi.service.watches.settings import Watch
from streamdi.tables import listed

Entry: TypeAlias = tuple[str | None, Any, Any]
"""A signal, its value and the time; or None, one of the kinds below, and its detail."""
_ADVANCE, _EVENTS_TAKEN, _LAST_TIMES = range(3)
EVENTS_TAKEN: Entry = (None, _EVENTS_TAKEN, None)

_MAX_TOPICS = 5
_MIXED_CLOCKS = (
    "Some readings carry their own time and others do not. If the clocks differ, the delay or even "
    "the direction is wrong: time them all by arrival."
)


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
        self.stamped: set[bool] = set()
        """Whether readings have borne their own time."""
        self.is_restored = False
        self._last_times: dict[str, float] = {}
        self._in_doubt: set[str] = set()

    def _observe(self, signal: str, value: Any, time: float) -> None:
        if type(value) is not float:
            msgspec.msgpack.encode(value)  # first, since what cannot be saved is refused
        self.monitor.observe(signal, value, time)
        self._last_times[signal] = time
        if self._in_doubt:
            self._in_doubt.discard(signal)
        if self.write:
            self.write((signal, value, time))

    def _note_topic(self, signal: str, topic: str) -> None:
        topics = self.topics.setdefault(signal, set())
        if len(topics) < _MAX_TOPICS:
            topics.add(topic)

    def take(self, reading: Reading, topic: str, arrival: float) -> bool:
        """False if it is set aside for a time far ahead of its arrival."""
        signal, value, _, _, stamped = reading
        if topic not in self.topics.get(signal, ()):
            self._note_topic(signal, topic)
        self.stamped.add(stamped)
        if (time := self.clocks.time_of(reading, arrival)) is None:
            return False
        self._observe(signal, value, time)
        return True

    def take_retained(self, reading: Reading, topic: str) -> bool:
        """It may be old, and comes with each subscription: it only fills in for no value at all."""
        signal, value, time, _, _ = reading
        self._note_topic(signal, topic)
        is_first = not self.is_restored and signal not in self._last_times
        is_wanted = is_first or (signal in self._in_doubt and time > self._last_times[signal])
        if is_wanted:
            self._observe(signal, value, time)
        return is_wanted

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
        return events

    def report(self, final: bool = False) -> Record:
        monitor = self.monitor
        if final:  # on a copy: the saved monitor must go on as if it had never stopped
            monitor = type(monitor).from_bytes(monitor.to_bytes())
            monitor.flush()
        record = self.clocks.report_of(monitor, self.mixture())
        if len(self.stamped) > 1:
            record["notes"].append(_MIXED_CLOCKS)
        return record
