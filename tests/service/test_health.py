"""Whatever holds the feed up shows in /healthz, in the metrics and in one line of the log."""

import asyncio
import errno
import os
import sys

import pytest
from brokers import (
    Mosquitto,
    as_messages,
    free_port,
    goes_on,
    has_read,
    is_undisturbed,
    plant,
    service,
    shows_holdup,
    skip_time,
    until,
)

from streamdi.connectors.kafka import ends, source
from streamdi.connectors.mqtt import link
from streamdi.service import progress
from streamdi.service import service as service_module
from streamdi.service.checkpoint import CheckpointFile
from streamdi.service.outputs import JsonLines
from streamdi.service.progress import BEHIND_LOOKS, Progress

READINGS = plant(300)
MESSAGES = as_messages(READINGS)


@pytest.fixture(autouse=True)
def _quick_looks(monkeypatch):
    monkeypatch.setattr(service_module, "LOOK_SECONDS", 0.2)
    monkeypatch.setattr(service_module, "_FAREWELL_SECONDS", 0.2)
    monkeypatch.setattr(link, "LOOK_SECONDS", 0.2)
    for module in ends, source:
        monkeypatch.setattr(module, "ASK_SECONDS", 0.3)


@pytest.fixture(params=["mosquitto", "kafka"])
def broker(request):
    """With the `feed` that `send` reaches."""
    found = request.getfixturevalue(request.param)
    found.feed = f"{found.url}/plant" + "/#" * (request.param == "mosquitto")
    return found


async def test_a_broker_that_goes_away(broker, caplog):
    async with service(broker.feed) as running:
        broker.__exit__()
        await shows_holdup(running, "broker", "Connection refused", caplog)
        assert running.health()["status"] == "disconnected"
        broker.__enter__()
        await goes_on(running)
        await broker.send(MESSAGES)
        await has_read(running, len(MESSAGES))
    assert len(caplog.messages) <= 4


async def test_a_broker_that_hangs(broker, caplog):
    async with service(broker.feed) as running:
        await broker.send(MESSAGES[:2])
        await has_read(running, 2)
        with broker.hung():
            caplog.clear()
            await shows_holdup(running, "broker", "does not answer", caplog)
        await goes_on(running)


async def test_a_broker_that_was_never_there(caplog):
    async with service(f"kafka://127.0.0.1:{free_port()}/plant", connects=False) as running:
        await shows_holdup(running, "broker", "cannot be reached", caplog)


async def test_a_missing_topic(kafka, caplog):
    async with service(f"{kafka.url}/later") as running:
        await shows_holdup(running, "topic", "the topic 'later'; the broker has 'plant'", caplog)
        kafka.create("later")
        await goes_on(running)


async def test_a_missing_topic_to_publish_on(kafka, caplog):
    await kafka.send(MESSAGES)
    url = f"{kafka.url}/plant?allow.auto.create.topics=false"
    async with service(url, publish="results") as running:
        await shows_holdup(running, "publish", f"{kafka.url}/results has no topic", caplog)
        kafka.create("results")
        await has_read(running, len(MESSAGES))
        await goes_on(running)
    assert is_undisturbed(running, READINGS)


async def test_a_broker_to_publish_on_that_is_away(mosquitto, tmp_path, caplog):
    (tmp_path / "other").mkdir()
    other = Mosquitto(tmp_path / "other")
    async with service(f"{mosquitto.url}/plant/#", publish=f"{other.url}/out") as running:
        await mosquitto.send(MESSAGES)
        await shows_holdup(running, "publish", f"{other.url}/out cannot be reached", caplog)
        with other:
            await has_read(running, len(MESSAGES))
            await goes_on(running)


