"""A live monitor in a service: what only a clock can tell of it, and what a checkpoint holds."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import msgspec

from streamdi.monitor import newest_time, which_are_labels
from streamdi.prepare import seconds
from streamdi.service.checkpoint import Change
from streamdi.service.watches import Arrival, Entry, LiveMonitor, Record, Unused

MAX_HISTORY = 900
_LEAST_SILENCE, _SILENT_GAPS = 5.0, 5
_WAIT_IF_STAMPED, _WAIT_BY_ARRIVAL = 120.0, 2.0
_encode = msgspec.msgpack.encode


class Tracked:
    def __init__(self, live: LiveMonitor, now: float) -> None:
        self.live, self.watch, self.key = live, live.watch, live.key
        self.heard_at: dict[str, float] = {}
        self.active_at = self.marked_at = self.drained_at = now
        self.has_news = self.has_unread = True
        self.report_due = 0.0
        self.record: Record = {}
        self.history: deque[tuple[Any, ...]] | None = None
        self._journal: list[Entry] = []
        self._usual_gap: dict[str, float] = {}
        self._marked_time: float | None = None

    def take(self, arrivals: Iterable[Arrival], now: float) -> Unused:
        heard, unused = self.live.take(arrivals)
        self.has_news = self.has_unread = True
        for signal in heard:
            last = self.heard_at.get(signal, now)
            if last != now:
                usual = self._usual_gap.get(signal, now - last)
                self._usual_gap[signal] = usual + 0.1 * (min(now - last, 10 * usual + 1) - usual)
            self.heard_at[signal] = self.active_at = now
        return unused

    def break_off(self) -> None:
        self.live.break_off()
        self.has_news = self.has_unread = True

    def restart_journal(self) -> None:
        """From now on, `change` gives what the monitor has been told since."""
        self._journal.clear()
        self.live.write = self._journal.append
        self.live.clocks.changed = self.live.has_new_topic = False

    def change(self) -> Change | None:
        live = self.live
        if not (self._journal or live.clocks.changed or live.has_new_topic):
            return None
        clocks = live.clocks.dump() if live.clocks.changed else None
        topics = live.known_topics() if live.has_new_topic else None
        return Change(self.watch.name, self.key, _encode(self._journal), clocks, None, topics)

    def dump(self) -> Change:
        live, entries = self.live, _encode(self.live.opening_entries())
        clocks, monitor = live.clocks.dump(), live.monitor.to_bytes()
        return Change(self.watch.name, self.key, entries, clocks, monitor, live.known_topics())

    def replay(self, change: Change) -> None:
        self.live.replay(msgspec.msgpack.decode(change.entries or _encode(())), change.clocks)
        self.live.former_topics |= change.topics or {}

    def stop_waiting_for_quiet_signals(self, now: float, caught_up: bool) -> None:
        """Close the steps that the other signals had reached a whole wait ago."""
        default = _WAIT_BY_ARRIVAL if self.live.stamped == {False} else _WAIT_IF_STAMPED
        if not caught_up:
            self._marked_time = None
        elif now - self.marked_at >= (seconds("wait", self.watch.wait) or default):
            heard = [self.heard_at.get(s, -math.inf) for s in self.watch.selectors]
            if self._marked_time is not None and min(heard) < self.marked_at < max(heard):
                self.live.advance(self._marked_time)
                self.has_news = self.has_unread = True
            self.marked_at, self._marked_time = now, newest_time(self.live.monitor)

    def status(self, now: float) -> str:
        """A switch may be quiet for long, as long as another signal is heard."""
        if not self.heard_at:
            return "stale" if self.live.is_restored else "waiting"
        monitor = self.live.monitor
        are_labels = which_are_labels(monitor)
        silent = [
            now - self.heard_at.get(signal, -math.inf)
            > (
                monitor.stale_after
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
        return self.live.clocks.fault(self.record.get("step_seconds"))

    def events(self) -> list[Record]:
        self.has_unread = False
        return self.live.events()

    def report(self, now: float, final: bool = False) -> Record:
        silence = round(now - max(self.heard_at.values()), 1) if self.heard_at else None
        record = self.live.report(final)
        record |= {"status": self.status(now), "silent_seconds": silence, "final": final}
        self.record, self.has_news = record, False
        history, time = self.history, record["time"] if record["type"] == "report" else None
        if history is not None and time is not None and (not history or time > history[-1][0]):
            history.append((time, record["x_to_y"]["bits"], record["y_to_x"]["bits"]))
        return record
