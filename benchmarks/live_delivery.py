"""That nothing is lost: to a backlog, a small window, or a kill."""

import asyncio
import os

import numpy as np
from harness import megabytes, table
from live_harness import PAIR, messages_read, part

# isort: split
import cli
import crashes
from brokers import (
    Mosquitto,
    Narrow,
    Noida,
    Process,
    Tansu,
    as_json,
    as_messages,
    free_port,
    plant,
    undisturbed,
    watcher,
)
from publishing import publish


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
                rate = publish(broker.port, as_messages(readings), 1, per_second=2_010)
                await asyncio.sleep(2)
                lost = len(readings) - messages_read(port)
                await running.stop()
        same = running.latest().items() >= as_json(undisturbed(readings)).items()
        rows.append([name, protocol, f"{rate:,.0f}", lost, "identical" if same else "DIFFERENT"])
    header = ["broker", "MQTT", "messages a second", "lost", "report, beside an undisturbed run's"]
    table("60,000 messages through a window of 32 and a queue of 1,000", header, rows)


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
