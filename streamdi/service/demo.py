"""`streamdi demo`: a broker, two simulated sensors, and the real watcher."""

from __future__ import annotations

import asyncio
import json
import logging
import random
import socket
import time
import warnings
from collections import deque
from collections.abc import Iterator
from itertools import count

from streamdi._extras import require
from streamdi.connectors.feed import cancel
from streamdi.service.watch import DEFAULT_PORT, run_watch
from streamdi.service.watches import settings_from

require("demo", "amqtt", "aiomqtt", "aiohttp", "prometheus_client")

import aiomqtt  # noqa: E402
from amqtt.broker import Broker  # type: ignore[import-untyped]  # noqa: E402

STEP_SECONDS = 0.02
STEPS_BETWEEN_REVERSALS = 700
VALVE_DELAY, PRESSURE_DELAY = 3, 5


def plant(seed: int = 1) -> Iterator[tuple[float, float]]:
    """An operator's valve sets the pressure; then a controller makes the valve follow it."""
    rng = random.Random(seed)
    valve, pressure = deque([0.0] * 8, 8), deque([0.0] * 8, 8)
    for step in count():
        free, noise = rng.gauss(), 0.35 * rng.gauss()
        if step // STEPS_BETWEEN_REVERSALS % 2 == 0:
            now = free, 0.94 * valve[-VALVE_DELAY] + noise
        else:
            now = -0.94 * pressure[-PRESSURE_DELAY] + noise, free
        valve.append(now[0])
        pressure.append(now[1])
        yield 50 + 8 * now[0], 3 + 0.2 * now[1]


async def _run_sensors(broker: Broker, port: int, stop: asyncio.Event) -> None:
    while not broker.subscriptions:  # noqa: ASYNC110
        await asyncio.sleep(STEP_SECONDS)  # so that the watcher sees the same on any machine
    async with aiomqtt.Client("127.0.0.1", port) as client:
        start = time.time()
        for step, values in enumerate(plant()):
            if stop.is_set():
                return
            due = start + step * STEP_SECONDS
            await asyncio.sleep(due - time.time())
            for name, value in zip(("valve", "pressure"), values, strict=True):
                await client.publish(
                    f"plant/{name}", json.dumps({"value": round(value, 3), "time": round(due, 3)})
                )


def _free_port(preferred: int = 0) -> int:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


async def run_demo(listen: str | None, as_json: bool, duration: float | None) -> None:
    port = _free_port()
    for name in "amqtt", "transitions":
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with warnings.catch_warnings(action="ignore"):
        broker = Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
            }
        )
    settings = {
        "url": f"mqtt://127.0.0.1:{port}/plant/#?protocol=3.1.1&qos=0",
        "x": "plant/valve",
        "y": "plant/pressure",
        "window": 250,
        "report_every": 0.2,
        "listen": listen or str(_free_port(DEFAULT_PORT)),
    }
    await broker.start()
    stop = asyncio.Event()
    sensors = asyncio.create_task(_run_sensors(broker, port, stop))
    try:
        await run_watch(settings_from(settings), as_json, duration)
    finally:
        stop.set()  # under Python 3.11, a publish that has just finished drops a cancellation
        await cancel(sensors)
        await broker.shutdown()
