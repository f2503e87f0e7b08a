"""Whether the feed gets on, and if not, why.

Whatever knows that it holds the feed up says so in its `Holdups`. For all else, this looks at the
loop from outside: at what it has long been waiting for, and at whether it keeps up with the broker.
Looks are counted and not timed, so that a pause of the whole process is blamed on nothing.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from streamdi.connectors.feed import Cause, Holdup, Holdups

LOOK_SECONDS = 0.5
STUCK_LOOKS = 6
"""No step of the loop takes so long unless something is wrong."""
BEHIND_LOOKS = 20
"""Long enough for a burst to be read, and for the broker to be asked several times."""


@dataclass
class _Wait:
    cause: Cause
    sentence: str
    looks: int = 0


class Progress:
    def __init__(self) -> None:
        self.holdups = Holdups()
        self._all = [self.holdups]
        self._wait: _Wait | None = None
        self._past: deque[tuple[int, int]] = deque(maxlen=BEHIND_LOOKS + 1)
        self._behind_by = 0

    def follow(self, holdups: Holdups) -> None:
        self._all.append(holdups)

    @property
    def open(self) -> list[Holdup]:
        """Oldest first; but a backlog is only what follows from any other."""
        found = [holdup for holdups in self._all for holdup in holdups.open]
        return sorted(found, key=lambda holdup: (holdup.cause == "backlog", holdup.since))

    @contextmanager
    def waiting(self, cause: Cause, sentence: str) -> Iterator[None]:
        """Around each thing that the loop awaits. If that lasts, the sentence is the problem."""
        self._wait = _Wait(cause, sentence)
        try:
            yield
        finally:
            self._wait = None
            self.holdups.end(cause, "wait")

    def look(self, received: int, backlog: int | None) -> None:
        is_held = [holdup for holdup in self.open if holdup.cause != "backlog"]
        if wait := self._wait:
            wait.looks += 1
            is_explained = any(h.cause == wait.cause or wait.cause == "broker" for h in is_held)
            if wait.looks >= STUCK_LOOKS and not is_explained:
                self.holdups.begin(wait.cause, wait.sentence, "wait")
        if is_held or not backlog:
            self._past.clear()
        self._past.append((received, backlog or 0))
        self._judge_backlog()

    def _judge_backlog(self) -> None:
        """Behind, if what the broker had some time ago is still unread, and it has no less now."""
        (received_then, then), (received, now) = self._past[0], self._past[-1]
        is_unread = len(self._past) > BEHIND_LOOKS and received - received_then < then
        if not is_unread or now < self._behind_by:
            self._behind_by = 0
            self.holdups.end("backlog")
        elif now >= then and not self._behind_by:
            self._behind_by = then
            sentence = f"The feed is not read as fast as it comes: {now:,} or more messages wait."
            self.holdups.begin("backlog", sentence)
