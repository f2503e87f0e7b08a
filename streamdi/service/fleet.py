"""All the monitors of one service: messages in, records out. The time is always passed in."""

from __future__ import annotations

import logging
import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, count, islice, repeat
from operator import is_, itemgetter
from typing import Any

from streamdi._checks import shown
from streamdi.connectors.feed import Loss, Message
from streamdi.connectors.payloads import Found, PayloadReader, decode_payload, topic_pattern
from streamdi.monitor import CausalGraph, Monitor
from streamdi.prepare import seconds
from streamdi.service.checkpoint import Change
from streamdi.service.tally import Tally
from streamdi.service.tracked import MAX_HISTORY, Tracked
from streamdi.service.watches import (
    Arrival,
    LiveMonitor,
    Record,
    Unused,
    Watch,
    heading,
    loss_record,
)
from streamdi.tables import leaf_paths, listed

log = logging.getLogger("streamdi")

MAX_CHARTED = 100
"""How many monitors keep a history for the dashboard."""

_MAX_SEEN, _MESSAGES_INSPECTED, _INSPECT_EVERY = 40, 200, 256
_number_of = itemgetter(2)
_TELL_REFUSALS_EVERY, _LOG_KEYS_EVERY = 10.0, 600.0
SILENCE_SHARE = 0.25
"""However long a whole watch is silent, that counts as no more than this share of `expire_after`.
An outage or a weekend then costs no key, and on a slow feed the idle ones still go."""
_MOST_READ_AHEAD = 8  # readings of one message that are kept while it waits for its turn


@dataclass(slots=True)
class _Group:
    """One watch's monitors."""

    watch: Watch
    reader: PayloadReader
    heard_at: float
    monitors: dict[str | None, Tracked] = field(default_factory=dict)
    unheard: set[str] = field(default_factory=set)
    """The signals that no message has held, for any key."""
    read_ahead: dict[int, Found] = field(default_factory=dict)
    """By the id of a message, which its source holds until it is taken."""
    refused: int = 0
    last_refused: str | None = None
    """Readings, and the last one's key, since that was last told."""

    @property
    def expire_after(self) -> float:
        return seconds("expire_after", self.watch.expire_after) or 0

    def read_early(self, messages: Sequence[Message]) -> list[float | None]:
        """Each one's first reading's time, if it has one."""
        found = self.reader.read_all(messages)
        sizes = [len(own) if isinstance(own, list) else 0 for own in found]
        kept: Iterator[tuple[int, Found]] = zip(map(id, messages), found, strict=True)
        if max(sizes, default=0) > _MOST_READ_AHEAD:
            kept = compress(kept, (size <= _MOST_READ_AHEAD for size in sizes))
        self.read_ahead.update(kept)
        return [own[0][2] if own and isinstance(own, list) else None for own in found]

    def read(self, messages: Sequence[Message], unused: Unused) -> list[Arrival]:
        found: list[Any] = list(map(self.read_ahead.pop, map(id, messages), repeat(None)))
        if None in found:
            rest = iter(self.reader.read_all(compress(messages, map(is_, found, repeat(None)))))
            found = [next(rest) if own is None else own for own in found]
        for number in compress(count(), map(isinstance, found, repeat(Exception))):
            unused.append((number, found[number]))
            found[number] = ()
        return [
            (reading, message, number)
            for number, message, own in zip(count(), messages, found)
            for reading in own
        ]

    def hear(self, now: float) -> None:
        silence, self.heard_at = now - self.heard_at, now
        if self.watch.key and (excused := silence - SILENCE_SHARE * self.expire_after) > 0:
            for tracked in self.monitors.values():
                tracked.active_at = min(tracked.active_at + excused, now)


