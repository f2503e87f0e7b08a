"""The topics that are published at QoS 0, of which a broker keeps nothing for an absent reader."""

from __future__ import annotations

from collections.abc import Callable

from streamdi.connectors.feed import Loss

MAX_TOPICS = 1_000
"""With so many, a loss is taken to be of the whole feed."""


class Unkept:
    def __init__(self) -> None:
        self._topics: set[str] = set()
        self.has_changed = False

    def note(self, topic: str, qos: int) -> None:
        """A topic's last message decides."""
        if (topic in self._topics) == bool(qos):
            if qos:
                self._topics.remove(topic)
            elif len(self._topics) < MAX_TOPICS:
                self._topics.add(topic)
            else:
                return
            self.has_changed = True

    def loss(self, is_wanted: Callable[[str], bool]) -> Loss | None:
        """What an absence has cost."""
        self._topics = set(filter(is_wanted, self._topics))
        if not self._topics:
            return None
        cause = (
            "the broker keeps nothing that is published at QoS 0, so what came while away is gone"
        )
        return Loss(cause, topics=tuple(self._topics) if len(self._topics) < MAX_TOPICS else ())

    def dump(self, only_changed: bool) -> list[str] | None:
        return sorted(self._topics) if self.has_changed or not only_changed else None

    def load(self, topics: list[str] | None) -> None:
        if topics is not None:
            self._topics = set(topics)
