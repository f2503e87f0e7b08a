"""Sparkplug B and a schema registry's framing. The payloads are encoded without streamdi."""

import struct

import aiomqtt
import pytest
from brokers import START, has_read, is_undisturbed, plant, service, until
from confluent_kafka.schema_registry import SchemaRegistryClient
from registries import framed, registry

from streamdi.connectors import FeedError
from streamdi.connectors.mqtt.sparkplug import Sparkplug

READINGS = plant(300)
INT8, INT32, BOOLEAN = 1, 3, 11


def wire(*fields):
    """Protobuf's wire format, from (field number, value) pairs."""

    def varint(n):
        return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + varint(n >> 7)

    def encoded(number, value):
        if isinstance(value, float):
            return varint(number << 3 | 1) + struct.pack("<d", value)
        if isinstance(value, int):
            return varint(number << 3) + varint(value)
        return varint(number << 3 | 2) + varint(len(value)) + value

    return b"".join(encoded(*field) for field in fields)


def sparkplug(*metrics, seconds=START):
    return wire((1, round(1_000 * seconds)), *((2, wire(*metric)) for metric in metrics))


def plant_data(readings):
    return [
        (
            "spBv1.0/site/DDATA/edge/pump",
            sparkplug([(2, "xy".index(s)), (3, round(1_000 * t)), (13, v)], seconds=t + 9),
        )
        for s, v, t in readings
    ]


async def test_sparkplug_by_alias_across_a_restart(mosquitto, tmp_path):
    url, state = f"{mosquitto.url}/spBv1.0/site/DDATA/edge/pump", tmp_path / "state"
    names = {"x": ":Motor/Speed", "y": "Flow"}
    birth = sparkplug(
        *(
            [(1, names[s].strip(":").encode()), (2, "xy".index(s)), (3, round(1e3 * t)), (13, v)]
            for s, v, t in READINGS[:2]
        )
    )
    async with service(url, state, **names) as running:
        await mosquitto.send(
            [("spBv1.0/site/DBIRTH/edge/pump", birth), *plant_data(READINGS[2:99])]
        )
        await has_read(running, 98)
    async with service(url, state, **names) as running:
        await mosquitto.send(plant_data(READINGS[99:]))
        await has_read(running, 501)
    assert is_undisturbed(running, READINGS)


@pytest.mark.parametrize("allowed", [False, True])
async def test_a_missed_birth_is_said_and_asked_for_only_if_allowed(mosquitto, caplog, allowed):
    url = f"{mosquitto.url}/spBv1.0/site/#?rebirth={str(allowed).lower()}"
    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as node, service(url) as running:
        await node.subscribe("spBv1.0/site/NCMD/edge")
        await mosquitto.send(plant_data(READINGS[:20]))
        await has_read(running, 20)
        await until(lambda: len(node.messages) >= allowed)
        await node.publish("spBv1.0/site/NCMD/edge", b"last")
        commands = []
        while (command := (await anext(node.messages)).payload) != b"last":
            commands.append(command)
    assert running.fleet.malformed == 20
    assert "no birth message has named the alias" in caplog.text
    request = wire((2, wire((1, b"Node Control/Rebirth"), (4, BOOLEAN), (14, 1))))
    assert [command.endswith(request) for command in commands] == [True] * allowed


def test_sparkplugs_types_templates_and_deaths():
    decoder = Sparkplug()

    def values(kind, *metrics):
        topic = f"spBv1.0/site/{kind}/edge" + "/pump" * kind.startswith("D")
        found = decoder.decode(topic, sparkplug(*metrics))
        return {n: v for _, document in found for r in document for n, v in r["fields"].items()}

    def session(number):
        return [(1, b"bdSeq"), (11, number)]

    assert values("NBIRTH", session(4)) == {"bdSeq": 4}
    member = wire((2, wire((1, b"on"), (4, BOOLEAN), (14, 0))))
    assert values(
        "DBIRTH",
        [(1, b"cold"), (2, 1), (4, INT32), (10, 2**32 - 7)],
        [(1, b"small"), (2, 2), (4, INT8), (10, 255)],
        [(1, b"fan"), (2, 3), (18, member)],
        [(1, b"mode"), (15, b"eco")],
    ) == {"cold": -7, "small": -1, "fan/on": False, "mode": "eco"}
    assert values("DDATA", [(2, 1), (10, 2**32 - 1)], [(2, 2), (7, 1)]) == {
        "cold": -1,
        "small": None,
    }
    assert values("DCMD", [(2, 1), (10, 5)]) == values("NDEATH", session(3)) == {}
    gone = dict.fromkeys(["bdSeq", "cold", "small", "fan/on", "mode"])
    assert values("NDEATH", session(4)) == gone
    assert "not Sparkplug" in str(decoder.decode("spBv1.0/site/NDATA/edge", b"\xff")[0][1])


async def test_a_registrys_three_formats_and_its_outage(kafka, caplog):
    readings = [(s, 0.0 if n % 50 == 2 else v, t) for n, (s, v, t) in enumerate(READINGS)]
    names = {"x": "x.value", "y": "y.value"}
    with registry() as server:
        payloads = list(framed(SchemaRegistryClient({"url": server.url}), readings))
        payloads += [b"\0\0\0\0\x63unknown", payloads[1][:7]]
        kafka.produce(
            {"topic": "plant", "value": p, "partition": n % 2} for n, p in enumerate(payloads)
        )
        url = f"{kafka.url}/plant?schema.registry.url={server.url}"
        with pytest.raises(FeedError, match="registry refused the login"):
            async with service(url, **names) as running:
                await has_read(running, 1)
        server.is_down = True
        async with service(
            f"{url}&schema.registry.basic.auth.user.info=ada:secret", **names
        ) as running:
            await until(lambda: running.health()["status"] == "failing")
            server.is_down = False
            await has_read(running, len(payloads))
    assert is_undisturbed(running, readings)
    assert running.fleet.malformed == 2
    assert "the registry has no schema 99" in caplog.text
    assert "secret" not in caplog.text
