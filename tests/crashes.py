"""Killing watchers and workers at random moments. The benchmarks do it more often."""

import asyncio
import json
from contextlib import ExitStack

from brokers import (
    PATIENCE,
    Process,
    as_json,
    as_messages,
    ending_a_step,
    plant,
    undisturbed,
    until,
    watcher,
)
from forked import Forked

from streamdi.service.checkpoint import CheckpointFile, Head


def saved_monitor(path):
    steps = CheckpointFile(path).steps(Head("", "", None, {}, [], mark=b""))
    return [change.monitor for step in steps for change in step.changes][-1]


# Snapshots come so often that kills land in them too.
HURRIED = """
from streamdi.service import saver
saver.LEAST_JOURNAL_BYTES = 0
saver.CheckpointFile.snapshot_bytes = property(lambda _: 8_000, lambda *_: None)
"""


async def trickle(broker, messages, parts=12):
    size = -(-len(messages) // parts)
    for start in range(0, len(messages), size):
        await asyncio.gather(broker.send(messages[start : start + size]), asyncio.sleep(0.03))


async def survives_kills(
    broker, url, folder, rng, kills, seconds_per_kill=600, restarts=True, feed=plant
):
    """Whether the final checkpoint is, byte for byte, an undisturbed monitor's state."""
    readings, broker.in_order = ending_a_step(feed(seconds_per_kill * (kills + 1))), True
    messages, size = as_messages(readings), 2 * seconds_per_kill
    flags = "--x x --y y --window 500 --checkpoint state --checkpoint-every 30ms".split()  # noqa: SIM905
    restart_at = set(rng.choice(kills, max(kills // 10, 1), replace=False).tolist())

    async def reaches(running, time):
        await until(lambda: (running.latest().get("time") or 0) >= time)

    for kill in range(kills):
        with watcher(folder, url, *flags, prelude=HURRIED * (kill % 2)) as running:
            await (running.says("connected") if "mqtt" in url else until(running.latest))
            part = messages[kill * size : (kill + 1) * size]
            await broker.send(part[: size // 4])
            if restarts and kill in restart_at:
                broker.restart()
            sending = asyncio.create_task(trickle(broker, part[size // 4 :]))
            # So that the kill comes while it is at work, wherever in its loop that may be.
            await reaches(running, readings[kill * size + rng.integers(size // 4, size // 2)][2])
            await asyncio.sleep(rng.uniform(0, 0.1))
        await sending
    await broker.send(messages[kills * size :])
    expected = undisturbed(readings, flush=False, window=500)
    with watcher(folder, url, *flags) as running:
        await reaches(running, expected.report().time)
        await running.stop()
    return saved_monitor(folder / "state") == expected.to_bytes()


# tansu needs both of these settings; no other broker does.
WORKER = """
import sys
from pathlib import Path
from quixstreams.models import TopicConfig, TopicManager
from streamdi.service.worker import build
from streamdi.service.watches.settings import read_settings

plain = TopicManager.changelog_topic
def kept_forever(self, stream_id, store_name, config):
    config = TopicConfig(config.num_partitions, 1, {"retention.ms": "-1"})
    return plain(self, stream_id, store_name, config)
TopicManager.changelog_topic = kept_forever

settings, state, every = sys.argv[1:]
build(
    read_settings(Path(settings)), Path(state), int(every),
    producer_extra_config={"batch.num.messages": 1}, consumer_poll_timeout=0.1,
).run()
"""


async def workers_survive_kills(broker, folder, keys, seconds):
    """How many keys end with the report of a single, undisturbed monitor."""
    for topic, partitions in ("devices", 4), ("results", 1):
        broker.create(topic, partitions)
    (folder / "fleet.toml").write_text(
        f'url = "{broker.url}/devices?session.timeout.ms=2000&heartbeat.interval.ms=200"\n'
        'publish = "results"\ncheckpoint_every = "200ms"\nkey = "record"\nx = "x"\ny = "y"\n'
    )
    fleet = {f"device-{number}": plant(seconds, seed=number) for number in range(keys)}
    third, reader, latest = 2 * seconds // 3, broker.reader("results"), {}

    def send(start, stop):
        parts = [[(key, m) for _, m in as_messages(r[start:stop])] for key, r in fleet.items()]
        broker.produce(
            {"topic": "devices", "key": key, "value": message}
            for step in zip(*parts, strict=True)
            for key, message in step
        )

    def reported(readings):
        for record in reader.consume(1_000, 0.05):
            if not record.error() and (found := json.loads(record.value()))["type"] == "report":
                latest[found["key"]] = found
        reached = [
            r for key, r in latest.items() if r["time"] and r["time"] > fleet[key][readings - 10][2]
        ]
        return len(reached)

    def worker(name):
        return Process(folder, [WORKER, "fleet.toml", name, third // 2], start=Forked)

    with ExitStack() as stack:
        first, second = (stack.enter_context(worker(name)) for name in ("a", "b"))
        for running in first, second:
            await running.says("now processing")
        send(0, third)
        await until(lambda: reported(third) == keys, PATIENCE + 2 * keys)
        send(third, third + third // 2)
        first.process.kill()
        send(third + third // 2, 2 * third)
        await until(lambda: reported(2 * third) == keys, PATIENCE + 2 * keys)
        await asyncio.sleep(0.4)  # so that the next kill most likely meets a commit
        send(2 * third, 2 * third + third // 2)
    send(2 * third + third // 2, 3 * third)
    with worker("wiped-a"), worker("wiped-b"):
        await until(lambda: reported(3 * third) == keys, PATIENCE + 2 * keys)
    reader.close()
    return sum(
        latest[key].items() >= as_json(undisturbed(readings, flush=False)).items()
        for key, readings in fleet.items()
    )
