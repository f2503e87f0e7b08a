"""Sparkplug B, in which a birth message names the metrics, and later ones give only an alias."""

from __future__ import annotations

from typing import Any

import msgspec

from streamdi._checks import shown
from streamdi._extras import require
from streamdi.connectors.mqtt.topics import SPARKPLUG

require("sparkplug", "google.protobuf")

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory  # noqa: E402
from google.protobuf.message import DecodeError  # noqa: E402

MAX_METRICS = 200_000
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by Sparkplug's number for the data type
_SESSION_METRIC = "bdSeq"
_VALUES = {"int": "uint32", "long": "uint64", "float": "float", "double": "double", "flag": "bool"}
_VALUES |= {"text": "string"}
# The fields that are read, under the specification's numbers.
_LAYOUT = {
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "Metric")},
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
        self.changed: set[str] = set()
        self._heard: set[str] = set()  # the births that came on this connection

    def decode(self, topic: str, data: bytes) -> list[tuple[str, Any]]:
        """Topics and documents; a ValueError stands in for one that cannot be read."""
        levels = topic.split("/")
        if len(levels) < 4 or levels[2][1:] not in ("BIRTH", "DATA", "DEATH"):
            return []  # a command, or a host's state
        _, group, kind, node, *device = levels
        own = "/".join([SPARKPLUG + group, kind[0] + "DATA", node, *device])
        try:
            payload = _Payload.FromString(data)
        except DecodeError:
            return [(own, ValueError("the payload is not Sparkplug B"))]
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
        self.changed.add(topic)

    def _forget(self, topic: str) -> list[tuple[str, Any]]:
        """Its metrics go missing just after its last word: a will bears no useful time."""
        birth = self._births.pop(topic, None)
        if birth is None:
            return []
        self._metrics -= len(birth.types) + 1
        self.changed.add(topic)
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

    def dump(self, only_changed: bool) -> dict[str, Any]:
        topics = self.changed if only_changed else self._births
        return {topic: msgspec.to_builtins(self._births.get(topic)) for topic in topics}

    def load(self, saved: dict[str, Any]) -> None:
        births = msgspec.convert(saved, dict[str, _Birth | None], str_keys=True)
        for topic, birth in births.items():
            self._forget(topic)
            if birth:
                self._remember(topic, birth)
        self.changed.clear()
