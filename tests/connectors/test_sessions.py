"""MQTT sessions, windows, transports and refusals, on mosquitto."""

import asyncio
import json
import math
from itertools import product

import aiomqtt
import pytest
from brokers import (
    PATIENCE,
    START,
    Mosquitto,
    Narrow,
    as_messages,
    certify,
    free_port,
    has_read,
    is_undisturbed,
    plant,
    service,
    skipped,
    until,
)
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamdi.connectors import FeedError, MqttSource
from streamdi.connectors.feed import cancel
from streamdi.connectors.mqtt.packets import Packet
from streamdi.connectors.mqtt.redelivery import Redelivery, as_first_sent
from streamdi.connectors.mqtt.topics import Topics
from streamdi.connectors.mqtt.window import Window
from streamdi.service.feeds import Feed
from streamdi.service.fleet import Fleet
from streamdi.service.service import JOB_SECONDS, PRESSED_JOB_SECONDS
from streamdi.service.watches import settings_from

READINGS = plant(300)
MESSAGES = as_messages(READINGS)


def publisher(url, publish):
    return Feed(settings_from({"url": url, "publish": publish, "x": "x", "y": "y"})).new_publisher()


def logging_mosquitto(folder, *settings):
    return Mosquitto(folder, "allow_anonymous true", "log_type all", "log_dest file log", *settings)


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_a_session_that_the_broker_forgot_is_an_event(mosquitto, tmp_path, protocol):
    url, state = f"{mosquitto.url}/plant/#?protocol={protocol}", tmp_path / "state"
    async with service(url, state) as running:
        await mosquitto.send(MESSAGES[:300])
        await has_read(running, 300)
    async with service(url, state) as running:
        assert running.health()["losses"] == 0
        mosquitto.__exit__()
        (tmp_path / "mosquitto.db").unlink()
        mosquitto.__enter__()
        (lost,) = await until(lambda: running.heard.of("lost"))
        await until(lambda: running.source.connected)
        await mosquitto.send(MESSAGES[312:])
        await has_read(running, 288)
    assert "did not keep the session" in lost["cause"]
    assert running.health()["losses"] == 1
    assert running.heard[-1]["samples"] == pytest.approx(299 - 6, abs=1)


async def test_a_changed_topic_is_no_longer_read(tmp_path):
    with logging_mosquitto(tmp_path) as broker:
        async with service(f"{broker.url}/old/#", tmp_path / "state"):
            pass
        await broker.send([("old/x", '{"x": 1}')])
        async with service(f"{broker.url}/plant/#", tmp_path / "state") as running:
            await broker.send([("old/x", '{"x": 1}'), *MESSAGES])
            await has_read(running, len(MESSAGES))
    assert is_undisturbed(running, READINGS)
    assert running.fleet.messages == len(MESSAGES)
    assert (tmp_path / "log").read_text().count("Received UNSUBSCRIBE") == 1


async def test_devices_that_a_bare_field_mixes_are_named(mosquitto):
    async with service(f"{mosquitto.url}/#") as running:
        await mosquitto.send([*MESSAGES, ("cellar/x", MESSAGES[-1][1].replace('"y"', '"x"'))])
        await until(lambda: "mixes" in (running.health()["problem"] or ""))
        problem = running.health()["problem"]
    report = running.heard[-1]
    assert "mixes the topics 'cellar/x', 'plant/x'" in problem
    assert (report["verdict"], report["confidence"]) == ("x_causes_y", "tentative")
    assert problem in report["notes"]


async def test_many_topics_go_in_several_requests(tmp_path):
    with logging_mosquitto(tmp_path) as broker:
        async with MqttSource(broker.url, [f"t/{number}" for number in range(17)]) as source:
            await until(lambda: source.connected)
            await broker.send([("t/16", "1")])
            assert (await asyncio.wait_for(anext(aiter(source)), PATIENCE)).topic == "t/16"
    assert (tmp_path / "log").read_text().count("Received SUBSCRIBE") == 3


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_a_message_is_read_whatever_properties_it_has(mosquitto, protocol):
    version, sent = aiomqtt.ProtocolVersion.V5, []
    async with aiomqtt.Client("127.0.0.1", mosquitto.port, protocol=version) as device:
        await device.publish("t/kept", b"old", qos=1, retain=True)
        async with MqttSource(f"{mosquitto.url}/t/#?qos=2&protocol={protocol}") as source:
            await until(lambda: source.connected)
            for qos, size, payload in product((0, 1, 2), (0, 9, 300), (b"", b"\0\xff" * 99)):
                properties = Properties(PacketTypes.PUBLISH)
                if size:
                    properties.UserProperty = "unit", "m" * size
                sent.append((f"t/é/{len(sent)}", payload, False))
                await device.publish(*sent[-1][:2], qos=qos, properties=properties)
            heard = []
            async with asyncio.timeout(PATIENCE):
                while len(heard) <= len(sent):
                    heard += [(m.topic, m.payload, m.retained) for m in await source.batch()]
    assert sorted(heard) == sorted([("t/kept", b"old", True), *sent])


