"""Sparkplug B, in which a birth message names the metrics, and later ones give only an alias."""

from __future__ import annotations

import logging
import zlib
from functools import lru_cache
from typing import Any

import msgspec

from streamdi._checks import shown
from streamdi._extras import require
from streamdi.connectors.feed import Loss
from streamdi.connectors.mqtt.topics import SPARKPLUG, whole_node
from streamdi.connectors.payloads import MAX_PAYLOAD

require("sparkplug", "google.protobuf")

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory  # noqa: E402
from google.protobuf.message import DecodeError  # noqa: E402

log = logging.getLogger("streamdi.mqtt")

MAX_METRICS, MAX_NODES = 200_000, 100_000
_SEQUENCE_NUMBERS = 256
_COMPRESSED = "SPBV1.0_COMPRESSED"
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by Sparkplug's number for the data type
_SESSION_METRIC = "bdSeq"
_IF_BARRED = ". If this login may read only a part of the node, add sequence=false to the URL"
_VALUES = {"int": "uint32", "long": "uint64", "float": "float", "double": "double", "flag": "bool"}
_VALUES |= {"text": "string"}
# The fields that are read, under the specification's numbers.
_LAYOUT = {
    "Payload": {
        "timestamp": (1, "uint64"),
        "metrics": (2, "Metric"),
        "seq": (3, "uint64"),
        "uuid": (4, "string"),
        "body": (5, "bytes"),
    },
    "Template": {"metrics": (2, "Metric"), "is_definition": (5, "bool")},
    "Metric": {
        "name": (1, "string"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_null": (7, "bool"),
        **{name: (number, kind) for number, (name, kind) in enumerate(_VALUES.items(), 10)},
        "template": (18, "Template"),
    },
}


def _payload_class() -> Any:
    file, field = descriptor_pb2.FileDescriptorProto(name="b"), descriptor_pb2.FieldDescriptorProto
    for message, fields in _LAYOUT.items():
        added = file.message_type.add(name=message)
        for name, (number, kind) in fields.items():
            label = field.LABEL_REPEATED if name == "metrics" else field.LABEL_OPTIONAL
            if kind in _LAYOUT:
                added.field.add(name=name, number=number, label=label, type_name=f".{kind}")
            else:
                scalar = getattr(field, f"TYPE_{kind.upper()}")
                added.field.add(name=name, number=number, label=label, type=scalar)
    built = descriptor_pool.DescriptorPool().AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(built.message_types_by_name["Payload"])


_Payload = _payload_class()
_REBIRTH = {"name": "Node Control/Rebirth", "datatype": 11, "flag": True}


class _Birth(msgspec.Struct, array_like=True):
    names: dict[int, str] = {}
    types: dict[str, int] = {}
    session: Any = None
    time: float | None = None


@lru_cache(maxsize=1)  # once for its sequence number, and once for its metrics
def _parsed(data: bytes) -> Any:
    try:
        outer = _Payload.FromString(data)
        if outer.uuid != _COMPRESSED:
            return outer
        inflater = zlib.decompressobj(_ZLIB_OR_GZIP)
        body = inflater.decompress(outer.body, MAX_PAYLOAD)
        if not inflater.eof:
            raise ValueError(f"the compressed payload is cut short, or over {MAX_PAYLOAD:,} bytes")
        inner = _Payload.FromString(body)
    except DecodeError:
        raise ValueError("the payload is not Sparkplug B") from None
    except zlib.error:
        raise ValueError("the payload is compressed, but not with DEFLATE or GZIP") from None
    if outer.HasField("seq") and not inner.HasField("seq"):
        inner.seq = outer.seq
    return inner


def _kind(topic: str) -> str | None:
    """None for a command, or a host's state."""
    levels = topic.split("/")
    return levels[2] if len(levels) >= 4 and levels[2][1:] in ("BIRTH", "DATA", "DEATH") else None


def _value(metric: Any, datatype: int) -> Any:
    value = next((getattr(metric, name) for name in _VALUES if metric.HasField(name)), None)
    if metric.is_null:
        return None
    if type(value) is int and (bits := _SIGNED_BITS.get(datatype)):  # these travel unsigned
        return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
    return value


def _reading(name: str, value: Any, time: float | None) -> dict[str, Any]:
    return {"fields": {name: value}} | ({"timestamp": time} if time else {})


class Sparkplug:
    """Gives births, data and deaths alike under the data's topic, shaped as Telegraf's JSON."""

    def __init__(self) -> None:
        self._births: dict[str, _Birth] = {}
        self._metrics = 0
        self._heard: set[str] = set()  # the births that came since the last break
        self._sequences: dict[str, tuple[int, int]] = {}  # each node's last number, and its time
        self._changed: set[str] = set()
        self._changed_nodes: set[str] = set()
        self._losses = 0

    def loss_before(self, topic: str, data: bytes) -> Loss | None:
        """Call with all that a node sends: it numbers its devices' messages in one sequence."""
        kind, node = _kind(topic), whole_node(topic)
        try:
            payload = _parsed(data) if kind not in (None, "NDEATH") else None
        except ValueError:
            payload = None  # it is counted as malformed, and its number as lost
        last = self._sequences.get(node)
        is_full = last is None and len(self._sequences) >= MAX_NODES
        if payload is None or not payload.HasField("seq") or is_full:
            return None
        lost = 0
        if last and kind != "NBIRTH" and payload.seq != last[0]:
            lost = (payload.seq - last[0] - 1) % _SEQUENCE_NUMBERS
            is_behind = lost >= _SEQUENCE_NUMBERS // 2 and 0 < payload.timestamp <= last[1]
            if is_behind:  # sent twice, or overtaken on the way
                return None
        self._sequences[node] = payload.seq, payload.timestamp
        self._changed_nodes.add(node)
        if not lost:
            return None
        self._heard = {own for own in self._heard if whole_node(own) != node}
        _, group, _, name, *_ = topic.split("/")
        cause = f"the Sparkplug node {shown(f'{group}/{name}')} skipped sequence numbers"
        self._losses += 1
        if self._losses.bit_count() == 1:
            log.warning("messages were lost: %s (gap number %d)%s", cause, self._losses, _IF_BARRED)
        return Loss(cause, lost, (node,))

    def decode(self, topic: str, data: bytes) -> list[tuple[str, Any]]:
        """Topics and documents; a ValueError stands in for one that cannot be read."""
        if not _kind(topic):
            return []
        _, group, kind, node, *device = topic.split("/")
        own = "/".join([SPARKPLUG + group, kind[0] + "DATA", node, *device])
        try:
            payload = _parsed(data)
        except ValueError as error:
            return [(own, error)]
        session = next((_value(m, 0) for m in payload.metrics if m.name == _SESSION_METRIC), None)
        birth = self._births.get(own) or _Birth()
        if kind == "NDEATH" and None not in (session, birth.session) and session != birth.session:
            return []  # of an earlier connection
        dead = [own] * (kind[1:] != "DATA")
        if kind in ("NBIRTH", "NDEATH"):
            dead += [t for t in self._births if t.startswith(f"{SPARKPLUG}{group}/DDATA/{node}/")]
        last_words = [words for gone in dead for words in self._forget(gone)]
        if kind.endswith("DEATH"):
            return last_words
        try:
            if kind.endswith("BIRTH"):
                birth = _Birth(session=session)
            readings = self._read(payload.metrics, birth, payload.timestamp, kind.endswith("BIRTH"))
            if kind.endswith("BIRTH"):
                self._remember(own, birth)
                self._heard.add(own)
        except ValueError as error:
            return [(own, error)]
        return [(own, readings)]

    def _read(
        self, metrics: Any, birth: _Birth, milliseconds: int, is_birth: bool, prefix: str = ""
    ) -> list[dict[str, Any]]:
        readings = []
        for metric in metrics:
            if not metric.name and not (metric.HasField("alias") and metric.alias in birth.names):
                raise ValueError(
                    f"no birth message has named the alias {metric.alias}: "
                    "restart the edge node, or allow rebirth=true in the URL"
                )
            name = f"{prefix}{metric.name}" if metric.name else birth.names[metric.alias]
            time = metric.timestamp or milliseconds
            if is_birth and metric.HasField("alias"):
                birth.names[metric.alias] = name
            if metric.HasField("template"):
                members = () if metric.template.is_definition else metric.template.metrics
                readings += self._read(members, birth, time, is_birth, f"{name}/")
                continue
            if is_birth:
                birth.types[name] = metric.datatype
            value = _value(metric, metric.datatype or birth.types.get(name, 0))
            readings.append(_reading(name, value, time / 1000))
            birth.time = max(birth.time or 0, time / 1000)
        return readings

    def _remember(self, topic: str, birth: _Birth) -> None:
        if self._metrics + len(birth.types) >= MAX_METRICS:
            raise ValueError(f"{shown(topic)} would make over {MAX_METRICS:,} Sparkplug metrics")
        self._births[topic] = birth
        self._metrics += len(birth.types) + 1
        self._changed.add(topic)

    def _forget(self, topic: str) -> list[tuple[str, Any]]:
        """Its metrics go missing just after its last word: a will bears no useful time."""
        birth = self._births.pop(topic, None)
        if birth is None:
            return []
        self._metrics -= len(birth.types) + 1
        self._changed.add(topic)
        self._heard.discard(topic)
        time = birth.time and birth.time + 0.001
        return [(topic, [_reading(name, None, time) for name in birth.types])]

    def doubt_births(self) -> None:
        """A node may have been born again while the connection was down."""
        self._heard.clear()

    def rebirth_request(self, topic: str, now: float) -> tuple[str, bytes] | None:
        """The command that makes a node tell its births again, if this topic's is in doubt."""
        if topic in self._heard:
            return None
        _, group, _, node, *_ = topic.split("/")
        command = _Payload(timestamp=round(1000 * now), metrics=[_REBIRTH])
        return f"{SPARKPLUG}{group}/NCMD/{node}", command.SerializeToString()

    def dump(self, only_changed: bool) -> tuple[dict[str, Any], dict[str, Any]]:
        """The births, and the sequence numbers."""
        topics = self._changed if only_changed else self._births
        nodes = self._changed_nodes if only_changed else self._sequences
        births = {topic: msgspec.to_builtins(self._births.get(topic)) for topic in topics}
        return births, {node: self._sequences[node] for node in nodes}

    def forget_changes(self) -> None:
        self._changed.clear()
        self._changed_nodes.clear()

    def load(self, births: dict[str, Any], sequences: dict[str, Any]) -> None:
        for topic, birth in msgspec.convert(
            births, dict[str, _Birth | None], str_keys=True
        ).items():
            self._forget(topic)
            if birth:
                self._remember(topic, birth)
        self._sequences |= msgspec.convert(sequences, dict[str, tuple[int, int]])
        self.forget_changes()
