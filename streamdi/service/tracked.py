"""One live monitor, and what only a clock can tell about it."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from streamdi.connectors.payloads import Reading
from streamdi.connectors.watches import Record, Watch, event_record, report_record
from streamdi.monitor import CausalGraph, Monitor, newest_time, which_are_labels
from streamdi.prepare import seconds

MAX_HISTORY = 900
_LEAST_SILENCE, _SILENT_GAPS = 5.0, 5
_WAIT_IF_STAMPED, _WAIT_BY_ARRIVAL = 120.0, 2.0
_MIXED_CLOCKS = (
    "Some readings carry their own time and others do not. If the clocks differ, the delay or even "
    "the direction is wrong: time them all by arrival."
)


class Tracked:
    def __init__(
        self, watch: Watch, key: str | None, monitor: Monitor | CausalGraph, now: float
    ) -> None:
        self.watch, self.key, self.monitor = watch, key, monitor
        self.heard_at: dict[str, float] = {}
        self.active_at = self.marked_at = now
        self.has_news = self.has_unread = True
        self.report_due = 0.0
        self.record: Record = {}
        self.history: deque[tuple[Any, ...]] | None = None
        self._known: set[str] = set()
        self._usual_gap: dict[str, float] = {}
        self._stamped: set[bool] = set()
        self._marked_time: float | None = None
        self.restored = False

    def take(self, reading: Reading, now: float, retained: bool) -> None:
        signal = reading.signal
        if retained:  # perhaps old, and sent again on each subscription
            if self.restored or signal in self._known or signal in self.heard_at:
                return
            self.monitor.observe(signal, reading.value, reading.time)
            self._known.add(signal)
        else:
            self.monitor.observe(signal, reading.value, reading.time)
            last = self.heard_at.get(signal)
            if last != now:
                if last is not None:
                    usual = self._usual_gap.get(signal, now - last)
                    self._usual_gap[signal] = usual + 0.1 * (
                        min(now - last, 10 * usual + 1) - usual
                    )
                self.heard_at[signal] = self.active_at = now
                self._stamped.add(reading.stamped)
        self.has_news = self.has_unread = True

    def stop_waiting_for_quiet_signals(self, now: float, caught_up: bool) -> None:
        """Close the steps that the other signals had reached a whole wait ago."""
        default = _WAIT_BY_ARRIVAL if self._stamped == {False} else _WAIT_IF_STAMPED
        if not caught_up:
            self._marked_time = None
        elif now - self.marked_at >= (seconds("wait", self.watch.wait) or default):
            heard = [self.heard_at.get(s, -math.inf) for s in self.watch.selectors]
            if self._marked_time is not None and min(heard) < self.marked_at < max(heard):
                self.monitor.advance(self._marked_time)
                self.has_news = self.has_unread = True
            self.marked_at, self._marked_time = now, newest_time(self.monitor)

    def status(self, now: float) -> str:
        """A switch may be quiet for long, as long as another signal is heard."""
        if not self.heard_at:
            return "stale" if self.restored else "waiting"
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
        if not are_labels:
            return "waiting"
        measured = [quiet for quiet, label in zip(silent, are_labels, strict=True) if not label]
        return "stale" if sum(measured) > (len(silent) - 1) // 2 else "live"

    def events(self) -> list[Record]:
        self.has_unread = False
        return [event_record(self.watch, self.key, event) for event in self.monitor.events()]

    def report(self, now: float, final: bool = False) -> Record:
        monitor = self.monitor
        if final:  # on a copy: the saved monitor must go on as if it had never stopped
            monitor = type(monitor).from_bytes(monitor.to_bytes())
            monitor.flush()
        record = report_record(self.watch, self.key, monitor.report())
        silence = round(now - max(self.heard_at.values()), 1) if self.heard_at else None
        record |= {"status": self.status(now), "silent_seconds": silence, "final": final}
        if len(self._stamped) > 1:
            record["notes"] = [*record.get("notes", ()), _MIXED_CLOCKS]
        self.record, self.has_news = record, False
        history, time = self.history, record["time"] if record["type"] == "report" else None
        if history is not None and time is not None and (not history or time > history[-1][0]):
            history.append((time, record["x_to_y"]["bits"], record["y_to_x"]["bits"]))
        return record