async def test_a_window_of_32_is_opened_without_waiting_for_a_checkpoint(mosquitto, tmp_path):
    with Narrow(mosquitto) as narrow:
        url = f"{narrow.url}/plant/#"
        async with service(url, tmp_path / "state", checkpoint_every="1h") as running:
            await mosquitto.send(MESSAGES)
            await has_read(running, len(MESSAGES))
    assert is_undisturbed(running, READINGS)


async def test_reports_give_way_to_a_broker_that_holds_messages_back(
    mosquitto, tmp_path, monkeypatch
):
    limits, reports = [], Fleet.reports
    monkeypatch.setattr(Fleet, "reports", lambda *given: limits.append(given[3]) or reports(*given))
    monkeypatch.setattr("streamdi.service.service._PRESSED_SECONDS", math.inf)
    with Narrow(mosquitto) as narrow:
        async with service(f"{narrow.url}/plant/#", tmp_path / "state") as running:
            await until(lambda: limits)
            await mosquitto.send(MESSAGES)
            await has_read(running, len(MESSAGES))
            await until(lambda: PRESSED_JOB_SECONDS in limits)
            monkeypatch.setattr("streamdi.service.service._PRESSED_SECONDS", 0.0)
            await until(lambda: limits[-1] == limits[0] == JOB_SECONDS)


def acknowledgements(arrivals, limit=10**6):
    """How many there are, and when the last message came, with a save every 5 s besides."""
    window, count, saved_at, waiting = Window(), 0, 0, list(reversed(arrivals))
    for now in (tick / 500 for tick in range(10**6)):
        while waiting and waiting[-1] <= now and window.unacknowledged < limit:
            window.arrive(now)
            waiting.pop()
        if not waiting:
            return count, now
        if window.is_full(now) or now - saved_at >= 5:
            window.acknowledge(window.unacknowledged, now)
            count, saved_at = count + 1, now


