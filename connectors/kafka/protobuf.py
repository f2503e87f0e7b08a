"""Protobuf records as documents, by a registry's schema.

Confluent's own deserializer needs the message's compiled class, which a watcher lacks.
"""

from __future__ import annotations

import base64
import io
import re
import subprocess
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from confluent_kafka.schema_registry.protobuf import (  # type: ignore[import-untyped]  # noqa: F401
    ProtobufDeserializer,  # loads the files that a registry takes for granted
)
from confluent_kafka.schema_registry.serde import SchemaId  # type: ignore[import-untyped]
from google.protobuf import descriptor_pool, json_format, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

from streamdi._extras import require

_IMPORT = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']\s*;""")
_OWN_NAME = "streamdi-record.proto"
_COMPILE_SECONDS = 60.0


class _Files:
    """A schema and all that it imports. `fetch` gives the schema that a reference names."""

    def __init__(self, fetch: Callable[[Any], Any]) -> None:
        self._fetch = fetch
        self.added: dict[str, FileDescriptorProto] = {}

    def add(self, schema: Any, name: str) -> None:
        for reference in schema.references or ():
            if reference.name not in self.added:
                self.add(self._fetch(reference), reference.name)
        try:
            file = FileDescriptorProto.FromString(
                base64.b64decode(schema.schema_str, validate=True)
            )
        except (ValueError, DecodeError):  # some registries send only the text
            file = self._compiled(schema.schema_str)
        for needed in file.dependency:
            self._add_well_known(needed)
        file.name = name
        self.added[name] = file

    def _add_well_known(self, name: str) -> None:
        if name not in self.added:
            found = descriptor_pool.Default().FindFileByName(name)
            for needed in found.dependencies:
                self._add_well_known(needed.name)
            self.added[name] = FileDescriptorProto.FromString(found.serialized_pb)

    def _compiled(self, text: str) -> FileDescriptorProto:
        """By protoc, which is given its imports ready made, so that no name becomes a path."""
        require("registry", "grpc_tools")
        for name in _IMPORT.findall(re.sub(r"(?m)^\s*//.*", "", text)):
            self._add_well_known(name)
        with TemporaryDirectory() as folder:
            imports = FileDescriptorSet(file=self.added.values())
            Path(folder, "imports").write_bytes(imports.SerializeToString())
            Path(folder, _OWN_NAME).write_text(text, "utf-8")
            flags = "-I.", "--descriptor_set_in=imports", "--descriptor_set_out=compiled"
            done = subprocess.run(
                [sys.executable, "-m", "grpc_tools.protoc", *flags, _OWN_NAME],
                cwd=folder,
                capture_output=True,
                timeout=_COMPILE_SECONDS,
            )
            if done.returncode:
                raise ValueError(done.stderr.decode(errors="replace").partition("\n")[0][:200])
            return FileDescriptorSet.FromString(Path(folder, "compiled").read_bytes()).file[0]


def protobuf_decoder(schema: Any, fetch: Callable[[Any], Any]) -> Callable[[bytes], Any]:
    files, pool = _Files(fetch), descriptor_pool.DescriptorPool()
    files.add(schema, _OWN_NAME)
    for file in files.added.values():
        pool.AddSerializedFile(file.SerializeToString())
    outline = files.added[_OWN_NAME]

    @cache
    def class_at(indexes: tuple[int, ...]) -> Any:
        names, among = [outline.package] * bool(outline.package), outline.message_type
        for index in indexes:
            names.append(among[index].name)
            among = among[index].nested_type
        return message_factory.GetMessageClass(pool.FindMessageTypeByName(".".join(names)))

    def decode(payload: bytes) -> Any:
        frame = SchemaId("PROTOBUF")
        body = frame.from_bytes(io.BytesIO(payload)).read()
        return json_format.MessageToDict(
            class_at(tuple(frame.message_indexes)).FromString(body),
            always_print_fields_with_no_presence=True,  # a zero is a reading too
            preserving_proto_field_name=True,
        )

    return decode
