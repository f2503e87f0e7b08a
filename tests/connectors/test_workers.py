"""Workers on Quix Streams, on real brokers."""

import json
from collections import defaultdict

import crashes
import pytest
from brokers import Tansu, as_json, as_messages, flips, forked, plant, undisturbed, until
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import AdminClient
from registries import framed, registry

from streamdi.connectors.kafka import Skips
from streamdi.service.watches import settings_from
from streamdi.service.worker import build


class Results:
    def __init__(self, broker):
        self._reader, self.records = broker.reader("results"), defaultdict(list)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._reader.close()

    def of(self, kind):
        for message in self._reader.consume(100, 0.05):
            record = json.loads(message.value())
            self.records[record["type"]].append(record)
        return self.records[kind]


def settle(folder, url, watch='x = "x"\ny = "y"', key="record"):
    (folder / "fleet.toml").write_text(
        f'url = "{url}"\npublish = "results"\ncheckpoint_every = "200ms"\nkey = "{key}"\n{watch}\n'
    )


def worker(folder, readings, **options):
    return forked(folder, "worker", "fleet.toml", "--readings-per-report", readings, **options)


async def test_quix_workers_survive_kills_and_wiped_state(tmp_path):
    with Tansu(tmp_path) as broker:
        assert await crashes.workers_survive_kills(broker, tmp_path, keys=8, seconds=450) == 8


async def test_a_worker_rebuilds_evicted_monitors_from_snapshot_and_journal(kafka, tmp_path):
    fleet = {device: plant(700, seed) for seed, device in enumerate("ab")}
    kafka.create("results")
    kafka.produce(
        {"topic": "plant", "partition": 0, "value": json.dumps({s: v, "time": t, "id": device})}
        for start in range(0, 1_400, 300)
        for device, readings in fleet.items()
        for s, v, t in readings[start : start + 300]
    )
    settle(tmp_path, f"{kafka.url}/plant", 'max_keys = 1\nx = "x"\ny = "y"', key="field:id")
    sooner = "from streamdi.service import stored; stored._SNAPSHOT_ENTRIES = 1_024"
    with Results(kafka) as results, worker(tmp_path, 1_400, prelude=sooner):
        await until(lambda: len(results.of("report")) == 2)
    for report in results.records["report"]:
        assert report.items() >= as_json(undisturbed(fleet[report["key"]], flush=False)).items()
    assert sorted(drift["key"] for drift in results.records["drift"]) == ["a", "b"]


async def test_a_worker_reads_a_registrys_formats(kafka, tmp_path):
    readings = plant(300)
    kafka.create("results")
    with registry() as server:
        records = [
            *framed(server, readings[:300]),
            *framed(server, readings[300:], in_headers=True),
        ]
        records.insert(99, records[0] | {"value": b"\0\0\0\0\x63unknown"})
        kafka.produce(records)
        settle(tmp_path, f"{kafka.url}/plant?{server.options}", 'x = "x.value"\ny = "y.value"')
        server.is_down = True
        with Results(kafka) as results, worker(tmp_path, 600) as running:
            await running.says("The schema registry cannot be read")
            server.is_down = False
            (report,) = await until(lambda: results.of("report"))
    assert report.items() >= as_json(undisturbed(readings, flush=False)).items()
    assert "the registry has no schema 99" in running.log
    assert "secret" not in running.log


async def test_records_that_retention_took_from_a_worker_are_an_event_and_a_gap(kafka, tmp_path):
    kafka.create("results")
    settle(tmp_path, f"{kafka.url}/plant")
    kafka.produce(flips(0, 300, "pump"))
    with Results(kafka) as results:
        with worker(tmp_path, 600) as running:
            await until(lambda: results.of("report"))
            await running.stop()
        kafka.produce(flips(300, 800, "pump"))
        kafka.drop_before("plant", 1_000)
        with worker(tmp_path, 600):
            await until(lambda: len(results.of("report")) == 2)
    assert [(lost["name"], lost["messages"]) for lost in results.records["lost"]] == [
        ("x ~ y", 400)
    ]
    assert results.records["report"][-1]["samples"] == pytest.approx(600, abs=5)


