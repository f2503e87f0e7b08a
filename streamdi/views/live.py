"""What the live views read of a running service."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol

HEALTHY = "live", "waiting"

Record = dict[str, Any]
"""A report or an event, as it is printed."""


class Watch(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def signals(self) -> Sequence[str]:
        """A graph's; none for a pair."""

    @property
    def selectors(self) -> Mapping[str, str]: ...


class LiveService(Protocol):
    @property
    def watches(self) -> Sequence[Watch]: ...

    @property
    def recent_events(self) -> Collection[Record]: ...

    def health(self) -> dict[str, Any]: ...

    def latest(self) -> list[Record]:
        """Each monitor's last report, with its status as it is now."""

    def history(self, name: str, key: str | None) -> list[tuple[Any, ...]]:
        """The time and both directions' bits, for one monitor's recent reports."""
