"""What a message costs: on MQTT, on Kafka and in a worker."""

import asyncio
import json
import subprocess
import sys
import time

import numpy as np
from confluent_kafka import Producer
from harness import table
from live_harness import PAIR, cpu, messages_read, part, reaches

# isort: split
import cli
from brokers import (
    Mosquitto,
    Noida,
    Process,
    as_messages,
    free_port,
    plant,
    until,
)
from publishing import publish

ROUNDS = 3
"""The best of each is taken, in turns, so that both sides meet the same load."""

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
def count(*_, marks=[0, 0, 0]):
    marks[0] += 1
    if marks[0] == 1:
        marks[1:] = time.perf_counter(), time.process_time()
    if marks[0] == wanted:
        took = time.perf_counter() - marks[1], time.process_time() - marks[2]
        print(*(wanted / seconds for seconds in took), flush=True)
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


@part
async def mqtt_cost(folder):
    messages, rows = as_messages(plant(10_000)), []

    async def cost(command, has_finished, qos):
        with Process(folder, command) as running:
            await running.says("connected")
            before = cpu(running)
            publish(broker.port, messages, qos, per_second=4_000)
            await has_finished(running)
            return (cpu(running) - before) / len(messages) * 1e6

    async def bare(qos, version):
        arguments = map(str, (broker.port, qos, len(messages), version))
        command = [sys.executable, "-c", BARE_SUBSCRIBER, *arguments]
        return await cost(command, lambda running: until(lambda: "done" in running.log, 600), qos)

    async def ours(qos):
        port, url = free_port(), f"{broker.url}/plant/#?qos={qos}"
        command = cli.command(
            "watch", url, *PAIR, "--checkpoint", f"state-{port}", "--listen", port
        )
        return await cost(command, lambda _: reaches(port, len(messages)), qos)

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


def _bare_rate(broker, topic, records):
    """Records a second: by the clock, and of CPU time."""
    reader = broker.reader(topic, broker.partitions[topic], {"fetch.queue.backoff.ms": 10})
    wanted = left = records - len(reader.consume(1, 30))
    start, before = time.perf_counter(), time.process_time()
    while left:
        for record in reader.consume(min(left, 2_000), 1):
            json.loads(record.value())
            left -= 1
    rates = wanted / (time.perf_counter() - start), wanted / (time.process_time() - before)
    reader.close()
    return rates


async def _watchers_rate(broker, topic, records):
    port = free_port()
    flags = *PAIR, "--checkpoint", f"state-{port}", "--listen", port
    with Process(broker.folder, cli.command("watch", f"{broker.url}/{topic}", *flags)) as running:
        await running.says("dashboard")
        left = records - await until(lambda: messages_read(port))
        start, before = time.perf_counter(), cpu(running)
        await reaches(port, records)
        return left / (time.perf_counter() - start), left / (cpu(running) - before)


def _compared(runs):
    first, second = np.max(runs, axis=0)
    return [f"{first[0]:,.0f}", f"{second[0]:,.0f}", *(f"{ratio:.2f}" for ratio in second / first)]


@part
async def kafka_rate(folder):
    messages, rows = as_messages(plant(150_000)), []
    for partitions in 1, 2, 8:
        (place := folder / str(partitions)).mkdir()
        with Noida(place) as broker:
            broker.create("plant", partitions)
            await broker.send(messages)
            asked = broker, "plant", len(messages)
            runs = [(_bare_rate(*asked), await _watchers_rate(*asked)) for _ in range(ROUNDS)]
        rows.append([partitions, *_compared(runs)])
    header = ["partitions", "consume and `json.loads`", "`watch`", "ratio", "ratio by CPU time"]
    table("Kafka (noida-db): records a second from a backlog, with checkpoints", header, rows)


@part
async def transactions(folder):
    """Both topics are written in the same batches, so that only the markers differ."""
    messages, rows = as_messages(plant(60_000)), []
    for partitions, size in (1, 100), (24, 240):
        (place := folder / str(partitions)).mkdir()
        with Noida(place) as broker:
            batches = {
                topic: [
                    [
                        {"topic": topic, "value": payload, "partition": number % partitions}
                        for number, (_, payload) in enumerate(messages[start : start + size], start)
                    ]
                    for start in range(0, len(messages), size)
                ]
                for topic in ("plain", "transactional")
            }
            for topic in batches:
                broker.create(topic, partitions)
            producer = Producer(broker.client)
            for batch in batches["plain"]:
                for record in batch:
                    producer.produce(**record)
                producer.flush()
            broker.transact((batch, True) for batch in batches["transactional"])
            runs = [
                [await _watchers_rate(broker, topic, len(messages)) for topic in batches]
                for _ in range(ROUNDS)
            ]
        rows.append([partitions, size, *_compared(runs)])
    header = [
        "partitions",
        "records a transaction",
        "plain",
        "transactional",
        "ratio",
        "by CPU time",
    ]
    table("Kafka (noida-db): `watch`'s records a second from a backlog of 120,000", header, rows)


@part
async def quix_rate(folder):
    keys, messages = 100, as_messages(plant(2_500))
    with Noida(folder) as broker:
        for topic in "devices", "results":
            broker.create(topic)
        broker.produce(
            {"topic": "devices", "key": f"device-{k}", "value": m}
            for _, m in messages
            for k in range(keys)
        )
        rates = {"trivial": [], "ours": []}
        for attempt, name in enumerate([*rates] * ROUNDS):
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
            printed = await asyncio.to_thread(subprocess.check_output, command, cwd=folder)
            rates[name].append(list(map(float, printed.split())))
    table(
        "One Quix worker (noida-db), 100 keys: records a second",
        ["a trivial stateful step", "`MonitorStep`", "ratio", "ratio by CPU time"],
        [_compared(list(zip(*rates.values(), strict=True)))],
    )
