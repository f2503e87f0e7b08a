"""What a service takes of memory and the disk, and how long saving holds it up."""

import asyncio
import gc
import os
import socket
import subprocess
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest.mock import patch

import numpy as np
import psutil
from harness import megabytes, table
from live_harness import PAIR, device_messages, messages_read, part

# isort: split
import cli
from brokers import (
    Mosquitto,
    Narrow,
    Process,
    as_messages,
    free_port,
    has_read,
    plant,
    service,
    until,
)
from publishing import publish

from streamdi import Monitor
from streamdi.connectors import Message
from streamdi.service import saver
from streamdi.service.checkpoint import Change
from streamdi.service.fleet import Fleet
from streamdi.service.watches.settings import Watch, settings_from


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
                publish(broker.port, messages[done - 100_000 : done], 0, per_second=20_000)
                await until(lambda done=done: messages_read(port) == done, 300)
                rows.append(f"{megabytes(running.process.pid):.1f}")
            browser.close()
    table(
        "MiB after so many messages, with a slow sink and a stalled browser",
        ["200,000", "400,000", "600,000", "800,000", "1,000,000"],
        [rows[1::2]],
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
    reporting = (time.process_time() - started) / min(keys, 200)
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
        rows = list(pool.map(_fleet_cost, (100, 1_000)))
    header = ["keys", "KiB in memory", "KiB saved", "µs a message", "ms to save", "ms to report"]
    table("Each keyed monitor: window 1,000, after 1,200 samples", header, rows)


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
                publish(broker.port, [m for second in seconds[:learned] for m in second], 1, 1_500)
                await until(lambda port=port: messages_read(port) == 20 * learned, 300)
                await running.stop()
            command = cli.command("watch", f"{narrow.url}/plant/+", *flags)
            with Process(place, command, stdout=subprocess.DEVNULL) as running:
                await running.says("connected")
                counters = psutil.Process(running.process.pid).io_counters
                before, start = counters().write_bytes, time.monotonic()
                messages = [m for second in seconds[learned:] for m in second]
                publish(broker.port, messages, 1, per_second=20, at_once=at_once)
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
    live = [m for second in device_messages(keys, 150) for m in second]
    with Mosquitto(folder) as broker:
        url, settings = f"{broker.url}/plant/+", {"key": "topic", "window": 1_000}
        async with service(url, state, report_every=1, **settings) as running:
            running.outputs.clear()
            for key in range(keys):
                running.fleet.load([Change("x ~ y", str(key), b"", None, saved)], time.monotonic())
                await asyncio.sleep(0)
            gc.collect()
            devices = get_context("spawn").Process(
                None, publish, args=(broker.port, live, 1, keys), daemon=True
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
    table("A snapshot of 1,000 keys, which each go on sending every second", header, [row])
