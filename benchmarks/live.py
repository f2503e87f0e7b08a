"""Feeds, crashes and fleets, on real brokers: python benchmarks/live.py [PART...]"""

import asyncio
import functools
import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from harness import main, megabytes, table

# isort: split
import cli
import crashes
from brokers import Mosquitto, Noida, Process, Tansu, as_messages, free_port, get, plant, until
from paho.mqtt.client import CallbackAPIVersion, Client

from streamdi.connectors import Message
from streamdi.connectors.watches.settings import Watch, settings_from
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


def publish(broker, messages, qos, per_second):
    client = Client(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages_set(1_000)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    start = time.monotonic()
    for number, (topic, payload) in enumerate(messages):
        sent = client.publish(topic, payload, qos)
        if number % 20 == 0:
            time.sleep(max(start + number / per_second - time.monotonic(), 0))
        if number % 500 == 0:
            sent.wait_for_publish()
    sent.wait_for_publish()
    client.disconnect()
    client.loop_stop()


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
    rows, rng = [], np.random.default_rng(1)
    for name, kind, path in (
        ("MQTT 5", Mosquitto, "plant/#"),
        ("MQTT 3.1.1", Mosquitto, "plant/#?protocol=3.1.1"),
        ("Kafka (noida-db)", Noida, "plant"),
    ):
        (place := folder / name).mkdir()
        with kind(place) as broker:
            if kind is Noida:
                broker.create("plant", 2)
            same = await crashes.survives_kills(
                broker, f"{broker.url}/{path}", place, rng, kills=50
            )
        rows.append([name, "identical" if same else "DIFFERENT"])
    table(
        "50 kills and 5 broker restarts", ["feed", "final state, beside an undisturbed run's"], rows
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
        fleet.events(start)
        spent += time.process_time() - started
    del batch
    resident, started = (megabytes() - before) * 1_024 / keys, time.process_time()
    saved = sum(len(data) for _, _, data in fleet.dump()) / 1_024 / keys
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
    main(mqtt_cost, kafka_rate, memory, kills, quix_kills, quix_rate, fleets)
