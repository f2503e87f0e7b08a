"""A stand-in for a schema registry, and records framed by Confluent's own serializers."""

import base64
import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from uuid import UUID

from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from google.protobuf.timestamp_pb2 import DESCRIPTOR as TIMESTAMP

# As a registry prints the files of `protobuf_class`, by their subjects.
TEXTS = {
    "level.proto": 'syntax = "proto3";\n\nmessage Level {\n  double value = 1;\n}\n',
    "subject-2-value": """syntax = "proto3";
package site;

import "level.proto";
import "google/protobuf/timestamp.proto";

message Other {}
message Plant {
  message Row {
    .Level x = 1;
    .Level y = 2;
    .google.protobuf.Timestamp time = 3;
  }
}
""",
}
PAGE_NOT_FOUND = {"error_code": 404, "message": "HTTP 404 Not Found"}


class Registry(BaseHTTPRequestHandler):
    """A stand-in that answers as the source of Confluent's registry does, from 7.3.3 to 7.8.1.

    It adds version 8's GUIDs. With `sends_text` it ignores the format, as some others do.
    """

    def log_message(self, *arguments):
        pass

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def do_POST(self):
        subject, schemas = self.path.split("/")[2].partition("?")[0], self.server.schemas
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        number = len(schemas) + 1
        names = {"id": number, "guid": str(UUID(int=number)), "subject": subject, "version": 1}
        self.answer(200, schemas.setdefault(subject, body | names))

    def do_GET(self):
        path, _, query = self.path.partition("?")
        if self.headers["Authorization"] != "Basic " + base64.b64encode(b"ada:secret").decode():
            return self.answer(401, {"error_code": 401})
        if self.server.is_down:
            return self.answer(503, {"error_code": 503})
        match path.split("/")[1:]:
            case ["schemas", "types"]:
                self.answer(200, ["JSON", "PROTOBUF", "AVRO"])
            case ["schemas", "ids", number] if int(number) < 2**31:  # a Java Integer
                self.send_schema("id", int(number), query, absent=40403)
            case ["schemas", "guids", guid] if self.server.has_guids:
                self.send_schema("guid", guid, query, absent=40403)
            case ["subjects", subject, "versions", _]:
                self.send_schema("subject", subject, query, absent=40401)
            case _:
                self.answer(404, PAGE_NOT_FOUND)

    def send_schema(self, field, wanted, query, absent):
        found = next((s for s in self.server.schemas.values() if s[field] == wanted), None)
        is_serialized = "format=serialized" in query and not self.server.sends_text
        if found is None:
            return self.answer(404, {"error_code": absent})
        kind = found.get("schemaType", "AVRO")
        if kind == "AVRO" and is_serialized:  # it switches on a format that it does not know
            return self.answer(500, {"error_code": 500, "message": "Internal Server Error"})
        if kind == "PROTOBUF" and not is_serialized:
            found = found | {"schema": TEXTS.get(found["subject"], found["schema"])}
        left_out = ["schemaType"] * (kind == "AVRO")
        self.answer(200, {name: value for name, value in found.items() if name not in left_out})


@contextmanager
def registry(sends_text=False):
    with ThreadingHTTPServer(("127.0.0.1", 0), Registry) as server:
        server.schemas, server.is_down = {}, False
        server.sends_text, server.has_guids = sends_text, True
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.options = (
            f"schema.registry.url={server.url}&schema.registry.basic.auth.user.info=ada:secret"
        )
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def protobuf_class():
    """A nested message that is not the first, with a type from another file and a Timestamp."""
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(TIMESTAMP.serialized_pb)
    for text in (
        'name: "level.proto" syntax: "proto3" message_type { name: "Level" '
        'field { name: "value" number: 1 type: TYPE_DOUBLE label: LABEL_OPTIONAL } }',
        'name: "plant.proto" syntax: "proto3" package: "site" '
        'dependency: ["level.proto", "google/protobuf/timestamp.proto"] '
        'message_type { name: "Other" } message_type { name: "Plant" nested_type { name: "Row" '
        'field { name: "x" number: 1 type_name: ".Level" label: LABEL_OPTIONAL } '
        'field { name: "y" number: 2 type_name: ".Level" label: LABEL_OPTIONAL } '
        'field { name: "time" number: 3 type_name: ".google.protobuf.Timestamp" '
        "label: LABEL_OPTIONAL } } }",
    ):
        pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("site.Plant.Row"))


def framed(server, readings, in_headers=False):
    """Records to produce: in turns JSON, Avro and Protobuf, by Confluent's own serializers."""
    client = SchemaRegistryClient({"url": server.url})
    how = {"schema.id.serializer": header_schema_id_serializer} if in_headers else {}
    level = {"type": "record", "name": "Level", "fields": [{"name": "value", "type": "double"}]}
    fields = [
        {"name": "x", "type": ["null", level], "default": None},
        {"name": "y", "type": ["null", "Level"], "default": None},
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-micros"}},
    ]
    row = protobuf_class()
    as_json = JSONSerializer('{"title": "Row", "type": "object"}', client, conf=how)
    record = json.dumps({"type": "record", "name": "R", "fields": fields})
    as_avro, as_protobuf = (
        AvroSerializer(client, record, conf=how),
        ProtobufSerializer(row, client, how),
    )
    for number, (signal, value, time) in enumerate(readings):
        document = {signal: {"value": value}, "time": datetime.fromtimestamp(time, UTC)}
        context = SerializationContext(f"subject-{number % 3}", "value", [])
        if number % 3 == 0:
            payload = as_json(document | {"time": time}, context)
        elif number % 3 == 1:
            payload = as_avro(document, context)
        else:
            message = row(**{signal: {"value": value}})
            message.time.FromDatetime(document["time"])
            payload = as_protobuf(message, context)
        yield {"topic": "plant", "key": "pump", "value": payload, "headers": context.headers}
