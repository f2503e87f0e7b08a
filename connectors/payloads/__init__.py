"""From messages to readings."""

from streamdi.connectors.payloads.decoding import MAX_PAYLOAD, decode_payload
from streamdi.connectors.payloads.readings import (
    ARRIVAL,
    PayloadReader,
    Reading,
    Selector,
    topic_pattern,
)

__all__ = [
    "ARRIVAL",
    "MAX_PAYLOAD",
    "PayloadReader",
    "Reading",
    "Selector",
    "decode_payload",
    "topic_pattern",
]
