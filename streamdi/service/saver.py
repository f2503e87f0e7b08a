"""When a service's state goes to its checkpoint, and how it comes back."""

from __future__ import annotations

import logging
import math
import secrets
from collections.abc import Callable
from time import monotonic

from streamdi.connectors.feed import Holdups, Source
from streamdi.service.checkpoint import Change, CheckpointFile, Head, Step
from streamdi.service.fleet import Fleet
from streamdi.service.watches import Record

log = logging.getLogger("streamdi")

LEAST_JOURNAL_BYTES = 1 << 20
"""A snapshot is due when the journal has grown to this, and to half the last snapshot: then
neither writing snapshots nor replaying after a crash costs much."""
SLICE_SECONDS = 0.05
"""The most that the feed waits for a part of a snapshot. It then gets as long to catch up."""

_RETRY_SECONDS = 60.0


class Saver:
    """Loads the checkpoint into `fleet`, and opens the source at its position."""

    def __init__(
        self, file: CheckpointFile, fleet: Fleet, feed: str, new_source: Callable[[str], Source]
    ) -> None:
        self._file, self._fleet, self._feed = file, fleet, feed
        self._meanings = {watch.name: watch.meaning for watch in fleet.watches}
        # While a snapshot is under way: the monitors that it lacks, and the steps.
        self._waiting: set[tuple[str, str | None]] | None = None
        self._uncopied: list[Step] = []
        self._resting_until = 0.0
        self.saved_at = monotonic()
        self.holdups = Holdups()
        head = file.head(feed, fleet.watches)
        self._identity = head.identity if head else f"streamdi-{secrets.token_hex(6)}"
        self.source = new_source(self._identity)
        self.unsent: list[Record] = []
        if head:
            try:
                self._restore(head)
            except (ValueError, LookupError, TypeError) as error:
                raise file.refusal(error) from None
            log.info("resumed from %s", file.path)
        fleet.start_journals()
        self._progress: object = None
        # The session's name and topics must be on the disk before the broker knows them.
        if head and head.mark and head.meanings == self._meanings:
            self.commit(self.unsent)
        else:
            self.snapshot(self.unsent)

    def _restore(self, head: Head) -> None:
        self.source.resume(head.position)
        self.unsent = head.unsent
        for step in self._file.steps(head):
            self._fleet.load(step.changes, monotonic())
            if step.progress:
                position, self.unsent = step.progress
                self.source.resume(position)
        self._fleet.adjust()

    def commit(self, unsent: list[Record]) -> None:
        """Put all that has happened on the disk, or raise OSError and change nothing."""
        changes, progress = self._fleet.changes(), (self.source.progress(), list(unsent))
        if changes or progress != self._progress:
            self._file.append(Step(changes, progress))
            self._fleet.forget_changes()
            if self._waiting is not None:
                copied = [c for c in changes if (c.name, c.key) not in self._waiting]
                self._uncopied.append(Step(copied, progress))
            self._progress, self.saved_at = progress, monotonic()

    @property
    def wants_time(self) -> bool:
        """Whether a snapshot is due, or the next part of one."""
        due = max(LEAST_JOURNAL_BYTES, self._file.snapshot_bytes // 2)
        is_due = self._file.journal_bytes > due or self._waiting is not None
        return is_due and monotonic() >= self._resting_until

    def go_on(self, unsent: list[Record], limit: float = math.inf) -> None:
        """Just after `commit`: write a part of the snapshot. The journal is safe if this fails."""
        try:
            self._write_part(unsent, limit)
            self._resting_until = monotonic() + SLICE_SECONDS
        except OSError as error:
            self._waiting, self._resting_until = None, monotonic() + _RETRY_SECONDS
            self._file.abandon_snapshot()
            cause = f"cannot write a snapshot: {error.strerror or error}"
            self.holdups.begin("disk", f"The service {cause}. The journal grows meanwhile.")

    def snapshot(self, unsent: list[Record]) -> None:
        """Just after `commit`: finish one, so that the checkpoint is a single file."""
        self._write_part(unsent)
        while self._waiting is not None:
            self._write_part(unsent)

    def _write_part(self, unsent: list[Record], limit: float = math.inf) -> None:
        if self._waiting is None:
            position = self.source.position()
            self._file.begin_snapshot(
                Head(self._identity, self._feed, position, self._meanings, unsent)
            )
            self._waiting = {(t.watch.name, t.key) for t in self._fleet.tracked}
            self._uncopied = []
        changes: list[Change] = []
        deadline = monotonic() + min(limit, SLICE_SECONDS)
        while self._waiting and (not changes or monotonic() < deadline):
            if tracked := self._fleet.find(*self._waiting.pop()):
                changes.append(tracked.dump())
        steps, self._uncopied = [*self._uncopied, Step(changes, is_last=not self._waiting)], []
        self._file.extend_snapshot(steps)
        if not self._waiting:
            self._waiting = None
            self.holdups.end("disk")
