"""A payload as a document: JSON, SenML, Influx line protocol, or a bare value."""

from __future__ import annotations

import re
from typing import Any

from streamdi.connectors.payloads.senml import is_senml, resolved
from streamdi.tables import decode_json

MAX_PAYLOAD = 1 << 20
FRAME_BYTES = 5
"""A schema registry's framing: a zero, and the schema's number."""

_NAME = r"(?:[^\\ ,=]++|\\.)++"
_FIELD = rf'({_NAME})=("(?:[^"\\]++|\\.)*+"|[^ ,"]++)'
_LINE = re.compile(
    rf"(?P<name>(?:[^\\ ,]++|\\.)++)(?P<tags>(?:,{_NAME}={_NAME})*+)"
    rf" (?P<fields>{_FIELD}(?:,{_FIELD})*+)(?: (?P<time>-?\d{{1,19}}))?"
)
_FIELDS = re.compile(rf",?{_FIELD}")
_TAGS = re.compile(rf",({_NAME})=({_NAME})")
_ESCAPE = re.compile(r'\\([ ,="\\])')
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def is_framed(payload: bytes) -> bool:
    return len(payload) > FRAME_BYTES and payload[0] == 0


def decode_payload(payload: Any, arrival: float = 0.0) -> Any:
    """Raises ValueError for a malformed or oversized one, or a source's error in place of one."""
    if type(payload) is not bytes:
        if isinstance(payload, ValueError):
            raise ValueError(*payload.args)
        if not isinstance(payload, str | bytearray | memoryview):
            return payload
        payload = payload.encode() if isinstance(payload, str) else bytes(payload)
    if len(payload) > MAX_PAYLOAD:
        raise ValueError(f"the payload has {len(payload):,} bytes, and the cap is {MAX_PAYLOAD:,}")
    if payload[:1] == b"{":
        return decode_json(payload)
    if is_framed(payload):
        payload = payload[FRAME_BYTES:]
        if payload[:1] + payload.rstrip()[-1:] not in (b"{}", b"[]"):
            raise ValueError("the payload looks like Avro or Protobuf: give schema.registry.url")
    payload = payload.removeprefix(b"\xef\xbb\xbf").strip()
    if payload[:1] in (b"{", b"[", b'"'):
        document = decode_json(payload)
        return resolved(document, arrival) if is_senml(document) else document
    text = payload.decode()
    if "=" not in text or " " not in text:
        return text
    return [_metric(line) for line in map(str.strip, text.split("\n")) if line and line[0] != "#"]


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text)


def _metric(line: str) -> dict[str, Any]:
    """In the shape of Telegraf's JSON, so that one field path serves both."""
    match = _LINE.fullmatch(line)
    if match is None:
        raise ValueError("the payload is neither JSON nor Influx line protocol")
    metric = {
        "name": _unescaped(match["name"]),
        "tags": {_unescaped(key): _unescaped(text) for key, text in _TAGS.findall(match["tags"])},
        "fields": {_unescaped(key): _value(text) for key, text in _FIELDS.findall(match["fields"])},
    }
    return metric | {"timestamp": int(match["time"])} if match["time"] else metric


def _value(text: str) -> Any:
    if text[0] == '"':
        return _unescaped(text[1:-1])
    boolean = _BOOLEANS.get(text.lower())
    return float(text.rstrip("iu")) if boolean is None else boolean
