"""What the benchmarks of live feeds share."""

import asyncio
import functools
import json
import os
import tempfile
from pathlib import Path

import numpy as np
import psutil

# isort: split
from brokers import (
    get,
)

PAIR = "--x", "x", "--y", "y"


def part(benchmark):
    @functools.wraps(benchmark)
    def run():
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(benchmark(Path(folder)))
        print(f"\nThe load over the last minute was {os.getloadavg()[0]:.1f}.")

    return run


def messages_read(port):
    return json.loads(get(port, "healthz")[1])["messages"]


async def reaches(port, messages):
    """Asks seldom, since each answer costs the watcher time."""
    async with asyncio.timeout(600):
        while messages_read(port) < messages:  # noqa: ASYNC110
            await asyncio.sleep(0.1)


def cpu(running):
    return sum(psutil.Process(running.process.pid).cpu_times()[:2])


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
