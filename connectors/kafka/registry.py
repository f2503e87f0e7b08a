"""Records in Confluent's framing as documents, by the schemas in a registry."""

from __future__ import annotations

import base64
import io
import logging
import time
import warnings
from collections.abc import Callable, Iterable
from datetime import date
from functools import cache
from typing import Any

from streamdi._extras import require
from streamdi.connectors.feed import FeedError
from streamdi.connectors.payloads import FRAME_BYTES, MAX_PAYLOAD, is_framed

with warnings.catch_warnings(record=True):  # authlib insists on warning of its own imports
    require("registry", "confluent_kafka.schema_registry", "fastavro", "google.protobuf")
    import httpx
    from confluent_kafka.schema_registry import (  # type: ignore[import-untyped]
        SchemaRegistryClient,
        SchemaRegistryError,
    )
    from confluent_kafka.schema_registry.avro import (  # type: ignore[import-untyped]
        AvroDeserializer,
    )
    from confluent_kafka.schema_registry.protobuf import (  # type: ignore[import-untyped]  # noqa: F401
        ProtobufDeserializer,
    )
    from confluent_kafka.schema_registry.serde import SchemaId  # type: ignore[import-untyped]
    from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

log = logging.getLogger("streamdi.kafka")

Decoder = Callable[[bytes], Any]
MAX_SCHEMAS = 1_000
_RETRY_SECONDS = 1.0


def _plain(value: Any) -> Any:
    """Avro's times as ISO text, as JSON would have them."""
    if type(value) is dict:
        return {name: _plain(inner) for name, inner in value.items()}
    if type(value) is list:
        return list(map(_plain, value))
    return value.isoformat() if isinstance(value, date) else value


def _refusing(cause: str) -> Decoder:
    return lambda _: ValueError(cause)


class Registry:
    """`options` are those of confluent-kafka's `SchemaRegistryClient`."""

    def __init__(self, options: dict[str, str]) -> None:
        numbers = {name: int(text) for name, text in options.items() if name.endswith("timeout")}
        try:
            self._client = SchemaRegistryClient(
                {**options, "timeout": 5, "max.retries": 0, **numbers}
            )
        except (ValueError, TypeError, OSError) as error:
            cause = str(error).replace(options.get("url") or "\0", "")  # it may hold a password
            raise ValueError(f"the schema.registry options cannot be used: {cause}") from None
        self._decoders: dict[bytes, Decoder] = {}
        self._problem: str | None = None

    def prepare(self, payloads: Iterable[bytes | None]) -> str | None:
        """Fetch the schemas that these need, or say why not, after a pause: then ask again."""
        frames = {payload[:FRAME_BYTES] for payload in payloads if payload and is_framed(payload)}
        if len(self._decoders) > MAX_SCHEMAS:
            self._decoders.clear()
        for frame in frames - self._decoders.keys():
            number = int.from_bytes(frame[1:])
            try:
                self._decoders[frame] = self._new_decoder(number)
            except SchemaRegistryError as error:
                if error.http_status_code in (401, 403):
                    raise FeedError("the schema registry refused the login") from None
                if error.error_code != 40403:  # any other 404 is from the wrong address
                    return self._wait(f"it answers {error.http_status_code}")
                self._decoders[frame] = _refusing(f"the registry has no schema {number}")
            except (httpx.HTTPError, ValueError) as error:
                return self._wait(type(error).__name__)
        self._problem = None
        return None

    def _wait(self, cause: str) -> str:
        problem = f"The schema registry cannot be read ({cause}), so the feed waits."
        if problem != self._problem:
            log.warning("%s", problem)
        self._problem = problem
        time.sleep(_RETRY_SECONDS)
        return problem

    def decode(self, payload: bytes | None) -> Any:
        """After `prepare`: a document, or a ValueError to stand in for a malformed one."""
        if not payload or not is_framed(payload) or len(payload) > MAX_PAYLOAD:
            return payload
        try:
            return self._decoders[payload[:FRAME_BYTES]](payload)
        except Exception as error:  # each format's library has many kinds of its own
            return ValueError(f"the record does not fit its schema: {type(error).__name__}")

    def _new_decoder(self, number: int) -> Decoder:
        schema = self._client.get_schema(number, fmt="serialized")
        if schema.schema_type == "JSON":
            return lambda payload: payload[FRAME_BYTES:]
        if schema.schema_type == "PROTOBUF":
            try:
                return _protobuf_decoder(self._add_file(descriptor_pool.DescriptorPool(), schema))
            except (TypeError, KeyError) as error:
                return _refusing(f"schema {number} cannot be used: {error}")
        self._fetch_references(schema)
        avro = AvroDeserializer(self._client)
        return lambda payload: _plain(avro(payload, None))

    def _fetch_references(self, schema: Any) -> None:
        """Into the client's cache, so that decoding never waits for the network."""
        for reference in schema.references or ():
            found = self._client.get_version(reference.subject, reference.version, True)
            self._fetch_references(found.schema)

    def _add_file(self, pool: Any, schema: Any, name: str = "record.proto") -> Any:
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(schema.schema_str))
        file.name = name
        references = {reference.name: reference for reference in schema.references or ()}
        for needed in file.dependency:
            if reference := references.get(needed):
                found = self._client.get_version(
                    reference.subject, reference.version, True, "serialized"
                )
                self._add_file(pool, found.schema, needed)
            else:
                _add_well_known(pool, descriptor_pool.Default().FindFileByName(needed))
        return pool.AddSerializedFile(file.SerializeToString())


def _add_well_known(pool: Any, file: Any) -> None:
    """Files that a registry takes for granted. Importing Confluent's deserializer loads them."""
    for needed in file.dependencies:
        _add_well_known(pool, needed)
    pool.AddSerializedFile(file.serialized_pb)


def _protobuf_decoder(file: Any) -> Decoder:
    """Confluent's own deserializer needs the message's compiled class, which a watcher lacks."""
    outline = descriptor_pb2.FileDescriptorProto.FromString(file.serialized_pb)

    @cache
    def class_at(indexes: tuple[int, ...]) -> Any:
        names, among = [outline.package] * bool(outline.package), outline.message_type
        for index in indexes:
            names.append(among[index].name)
            among = among[index].nested_type
        return message_factory.GetMessageClass(file.pool.FindMessageTypeByName(".".join(names)))

    def decode(payload: bytes) -> Any:
        frame = SchemaId("PROTOBUF")
        body = frame.from_bytes(io.BytesIO(payload)).read()
        return json_format.MessageToDict(
            class_at(tuple(frame.message_indexes)).FromString(body),
            always_print_fields_with_no_presence=True,  # a zero is a reading too
            preserving_proto_field_name=True,
        )

    return decode
