"""Sparkplug B and a schema registry's framing. The payloads are encoded without streamdi."""

import gzip
import zlib

import aiomqtt
import pytest
from brokers import (
    START,
    Mosquitto,
    goes_on,
    has_read,
    is_undisturbed,
    plant,
    service,
    shows_holdup,
    skipped,
    until,
)
from registries import framed, registry
from sparkplugs import PUMP, node_messages, numbered, sparkplug, wire

from streamdi.connectors import FeedError
from streamdi.connectors.mqtt.sparkplug import Sparkplug

READINGS = plant(300)
INT8, INT32, BOOLEAN = 1, 3, 11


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
    assert running.health()["malformed"] == 20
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


HELD = {"every": "1s", "stale_after": "1h"}


@pytest.mark.parametrize("squeeze", [None, zlib.compress, gzip.compress])
async def test_a_nodes_whole_sequence_is_no_loss_even_if_compressed(mosquitto, squeeze):
    messages = node_messages(300, squeeze=squeeze)
    async with service(f"{mosquitto.url}/{PUMP}", **HELD) as running:
        await mosquitto.send([*messages, ("spBv1.0/site/NCMD/edge", b"")], qos=0)
        await until(lambda: running.received == len(messages) + 1)
    assert skipped(running) == {"other_topic": 300, "control": 1, "unmatched": 1}
    assert (running.health()["losses"], running.heard[-1]["samples"]) == (0, 300)


@pytest.mark.parametrize("restarts", [False, True])
async def test_lost_sparkplug_messages_are_an_event_and_a_gap(mosquitto, tmp_path, restarts):
    url, messages = f"{mosquitto.url}/{PUMP}", node_messages(500)
    kept = messages[:401] + messages[601:]
    for part in (kept[:401], kept[401:]) if restarts else (kept,):
        async with service(url, tmp_path / "state", **HELD) as running:
            await mosquitto.send(part, qos=0)
            await until(lambda: running.received == len(part))  # noqa: B023
    (lost,) = running.heard.of("lost")
    assert (lost["messages"], "'site/edge' skipped sequence" in lost["cause"]) == (200, True)
    assert running.heard[-1]["samples"] == pytest.approx(400, abs=2)


async def test_one_nodes_loss_leaves_no_gap_in_anothers_monitor(mosquitto):
    sound, lossy = (node_messages(200, node=node) for node in ("sound", "lossy"))
    messages = sound[:201] + lossy[:201] + lossy[301:] + sound[201:]
    url = f"{mosquitto.url}/spBv1.0/site/DDATA/+/pump"
    async with service(url, key="topic", **HELD) as running:
        await mosquitto.send(messages, qos=0)
        await until(lambda: running.received == len(messages))
    missing = {r["key"]: r["skipped"]["missing"] for r in running.heard if r.get("final")}
    assert missing == {"sound": 0, "lossy": 2}


async def test_a_reader_that_may_see_one_device_only_can_leave_the_sequence_alone(tmp_path):
    (tmp_path / "rules").write_text("topic write #\ntopic read spBv1.0/site/+/edge/pump\n")
    with Mosquitto(tmp_path, "allow_anonymous true", "acl_file rules") as broker:
        async with service(f"{broker.url}/{PUMP}?sequence=false", **HELD) as running:
            await broker.send(node_messages(100), qos=0)
            await has_read(running, 100)
    assert (running.health()["losses"], running.heard[-1]["samples"]) == (0, 100)


def test_which_sequence_numbers_are_a_loss():
    decoder = Sparkplug()

    def lost(kind, seq, second):
        loss = decoder.loss_before(*numbered(kind, seq, seconds=START + second))
        return loss.messages if loss else 0

    assert [lost("DDATA", 254, 0), lost("NDATA", 255, 1), lost("DDEATH", 0, 2)] == [0, 0, 0]
    assert [lost("DDATA", 0, 3), lost("NCMD", 9, 3), lost("NDEATH", 9, 3)] == [0, 0, 0]
    assert [lost("DDATA", 2, 5), lost("DDATA", 1, 4), lost("DDATA", 3, 6)] == [1, 0, 0]
    assert [lost("DDATA", 1, 300), lost("NBIRTH", 77, 301), lost("DBIRTH", 78, 301)] == [253, 0, 0]


