"""MQTT's topic filters."""

from __future__ import annotations

from collections.abc import Iterable

from streamdi.connectors.payloads import topic_pattern

SPARKPLUG = "spBv1.0/"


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


def _covers(wide: str, narrow: str) -> bool:
    is_open = wide.endswith("#") or not narrow.endswith("#")
    return is_open and topic_pattern(wide).fullmatch(narrow) is not None


def subscriptions(wanted: Iterable[str]) -> list[str]:
    """Without those that another covers, since overlapping ones may each deliver a copy."""
    kept: list[str] = []
    for given in wanted:
        _check(given)
        for topic in _with_births(given):
            if not any(_covers(known, topic) for known in kept):
                kept = [*(known for known in kept if not _covers(topic, known)), topic]
    return kept
