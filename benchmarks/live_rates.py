"""What a message costs: on MQTT, on Kafka and in a worker."""

import asyncio
import functools
import json
import subprocess
import sys
import time

import numpy as np
from harness import table
from live_harness import PAIR, cpu, messages_read, part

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


@part
async def mqtt_cost(folder):
    messages, rows = as_messages(plant(20_000)), []

    async def cost(command, is_done, qos):
        with Process(folder, command) as running:
            await running.says("connected")
            before = cpu(running)
            publish(broker.port, messages, qos, per_second=4_000)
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
