import asyncio
import json
import os
import ssl
import subprocess

import aiomqtt
import cli
import crashes
import pytest
import tick_feeds
from brokers import (
    PATIENCE,
    Mosquitto,
    Tansu,
    as_json,
    as_messages,
    certify,
    ending_a_step,
    free_port,
    get,
    kafka_that_refuses_groups,
    plant,
    program,
    undisturbed,
    until,
    watcher,
)
from confluent_kafka import Consumer, TopicPartition

from streamdi import Monitor
from streamdi.connectors import FeedError, KafkaSource, MqttSource, PayloadReader
from streamdi.connectors.mqtt import client as _mqtt

READINGS = ending_a_step(plant(700))
PAIR = "--x", "x", "--y", "y"
HASTY = """
from streamdi.service import service
service._FIRST_HINT_SECONDS = service._FAREWELL_SECONDS = service._LOOK_AFTER_SECONDS = 0.3
"""


async def final_report(running):
    reached = undisturbed(READINGS, flush=False).report().time
    await until(lambda: running.latest().get("time") == reached)
    await running.stop()
    assert running.latest()["final"]
    return running.latest()


async def test_a_file_gives_the_librarys_report(tmp_path):
    path, expected = tmp_path / "plant.csv", as_json(undisturbed(READINGS))
    path.write_text("sensor,value,time\n" + "".join(f"{s},{v},{t}\n" for s, v, t in READINGS))
    assert [drift["change"] for drift in expected["drifts"]] == ["vanished"]
    assert cli.result("analyze", path, *PAIR).items() >= expected.items()
    with watcher(tmp_path, path, *PAIR) as replay:
        assert await replay.ended() == 0
    assert replay.latest().items() >= expected.items()


@pytest.mark.parametrize("options", ["protocol=5", "protocol=3.1.1", "qos=0", "qos=2"])
async def test_mqtt_gives_the_librarys_report(mosquitto, tmp_path, options):
    with watcher(tmp_path, f"{mosquitto.url}/plant/+?{options}", *PAIR) as running:
        await running.says("connected")
        await mosquitto.send(as_messages(READINGS), qos=2 if options == "qos=2" else 1)
        assert (await final_report(running)).items() >= as_json(undisturbed(READINGS)).items()


@pytest.mark.parametrize("options", ["", "&balance=true"])
async def test_a_kafka_backlog_on_two_partitions_gives_the_librarys_report(
    kafka, tmp_path, options
):
    await kafka.send(sorted(as_messages(READINGS), key=lambda message: message[0]))
    with watcher(tmp_path, f"{kafka.url}/plant?group=g{options}", *PAIR) as running:
        assert (await final_report(running)).items() >= as_json(undisturbed(READINGS)).items()
    group = Consumer(kafka.client | {"group.id": "g"})
    committed = group.committed([TopicPartition("plant", 0), TopicPartition("plant", 1)], PATIENCE)
    group.close()
    assert [p.offset for p in committed] == [sum(r[0] == s for r in READINGS) for s in "xy"]


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_mqtt_survives_kills_and_a_broker_restart(mosquitto, tmp_path, rng, protocol):
    url = f"{mosquitto.url}/plant/#?protocol={protocol}"
    assert await crashes.survives_kills(mosquitto, url, tmp_path, rng, kills=4)


async def test_a_watch_of_ticks_survives_kills(mosquitto, tmp_path, rng):
    def trades(seconds):
        ticks = tick_feeds.interleaved(tick_feeds.two_prices(0, 2, (seconds,) * 2, seconds))
        return list(zip(*(column.tolist() for column in ticks), strict=True))

    url = f"{mosquitto.url}/plant/#"
    assert await crashes.survives_kills(mosquitto, url, tmp_path, rng, 2, 1_400, feed=trades)
    saved = Monitor.from_bytes(crashes.saved_monitor(tmp_path / "state"))
    assert saved.report().alignment == "ticks"


async def test_kafka_survives_kills_and_a_broker_restart(kafka, tmp_path, rng):
    kafka.delete("plant")
    kafka.create("plant", 4)
    assert await crashes.survives_kills(kafka, f"{kafka.url}/plant", tmp_path, rng, kills=4)


async def test_a_source_in_a_users_own_program(kafka):
    await kafka.send(as_messages(READINGS))
    monitor, reader, taken = Monitor(), PayloadReader({"x": "x", "y": "y"}), 0
    async with asyncio.timeout(PATIENCE), KafkaSource(f"{kafka.url}/plant") as source:
        async for message in source:
            for reading in reader.read(message):
                monitor.observe(reading.signal, reading.value, reading.time)
            if (taken := taken + 1) == len(READINGS):
                break
    monitor.flush()
    assert monitor.report() == undisturbed(READINGS).report()


async def take(source, number):
    messages = []
    async with asyncio.timeout(PATIENCE):
        while len(messages) < number:
            messages += await source.batch()
    return messages


