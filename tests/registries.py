"""A stand-in for a schema registry, and records framed by Confluent's own serializers."""

import base64
import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from google.protobuf.timestamp_pb2 import DESCRIPTOR as TIMESTAMP


class Registry(BaseHTTPRequestHandler):
    """A stand-in that answers the few requests that Confluent's client makes."""

    def log_message(self, *arguments):
        pass

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def do_POST(self):
        subject, schemas = self.path.split("/")[2].partition("?")[0], self.server.schemas
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        found = schemas.setdefault(subject, body | {"id": len(schemas), "subject": subject})
        self.answer(200, found | {"version": 1})

    def do_GET(self):
        _, kind, subject, number = self.path.partition("?")[0].split("/")[:4]
        schemas = self.server.schemas
        if self.headers["Authorization"] != "Basic " + base64.b64encode(b"ada:secret").decode():
            self.answer(401, {"error_code": 401})
        elif self.server.is_down:
            self.answer(503, {"error_code": 503})
        elif kind == "subjects":
            self.answer(200, schemas[subject] | {"version": 1})
        elif int(number) < len(schemas):
            self.answer(200, list(schemas.values())[int(number)])
        else:
            self.answer(404, {"error_code": 40403})


@contextmanager
def registry():
    with ThreadingHTTPServer(("127.0.0.1", 0), Registry) as server:
        server.schemas, server.is_down = {}, False
        server.url = f"http://127.0.0.1:{server.server_port}"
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


def framed(client, readings):
    """In turns as JSON, Avro and Protobuf, by Confluent's own serializers."""
    level = {"type": "record", "name": "Level", "fields": [{"name": "value", "type": "double"}]}
    fields = [
        {"name": "x", "type": ["null", level], "default": None},
        {"name": "y", "type": ["null", "Level"], "default": None},
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-micros"}},
    ]
    row = protobuf_class()
    as_json = JSONSerializer('{"title": "Row", "type": "object"}', client)
    as_avro = AvroSerializer(client, json.dumps({"type": "record", "name": "R", "fields": fields}))
    as_protobuf = ProtobufSerializer(row, client)
    for number, (signal, value, time) in enumerate(readings):
        document, turn = (
            {signal: {"value": value}, "time": datetime.fromtimestamp(time, UTC)},
            number % 3,
        )
        context = SerializationContext(f"subject-{turn}", "value")
        if turn == 0:
            yield as_json(document | {"time": time}, context)
        else:
            yield as_avro(document, context) if turn == 1 else as_protobuf(row(**document), context)
