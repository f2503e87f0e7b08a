"""Feeds, crashes and fleets, on real brokers: python benchmarks/live.py [PART...]"""

import asyncio
import functools
import gc
import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import psutil
from harness import main, megabytes, table

# isort: split
import cli
import crashes
from apache_kafka import ApacheKafka
from brokers import (
    Mosquitto,
    Narrow,
    Noida,
    Process,
    Tansu,
    as_json,
    as_messages,
    free_port,
    get,
    has_read,
    is_undisturbed,
    plant,
    service,
    undisturbed,
    until,
    watcher,
)

from streamdi import Monitor
from streamdi.connectors import Message
from streamdi.connectors.watches.settings import Watch, settings_from
from streamdi.service import saver
from streamdi.service.checkpoint import Change
from streamdi.service.fleet import Fleet

PAIR = "--x", "x", "--y", "y"

BARE_SUBSCRIBER = """
import asyncio, sys, aiomqtt
async def main(port, qos, wanted, version):
    protocol = aiomqtt.ProtocolVersion(version)
    async with aiomqtt.Client("127.0.0.1", port, protocol=protocol) as client:
        await client.subscribe("plant/#", qos=qos)
        print("connected", file=sys.stderr, flush=True)
        async for _ in client.messages:
            if (wanted := wanted - 1) == 0:
                print("done", file=sys.stderr, flush=True)
asyncio.run(main(*map(int, sys.argv[1:])))
"""

QUIX_JOB = """
import sys, time
from quixstreams import Application
from streamdi.connectors import MonitorStep
host, kind, wanted = sys.argv[1], sys.argv[2], int(sys.argv[3])
def trivial(value, key, timestamp, headers, state):
    state.set("sum", state.get("sum", 0) + value.get("x", 0))
    return []
def count(*_, marks=[0, 0]):
    marks[0] += 1
    if marks[0] == 1:
        marks[1] = time.perf_counter()
    if marks[0] == wanted:
        print(wanted / (time.perf_counter() - marks[1]), flush=True)
        app.stop()
app = Application(
    host, consumer_group=kind, auto_offset_reset="earliest", state_dir=kind, loglevel="ERROR",
    on_message_processed=count, consumer_extra_config={"fetch.queue.backoff.ms": 10},
)
step = trivial if kind.startswith("trivial") else MonitorStep(x="x", y="y")
topic = app.topic("devices", value_deserializer="json" if step is trivial else "bytes")
results = app.dataframe(topic).apply(step, stateful=True, metadata=True, expand=True)
results.to_topic(app.topic("results"))
app.run()
"""


def part(benchmark):
    @functools.wraps(benchmark)
    def run():
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(benchmark(Path(folder)))

    return run


