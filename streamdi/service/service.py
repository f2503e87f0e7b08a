"""The loop of `streamdi watch`: read, report, save, and only then acknowledge."""

from __future__ import annotations

import asyncio
import logging
import secrets
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic
from typing import Any, Protocol

from streamdi.connectors.feed import MAX_BATCH, back_off
from streamdi.connectors.watches import Record, Settings
from streamdi.prepare import seconds
from streamdi.service.checkpoint import CheckpointFile, Saved
from streamdi.service.feeds import Feed
from streamdi.service.fleet import Fleet

log = logging.getLogger("streamdi")

MAX_RECENT_EVENTS = 200
_TICK_SECONDS, _LOOK_AFTER_SECONDS, _FIRST_HINT_SECONDS = 0.1, 1.0, 5.0
_FAREWELL_SECONDS = 5.0


class Output(Protocol):
    async def send(self, records: Sequence[Record], are_events: bool) -> None:
        """Return once the records are delivered. Until then, no more of the feed is read."""


class Service:
    def __init__(self, settings: Settings, checkpoint: CheckpointFile | None) -> None:
        self.settings, self.feed, self._checkpoint = settings, Feed(settings), checkpoint
        self.started_at = self._heard_at = self._saved_at = monotonic()
        self.fleet = Fleet(settings.watch, self.feed.new_reader, self.started_at)
        self.outputs: list[Output] = []
        self.recent_events: deque[Record] = deque(maxlen=MAX_RECENT_EVENTS)
        self.disk_error: str | None = None
        self.hint: str | None = None
        self._unsent: list[Record] = []
        self._unsaved = False
        self._meanings = {watch.name: watch.meaning for watch in settings.watch}
        saved = checkpoint.read(self.feed.signature, settings.watch) if checkpoint else None
        self._identity = saved.identity if saved else f"streamdi-{secrets.token_hex(6)}"
        self.source = self.feed.new_source(self._identity if checkpoint else None)
        if checkpoint and saved:
            try:
                self.fleet.load(saved.monitors, self.started_at)
                self.source.resume(saved.position)
                self._unsent = saved.unsent
            except (ValueError, LookupError) as error:
                raise checkpoint.refusal(error) from None
            log.info("resumed from %s", checkpoint.path)
        elif checkpoint:
            self._save()  # the session's name must be on the disk before the broker knows it

    def _save(self) -> None:
        if self._checkpoint:
            position, monitors = self.source.position(), self.fleet.dump()
            self._checkpoint.write(
                Saved(
                    self._identity,
                    self.feed.signature,
                    position,
                    self._meanings,
                    monitors,
                    self._unsent,
                )
            )
        self._unsaved, self._saved_at = False, monotonic()

    async def _secure(self) -> None:
        """Save and acknowledge. While the disk refuses, the feed waits."""
        await self._send_events()
        for delay in back_off():
            try:
                self._save()
                break
            except OSError as error:
                self.disk_error = f"cannot write the checkpoint: {error.strerror or error}"
                log.error(
                    "%s; nothing is acknowledged; trying again in %g s", self.disk_error, delay
                )
                await asyncio.sleep(delay)
        self.disk_error = None
        await self.source.acknowledge()

    async def _send(self, records: Sequence[Record], are_events: bool) -> None:
        for output in self.outputs if records else ():
            await output.send(records, are_events)

    async def _send_events(self, final: bool = False) -> None:
        events = self.fleet.events(monotonic(), final)
        self.recent_events += events
        self._unsent += events
        await self._send(self._unsent, are_events=True)
        self._unsaved |= bool(self._unsent)
        self._unsent = []

    async def _follow(self, idle_limit: float | None) -> None:
        report_every = seconds("report_every", self.settings.report_every) or 0
        save_every = seconds("checkpoint_every", self.settings.checkpoint_every) or 0
        tick_at = look_at = monotonic()
        hint_at, save_at, backlog = tick_at + _FIRST_HINT_SECONDS, tick_at + save_every, False
        while not self.source.finished:
            messages = await self.source.batch()
            now = monotonic()
            if messages:
                self.fleet.take(messages, now)
                self._unsaved, self._heard_at = True, now
            elif idle_limit and now - self._heard_at > idle_limit:
                return
            backlog |= len(messages) >= MAX_BATCH or not self.source.connected
            if now >= look_at:
                self.fleet.look_after(
                    now, caught_up=not backlog and now < look_at + _LOOK_AFTER_SECONDS
                )
                look_at, backlog = now + _LOOK_AFTER_SECONDS, False
                self.hint = (
                    self.fleet.mismatch() if now > self.started_at + _FIRST_HINT_SECONDS else None
                )
                if self.hint and now >= hint_at and self.source.connected:
                    log.warning("%s", self.hint)
                    hint_at = now + 4 * (now - self.started_at)
            if now >= tick_at:
                await self._send_events()
                await self._send(self.fleet.reports(now, report_every), are_events=False)
                tick_at = now + _TICK_SECONDS
            if now >= save_at or self.source.awaits_acknowledgement:
                if self._unsaved:
                    await self._secure()
                else:
                    await self.source.acknowledge()
                save_at = monotonic() + max(save_every, 4 * (monotonic() - now))

    async def run(self, stop: asyncio.Event, idle_limit: float | None = None) -> None:
        """Until the feed ends, `stop` is set, or no message comes for `idle_limit` seconds."""
        async with self.source:
            following = asyncio.create_task(self._follow(idle_limit))
            stopping = asyncio.create_task(stop.wait())
            try:
                await asyncio.wait([following, stopping], return_when=asyncio.FIRST_COMPLETED)
            finally:
                stopping.cancel()
                following.cancel()
                await asyncio.wait([following])
            failure = None if following.cancelled() else following.exception()
            if failure and not isinstance(failure, OSError):
                raise failure  # the monitors may be half updated, so they are not saved
            await self._finish(quietly=failure is not None)
            if failure:
                raise failure

    async def _finish(self, quietly: bool) -> None:
        # Saved first: an output may be stuck, and events that it never took are saved too.
        self._unsent += self.fleet.events(monotonic(), final=True)
        self._save()
        await self.source.acknowledge()
        if quietly:
            return
        if self.fleet.messages and (hint := self.fleet.mismatch()) and hint != self.hint:
            log.warning("%s", hint)
        with suppress(TimeoutError):
            if self._unsent:
                await asyncio.wait_for(self._send_events(), _FAREWELL_SECONDS)
                self._save()
            for tracked in self.fleet.tracked:
                final = [tracked.report(monotonic(), final=True)]
                await asyncio.wait_for(self._send(final, are_events=False), _FAREWELL_SECONDS)

    def health(self) -> dict[str, Any]:
        now, fleet = monotonic(), self.fleet
        statuses = [tracked.status(now) for tracked in fleet.tracked]
        status = next((s for s in ("live", "stale") if s in statuses), "waiting")
        if not self.source.connected:
            status = "disconnected"
        return {
            "status": "failing" if self.disk_error else status,
            "feed": self.feed.name,
            "connected": self.source.connected,
            "messages": fleet.messages,
            "malformed": fleet.malformed,
            "unmatched": fleet.unmatched,
            "monitors": len(statuses),
            "stale_monitors": statuses.count("stale"),
            "refused_readings": fleet.refused,
            "expired_keys": fleet.expired,
            "silent_seconds": round(now - self._heard_at, 1),
            "checkpoint_age_seconds": round(now - self._saved_at, 1) if self._checkpoint else None,
            "problem": self.disk_error or self.hint,
        }

    def latest(self) -> list[Record]:
        """Each monitor's last report, with its status as it is now."""
        now = monotonic()
        return [t.record | {"status": t.status(now)} for t in self.fleet.tracked if t.record]

    def history(self, name: str, key: str | None) -> list[tuple[Any, ...]]:
        found = (t for t in self.fleet.tracked if (t.watch.name, t.key) == (name, key))
        return [point for tracked in found for point in tracked.history or ()]
