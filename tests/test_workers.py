"""Workers on Quix Streams, on real brokers."""

import json

import crashes
from brokers import Tansu, as_json, forked, plant, undisturbed, until

from streamdi.connectors.watches import settings_from
from streamdi.service.worker import build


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
    (tmp_path / "fleet.toml").write_text(
        f'url = "{kafka.url}/plant"\npublish = "results"\ncheckpoint_every = "200ms"\n'
        'key = "field:id"\nmax_keys = 1\nx = "x"\ny = "y"\n'
    )
    reader, records = kafka.reader("results"), []

    def reports():
        records.extend(json.loads(record.value()) for record in reader.consume(100, 0.05))
        return [record for record in records if record["type"] == "report"]

    sooner = "from streamdi.connectors.quix import step; step._SNAPSHOT_READINGS = 1_024"
    with forked(tmp_path, "worker", "fleet.toml", "--readings-per-report", 1_400, prelude=sooner):
        await until(lambda: len(reports()) == 2)
    for report in reports():
        assert report.items() >= as_json(undisturbed(fleet[report["key"]], flush=False)).items()
    reader.close()
    assert sorted(record["key"] for record in records if record["type"] == "drift") == ["a", "b"]


def test_a_worker_gives_its_options_to_its_producers_too(kafka, tmp_path):
    url = f"{kafka.url}/plant?socket.keepalive.enable=true&session.timeout.ms=7000"
    values = {"url": url, "publish": "plant", "key": "record", "x": "x", "y": "y"}
    config = build(settings_from(values), tmp_path / "store", 1).config
    assert config.producer_extra_config["socket.keepalive.enable"] == "true"
    assert config.consumer_extra_config["socket.keepalive.enable"] == "true"
    assert "session.timeout.ms" not in config.producer_extra_config
