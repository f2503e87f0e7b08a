"""Records in Confluent's framing as documents, by the schemas in a registry."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import partial
from typing import Any
from uuid import UUID

from streamdi._extras import require
from streamdi.connectors.feed import FeedError, Holdups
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

    from streamdi.connectors.kafka.protobuf import protobuf_decoder

Decoder = Callable[[bytes], Any]
Headers = Sequence[tuple[str, Any]] | None
MAX_SCHEMAS = 1_000
_RETRY_SECONDS = 1.0
_REFUSAL_SECONDS = 60.0  # a number that junk bore may later be given to a schema
_HEADER = "__value_schema_id"
_GUID_MARK, _GUID_FRAME_BYTES = 1, 17
_LARGEST_NUMBER = 2**31 - 1
_NO_SUCH_SCHEMA, _REFUSED_LOGIN, _NOT_FOUND_OR_UNUSABLE = 40403, (401, 403), (400, 404, 422)


def _plain(value: Any) -> Any:
    """Avro's times as ISO text, as JSON would have them."""
    if type(value) is dict:
        return {name: _plain(inner) for name, inner in value.items()}
    if type(value) is list:
        return list(map(_plain, value))
    return value.isoformat() if isinstance(value, date) else value


def _framed(payload: bytes | None, headers: Headers) -> tuple[bytes, bytes] | None:
    """What names the record's schema, and the record with that in front, wherever it was."""
    if payload is None or len(payload) > MAX_PAYLOAD:
        return None
    for name, header in reversed(headers or ()):
        if name == _HEADER and header:
            size = _GUID_FRAME_BYTES if header[0] == _GUID_MARK else FRAME_BYTES
            if header[0] <= _GUID_MARK and len(header) >= size:
                return header[:size], header + payload
    return (payload[:FRAME_BYTES], payload) if is_framed(payload) else None


def _name(frame: bytes) -> int | UUID:
    return UUID(bytes=frame[1:]) if frame[0] == _GUID_MARK else int.from_bytes(frame[1:])


def _schema(client: Any, name: int | UUID, form: str | None = None) -> Any:
    if isinstance(name, UUID):
        return client.get_schema_by_guid(str(name), form)
    return client.get_schema(name, fmt=form)


class Registry:
    """`options` are those of confluent-kafka's `SchemaRegistryClient`."""

    def __init__(self, options: dict[str, str], holdups: Holdups) -> None:
        numbers = {name: int(text) for name, text in options.items() if name.endswith("timeout")}
        settings = {**options, "timeout": 5, "max.retries": 0, **numbers}
        try:
            # A client keeps each schema in the form that it first got, so Protobuf has its own.
            self._client, self._for_protobuf = (SchemaRegistryClient(settings) for _ in range(2))
        except (ValueError, TypeError, OSError) as error:
            cause = str(error).replace(options.get("url") or "\0", "")  # it may hold a password
            raise ValueError(f"the schema.registry options cannot be used: {cause}") from None
        self._holdups = holdups
        self._decoders: dict[bytes, Decoder] = {}
        self._refused_at: dict[bytes, float] = {}

    def prepare(self, records: Iterable[tuple[bytes | None, Headers]]) -> bool:
        """Fetch the schemas that these need. If False, it has paused and said why: ask again."""
        frames = {found[0] for record in records if (found := _framed(*record))}
        if len(self._decoders) > MAX_SCHEMAS:
            self._decoders = {f: self._decoders[f] for f in frames & self._decoders.keys()}
            self._refused_at = {f: self._refused_at[f] for f in frames & self._refused_at.keys()}
        for frame in frames & self._refused_at.keys():
            if time.monotonic() - self._refused_at[frame] > _REFUSAL_SECONDS:
                del self._decoders[frame], self._refused_at[frame]
        for frame in frames - self._decoders.keys():
            try:
                self._learn(frame)
            except SchemaRegistryError as error:
                if error.http_status_code in _REFUSED_LOGIN:
                    cause = f"the schema registry refused the login, for schema {_name(frame)}"
                    raise FeedError(cause) from None
                return self._wait(f"it answers {error.http_status_code}")
            except _NoAnswer as error:
                return self._wait(str(error))
        self._holdups.end("registry")
        return True

    def _wait(self, cause: str) -> bool:
        sentence = f"The schema registry cannot be read ({cause}), so the feed waits."
        self._holdups.begin("registry", sentence)
        time.sleep(_RETRY_SECONDS)
        return False

    def _learn(self, frame: bytes) -> None:
        """Raises only if the registry is at fault. A record that is at fault is refused."""
        name = _name(frame)
        absent = f"the registry has no schema {name}"
        if isinstance(name, int) and name > _LARGEST_NUMBER:
            return self._refuse(frame, absent)
        try:
            self._decoders[frame] = self._new_decoder(name, len(frame))
        except SchemaRegistryError as error:
            if error.error_code != _NO_SUCH_SCHEMA:
                if error.http_status_code not in _NOT_FOUND_OR_UNUSABLE:
                    raise
                _answer(self._client.get_schema_types)  # a wrong address gives a 404 too
            self._refuse(frame, absent)
        except (_NoAnswer, ImportError, OSError):
            raise
        except Exception as error:  # each format's library has many kinds of its own
            self._refuse(frame, f"schema {name} cannot be used: {error}")

    def _refuse(self, frame: bytes, cause: str) -> None:
        self._decoders[frame] = lambda _: ValueError(cause)
        self._refused_at[frame] = time.monotonic()

    def decode(self, payload: bytes | None, headers: Headers) -> Any:
        """After `prepare`: a document, or a ValueError to stand in for a malformed one."""
        if not (found := _framed(payload, headers)):
            return payload
        try:
            return self._decoders[found[0]](found[1])
        except Exception as error:
            return ValueError(f"the record does not fit its schema: {type(error).__name__}")

    def _new_decoder(self, name: int | UUID, frame_bytes: int) -> Decoder:
        schema = _answer(lambda: _schema(self._client, name))
        if schema.schema_type == "JSON":
            return lambda payload: payload[frame_bytes:]
        if schema.schema_type == "PROTOBUF":
            return protobuf_decoder(
                self._serialized(lambda client, form: _schema(client, name, form)),
                lambda found: self._serialized(lambda *how: _referenced(found, *how)),
            )
        self._fetch_references(schema)
        avro = AvroDeserializer(self._client)
        return lambda payload: _plain(avro(payload, None))

    def _serialized(self, ask: Callable[[Any, str | None], Any]) -> Any:
        """Only for Protobuf: many registries fail if asked so for Avro. Others send the text."""
        try:
            return _answer(lambda: ask(self._for_protobuf, "serialized"))
        except SchemaRegistryError:
            return _answer(lambda: ask(self._client, None))

    def _fetch_references(self, schema: Any) -> None:
        """Into the client's cache, so that decoding never waits for the network."""
        for reference in schema.references or ():
            self._fetch_references(_answer(partial(_referenced, reference, self._client, None)))


def _referenced(reference: Any, client: Any, form: str | None) -> Any:
    return client.get_version(reference.subject, reference.version, True, form).schema


class _NoAnswer(Exception):
    pass


def _answer(ask: Callable[[], Any]) -> Any:
    try:
        return ask()
    except httpx.HTTPError as error:
        raise _NoAnswer(type(error).__name__) from None
    except (ValueError, TypeError, AttributeError):  # such as a proxy's page
        raise _NoAnswer("its answer is not a registry's") from None