@pytest.mark.parametrize(
    ("body", "words"),
    [(zlib.compress(bytes(2 << 20)), "over 1,048,576"), (b"junk", "DEFLATE")],
    ids=["large", "junk"],
)
def test_a_compressed_payload_that_cannot_be_read_is_malformed(body, words):
    ((_, error),) = Sparkplug().decode(*numbered("NDATA", 1, squeeze=lambda _: body))
    assert words in str(error)


NAMES = {"x": "x.value", "y": "y.value"}
WITH_ZEROS = [(s, 0.0 if n % 50 == 2 else v, t) for n, (s, v, t) in enumerate(READINGS)]


def produce(kafka, records):
    kafka.produce(
        record | {"topic": "plant", "partition": n % 2} for n, record in enumerate(records)
    )


async def test_a_registrys_three_formats_and_its_outage(kafka, caplog):
    with registry() as server:
        produce(kafka, framed(server, WITH_ZEROS))
        with pytest.raises(FeedError, match="registry refused the login"):
            async with service(f"{kafka.url}/plant?schema.registry.url={server.url}") as running:
                await has_read(running, 1)
        server.is_down = True
        async with service(f"{kafka.url}/plant?{server.options}", **NAMES) as running:
            await shows_holdup(running, "registry", "(it answers 503)", caplog)
            server.is_down = False
            await has_read(running, len(READINGS))
            await goes_on(running)
    assert is_undisturbed(running, WITH_ZEROS)
    assert "secret" not in caplog.text


@pytest.mark.parametrize(("sends_text", "in_headers"), [(True, False), (False, True)])
async def test_protobuf_schemas_as_text_and_schemas_named_in_headers(kafka, sends_text, in_headers):
    with registry(sends_text) as server:
        produce(kafka, framed(server, WITH_ZEROS, in_headers))
        async with service(f"{kafka.url}/plant?{server.options}", **NAMES) as running:
            await has_read(running, len(READINGS))
    assert is_undisturbed(running, WITH_ZEROS)


async def test_no_junk_record_holds_the_feed(kafka, caplog, rng):
    with registry() as server:
        records, server.has_guids = list(framed(server, READINGS)), False
        orphan = {"references": [{"name": "a", "subject": "deleted", "version": 1}], "schema": "{}"}
        server.schemas["orphan"] = orphan | {"id": 50, "subject": "orphan"}
        server.schemas["bad"] = {
            "id": 51,
            "subject": "bad",
            "schemaType": "PROTOBUF",
            "schema": "?",
        }
        junk = [b"\0" + n.to_bytes(4) + b"junk" for n in (99, 0, 2**31, 2**32 - 1, 50, 51)]
        junk += [records[1]["value"][:7], *(b"\0" + rng.bytes(20) for _ in range(20))]
        bad = [{"value": value} for value in junk]
        bad += [
            {"value": b"\xff", "headers": {"__value_schema_id": h}} for h in (b"\1" * 17, b"\1")
        ]
        produce(kafka, [bad[0], *records, *bad[1:]])
        async with service(f"{kafka.url}/plant?{server.options}", **NAMES) as running:
            await has_read(running, len(records) + len(bad))
    assert is_undisturbed(running, READINGS)
    assert skipped(running) == {"malformed": len(bad)}
    assert "the registry has no schema 99" in caplog.text


async def test_a_registrys_wrong_address_costs_no_record(kafka, caplog):
    with registry() as server:
        produce(kafka, framed(server, READINGS[:9]))
        options = server.options.replace("&", "/elsewhere&")
        async with service(f"{kafka.url}/plant?{options}", **NAMES) as running:
            await shows_holdup(running, "registry", "(it answers 404)", caplog)
    assert running.received == 0