def test_which_skipped_offsets_are_a_loss(kafka):
    kafka.produce(flips(0, 300))
    group = Consumer(kafka.client | {"group.id": "g"})
    skips, place = Skips(kafka.client | {"group.id": "g"}), ("plant", 0)
    # The start, a transaction's marker, compaction, and a rebalance that goes back.
    assert [skips.before(place, offset) for offset in (0, 1, 3, 200, 50)] == [None] * 5
    kafka.drop_before("plant", 250)
    group.commit(offsets=[TopicPartition(*place, 260)], asynchronous=False)
    assert skips.before(place, 260) is None  # another member read those
    group.close()
    kafka.drop_before("plant", 500)
    assert skips.before(place, 500).messages == 239
    kafka.delete("plant")
    kafka.create("plant")
    kafka.produce(flips(0, 1))
    assert "made anew" in skips.before(place, 0).cause


def test_a_worker_gives_its_options_to_its_producers_too(kafka, tmp_path):
    url = f"{kafka.url}/plant?socket.keepalive.enable=true&session.timeout.ms=7000"
    values = {"url": url, "publish": "plant", "key": "record", "x": "x", "y": "y"}
    config = build(settings_from(values), tmp_path / "store", 1).config
    assert config.producer_extra_config["socket.keepalive.enable"] == "true"
    assert config.consumer_extra_config["socket.keepalive.enable"] == "true"
    assert "session.timeout.ms" not in config.producer_extra_config


def keyed(readings, key="pump"):
    return [{"topic": "plant", "key": key, "value": m} for _, m in as_messages(readings)]


async def test_a_worker_outlives_its_place_in_the_group(kafka, tmp_path):
    readings = plant(600)
    kafka.create("results")
    settle(tmp_path, f"{kafka.url}/plant?session.timeout.ms=6000&heartbeat.interval.ms=100")
    # The broker goes away with records read and not committed, for longer than the session lasts.
    outage = f"""
import os, signal, time
from quixstreams.checkpointing import Checkpoint
commit = Checkpoint.commit
def after_an_outage(*arguments, **options):
    Checkpoint.commit = commit
    os.kill({kafka.process.pid}, signal.SIGSTOP)
    time.sleep(7.5)
    os.kill({kafka.process.pid}, signal.SIGCONT)
    return commit(*arguments, **options)
Checkpoint.commit = after_an_outage
"""
    kafka.produce(keyed(readings[:500]))
    with Results(kafka) as results, worker(tmp_path, 1_200, prelude=outage) as running:
        await running.says("the worker starts again")
        kafka.produce(keyed(readings[500:]))
        (report,) = await until(lambda: results.of("report"))
        await running.stop()
    assert report.items() >= as_json(undisturbed(readings, flush=False)).items()


async def test_a_worker_waits_for_a_mistyped_topic_and_does_not_create_it(kafka, tmp_path):
    settle(tmp_path, f"{kafka.url}/plnat")
    with worker(tmp_path, 600) as running:
        await running.says("Waiting for the topic 'plnat'; the broker has 'plant'.")
        await running.stop()
    assert "plnat" not in AdminClient(kafka.client).list_topics().topics


@pytest.mark.parametrize("key", ["record", "field:id"])
async def test_a_worker_accounts_for_every_record_and_pools_none(kafka, tmp_path, key):
    def record(name, **fields):
        value = json.dumps(fields | {"id": name} if name else fields)
        return {"topic": "plant", "partition": 0, "key": name, "value": value}

    kafka.create("results")
    settle(tmp_path, f"{kafka.url}/plant", key=key)
    good = [record("pump", **{s: v, "time": t}) for s, v, t in plant(50)]
    odd = [*[record(None, x=1)] * 100, record("pump", z=1), record("pump", x=[])]
    kafka.produce(odd + good)
    with Results(kafka) as results, worker(tmp_path, 100) as running:
        reports = await until(lambda: results.of("report"))
        await running.stop()
    assert [report["key"] for report in reports] == ["pump"]
    assert "the message has no key" in running.log
    assert "used 100 messages, and skipped 101 malformed, 1 unmatched" in running.log