class Fleet:
    def __init__(
        self, watches: Sequence[Watch], new_reader: Callable[[Watch], PayloadReader], now: float
    ) -> None:
        self._groups = [_Group(w, new_reader(w), now, unheard=set(w.selectors)) for w in watches]
        self.messages = self.refused = self.expired = self.losses = self.lost_messages = 0
        self.watches, self.tally = watches, Tally()
        self._keeps_journals = False
        self._forgotten: list[Change] = []
        # A broker's small window asks for many commits a second, which must not visit every key.
        self._touched: dict[Tracked, None] = {}
        self.ignored_topics: Sequence[str] = ()
        self.seen_topics: dict[str, None] = {}
        self.seen_fields: dict[str, None] = {}
        self._notices: list[Record] = []
        self._refusals_told_at = -math.inf
        self._logged_at: dict[tuple[str, str], float] = {}
        for group in self._groups:
            if not group.watch.key:
                self._add(group, None, group.watch.new_monitor(), now)

    def _add(
        self, group: _Group, key: str | None, monitor: Monitor | CausalGraph, now: float
    ) -> Tracked:
        live = LiveMonitor(group.watch, key, monitor, self._notices.append)
        tracked = group.monitors[key] = Tracked(live, now)
        if self._keeps_journals:
            tracked.restart_journal()
        if len(group.monitors) <= MAX_CHARTED:
            tracked.history = deque(maxlen=MAX_HISTORY)
        return tracked

    @property
    def tracked(self) -> list[Tracked]:
        return [tracked for group in self._groups for tracked in group.monitors.values()]

    def find(self, name: str, key: str | None) -> Tracked | None:
        return next((g.monitors.get(key) for g in self._groups if g.watch.name == name), None)

    def times_of(self, messages: Sequence[Message]) -> list[float | None]:
        """Of their first readings, by which partitions are merged. They must be taken later."""
        times = self._groups[0].read_early(messages)
        for group in self._groups[1:]:
            rest = [number for number, time in enumerate(times) if time is None]
            found = group.read_early([messages[number] for number in rest])
            for number, own in zip(rest, found, strict=True):
                times[number] = own
        return times

    def take(self, messages: Sequence[Message], now: float) -> None:
        if self.ignored_topics:
            messages = self._without_own(messages)
        first, self.messages = self.messages + 1, self.messages + len(messages)
        for message in (
            *messages[: max(_MESSAGES_INSPECTED - first + 1, 0)],
            *messages[-first % _INSPECT_EVERY :: _INSPECT_EVERY],
        ):
            self._inspect(message)
        readings: list[int] = []
        unused: Unused = []
        for group in self._groups:
            arrivals = group.read(messages, unused)
            readings += map(_number_of, arrivals)
            if arrivals:
                self._deliver(group, arrivals, unused, now)
        self.tally.count(messages, readings, unused, now)

    def _without_own(self, messages: Sequence[Message]) -> list[Message]:
        others = [message for message in messages if message.topic not in self.ignored_topics]
        for group in self._groups if len(others) < len(messages) else ():
            for message in messages:
                if message.topic in self.ignored_topics:
                    group.read_ahead.pop(id(message), None)
        self.tally.skipped["own"] += len(messages) - len(others)
        return others

    def _deliver(self, group: _Group, arrivals: list[Arrival], unused: Unused, now: float) -> None:
        group.hear(now)
        if group.unheard:
            group.unheard -= {signal for (signal, *_), _, _ in arrivals}
        by_key: dict[str | None, list[Arrival]] = defaultdict(list)
        if group.watch.key:
            for arrival in arrivals:
                by_key[arrival[0][3]].append(arrival)
        else:
            by_key[None] = arrivals
        for key, own in by_key.items():
            if tracked := group.monitors.get(key) or self._admit(group, key, len(own), now):
                self._touched[tracked] = None
                unused += tracked.take(own, now)
            else:
                unused += [(number, "refused") for _, _, number in own]

    def lose(self, loss: Loss) -> None:
        """Every monitor gets a gap, unless it is known not to read the topics."""
        names = set(loss.topics)
        patterns = [topic_pattern(topic) for topic in names if "+" in topic or "#" in topic]

        def covers(topic: str) -> bool:
            return topic in names or any(pattern.fullmatch(topic) for pattern in patterns)

        is_felt = False
        for group in self._groups:
            hit = [t for t in group.monitors.values() if not names or t.live.may_read(covers)]
            if hit or not names:
                is_felt = True
                self._notices.append(loss_record(group.watch, loss))
            for tracked in hit:
                self._touched[tracked] = None
                tracked.break_off()
        self.losses += is_felt
        self.lost_messages += is_felt * (loss.messages or 0)

    def _admit(self, group: _Group, key: str | None, readings: int, now: float) -> Tracked | None:
        watch = group.watch
        if len(group.monitors) < watch.max_keys:
            return self._add(group, key, watch.new_monitor(), now)
        self.refused += readings
        group.refused, group.last_refused = group.refused + readings, key
        self._log_key(watch, key, "is not watched: there are max_keys already", now)
        return None

    def _log_key(self, watch: Watch, key: str | None, predicate: str, now: float) -> None:
        """One stands for all that share its fate in the next minutes. Events tell more."""
        if now - self._logged_at.get((watch.name, predicate), -math.inf) >= _LOG_KEYS_EVERY:
            self._logged_at[watch.name, predicate] = now
            log.warning("in %s, the key %s %s", shown(watch.name), shown(key), predicate)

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
        for group in self._groups:
            absent = [text for s, text in group.watch.selectors.items() if s in group.unheard]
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
        for group in self._groups:
            # By the watch's last message, and not by now: a silent feed tells of no idle key.
            watch, idle_since = group.watch, group.heard_at - group.expire_after
            for key, tracked in list(group.monitors.items()):
                self._touched[tracked] = None
                tracked.stop_waiting_for_quiet_signals(now, caught_up)
                if watch.key and caught_up and tracked.active_at < idle_since:
                    self._notices += tracked.events()
                    last = tracked.report(now, final=True)
                    self._notices.append(heading("expired", watch, key) | {"report": last})
                    self._log_key(watch, key, "was idle for expire_after, and is forgotten", now)
                    self.expired += 1
                    self._forgotten += [Change(watch.name, key)] * self._keeps_journals
                    del group.monitors[key], self._touched[tracked]

    def notices(self) -> list[Record]:
        """The events that no monitor holds, and that a checkpoint must therefore."""
        notices = self._notices.copy()
        self._notices.clear()
        return notices

    def events(self, now: float, final: bool = False, limit: float = math.inf) -> list[Record]:
        """Of as many monitors as `limit` seconds allow, longest unasked first."""
        events, deadline = self.notices(), time.perf_counter() + limit
        if final or now - self._refusals_told_at >= _TELL_REFUSALS_EVERY:
            for group in (group for group in self._groups if group.refused):
                details = {"readings": group.refused, "max_keys": group.watch.max_keys}
                events.append(heading("refused", group.watch, group.last_refused) | details)
                self._refusals_told_at, group.refused = now, 0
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
        groups = {group.watch.name: group for group in self._groups}
        for change in changes:
            group, key = groups[change.name], change.key
            if change.entries is None:
                group.monitors.pop(key, None)
                continue
            if change.monitor:
                self._add(group, key, group.watch.monitor_from(change.monitor), now)
            elif key not in group.monitors:
                self._add(group, key, group.watch.new_monitor(), now)
            group.monitors[key].replay(change)

    def adjust(self) -> None:
        """Give loaded monitors the present settings, where they can take them."""
        for tracked in self.tracked:
            tracked.live.adjust()