async def test_output_that_nobody_reads(mosquitto, caplog, monkeypatch):
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    filled = os.write(write_end, bytes(1 << 20))
    os.set_blocking(write_end, True)
    with os.fdopen(read_end, "rb") as pipe, os.fdopen(write_end, "w") as output:
        monkeypatch.setattr(sys, "stdout", output)
        async with service(f"{mosquitto.url}/plant/#") as running:
            running.outputs.append(JsonLines(running.progress))
            await mosquitto.send(MESSAGES)
            await shows_holdup(running, "output", "Nothing reads the output", caplog)
            running.outputs.pop()
            await asyncio.to_thread(pipe.read, filled)
            await goes_on(running)


async def test_a_full_disk(mosquitto, tmp_path, caplog, monkeypatch):
    attempts = []

    def refuse(*_):
        attempts.append(1)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    url = f"{mosquitto.url}/plant/#"
    async with service(url, tmp_path / "state", checkpoint_every=0.05) as running:
        with monkeypatch.context() as full:
            full.setattr(CheckpointFile, "append", refuse)
            await mosquitto.send(MESSAGES)
            await until(lambda: len(attempts) > 1)
            await shows_holdup(running, "disk", "No space left on device", caplog)
        await has_read(running, len(MESSAGES))
        await goes_on(running)
    assert is_undisturbed(running, READINGS)


async def test_two_watchers_with_one_client_id(mosquitto, caplog):
    url, words = (
        f"{mosquitto.url}/plant/#?client_id=twin",
        "another client has the client_id 'twin'",
    )
    async with service(url) as first, service(url) as second:
        await until(
            lambda: all(words in (one.health()["problem"] or "") for one in (first, second))
        )
        assert first.health()["held_up_by"] == ["broker"]
    assert sum(words in line for line in caplog.messages) == 2


async def test_a_watcher_that_cannot_keep_up(kafka, caplog, monkeypatch):
    monkeypatch.setattr(progress, "BEHIND_LOOKS", 4)
    async with service(f"{kafka.url}/plant") as running:
        await kafka.send(MESSAGES[:2])
        await has_read(running, 2)
        with monkeypatch.context() as slow:
            slow.setattr(source, "MAX_BATCH", 0)
            await kafka.send(MESSAGES[2:])
            await shows_holdup(running, "backlog", "not read as fast as it comes", caplog)
            assert running.health()["status"] == "behind"
        await has_read(running, len(MESSAGES))
        await goes_on(running)


@pytest.mark.parametrize(
    ("at_first", "coming", "read", "is_behind"),
    [(10**6, 90, 100, False), (50, 100, 100, False), (10**4, 100, 100, True), (0, 200, 100, True)],
)
def test_catching_up_is_not_being_behind(at_first, coming, read, is_behind):
    looker, found = Progress(), []
    for look in range(4 * BEHIND_LOOKS):
        looker.look(read * look, at_first + (coming - read) * look)
        found.append(bool(looker.open))
    assert found == sorted(found)
    assert found[-1] == is_behind


async def test_a_dead_keyed_feed_stays_unhealthy_and_keeps_what_it_learned(
    mosquitto, caplog, monkeypatch
):
    monkeypatch.setattr(service_module, "_LOOK_AFTER_SECONDS", 0.2)
    settings = {"x": "+/x", "y": "+/y", "key": "topic", "stale_after": "1h"}
    async with service(f"{mosquitto.url}/#", **settings) as running:
        looks, look_after = [], running.fleet.look_after
        running.fleet.look_after = lambda now, caught_up: (
            look_after(now, caught_up) or looks.append(caught_up)
        )
        await mosquitto.send(MESSAGES[:300])
        await has_read(running, 300)
        skip_time(monkeypatch, 3 * 86_400)
        looks.clear()
        await until(lambda: sum(looks) >= 2)
        assert [running.health()[name] for name in ("status", "monitors")] == ["stale", 1]
        await mosquitto.send(MESSAGES[300:])
        await has_read(running, 300 + 300)
    assert caplog.messages.count("the signals are silent; all that was learned is kept") == 1
    assert is_undisturbed(running, READINGS, stale_after="1h")