async def test_only_what_was_acknowledged_is_not_sent_again(mosquitto):
    url = f"{mosquitto.url}/t?client_id=lasting"
    async with MqttSource(url) as source:
        await until(lambda: source.connected)
        await mosquitto.send([("t", "1")])
        await take(source, 1)
        await source.acknowledge()
        await mosquitto.send([("t", "2"), ("t", "2")])
        await take(source, 2)
        position = source.position()
    async with MqttSource(url) as forgetful:
        assert [message.payload for message in await take(forgetful, 2)] == [b"2", b"2"]
    resumed = MqttSource(url)
    resumed.resume(position)
    async with resumed:
        await mosquitto.send([("t", "2"), ("t", "3")])
        assert [message.payload for message in await take(resumed, 2)] == [b"2", b"3"]


async def test_a_slow_reader_holds_the_broker_back_and_drops_nothing(mosquitto, monkeypatch):
    monkeypatch.setattr(_mqtt, "MAX_QUEUED", 100)
    async with MqttSource(f"{mosquitto.url}/t?qos=0") as source:
        await until(lambda: source.connected)
        await mosquitto.send([("t", number) for number in range(2_000)], qos=0)
        await until(lambda: len(source._queue) >= 100)
        await mosquitto.send([("other", 0)])  # the loop turns meanwhile, and could read on
        assert len(source._queue) == 100
        assert [int(message.payload) for message in await take(source, 2_000)] == list(range(2_000))


async def test_tls_and_passwords(tmp_path):
    certify(tmp_path)
    command = [program("mosquitto_passwd"), "-c", "-b", "passwords", "ada", "s3/cr@t"]
    await asyncio.to_thread(subprocess.run, command, cwd=tmp_path, check=True, capture_output=True)
    with Mosquitto(
        tmp_path, "password_file passwords", "certfile cert.pem", "keyfile key.pem"
    ) as broker:
        url = f"mqtts://ada:${{SECRET}}@{broker.host}/plant/#?cafile=cert.pem"
        for secret, address, message in (
            ("wr0ng", url, "refused the user name or password"),
            ("wr0ng", url + "&protocol=3.1.1", "refused the user name or password"),
            ("s3/cr@t", url.partition("?")[0], "certificate that cannot be trusted"),
        ):
            with watcher(tmp_path, address, *PAIR, env=os.environ | {"SECRET": secret}) as running:
                assert await running.ended() == 1
                assert message in running.log
                assert secret not in running.log
                assert running.log.count("\n") == 1
        port, environment = free_port(), os.environ | {"SECRET": "s3/cr@t"}
        flags = *PAIR, "--checkpoint", "state", "--listen", port
        with watcher(tmp_path, url, *flags, env=environment) as running:
            await running.says("connected")
            trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
            await broker.send(
                as_messages(READINGS), username="ada", password="s3/cr@t", tls_context=trust
            )
            page = get(port, "report")[1]
            assert (await final_report(running))["samples"] == undisturbed(
                READINGS
            ).report().samples
        assert b"s3/cr" not in (running.log + page).encode() + (tmp_path / "state").read_bytes()


async def test_a_wrong_kafka_password_is_final(tmp_path):
    options = "security.protocol=SASL_PLAINTEXT&sasl.mechanism=SCRAM-SHA-256"
    with Tansu(tmp_path, "--authentication") as broker:
        async with KafkaSource(f"kafka://ada:wr0ng@{broker.host}/t?{options}") as source:
            with pytest.raises(FeedError, match="refused the user name or password") as refusal:
                await take(source, 1)
    assert "wr0ng" not in str(refusal.value) + repr(source)


async def test_a_kafka_login_that_succeeds(kafka):
    await kafka.send(as_messages(READINGS[:2]))
    url = f"kafka://ada:secret@{kafka.host}/plant?security.protocol=SASL_PLAINTEXT"
    async with KafkaSource(url) as source:
        assert len(await take(source, 2)) == 2


async def test_events_and_reports_are_published_over_mqtt(mosquitto, tmp_path):
    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as listener:
        await listener.subscribe("plant/out/#", qos=1)
        with watcher(
            tmp_path, f"{mosquitto.url}/plant/#", *PAIR, "--publish", "plant/out"
        ) as running:
            await until(lambda: running.log.count("connected") == 2)
            await mosquitto.send(as_messages(READINGS))
            printed = await final_report(running)
        assert (
            printed.items() >= as_json(undisturbed(READINGS)).items()
        )  # it ignores its own output
        heard = []
        async with asyncio.timeout(PATIENCE):
            while not heard or not heard[-1][1].get("final"):
                message = await anext(listener.messages)
                heard.append((str(message.topic), json.loads(message.payload)))
    assert heard[-1] == ("plant/out/reports", printed)
    events = [record for record in running.records if record["type"] != "report"]
    assert [record for topic, record in heard if topic == "plant/out/events"] == events != []


