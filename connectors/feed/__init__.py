"""The interface that every feed has, its addresses, and a file as a feed."""

from streamdi.connectors.feed.holdups import CAUSES, Cause, Holdup, Holdups
from streamdi.connectors.feed.replay import FileSource, WatchedFile
from streamdi.connectors.feed.source import (
    IDLE_SECONDS,
    MAX_BATCH,
    FeedError,
    IterableSource,
    Loss,
    Message,
    Source,
    back_off,
    cancel,
)
from streamdi.connectors.feed.urls import USUAL_PORTS, Address, parse_address, scheme_of

__all__ = [
    "CAUSES",
    "IDLE_SECONDS",
    "MAX_BATCH",
    "USUAL_PORTS",
    "Address",
    "Cause",
    "FeedError",
    "FileSource",
    "Holdup",
    "Holdups",
    "IterableSource",
    "Loss",
    "Message",
    "Source",
    "WatchedFile",
    "back_off",
    "cancel",
    "parse_address",
    "scheme_of",
]
