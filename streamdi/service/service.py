"""The loop of `streamdi watch`: read, report, save, and only then acknowledge."""

from __future__ import annotations

import asyncio
import logging
import math
from collections import deque
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING, Any, Protocol

from streamdi.connectors.feed import MAX_BATCH, back_off, cancel
from streamdi.prepare import seconds
from streamdi.service.checkpoint import CheckpointFile
from streamdi.service.collector import short_collections
from streamdi.service.feeds import Feed
from streamdi.service.fleet import Fleet
from streamdi.service.outputs import Published
from streamdi.service.progress import LOOK_SECONDS, Progress
from streamdi.service.saver import Saver
from streamdi.service.watches import Record, Settings

if TYPE_CHECKING:
    from streamdi.connectors.kafka import KafkaPublisher
    from streamdi.connectors.mqtt import MqttPublisher

log = logging.getLogger("streamdi")

MAX_RECENT_EVENTS = 200
MAX_UNSAVED = 50_000
"""How many messages' readings may wait in memory for the journal."""
_TICK_SECONDS, _LOOK_AFTER_SECONDS, _FIRST_HINT_SECONDS = 0.1, 1.0, 5.0
_LONGEST_TICK, _FAREWELL_SECONDS = 0.5, 5.0
JOB_SECONDS, PRESSED_JOB_SECONDS = 0.05, 0.01
"""How long a round of events or of reports, or a part of a snapshot, may keep the feed waiting. A
broker that presses for acknowledgements is holding messages, and drops those it has no room for."""
_PRESSED_SECONDS = 0.5  # a broker presses if it has waited twice in this time
FIRST_MESSAGE_SECONDS = 300.0
"""A feed with no message for this long after the start most likely has the wrong topic."""
_STALLED = "Reading the feed has stalled."


class Output(Protocol):
    async def send(self, records: Sequence[Record], are_events: bool) -> None:
        """Return once the records are delivered. Until then, no more of the feed is read."""