async def test_events_are_published_to_kafka(kafka, tmp_path):
    kafka.create("results")
    await kafka.send(as_messages(READINGS))
    with watcher(tmp_path, f"{kafka.url}/plant", *PAIR, "--publish", "results") as running:
        await final_report(running)
    reader, heard = kafka.reader("results"), []
    while not heard or not heard[-1].get("final"):
        heard.append(json.loads(reader.poll(PATIENCE).value()))
    reader.close()
    # The stop may come between printing a report and publishing it.
    assert heard[-1] == running.records[-1]
    assert all(record in running.records for record in heard)
    events = [record for record in running.records if record["type"] != "report"]
    assert [record for record in heard if record["type"] != "report"] == events != []


async def test_bad_messages_are_counted_and_the_run_goes_on(mosquitto, tmp_path):
    port, messages = free_port(), as_messages(READINGS)
    bad = [
        b'{"x": ',
        b"\xff\xfe",
        b"[" * 9_999,
        b" " * 2_000_000,
        b'{"x": {}}',
        b'{"x": 1, "time": "?"}',
    ]
    with watcher(tmp_path, f"{mosquitto.url}/plant/#", *PAIR, "--listen", port) as running:
        await running.says("connected")
        await mosquitto.send([*messages[:900], *(("plant/x", b) for b in bad * 5), *messages[900:]])
        await until(lambda: json.loads(get(port, "healthz")[1])["malformed"] == 30)
        assert (await final_report(running)).items() >= as_json(undisturbed(READINGS)).items()
    assert running.log.count("malformed message") == 3


async def test_says_what_it_has_seen_when_nothing_matches(mosquitto, tmp_path):
    port = free_port()
    flags = "--x", "temp", "--y", "hum", "--listen", port
    with watcher(tmp_path, f"{mosquitto.url}/#", *flags, prelude=HASTY) as running:
        await running.says("connected")
        await mosquitto.send([("home/hall", '{"sensor": {"celsius": 20}, "hum": 40}')])
        await running.says("Nothing has matched 'temp' yet")
        status, health = get(port, "healthz")
        assert (status, json.loads(health)["status"]) == (503, "unmatched")
        for host in "[", "a:b", "localhost:99999":
            assert get(port, "healthz", Host=host)[0] in (400, 403)
    assert "Topics seen: 'home/hall'. Fields seen: 'sensor.celsius', 'hum'" in running.log


async def test_a_full_disk_acknowledges_nothing(mosquitto, tmp_path):
    small_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    url = f"{mosquitto.url}/plant/#"
    flags = *PAIR, "--checkpoint", "state", "--checkpoint-every", "100ms"
    with (
        open(os.devnull, "wb") as nowhere,  # noqa: ASYNC230
        watcher(tmp_path, url, *flags, stdout=nowhere, prelude=small_disk) as running,
    ):
        await running.says("connected")
        await mosquitto.send(as_messages(READINGS))
        await running.says("cannot write the checkpoint")
        running.process.terminate()
        assert await running.ended() == 1
    with watcher(tmp_path, url, *flags) as running:
        assert (await final_report(running)).items() >= as_json(undisturbed(READINGS)).items()


async def test_sigterm_saves_even_when_nobody_reads_the_output(mosquitto, tmp_path):
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    while os.write(write_end, bytes(1 << 20)) == 1 << 20:
        pass
    os.set_blocking(write_end, True)
    url, flags = f"{mosquitto.url}/plant/#", (*PAIR, "--checkpoint", "state")
    with watcher(tmp_path, url, *flags, stdout=write_end, prelude=HASTY) as running:
        await running.says("connected")
        await mosquitto.send(as_messages(READINGS))
        await running.stop()
    os.close(read_end)
    os.close(write_end)
    with watcher(tmp_path, url, *flags) as running:
        assert (await final_report(running)).items() >= as_json(undisturbed(READINGS)).items()
    assert [record["change"] for record in running.records if record["type"] == "drift"] == [
        "vanished"
    ]


async def test_a_sasl_mechanism_that_the_broker_lacks_is_no_wrong_password(tmp_path):
    with Tansu(tmp_path) as broker:
        url = f"kafka://ada:secret@{broker.host}/t?security.protocol=SASL_PLAINTEXT"
        async with KafkaSource(url) as source:
            with pytest.raises(FeedError, match="does not offer the SASL mechanism PLAIN"):
                await take(source, 1)


@pytest.mark.parametrize("options", ["", "&balance=true"])
async def test_a_group_that_may_not_be_used_is_named(options):
    with kafka_that_refuses_groups() as url:
        async with KafkaSource(f"{url}/plant?group=pumps{options}") as source:
            with pytest.raises(FeedError, match="refused access to the group 'pumps'"):
                await take(source, 1)
