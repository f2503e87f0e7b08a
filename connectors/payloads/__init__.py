"""From messages to readings."""

from streamdi.connectors.payloads.decoding import (
    FRAME_BYTES,
    MAX_PAYLOAD,
    decode_payload,
    is_framed,
)
from streamdi.connectors.payloads.readings import (
    BareReading,
    Found,
    PayloadReader,
    Selector,
    topic_pattern,
)
from streamdi.connectors.payloads.stamps import ARRIVAL, event_time, offset_seconds

__all__ = [
    "ARRIVAL",
    "FRAME_BYTES",
    "MAX_PAYLOAD",
    "BareReading",
    "Found",
    "PayloadReader",
    "Selector",
    "decode_payload",
    "event_time",
    "is_framed",
    "offset_seconds",
    "topic_pattern",
]
