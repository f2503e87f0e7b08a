"""What the live views read of a running service."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, Protocol

from streamdi.connectors.watches import Record, Settings


class LiveService(Protocol):
    @property
    def settings(self) -> Settings: ...

    @property
    def recent_events(self) -> Collection[Record]: ...

    def health(self) -> dict[str, Any]: ...

    def latest(self) -> list[Record]:
        """Each monitor's last report, with its status as it is now."""

    def history(self, name: str, key: str | None) -> list[tuple[Any, ...]]:
        """The time and both directions' bits, for one monitor's recent reports."""
