"""What keeps a feed from going on, by its cause."""

from __future__ import annotations

import logging
import time
from typing import Literal, NamedTuple, TypeAlias, get_args

log = logging.getLogger("streamdi")

Cause: TypeAlias = Literal["broker", "topic", "registry", "disk", "output", "publish", "backlog"]
CAUSES: tuple[Cause, ...] = get_args(Cause)

_MOST_SENTENCES = 5


class Holdup(NamedTuple):
    cause: Cause
    sentence: str
    since: float
    said: frozenset[str]


class Holdups:
    """Each is logged when it begins and when it ends, and not for each attempt in between."""

    def __init__(self) -> None:
        # Replaced and never changed, so that another thread may read it.
        self._open: dict[str, Holdup] = {}

    def begin(self, cause: Cause, sentence: str, part: str = "") -> None:
        """Or go on, perhaps in other words. `part` tells apart two that have one cause."""
        before = self._open.get(cause + part)
        since, said = (before.since, before.said) if before else (time.monotonic(), frozenset())
        if sentence not in said and len(said) < _MOST_SENTENCES:
            log.warning("%s", sentence)
            said |= {sentence}
        self._open = self._open | {cause + part: Holdup(cause, sentence, since, said)}

    def end(self, cause: Cause, part: str = "", quietly: bool = False) -> None:
        if ended := self._open.get(cause + part):
            self._open = {name: held for name, held in self._open.items() if held is not ended}
            if not quietly:
                log.info(
                    "no longer held up (%s), after %.0f s", cause, time.monotonic() - ended.since
                )

    @property
    def open(self) -> list[Holdup]:
        """Oldest first."""
        return list(self._open.values())

    @property
    def sentence(self) -> str | None:
        return next((held.sentence for held in self._open.values()), None)
