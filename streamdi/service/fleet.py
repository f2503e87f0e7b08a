"""All the monitors of one service: messages in, records out. The time is always passed in."""

from __future__ import annotations

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import islice

from streamdi._checks import shown
from streamdi.connectors.feed import Loss, Message
from streamdi.connectors.payloads import PayloadReader, Reading, decode_payload
from streamdi.monitor import CausalGraph, Monitor
from streamdi.prepare import seconds
from streamdi.service.checkpoint import Change
from streamdi.service.tracked import MAX_HISTORY, Tracked
from streamdi.service.watches import LiveMonitor, Record, Watch, heading, loss_record
from streamdi.tables import leaf_paths, listed

log = logging.getLogger("streamdi")

MAX_CHARTED = 100
"""How many monitors keep a history for the dashboard."""

_MAX_SEEN, _MESSAGES_INSPECTED = 40, 200
_LOG_EVERY = 10.0
_MOST_READ_AHEAD = 8  # readings of one message that are kept while it waits for its turn


class Fleet:
    def __init__(
        self, watches: Sequence[Watch], new_reader: Callable[[Watch], PayloadReader], now: float
    ) -> None:
        self._groups: list[tuple[Watch, PayloadReader, dict[str | None, Tracked]]]
        self._groups = [(watch, new_reader(watch), {}) for watch in watches]
        self.messages = self.malformed = self.unmatched = self.refused = self.expired = 0
        self.losses = self.lost_messages = 0
        self.watches = watches
        self._keeps_journals = False
        self._forgotten: list[Change] = []
        # A broker's small window asks for many commits a second, which must not visit every key.
        self._touched: dict[Tracked, None] = {}
        # By the message's id, which is its own for as long as it is held here.
        self._read_ahead: dict[int, tuple[Message, PayloadReader, list[Reading]]] = {}
        self.ignored_topics: Sequence[str] = ()
        self._heard: set[tuple[str, str]] = set()  # (watch, signal), even if the key is gone
        self.seen_topics: dict[str, None] = {}
        self.seen_fields: dict[str, None] = {}
        self._notices: list[Record] = []
        self._last_refused: dict[str, tuple[int, str | None]] = {}
        self._logged_at = self._refusals_told_at = -_LOG_EVERY
        for watch, _, monitors in self._groups:
            if not watch.key:
                self._add(watch, monitors, None, watch.new_monitor(), now)

    def _add(
        self,
        watch: Watch,
        monitors: dict[str | None, Tracked],
        key: str | None,
        monitor: Monitor | CausalGraph,
        now: float,
    ) -> Tracked:
        live = LiveMonitor(watch, key, monitor, self._notices.append)
        tracked = monitors[key] = Tracked(live, now)
        if self._keeps_journals:
            tracked.restart_journal()
        if len(monitors) <= MAX_CHARTED:
            tracked.history = deque(maxlen=MAX_HISTORY)
        return tracked

    @property
    def tracked(self) -> list[Tracked]:
        return [tracked for _, _, monitors in self._groups for tracked in monitors.values()]

    def find(self, name: str, key: str | None) -> Tracked | None:
        return next((found.get(key) for w, _, found in self._groups if w.name == name), None)

    def time_of(self, message: Message) -> float | None:
        """Of its first reading, by which partitions are merged. It must be taken afterwards."""
        for _, reader, _ in self._groups:
            try:
                if readings := reader.read(message):
                    if len(readings) <= _MOST_READ_AHEAD:
                        self._read_ahead[id(message)] = message, reader, readings
                    return readings[0].time
            except (ValueError, TypeError):
                pass  # it is counted when it is taken
        return None

    def take(self, messages: Sequence[Message], now: float) -> None:
        read_ahead, touched, heard = self._read_ahead, self._touched, self._heard
        for message in messages:
            ahead = read_ahead.pop(id(message), None) if read_ahead else None
            if message.topic in self.ignored_topics:
                continue
            self.messages += 1
            if self.messages <= _MESSAGES_INSPECTED or self.messages % 256 == 0:
                self._inspect(message)
            matched, problem = False, None
            for watch, reader, monitors in self._groups:
                try:
                    readings = ahead[2] if ahead and ahead[1] is reader else reader.read(message)
                    for reading in readings:
                        matched = True
                        heard.add((watch.name, reading.signal))
                        tracked = monitors.get(reading.key) or self._admit(
                            watch, monitors, reading.key, now
                        )
                        if tracked and not (message.repeated and reading.stamped):
                            touched[tracked] = None
                            tracked.take(reading, message, now)
                except (ValueError, TypeError, OverflowError) as error:
                    problem = error
            if problem:
                self._count_malformed(message, problem, now)
            elif not matched:
                self.unmatched += 1

    def lose(self, loss: Loss) -> None:
        """Whose messages they were is not known, so every monitor gets a gap."""
        self.losses += 1
        self.lost_messages += loss.messages or 0
        for watch, _, monitors in self._groups:
            self._notices.append(loss_record(watch, loss))
            for tracked in monitors.values():
                self._touched[tracked] = None
                tracked.break_off()

    def _admit(
        self, watch: Watch, monitors: dict[str | None, Tracked], key: str | None, now: float
    ) -> Tracked | None:
        if len(monitors) < watch.max_keys:
            return self._add(watch, monitors, key, watch.new_monitor(), now)
        self.refused += 1
        self._last_refused[watch.name] = self._last_refused.get(watch.name, (0,))[0] + 1, key
        return None

    def _count_malformed(self, message: Message, error: Exception, now: float) -> None:
        self.malformed += 1
        if self.malformed <= 3 or now - self._logged_at >= _LOG_EVERY:
            self._logged_at = now
            start = (
                message.payload[:80]
                if isinstance(message.payload, bytes | str)
                else message.payload
            )
            log.warning(
                "malformed message %d, on %s: %s; it starts %s",
                self.malformed, shown(message.topic), error, shown(start, 90),
            )  # fmt: skip

    def _inspect(self, message: Message) -> None:
        if len(self.seen_topics) < _MAX_SEEN:
            self.seen_topics[message.topic[:200]] = None
        try:
            paths = leaf_paths(decode_payload(message.payload, message.time), every_item=True)
            for path in islice(paths, _MAX_SEEN):
                if path and len(self.seen_fields) < _MAX_SEEN:
                    self.seen_fields[path[:200]] = None
        except (ValueError, TypeError):
            pass  # it is counted if a signal is looked for in it

    def mismatch(self) -> str | None:
        """Says what was seen instead, if a signal has never been."""
        for watch in self.watches:
            absent = [t for s, t in watch.selectors.items() if (watch.name, s) not in self._heard]
            if absent and not self.messages:
                return "No message has come yet."
            if absent:
                return (
                    f"Nothing has matched {listed(absent, 5)} yet. "
                    f"Topics seen: {listed(self.seen_topics)}. "
                    f"Fields seen: {listed(self.seen_fields) or 'none, only bare values'}."
                )
        return None

    def trouble(self) -> str | None:
        """The first that any monitor has with its clocks or its topics."""
        for tracked in self.tracked:
            if found := tracked.clock_fault() or tracked.live.mixture():
                return found if tracked.key is None else f"{tracked.key}: {found}"
        return None

    def look_after(self, now: float, caught_up: bool) -> None:
        """Expire idle keys, and stop waiting for quiet signals. Not while a backlog is read."""
        for watch, _, monitors in self._groups:
            idle_since = now - (seconds("expire_after", watch.expire_after) or 0)
            for key, tracked in list(monitors.items()):
                self._touched[tracked] = None
                tracked.stop_waiting_for_quiet_signals(now, caught_up)
                if watch.key and caught_up and tracked.active_at < idle_since:
                    self._notices += tracked.events()
                    last = tracked.report(now, final=True)
                    self._notices.append(heading("expired", watch, key) | {"report": last})
                    self.expired += 1
                    self._forgotten += [Change(watch.name, key)] * self._keeps_journals
                    del monitors[key], self._touched[tracked]

    def notices(self) -> list[Record]:
        """The events that no monitor holds, and that a checkpoint must therefore."""
        notices = self._notices.copy()
        self._notices.clear()
        return notices

    def events(self, now: float, final: bool = False, limit: float = math.inf) -> list[Record]:
        """Of as many monitors as `limit` seconds allow, longest unasked first."""
        events, deadline = self.notices(), time.perf_counter() + limit
        if self._last_refused and (final or now - self._refusals_told_at >= _LOG_EVERY):
            self._refusals_told_at = now
            for watch, _, _ in self._groups:
                if refused := self._last_refused.pop(watch.name, None):
                    details = {"readings": refused[0], "max_keys": watch.max_keys}
                    events.append(heading("refused", watch, refused[1]) | details)
        unread = (tracked for tracked in self.tracked if tracked.has_unread)
        for tracked in sorted(unread, key=lambda tracked: tracked.drained_at):
            events += tracked.events()
            self._touched[tracked], tracked.drained_at = None, now
            if time.perf_counter() > deadline:
                break
        return events

    def reports(self, now: float, every: float, limit: float = math.inf) -> list[Record]:
        """Of the monitors with news or a new status, longest overdue first, for `limit` seconds."""
        records, deadline = [], time.perf_counter() + limit
        for tracked in sorted(self.tracked, key=lambda tracked: tracked.report_due):
            started = time.perf_counter()
            if tracked.report_due > now or started > deadline:
                break
            if tracked.has_news or tracked.status(now) != tracked.record.get("status"):
                self._touched[tracked] = None
                records.append(tracked.report(now))
            tracked.report_due = now + max(every, 10 * (time.perf_counter() - started))
        return records

    def start_journals(self) -> None:
        self._keeps_journals, self._touched = True, dict.fromkeys(self.tracked)
        self.forget_changes()

    def changes(self) -> list[Change]:
        """Since `forget_changes`."""
        return self._forgotten + [c for tracked in self._touched if (c := tracked.change())]

    def forget_changes(self) -> None:
        self._forgotten = []
        for tracked in self._touched:
            tracked.restart_journal()
        self._touched.clear()

    def load(self, changes: Sequence[Change], now: float) -> None:
        groups = {watch.name: (watch, monitors) for watch, _, monitors in self._groups}
        for change in changes:
            (watch, monitors), key = groups[change.name], change.key
            if change.entries is None:
                monitors.pop(key, None)
                continue
            if change.monitor:
                self._add(watch, monitors, key, watch.monitor_from(change.monitor), now)
            elif key not in monitors:
                self._add(watch, monitors, key, watch.new_monitor(), now)
            monitors[key].replay(change)

    def adjust(self) -> None:
        """Give loaded monitors the present settings, where they can take them."""
        for tracked in self.tracked:
            tracked.live.adjust()