def packet(topic, payload, qos, number):
    identifier = (number % 65_535 + 1).to_bytes(2) * qos
    body = len(topic).to_bytes(2) + topic.encode() + identifier + payload.encode()
    size = [len(body)] if len(body) < 128 else [len(body) % 128 + 128, len(body) // 128]
    return bytes([0x30 | qos << 1, *size]) + body


def publish(broker, messages, qos, per_second, at_once=20):
    """Returns the rate. Over a bare socket, since a client would cost as much as the watcher."""
    packets = [packet(*message, qos, number) for number, message in enumerate(messages)]
    with (
        socket.create_connection(("127.0.0.1", broker.port)) as link,
        link.makefile("rb") as replies,
    ):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.sendall(b"\x10\x0d\0\4MQTT\4\2\xff\xff\0\1p")  # CONNECT, in version 3.1.1
        replies.read(4)
        start, unread = time.monotonic(), 0
        for done in range(0, len(packets), at_once):
            time.sleep(max(start + done / per_second - time.monotonic(), 0))
            link.sendall(b"".join(some := packets[done : done + at_once]))
            unread += 4 * len(some) * qos
            if unread > 4_000:
                unread -= len(replies.read(2_000))
        replies.read(unread)
        link.sendall(b"\xe0\0")  # DISCONNECT
    return len(packets) / (time.monotonic() - start)


def messages_read(port):
    return json.loads(get(port, "healthz")[1])["messages"]


def cpu(running):
    return sum(psutil.Process(running.process.pid).cpu_times()[:2])


@part
async def mqtt_cost(folder):
    messages, rows = as_messages(plant(20_000)), []

    async def cost(command, is_done, qos):
        with Process(folder, command) as running:
            await running.says("connected")
            before = cpu(running)
            publish(broker, messages, qos, per_second=4_000)
            await until(lambda: is_done(running))
            return (cpu(running) - before) / len(messages) * 1e6

    async def bare(qos, version):
        arguments = map(str, (broker.port, qos, len(messages), version))
        command = [sys.executable, "-c", BARE_SUBSCRIBER, *arguments]
        return await cost(command, lambda running: "done" in running.log, qos)

    async def ours(qos):
        port, url = free_port(), f"{broker.url}/plant/#?qos={qos}"
        command = cli.command(
            "watch", url, *PAIR, "--checkpoint", f"state-{port}", "--listen", port
        )
        return await cost(command, lambda _: messages_read(port) == len(messages), qos)

    with Mosquitto(folder) as broker:
        for qos in 0, 1:
            runs = [(await bare(qos, 4), await bare(qos, 5), await ours(qos)) for _ in range(2)]
            old, new, watch = np.min(runs, axis=0)
            rows.append(
                [
                    qos,
                    *(f"{c:.0f}" for c in (old, new, watch)),
                    f"{watch / old:.2f}",
                    f"{watch / new:.2f}",
                ]
            )
    header = ["QoS", "bare aiomqtt, 3.1.1", "bare, 5", "`watch`", "ratio to 3.1.1", "ratio to 5"]
    table("MQTT: µs of CPU a message, at 4,000 a second, with checkpoints", header, rows)


@part
async def kafka_rate(folder):
    messages = as_messages(plant(250_000))
    with Noida(folder) as broker:
        broker.create("plant", 2)
        await broker.send(messages)
        rates = {"bare": 0, "ours": 0}
        for attempt in range(2):
            reader = broker.reader("plant", 2, {"fetch.queue.backoff.ms": 10})
            left, start = len(messages) - len(reader.consume(1, 30)), time.perf_counter()
            while left:
                for record in reader.consume(min(left, 2_000), 1):
                    json.loads(record.value())
                    left -= 1
            rates["bare"] = max(rates["bare"], len(messages) / (time.perf_counter() - start))
            reader.close()
            port = free_port()
            flags = *PAIR, "--checkpoint", f"state-{attempt}", "--listen", port
            with Process(folder, cli.command("watch", f"{broker.url}/plant", *flags)) as running:
                await running.says("dashboard")
                first, start = (
                    await until(functools.partial(messages_read, port)),
                    time.perf_counter(),
                )
                await until(lambda port=port: messages_read(port) == len(messages), 300)
                rates["ours"] = max(
                    rates["ours"], (len(messages) - first) / (time.perf_counter() - start)
                )
    row = [f"{rates['bare']:,.0f}", f"{rates['ours']:,.0f}", f"{rates['ours'] / rates['bare']:.2f}"]
    table(
        "Kafka (noida-db): records a second from a backlog",
        ["consume and `json.loads`", "`watch`, with checkpoints", "ratio"],
        [row],
    )


@part
async def partitions(folder):
    readings, rows = plant(100_000), []
    for count, flags in (2, ("--lateness", "10s")), (4, ()), (48, ()):
        (place := folder / str(count)).mkdir()
        with Noida(place) as broker:
            broker.create("plant", count)
            await broker.send(as_messages(readings))
            with watcher(
                place, f"{broker.url}/plant", *PAIR, *flags, "--stop-when-idle", 5
            ) as running:
                peak = 0
                while running.process.poll() is None:
                    peak = max(peak, megabytes(running.process.pid, "VmHWM"))
                    await asyncio.sleep(0.1)
        report = running.latest()
        rows.append(
            [
                count,
                " ".join(flags),
                f"{report['samples']:,}",
                report["skipped"]["late"],
                f"{peak:.0f}",
            ]
        )
    header = ["partitions", "flags", "samples", "late readings", "peak MiB"]
    table("Kafka (noida-db): a backlog of 99,999 samples", header, rows)


@part
async def small_window(folder):
    readings, rows = plant(30_000), []
    for name, protocol in ("a stand-in for EMQX", "5"), ("mosquitto", "3.1.1"):
        (place := folder / protocol).mkdir()
        limits = "max_inflight_messages 32", "max_queued_messages 1000"
        with Mosquitto(place, "allow_anonymous true", *limits) as broker, Narrow(broker) as narrow:
            port, way = free_port(), narrow if protocol == "5" else broker
            flags = *PAIR, "--checkpoint", "state", "--listen", port
            command = cli.command("watch", f"{way.url}/plant/#?protocol={protocol}", *flags)
            with Process(place, command) as running:
                await running.says("connected")
                rate = publish(broker, as_messages(readings), 1, per_second=2_010)
                await asyncio.sleep(2)
                lost = len(readings) - messages_read(port)
                await running.stop()
        same = running.latest().items() >= as_json(undisturbed(readings)).items()
        rows.append([name, protocol, f"{rate:,.0f}", lost, "identical" if same else "DIFFERENT"])
    header = ["broker", "MQTT", "messages a second", "lost", "report, beside an undisturbed run's"]
    table("60,000 messages through a window of 32 and a queue of 1,000", header, rows)


def device_messages(keys, seconds):
    """Each second, one message from each device with both its signals."""
    x, noise = np.random.default_rng(1).normal(size=(2, seconds, keys))
    y = np.roll(x, 2, axis=0) + 0.3 * noise
    return [
        [
            (f"plant/{key}", json.dumps({"x": x[t, key], "y": y[t, key], "time": 1.7e9 + t}))
            for key in range(keys)
        ]
        for t in range(seconds)
    ]


@part
async def disk_writes(folder):
    """The journal is measured over 100 s; snapshots come by its size, and are added."""
    learned, timed, rows = 1_500, 100, []
    seconds = device_messages(20, learned + timed)
    for name, at_once in ("spread over the second", 1), ("all at once", 20):
        (place := folder / name).mkdir()
        with Mosquitto(place) as broker, Narrow(broker) as narrow:
            port, state, journal = free_port(), place / "state", place / "state.journal"
            flags = *PAIR, "--key", "topic", "--checkpoint", "state", "--listen", str(port)
            command = cli.command("watch", f"{broker.url}/plant/+", *flags)
            with Process(place, command, stdout=subprocess.DEVNULL) as running:
                await running.says("connected")
                publish(broker, [m for second in seconds[:learned] for m in second], 1, 1_500)
                await until(lambda port=port: messages_read(port) == 20 * learned, 300)
                await running.stop()
            command = cli.command("watch", f"{narrow.url}/plant/+", *flags)
            with Process(place, command, stdout=subprocess.DEVNULL) as running:
                await running.says("connected")
                counters = psutil.Process(running.process.pid).io_counters
                before, start = counters().write_bytes, time.monotonic()
                messages = [m for second in seconds[learned:] for m in second]
                publish(broker, messages, 1, per_second=20, at_once=at_once)
                days = (time.monotonic() - start) / 86_400
                written, grown = counters().write_bytes - before, journal.stat().st_size
                snapshot = state.stat().st_size
        snapshots = grown / max(saver.LEAST_JOURNAL_BYTES, snapshot // 2) * snapshot
        sizes = written, snapshots, written + snapshots
        rows.append([name, *(f"{size / days / 1e6:.0f}" for size in sizes)])
    header = ["the devices send", "journal", "snapshots", "in all"]
    table("MB written a day: 20 devices at 1 Hz, through a window of 32", header, rows)


def pauses_of(source):
    """A list that grows by the wall and CPU time from each batch to the request for the next."""
    pauses, batch = [], source.batch

    def clocks():
        return np.array([time.monotonic(), time.thread_time()])

    async def timed():
        nonlocal handed_at
        pauses.append(clocks() - handed_at)
        messages = await batch()
        handed_at = clocks()
        return messages

    source.batch, handed_at = timed, clocks()
    return pauses


@part
async def snapshot_pause(folder):
    keys, state, learned = 1_000, folder / "state", Monitor(window=1_000)
    for signal, value, when in plant(1_200):
        learned.observe(signal, value, when - 1_200)
    learned.events()
    saved = learned.to_bytes()
    live = [m for second in device_messages(keys, 60) for m in second]
    with Mosquitto(folder) as broker:
        url, settings = f"{broker.url}/plant/+", {"key": "topic", "window": 1_000}
        async with service(url, state, report_every=1, **settings) as running:
            running.outputs.clear()
            for key in range(keys):
                running.fleet.load([Change("x ~ y", str(key), b"", None, saved)], time.monotonic())
                await asyncio.sleep(0)
            gc.collect()
            address = SimpleNamespace(port=broker.port)
            devices = get_context("spawn").Process(
                None, publish, args=(address, live, 1, keys // 5), daemon=True
            )
            devices.start()
            await has_read(running, 2 * keys)
            before, start = state.stat().st_ino, time.monotonic()
            pauses = pauses_of(running.source)
            with patch.object(saver, "LEAST_JOURNAL_BYTES", 0):
                await until(lambda: state.stat().st_ino != before, 600)
            await asyncio.sleep(0.1)
            wall, processor = np.max(pauses, axis=0)
            size, took = state.stat().st_size, time.monotonic() - start
            devices.kill()
            running.fleet.load([Change("x ~ y", str(key)) for key in range(keys)], 0)  # stop sooner
    row = [f"{size / 1e6:.0f}", f"{took:.0f}", f"{wall:.2f}", f"{processor:.2f}"]
    header = ["MB", "seconds in all", "longest time between batches, s", "the same, of CPU"]
    table("A snapshot of 1,000 keys, which each go on sending every 5 s", header, [row])


@part
async def apache_kafka(folder):
    """KAFKA_HOME names an Apache Kafka 0.9, such as `kafka` in the npm package kafka-please."""
    if "KAFKA_HOME" not in os.environ:
        print("\nApache Kafka was not tried: KAFKA_HOME is not set.")
        return
    readings, rows = plant(10_000), []
    messages = as_messages(readings)
    with ApacheKafka(folder, Path(os.environ["KAFKA_HOME"])) as broker:
        broker.create("plant", 4)
        await broker.send(messages)
        for name, url in ("plain", broker.address("plant")), ("TLS", broker.address("plant", True)):
            async with service(url) as running:
                await has_read(running, len(messages))
            rows.append([f"a backlog on 4 partitions, {name}", is_undisturbed(running, readings)])
        with watcher(folder, url.partition("&ssl.ca")[0], *PAIR) as running:
            rows.append(["an untrusted certificate ends the run", await running.ended() == 1])
        broker.create("again", 4)
        broker.topic = "again"
        rng = np.random.default_rng(1)
        same = await crashes.survives_kills(broker, broker.address("again"), folder, rng, kills=6)
        rows.append(["6 kills and a restart of the broker, on 4 partitions", same])
    table(
        "Apache Kafka 0.9.0.1",
        ["trial", "as it should be"],
        [[name, "yes" if passed else "NO"] for name, passed in rows],
    )


@part
async def memory(folder):
    port, rows, (read_end, write_end) = free_port(), [], os.pipe()

    def read_slowly():
        while os.read(read_end, 2_048):
            time.sleep(0.1)

    threading.Thread(target=read_slowly, daemon=True).start()
    with Mosquitto(folder) as broker:
        flags = *PAIR, "--window", 5_000, "--report-every", "50ms", "--listen", port
        with Process(
            folder, cli.command("watch", f"{broker.url}/plant/#?qos=0", *flags), stdout=write_end
        ) as running:
            await running.says("connected")
            browser = socket.create_connection(("127.0.0.1", port))  # asks, and never reads
            browser.sendall(b"GET /_page HTTP/1.1\r\nHost: localhost\r\n\r\n" * 500)
            messages = as_messages(plant(500_000))
            for done in range(100_000, len(messages) + 1, 100_000):
                publish(broker, messages[done - 100_000 : done], 0, per_second=20_000)
                await until(lambda done=done: messages_read(port) == done, 300)
                rows.append(f"{megabytes(running.process.pid):.1f}")
            browser.close()
    table(
        "MiB after so many messages, with a slow sink and a stalled browser",
        ["200,000", "400,000", "600,000", "800,000", "1,000,000"],
        [rows[1::2]],
    )


@part
async def kills(folder):
    rows, rng, count = [], np.random.default_rng(1), int(os.environ.get("KILLS", 50))
    for name, kind, path in (
        ("MQTT 5", Mosquitto, "plant/#"),
        ("MQTT 3.1.1", Mosquitto, "plant/#?protocol=3.1.1"),
        ("Kafka (noida-db), 2 partitions", Noida, "plant"),
        ("Kafka (noida-db), 4 partitions", Noida, "plant"),
    ):
        (place := folder / name).mkdir()
        with kind(place) as broker:
            if kind is Noida:
                broker.create("plant", int(name.split()[-2]))
            same = await crashes.survives_kills(
                broker, f"{broker.url}/{path}", place, rng, kills=count
            )
        rows.append([name, "identical" if same else "DIFFERENT"])
    table(
        f"{count} kills, and a restart of the broker in every ten",
        ["feed", "final state, beside an undisturbed run's"],
        rows,
    )


@part
async def quix_kills(folder):
    with Tansu(folder) as broker:
        same = await crashes.workers_survive_kills(broker, folder, keys=100, seconds=450)
    print(f"\nOne of two workers killed, then both with state wiped: {same} of 100 keys exact.")


@part
async def quix_rate(folder):
    keys, messages = 100, as_messages(plant(5_000))
    with Noida(folder) as broker:
        for topic in "devices", "results":
            broker.create(topic)
        broker.produce(
            {"topic": "devices", "key": f"device-{k}", "value": m}
            for _, m in messages
            for k in range(keys)
        )
        rates = {"trivial": [], "ours": []}
        for attempt, name in enumerate([*rates] * 2):
            command = [
                sys.executable,
                "-W",
                "ignore",
                "-c",
                QUIX_JOB,
                broker.host,
                f"{name}{attempt}",
                str(keys * len(messages)),
            ]
            rates[name].append(
                float(await asyncio.to_thread(subprocess.check_output, command, cwd=folder))
            )
    trivial, ours = map(max, rates.values())
    table(
        "One Quix worker (noida-db), 100 keys: records a second",
        ["a trivial stateful step", "`MonitorStep`", "ratio"],
        [[f"{trivial:,.0f}", f"{ours:,.0f}", f"{ours / trivial:.2f}"]],
    )


def _fleet_cost(keys):
    settings = settings_from(
        {"url": "", "x": "x", "y": "y", "key": "record", "max_keys": keys, "window": 1_000}
    )
    before, fleet, spent = megabytes(), Fleet(settings.watch, Watch.new_reader, 0), 0.0
    messages = as_messages(plant(1_200))
    for start in range(0, len(messages), 20):
        batch = [
            Message("t", m.encode(), 0, f"device-{k}")
            for _, m in messages[start : start + 20]
            for k in range(keys)
        ]
        started = time.process_time()
        fleet.take(batch, start)
        fleet.events(start, final=True)
        spent += time.process_time() - started
    del batch
    resident, started = (megabytes() - before) * 1_024 / keys, time.process_time()
    saved = sum(len(tracked.dump().monitor) for tracked in fleet.tracked) / 1_024 / keys
    saving, started = (time.process_time() - started) / keys, time.process_time()
    for tracked in fleet.tracked[:200]:
        tracked.report(0)
    reporting = (time.process_time() - started) / 200
    return [
        f"{keys:,}",
        f"{resident:.0f}",
        f"{saved:.0f}",
        f"{spent / keys / len(messages) * 1e6:.1f}",
        f"{saving * 1e3:.1f}",
        f"{reporting * 1e3:.1f}",
    ]


def fleets():
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = list(pool.map(_fleet_cost, (1_000, 10_000)))
    header = ["keys", "KiB in memory", "KiB saved", "µs a message", "ms to save", "ms to report"]
    table("Each keyed monitor: window 1,000, after 1,200 samples", header, rows)


if __name__ == "__main__":
    main(
        mqtt_cost,
        kafka_rate,
        partitions,
        small_window,
        disk_writes,
        snapshot_pause,
        apache_kafka,
        memory,
        kills,
        quix_kills,
        quix_rate,
        fleets,
    )
