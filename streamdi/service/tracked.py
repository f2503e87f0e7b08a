"""One live monitor, and what only a clock can tell about it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import msgspec

from streamdi.connectors.feed import Message
from streamdi.connectors.payloads import Reading
from streamdi.connectors.watches import Clocks, Record, Watch
from streamdi.monitor import (
    CausalGraph,
    Monitor,
    adjusted,
    has_readings,
    newest_time,
    which_are_labels,
)
from streamdi.prepare import seconds
from streamdi.service.checkpoint import Change
from streamdi.tables import listed

MAX_HISTORY = 900
_MAX_TOPICS = 5
_LEAST_SILENCE, _SILENT_GAPS = 5.0, 5
_WAIT_IF_STAMPED, _WAIT_BY_ARRIVAL = 120.0, 2.0
_MICROSECOND = 1e-6
_MIXED_CLOCKS = (
    "Some readings carry their own time and others do not. If the clocks differ, the delay or even "
    "the direction is wrong: time them all by arrival."
)

# A journal's entry is [signal, value, time]; or with no signal, one of these in the value's place.
_ADVANCE, _EVENTS_TAKEN, _LAST_TIMES = range(3)
_encode = msgspec.msgpack.encode


class Tracked:
    def __init__(
        self,
        watch: Watch,
        key: str | None,
        monitor: Monitor | CausalGraph,
        now: float,
        tell: Callable[[Record], None],
    ) -> None:
        self.watch, self.key, self.monitor = watch, key, monitor
        self.clocks = Clocks(watch, key, monitor, tell)
        self.heard_at: dict[str, float] = {}
        self.active_at = self.marked_at = self.drained_at = now
        self.has_news = self.has_unread = True
        self._restored = False
        self.report_due = 0.0
        self.record: Record = {}
        self.history: deque[tuple[Any, ...]] | None = None
        self.journal: list[tuple[str | None, Any, Any]] | None = None
        """What the monitor was told since the last commit; None without a checkpoint."""
        self.topics: dict[str, set[str]] = {}
        self._last_times: dict[str, float] = {}
        self._in_doubt: set[str] = set()
        self._usual_gap: dict[str, float] = {}
        self._stamped: set[bool] = set()
        self._marked_time: float | None = None

    def _observe(self, signal: str, value: Any, time: float) -> None:
        if type(value) is not float:
            _encode(value)  # first, since what cannot be saved is refused
        self.monitor.observe(signal, value, time)
        self._last_times[signal] = time
        if self.journal is not None:
            self.journal.append((signal, value, time))
        self.has_news = self.has_unread = True

    def _note(self, what: int, detail: Any = None) -> None:
        if self.journal is not None:
            self.journal.append((None, what, detail))

    def take(self, reading: Reading, message: Message, now: float) -> None:
        signal, value, _, _, stamped = reading
        topics = self.topics.get(signal)
        if topics is None or (message.topic not in topics and len(topics) < _MAX_TOPICS):
            self.topics.setdefault(signal, set()).add(message.topic)
        if message.retained:  # perhaps old, and sent again on each subscription
            is_first = not self._restored and signal not in self._last_times
            if is_first or (signal in self._in_doubt and reading.time > self._last_times[signal]):
                self._observe(signal, value, reading.time)
                self._in_doubt.discard(signal)
            return
        time = self.clocks.time_of(reading, message.received or message.time)
        if time is None:
            self.has_news = self.has_unread = True
        else:
            self._observe(signal, value, time)
        last = self.heard_at.get(signal)
        if last != now:
            if last is not None:
                usual = self._usual_gap.get(signal, now - last)
                self._usual_gap[signal] = usual + 0.1 * (min(now - last, 10 * usual + 1) - usual)
            self.heard_at[signal] = self.active_at = now
            self._stamped.add(stamped)
            self._in_doubt.discard(signal)

    def break_off(self) -> None:
        """Messages were lost, so no last value may be held any longer."""
        for signal in [s for s in self._last_times if s not in self._in_doubt]:
            self._observe(signal, None, self._last_times[signal] + _MICROSECOND)
            self._in_doubt.add(signal)

    def change(self) -> Change | None:
        if not (self.journal or self.clocks.changed):
            return None
        clocks = self.clocks.dump() if self.clocks.changed else None
        return Change(self.watch.name, self.key, _encode(self.journal or ()), clocks)

    def dump(self) -> Change:
        entry = _encode([(None, _LAST_TIMES, self._last_times)])
        return Change(self.watch.name, self.key, entry, self.clocks.dump(), self.monitor.to_bytes())

    def replay(self, change: Change) -> None:
        for signal, value, time in msgspec.msgpack.decode(change.entries or _encode(())):
            if signal is not None:
                self._observe(signal, value, time)
            elif value == _ADVANCE:
                self.monitor.advance(time)
            elif value == _EVENTS_TAKEN:
                self.monitor.events()
            else:
                self._last_times = msgspec.convert(time, dict[str, float])
        if change.clocks:
            self.clocks.load(change.clocks)
        self._restored = has_readings(self.monitor)

    def adjust(self) -> None:
        self.monitor = self.clocks.monitor = adjusted(self.monitor, self.watch.meaning)

    def stop_waiting_for_quiet_signals(self, now: float, caught_up: bool) -> None:
        """Close the steps that the other signals had reached a whole wait ago."""
        default = _WAIT_BY_ARRIVAL if self._stamped == {False} else _WAIT_IF_STAMPED
        if not caught_up:
            self._marked_time = None
        elif now - self.marked_at >= (seconds("wait", self.watch.wait) or default):
            heard = [self.heard_at.get(s, -math.inf) for s in self.watch.selectors]
            if self._marked_time is not None and min(heard) < self.marked_at < max(heard):
                self.monitor.advance(self._marked_time)
                self._note(_ADVANCE, self._marked_time)
                self.has_news = self.has_unread = True
            self.marked_at, self._marked_time = now, newest_time(self.monitor)

    def status(self, now: float) -> str:
        """A switch may be quiet for long, as long as another signal is heard."""
        if not self.heard_at:
            return "stale" if self._restored else "waiting"
        are_labels = which_are_labels(self.monitor)
        silent = [
            now - self.heard_at.get(signal, -math.inf)
            > (
                self.monitor.stale_after
                or max(_LEAST_SILENCE, _SILENT_GAPS * self._usual_gap.get(signal, 6))
            )
            for signal in self.watch.selectors
        ]
        if all(silent):
            return "stale"
        if self.clock_fault():
            return "mistimed"
        if not are_labels:
            return "waiting"
        measured = [quiet for quiet, label in zip(silent, are_labels, strict=True) if not label]
        # A graph goes on among the others, but a pair needs all its signals.
        spare = (len(silent) - 1) // 2 if self.watch.signals else 0
        return "stale" if sum(measured) > spare else "live"

    def clock_fault(self) -> str | None:
        return self.clocks.fault(self.record.get("step_seconds"))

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
        self.has_unread = False
        if events := self.clocks.events(self.mixture()):
            self._note(_EVENTS_TAKEN)
        return events

    def report(self, now: float, final: bool = False) -> Record:
        monitor = self.monitor
        if final:  # on a copy: the saved monitor must go on as if it had never stopped
            monitor = type(monitor).from_bytes(monitor.to_bytes())
            monitor.flush()
        record = self.clocks.report_of(monitor, self.mixture())
        silence = round(now - max(self.heard_at.values()), 1) if self.heard_at else None
        record |= {"status": self.status(now), "silent_seconds": silence, "final": final}
        if len(self._stamped) > 1:
            record["notes"].append(_MIXED_CLOCKS)
        self.record, self.has_news = record, False
        history, time = self.history, record["time"] if record["type"] == "report" else None
        if history is not None and time is not None and (not history or time > history[-1][0]):
            history.append((time, record["x_to_y"]["bits"], record["y_to_x"]["bits"]))
        return record
