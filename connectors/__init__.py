"""Live feeds: sources of messages, and the reader that turns messages into readings.

`MqttSource` and `KafkaSource` need the extras `mqtt` and `kafka`. docs/feeds.md has examples.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamdi.connectors._kafka import KafkaSource as KafkaSource
    from streamdi.connectors._mqtt import MqttSource as MqttSource
    from streamdi.connectors._quix import MonitorStep as MonitorStep
    from streamdi.connectors._readings import PayloadReader as PayloadReader
    from streamdi.connectors._replay import FileSource as FileSource
    from streamdi.connectors._source import FeedError as FeedError
    from streamdi.connectors._source import IterableSource as IterableSource
    from streamdi.connectors._source import Message as Message
    from streamdi.connectors._source import Source as Source

_HOMES = {
    "FeedError": "_source",
    "FileSource": "_replay",
    "IterableSource": "_source",
    "KafkaSource": "_kafka",
    "Message": "_source",
    "MonitorStep": "_quix",
    "MqttSource": "_mqtt",
    "PayloadReader": "_readings",
    "Source": "_source",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamdi.connectors' has no attribute {name!r}")
    return getattr(import_module(f"streamdi.connectors.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