def test_a_slow_feed_is_seldom_saved_early_and_a_held_one_at_once():
    assert acknowledgements([n / 40 for n in range(2_400)])[0] <= 12
    assert acknowledgements([n // 40 for n in range(2_400)])[0] <= 60
    assert acknowledgements([n / 2 for n in range(120)])[0] <= 12
    assert acknowledgements([n / 2_000 for n in range(20_000)], limit=32)[1] < 10.2
    assert acknowledgements([n / 100 + 0.2 * (n > 50) for n in range(6_000)])[0] <= 120


@pytest.mark.parametrize("are_events", [False, True])
async def test_a_refused_publish_is_not_delivered(tmp_path, are_events):
    (tmp_path / "rules").write_text("topic read #\n")
    with Mosquitto(tmp_path, "allow_anonymous true", "acl_file rules") as broker:
        async with (
            publisher(f"{broker.url}/plant?qos=0", "out") as refused,
            asyncio.timeout(PATIENCE),
        ):
            with pytest.raises(FeedError, match=r"refused to publish on 'out/.*Not authorized"):  # noqa: PT012
                while not await refused.publish([("", b"{}")], are_events):  # noqa: ASYNC110
                    await asyncio.sleep(0.02)


@pytest.mark.parametrize(
    ("is_own", "publish", "said"),
    [
        (True, "out", "as feed-publish (p5, c1, k60, u'ada')"),
        (True, "{url}/out?client_id=mine", "as mine (p5, c1, k60, u'ada')"),
        (False, "{url}/out?client_id=mine", "as mine (p5, c1, k60)"),
    ],
)
async def test_a_publisher_has_its_own_name_and_no_other_brokers_login(
    tmp_path, monkeypatch, is_own, publish, said
):
    monkeypatch.setenv("STREAMDI_USERNAME", "ada")
    monkeypatch.setenv("STREAMDI_PASSWORD", "secret")
    with logging_mosquitto(tmp_path) as broker:
        feed = broker.url if is_own else f"mqtt://127.0.0.1:{free_port()}"
        async with publisher(f"{feed}/plant?client_id=feed", publish.format(url=broker.url)):
            await until(lambda: "New client connected" in (tmp_path / "log").read_text())
    assert said in (tmp_path / "log").read_text()


@pytest.mark.parametrize("scheme", ["ws", "wss"])
async def test_websockets(tmp_path, scheme):
    port, options = free_port(), ""
    listener = [f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4"]
    if scheme == "wss":
        certify(tmp_path)
        listener += ["certfile cert.pem", "keyfile key.pem"]
        options = f"?path=/broker&cafile={tmp_path}/cert.pem"
    with Mosquitto(tmp_path, "allow_anonymous true", *listener) as broker:
        url = f"{scheme}://127.0.0.1:{port}/plant/#{options}"
        async with service(url, tmp_path / "state") as running:
            await broker.send(MESSAGES)
            await has_read(running, len(MESSAGES))
    assert is_undisturbed(running, READINGS)


async def test_an_outage_and_a_new_alpha_keep_the_link_and_raise_no_drift(mosquitto, tmp_path):
    url, readings = f"{mosquitto.url}/plant/#", plant(1_400)
    parts = {0.01: readings[:1_000], 0.001: readings[1_200:1_400]}
    for alpha, part in parts.items():
        async with service(url, tmp_path / "state", alpha=alpha) as running:
            await mosquitto.send(as_messages(part))
            await has_read(running, len(part))
    assert is_undisturbed(running, [*parts[0.01], *parts[0.001]], alpha=0.001)
    assert (running.heard[-1]["verdict"], running.heard[-1]["drifts"]) == ("x_causes_y", [])


async def test_a_task_ends_though_its_cancellation_meets_an_answer():
    answer = asyncio.get_running_loop().create_future()

    async def connect_and_stay():
        await asyncio.wait_for(answer, PATIENCE)
        await asyncio.sleep(PATIENCE)

    task = asyncio.create_task(connect_and_stay())
    await asyncio.sleep(0)
    answer.set_result(None)
    await cancel(task)
    assert task.cancelled()


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_a_broker_limited_to_qos_0_takes_events_and_is_known_to_lose(
    tmp_path, caplog, protocol
):
    with Mosquitto(tmp_path, "allow_anonymous true", "max_qos 0") as broker:
        url, state = f"{broker.url}/plant/#?protocol={protocol}", tmp_path / "state"
        async with aiomqtt.Client("127.0.0.1", broker.port) as listener:
            await listener.subscribe("out/events")
            async with service(url, state, publish="out") as running:
                await broker.send(MESSAGES[:300], qos=0)
                await has_read(running, 300)
                await until(lambda: len(listener.messages))
            assert running.health()["losses"] == 0
        await broker.send(MESSAGES[300:400], qos=0)
        async with service(url, state) as running:
            await broker.send(MESSAGES[400:], qos=0)
            await has_read(running, 200)
    assert ["keeps nothing at QoS 0" in lost["cause"] for lost in running.heard.of("lost")] == [
        True
    ]
    assert "takes only QoS 0, so a published event can be lost" in caplog.text


@pytest.mark.parametrize("who_stops", ["watcher", "broker"])
async def test_an_absence_is_a_gap_only_for_devices_that_publish_at_qos_0(
    mosquitto, tmp_path, who_stops
):
    url, state = f"{mosquitto.url}/#", tmp_path / "state"
    settings = {"x": "+/plant/x", "y": "+/plant/y", "key": "topic", "stale_after": "1h"}

    async def send(running, part):
        wanted = running.fleet.messages + 2 * len(part)
        for device, qos in ("kept", 1), ("unkept", 0):
            await mosquitto.send([(f"{device}/{topic}", text) for topic, text in part], qos)
        await has_read(running, wanted)

    async with service(url, state, **settings) as running:
        await send(running, MESSAGES[:300])
        if who_stops == "broker":
            mosquitto.restart()
            await until(lambda: running.fleet.losses)
            await send(running, MESSAGES[310:])
    if who_stops == "watcher":
        async with service(url, state, **settings) as running:
            await send(running, MESSAGES[310:])
    (lost,) = running.heard.of("lost")
    assert "published at QoS 0" in lost["cause"]
    missing = {r["key"]: r["skipped"]["missing"] for r in running.heard if r.get("final")}
    assert missing == {"kept": 0, "unkept": 2}


async def test_others_chatter_at_qos_0_is_no_loss(mosquitto, tmp_path):
    for part in MESSAGES[:300], MESSAGES[300:]:
        async with service(f"{mosquitto.url}/#", tmp_path / "state") as running:
            await mosquitto.send([("lamp", '{"on": 1}')], qos=0)
            await mosquitto.send(part)
            await has_read(running, len(part) + 1)
    assert (running.fleet.losses, is_undisturbed(running, READINGS)) == (0, True)


async def test_a_system_topic_is_read_beside_a_wildcard(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous true", "sys_interval 1") as broker:
        for url in f"{broker.url}/#", f"{broker.url}/#,$SYS/broker/uptime":
            async with service(url, x="$SYS/broker/uptime") as running:
                await until(lambda: running.fleet.tracked[0].live.topics)


@pytest.mark.parametrize(
    ("given", "delivered", "published"),
    [
        ("home/sensor.hall/+", "home/sensor/hall/state", "home/sensor.hall/state"),
        ("v1.0/#", "v1/0", "v1.0"),
        ("a.b/+/c.d/#", "a/b/1/c/d/2/3", "a.b/1/c.d/2/3"),
        ("spBv1.0/s/DDATA/e/pump", "spBv1/0/s/NBIRTH/e", "spBv1.0/s/NBIRTH/e"),
        ("#", "spBv1/0/s/NBIRTH/e", "spBv1.0/s/NBIRTH/e"),
        ("a.b,a/b", "a/b", "a/b"),
    ],
)
def test_dots_that_a_broker_turned_into_slashes_come_back(given, delivered, published):
    """benchmarks/other_brokers.py tries this on RabbitMQ itself."""
    assert Topics(given.split(","), True).read(delivered.encode())[:2] == (published, True)


async def test_every_kind_of_skipped_message_is_counted(mosquitto, tmp_path):
    url, state = f"{mosquitto.url}/plant/#", tmp_path / "state"
    settings = {"key": "field:id", "max_keys": 1, "publish": "plant/out", "report_every": "1h"}

    def message(device="a", **fields):
        return "plant/row", json.dumps({"id": device, **fields})

    first = message(x=1, time=START)
    async with service(url + ",old", state, **settings | {"publish": None}) as running:
        await mosquitto.send([first])
        await has_read(running, 1)
    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as device:
        await device.publish("old", "1", qos=1)
        await device.publish(*message(x=2, time=START), retain=True)
    async with service(url, state, **settings) as running:
        await mosquitto.send(
            [first, message(z=1), message(x=[]), message("b", x=1), message(y=1, time=START)]
        )
        await until(lambda: running.health()["used"] and "own" in skipped(running))
    reasons = "other_topic", "retained", "repeated", "unmatched", "malformed", "refused"
    assert skipped(running) | {"own": 1} == dict.fromkeys([*reasons, "own"], 1)
    assert running.health()["used"] == 1


def packet(number, dup=False):
    return Packet(b"t", b"", 1, number, dup, False)


@pytest.mark.parametrize(
    ("earlier", "first", "is_awaited"),
    [
        ([1, 2, 3], packet(4), False),  # mosquitto
        ([1, 2, 3], packet(2, dup=True), False),
        ([65_535, 1, 2], packet(3), False),
        ([1, 2, 3], packet(1), False),  # RabbitMQ
        ([1, 2, 3], packet(9), True),  # NATS, which is not yet known by its numbers
        ([1, 2, 1, 2], packet(3), True),
        ([1, 2, 1, 2], packet(1), False),
    ],
)
def test_only_a_broker_that_redelivers_late_is_waited_for(earlier, first, is_awaited):
    """benchmarks/other_brokers.py tries this on NATS itself."""
    redelivery = Redelivery(ack_wait=30)
    for number in earlier:
        redelivery.arrive(packet(number), now=0)
    redelivery.disconnect()
    redelivery.resume(earlier[-1], was_cut_off=False, now=10)
    redelivery.arrive(first, now=11)
    assert redelivery.is_awaited == is_awaited
    assert (redelivery.is_due(40), redelivery.is_due(45)) == (False, True)


@pytest.mark.parametrize(("first_new", "is_awaited"), [(6, False), (7, True)])
def test_a_hole_after_what_was_redelivered_is_waited_for(first_new, is_awaited):
    redelivery = Redelivery(ack_wait=30)
    redelivery.resume(3, was_cut_off=False, now=10)
    for one in packet(4, True), packet(5, True), packet(first_new):
        redelivery.arrive(one, now=11)
    assert redelivery.is_awaited == is_awaited


def test_what_was_redelivered_late_goes_first():
    """Number 4 fell due while nobody was connected, so it was numbered only when sent again."""
    came = [packet(2), packet(65_535, True), packet(3), packet(1, True), packet(65_534, True)]
    ordered = as_first_sent((one, 0) for one in [*came, packet(4, True), packet(2, True)])
    assert [one.identifier for one, _ in ordered] == [65_534, 65_535, 1, 4, 2, 3, 2]