class Service:
    def __init__(self, settings: Settings, checkpoint: CheckpointFile | None) -> None:
        self.settings, self.feed = settings, Feed(settings)
        self.fleet = Fleet(settings.watch, self.feed.new_reader, monotonic())
        self.watches = settings.watch
        self.outputs: list[Output] = []
        self.recent_events: deque[Record] = deque(maxlen=MAX_RECENT_EVENTS)
        self.progress = Progress()
        self.hint: str | None = None
        self._trouble: str | None = None
        self._is_stale = False
        new_source = partial(self.feed.new_source, times_of=self.fleet.times_of)
        self._saver = checkpoint and Saver(checkpoint, self.fleet, self.feed.signature, new_source)
        self.source = self._saver.source if self._saver else new_source(None)
        self._unsent = self._saver.unsent if self._saver else []
        self.progress.follow(self.source.holdups)
        if self._saver:
            self.progress.follow(self._saver.holdups)
        self.started_at = self._heard_at = self._hint_at = monotonic()

    def publish_by(self, publisher: MqttPublisher | KafkaPublisher) -> None:
        self.fleet.ignored_topics = publisher.topics
        self.outputs.append(Published(publisher, self.progress))

    def _collect(self, events: list[Record]) -> None:
        self.recent_events += events
        self._unsent += events

    def _commit(self) -> None:
        self._collect(self.fleet.notices())
        if self._saver:
            self._saver.commit(self._unsent)

    async def _secure(self) -> None:
        """Save and acknowledge. While the disk refuses, the feed waits."""
        for delay in back_off():
            try:
                self._commit()
                break
            except OSError as error:
                cause = f"cannot write the checkpoint: {error.strerror or error}"
                self.progress.holdups.begin("disk", f"The service {cause}, so the feed waits.")
                await asyncio.sleep(delay)
        self.progress.holdups.end("disk")
        with self.progress.waiting("broker", _STALLED):
            await self.source.acknowledge()

    async def _send(self, records: Sequence[Record], are_events: bool) -> None:
        for output in self.outputs if records else ():
            await output.send(records, are_events)

    async def _send_events(self, limit: float = JOB_SECONDS) -> None:
        self._collect(self.fleet.events(monotonic(), limit=limit))
        await self._send(self._unsent, are_events=True)
        self._unsent = []

    def _warn(self, now: float) -> None:
        self.hint = self.fleet.mismatch() if now > self.started_at + _FIRST_HINT_SECONDS else None
        if self.hint and now >= self._hint_at and not self.progress.open:
            log.warning("%s", self.hint)
            self._hint_at = now + 4 * (now - self.started_at)
        was_troubled, self._trouble = self._trouble, self.fleet.trouble()
        if self._trouble and not was_troubled:
            log.warning("%s", self._trouble)
        was_stale, self._is_stale = self._is_stale, self._has_fallen_silent(now)
        if self._is_stale and not was_stale and not self.progress.open:
            log.warning("the signals are silent; all that was learned is kept")

    def _has_fallen_silent(self, now: float) -> bool:
        tracked = self.fleet.tracked
        return any(t.heard_at for t in tracked) and all(t.status(now) == "stale" for t in tracked)

    @property
    def received(self) -> int:
        """Every message that came, whatever became of it."""
        own = self.fleet.tally.skipped["own"]
        return self.fleet.messages + own + sum(self.source.skipped.values())

    async def _look_at_progress(self) -> None:
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            self.progress.look(self.received, self.source.backlog)

    async def _follow(self, idle_limit: float | None) -> None:
        report_every = seconds("report_every", self.settings.report_every) or 0
        save_every = seconds("checkpoint_every", self.settings.checkpoint_every) or 0
        tick_at = look_at = monotonic()
        save_at, backlog = tick_at + save_every, False
        saved_messages, has_ticked, awaited_at = 0, False, deque([-math.inf], maxlen=2)
        while not self.source.finished:
            with self.progress.waiting("broker", _STALLED):
                messages = await self.source.batch()
            now, before = monotonic(), self.fleet.messages
            self.fleet.take(messages, now)
            if self.fleet.messages > before:
                self._heard_at = now
            if loss := self.source.loss():
                self.fleet.lose(loss)
            is_held_up = self.source.holding and self.source.connected
            if idle_limit and now - self._heard_at > idle_limit and not is_held_up:
                return
            backlog |= len(messages) >= MAX_BATCH or not self.source.connected
            backlog |= bool(self.source.problem)
            if now >= look_at:
                self.fleet.look_after(
                    now, caught_up=not backlog and now < look_at + _LOOK_AFTER_SECONDS
                )
                look_at, backlog = now + _LOOK_AFTER_SECONDS, False
                self._warn(now)
            limit = PRESSED_JOB_SECONDS if now - awaited_at[0] < _PRESSED_SECONDS else JOB_SECONDS
            # One long job in a turn: reports, or a part of a snapshot.
            may_save = has_ticked or now < tick_at
            is_snapshotting = may_save and self._saver and self._saver.wants_time
            if has_ticked := now >= tick_at and not is_snapshotting:
                await self._send_events(limit)
                await self._send(self.fleet.reports(now, report_every, limit), are_events=False)
                # A large fleet always has reports due, and must leave time for the feed.
                tick_at = monotonic() + min(max(monotonic() - now, _TICK_SECONDS), _LONGEST_TICK)
            is_bulky = self.fleet.messages - saved_messages >= MAX_UNSAVED
            if is_awaited := self.source.awaits_acknowledgement:
                awaited_at.append(monotonic())
            if now >= save_at or is_snapshotting or is_bulky or is_awaited:
                await self._secure()
                save_at, saved_messages = monotonic() + save_every, self.fleet.messages
            if self._saver and is_snapshotting:
                self._saver.go_on(self._unsent, limit)

    async def run(self, stop: asyncio.Event, idle_limit: float | None = None) -> None:
        """Until the feed ends, `stop` is set, or no message comes for `idle_limit` seconds."""
        async with self.source, AsyncExitStack() as stack:
            stack.enter_context(short_collections(lambda: self.fleet.expired))
            stack.push_async_callback(cancel, asyncio.create_task(self._look_at_progress()))
            following = asyncio.create_task(self._follow(idle_limit))
            stopping = asyncio.create_task(stop.wait())
            try:
                await asyncio.wait([following, stopping], return_when=asyncio.FIRST_COMPLETED)
            finally:
                stopping.cancel()
                await cancel(following, Exception)
            failure = None if following.cancelled() else following.exception()
            if failure and not isinstance(failure, OSError):
                raise failure  # the monitors may be half updated, so they are not saved
            await self._finish(quietly=failure is not None)
            if failure:
                raise failure

    async def _finish(self, quietly: bool) -> None:
        # Saved first: an output may be stuck, and events that it never took are saved too.
        self._collect(self.fleet.events(monotonic(), final=True))
        self._commit()
        await self.source.acknowledge()
        if not quietly:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._send_events(), _FAREWELL_SECONDS)
            self._commit()
        if self._saver:
            self._saver.snapshot(self._unsent)
        if quietly or self._unsent:
            return
        if self.fleet.messages and (hint := self.fleet.mismatch()) and hint != self.hint:
            log.warning("%s", hint)
        with suppress(TimeoutError):
            for tracked in self.fleet.tracked:
                final = [tracked.report(monotonic(), final=True)]
                await asyncio.wait_for(self._send(final, are_events=False), _FAREWELL_SECONDS)

    def health(self) -> dict[str, Any]:
        now, fleet = monotonic(), self.fleet
        statuses = [tracked.status(now) for tracked in fleet.tracked]
        status = next((s for s in ("live", "mistimed", "stale") if s in statuses), "waiting")
        is_overdue = fleet.messages or now - self.started_at > FIRST_MESSAGE_SECONDS
        if status == "waiting" and self.hint and is_overdue:
            status = "unmatched"
        if holdups := self.progress.open:
            status = "behind" if holdups[0].cause == "backlog" else "failing"
        if not self.source.connected and all(holdup.cause == "broker" for holdup in holdups):
            status = "disconnected"
        skipped = {r: n + self.source.skipped.get(r, 0) for r, n in fleet.tally.skipped.items()}
        return {
            "status": status,
            "held_up_by": list(dict.fromkeys(holdup.cause for holdup in holdups)),
            "feed": self.feed.name,
            "connected": self.source.connected,
            "messages": fleet.messages,
            "malformed": skipped["malformed"],
            "unmatched": skipped["unmatched"],
            "received": self.received,
            "used": fleet.tally.used,
            "skipped": skipped,
            "backlog": self.source.backlog,
            "monitors": len(statuses),
            "stale_monitors": statuses.count("stale"),
            "refused_readings": fleet.refused,
            "expired_keys": fleet.expired,
            "losses": fleet.losses,
            "lost_messages": fleet.lost_messages,
            "silent_seconds": round(now - self._heard_at, 1),
            "checkpoint_age_seconds": self._saver and round(now - self._saver.saved_at, 1),
            "problem": " ".join(h.sentence for h in holdups) or self.hint or self._trouble,
        }

    def latest(self) -> list[Record]:
        """Each monitor's last report, with its status as it is now."""
        now = monotonic()
        return [t.record | {"status": t.status(now)} for t in self.fleet.tracked if t.record]

    def history(self, name: str, key: str | None) -> list[tuple[Any, ...]]:
        tracked = self.fleet.find(name, key)
        return list(tracked.history or ()) if tracked else []
