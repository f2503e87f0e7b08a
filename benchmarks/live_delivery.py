"""That nothing is lost: to a backlog, a small window, or a kill."""

import asyncio
import os
import sys
from contextlib import ExitStack

import numpy as np
from harness import megabytes, table
from live_harness import PAIR, device_messages, messages_read, part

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
)
from publishing import publish

BUSY_LOOP = [sys.executable, "-c", "while True: pass"]


@part
async def partitions(folder):
    readings, rows = plant(100_000), []
    for count, flags in (2, ("--lateness", "10s")), (4, ()), (48, ()):
        (place := folder / str(count)).mkdir()
        with Noida(place) as broker:
            broker.create("plant", count)
            await broker.send(as_messages(readings))
            flags = *flags, "--stop-when-idle", "3s"
            with Process(
                place, cli.command("watch", f"{broker.url}/plant", *PAIR, *flags)
            ) as running:
                peak = 0
                while running.process.poll() is None:
                    peak = max(peak, megabytes(running.process.pid, "VmHWM"))
                    await asyncio.sleep(0.1)
        report = running.latest()
        rows.append(
            [
                count,
                " ".join(flags[:-2]),
                f"{report['samples']:,}",
                report["skipped"]["late"],
                f"{peak:.0f}",
            ]
        )
    header = ["partitions", "flags", "samples", "late readings", "peak MiB"]
    table("Kafka (noida-db): a backlog of 99,999 samples", header, rows)


async def _through_a_window(folder, protocol, messages, rate, *flags):
    """The watcher when it has stopped, and how many messages it never got."""
    (place := folder / str(port := free_port())).mkdir()
    limits = "max_inflight_messages 32", "max_queued_messages 1000"
    with Mosquitto(place, "allow_anonymous true", *limits) as broker, Narrow(broker) as narrow:
        url = f"{(narrow if protocol == '5' else broker).url}/plant/#?protocol={protocol}"
        flags = *PAIR, "--checkpoint", "state", "--listen", port, *flags
        with Process(place, cli.command("watch", url, *flags)) as running:
            await running.says("connected")
            assert publish(broker.port, messages, 1, per_second=1.005 * rate) >= rate
            await asyncio.sleep(2)
            lost = len(messages) - messages_read(port)
            await running.stop()
    return running, lost


@part
async def small_window(folder):
    """mosquitto keeps to its window only under 3.1.1, so version 5 goes through a stand-in."""
    readings, rows = plant(30_000), []
    expected = as_json(undisturbed(readings))
    for protocol, rate, busy in (
        *(("3.1.1", 2_000, 0), ("5", 2_000, 0), ("5", 4_000, 0), ("5", 8_000, 0)),
        ("5", 2_000, 6),
    ):
        with ExitStack() as stack:
            for _ in range(busy):
                stack.enter_context(Process(folder, BUSY_LOOP, start_new_session=True))
            running, lost = await _through_a_window(folder, protocol, as_messages(readings), rate)
        assert lost or running.latest().items() >= expected.items()
        rows.append([protocol, *(f"{n:,}" for n in (1, rate, busy, len(readings), lost))])
    for keys, seconds, rate in (100, 600, 2_000), (1_000, 150, 2_000):
        messages = [m for second in device_messages(keys, seconds) for m in second]
        _, lost = await _through_a_window(folder, "5", messages, rate, "--key", "topic")
        rows.append(["5", *(f"{n:,}" for n in (keys, rate, 0, len(messages), lost))])
    header = ["MQTT", "keys", "messages a second", "busy loops", "messages", "lost"]
    table("Through a window of 32 and a queue of 1,000", header, rows)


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
