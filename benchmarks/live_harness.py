"""What the benchmarks of live feeds share."""

import asyncio
import functools
import json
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

    return run


def messages_read(port):
    return json.loads(get(port, "healthz")[1])["messages"]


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
