"""MQTT's topic filters."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

from streamdi.connectors.payloads import topic_pattern

SPARKPLUG = "spBv1.0/"
_SPARKPLUG_WITHOUT_DOTS = SPARKPLUG.replace(".", "/")


def _check(topic: str) -> None:
    levels = topic.split("/")
    if "#" in levels[:-1] or any(len(p) > 1 and {"+", "#"} & set(p) for p in levels) or not topic:
        raise ValueError(f"{topic!r} is not an MQTT topic: + is a whole level, and # the last one")
    if topic.startswith("$share/"):
        raise ValueError(
            "a shared subscription splits a signal between watchers, and cannot be used"
        )


def _with_births(topic: str) -> list[str]:
    """Sparkplug's data means nothing without the births and deaths of its device and its node."""
    levels = topic.split("/")
    if not topic.startswith(SPARKPLUG) or len(levels) < 4:
        return [topic]
    levels[2] = "+"
    return ["/".join(levels), "/".join(levels[:4])]


def whole_node(topic: str) -> str:
    """For a Sparkplug topic or filter, all that its node sends. Any other is left as it is."""
    levels = topic.split("/")
    if not topic.startswith(SPARKPLUG) or len(levels) < 4:
        return topic
    return f"{SPARKPLUG}{levels[1]}/+/{levels[3]}" + "/#" * (levels[3] != "#")


def covers(wide: str, narrow: str) -> bool:
    is_open = wide.endswith("#") or not narrow.endswith("#")
    return is_open and topic_pattern(wide).fullmatch(narrow) is not None


def _without_overlap(topics: Iterable[str]) -> list[str]:
    """Without those that another covers, since overlapping ones may each deliver a copy."""
    kept: list[str] = []
    for topic in topics:
        if not any(covers(known, topic) for known in kept):
            kept = [*(known for known in kept if not covers(topic, known)), topic]
    return kept


class Topics:
    """The filters that a reader wants, and those that it must subscribe to for that."""

    def __init__(self, given: Iterable[str], whole_nodes: bool) -> None:
        given = list(given)
        for topic in given:
            _check(topic)
        self.wanted = _without_overlap(t for topic in given for t in _with_births(topic))
        self.subscribed = self.wanted
        if whole_nodes:
            self.subscribed = _without_overlap(map(whole_node, self.wanted))
        self._is_wanted = _any_of(self.wanted).fullmatch
        self._is_subscribed = _any_of(self.subscribed).fullmatch
        self._dotted = [
            (topic, topic_pattern(topic.replace(".", "/")))
            for topic in (*given, *self.subscribed)
            if "." in topic
        ]
        self.read = lru_cache(maxsize=1 << 16)(self._read)

    def _read(self, raw: bytes) -> tuple[str, bool, bool]:
        """The topic as it was published, whether it is wanted, and whether all its node is read."""
        try:
            topic = self._with_dots(raw.decode())
        except UnicodeDecodeError:
            topic = ""
        is_whole = topic.startswith(SPARKPLUG) and any(
            covers(subscribed, whole_node(topic)) for subscribed in self.subscribed
        )
        return topic, bool(self._is_wanted(topic)), is_whole

    def _with_dots(self, topic: str) -> str:
        """RabbitMQ delivers each "." as "/". A filter shows where the dots were."""
        if not self._is_subscribed(topic):
            for dotted, pattern in self._dotted:
                if match := pattern.fullmatch(topic):
                    return _filled(dotted, match.groups())
        if topic.startswith(_SPARKPLUG_WITHOUT_DOTS):
            return SPARKPLUG + topic[len(SPARKPLUG) :]
        return topic


def _any_of(topics: Iterable[str]) -> re.Pattern[str]:
    return re.compile("|".join(topic_pattern(topic).pattern for topic in topics), re.S)


def _filled(topic_filter: str, matched: Iterable[str | None]) -> str:
    parts = iter(matched)
    levels = [next(parts) if level in ("+", "#") else level for level in topic_filter.split("/")]
    return "/".join(level for level in levels if level is not None)
