"""The service's own logic, on files and on a clock that the test sets."""

import asyncio
import gc
import itertools
import json
import subprocess
import time
import zipfile
from types import SimpleNamespace

import cli
import numpy as np
import processes
import pytest
from brokers import PATIENCE, START, as_json, as_messages, forked, plant, undisturbed

from streamdi.connectors import FileSource, IterableSource, Message
from streamdi.connectors.feed import WatchedFile
from streamdi.service import collector
from streamdi.service.checkpoint import CheckpointFile
from streamdi.service.fleet import Fleet
from streamdi.service.service import Service
from streamdi.service.watches.settings import Watch, read_settings, settings_from
from streamdi.views.metrics import ServiceCollector
from streamdi.views.text import event_text

READINGS = plant(600)


def fleet_of(**watch):
    return Fleet(settings_from({"url": "", **watch}).watch, Watch.new_reader, now=0)


def messages(readings, prefix=""):
    return [Message(prefix + topic, payload, 0) for topic, payload in as_messages(readings)]


def finished(folder, *arguments):
    with forked(folder, "watch", *arguments) as running:
        running.process.wait(PATIENCE)
        return running


def watch(file, *flags):
    done = finished(file.parent, file, *flags)
    assert done.process.poll() == 0, done.log
    return done.records


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "plant.csv"
    path.write_text("sensor,value,time\n" + "".join(f"{s},{v},{t}\n" for s, v, t in READINGS))
    return path


def test_a_silent_feed_is_stale(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", float)  # a slow report puts off the next
    fleet = fleet_of(x="x", y="y")
    assert [record["status"] for record in fleet.reports(0, 1)] == ["waiting"]
    for second in range(300):
        fleet.take(messages(READINGS[2 * second : 2 * second + 2]), second)
    assert [record["status"] for record in fleet.reports(300, 1)] == ["live"]
    assert fleet.reports(302, 1) == []
    fleet.take(messages([r for r in READINGS[600:602] if r[0] == "x"]), 310)
    assert [record["status"] for record in fleet.reports(310, 1)] == ["stale"]


def test_a_quiet_switch_neither_holds_up_its_partner_nor_is_stale(rng):
    fleet = fleet_of(x="door", y="air")
    fleet.take([Message("door", b"ON", 0, retained=True)], 0)
    for second in range(1, 600):
        fleet.take([Message("air", str(rng.normal()), second)], second)
        fleet.look_after(second, caught_up=True)
    (record,) = fleet.reports(600, 1)
    assert (record["status"], record["skipped"]["late"]) == ("live", 0)
    assert record["samples"] > 590


def test_a_retained_message_is_not_news():
    fleet = fleet_of(x="x", y="y")
    fleet.take(messages(READINGS), 0)
    before = fleet.tracked[0].dump()
    fleet.take(
        [Message(m.topic, m.payload, 99, retained=True) for m in messages(READINGS[-2:])], 99
    )
    assert fleet.tracked[0].dump() == before
    assert fleet.tracked[0].status(99) == "stale"


def test_mixed_clocks_are_pointed_out():
    fleet = fleet_of(x="a", y="b")
    fleet.take(
        [
            Message("a", b"1", 1.7e9),
            Message("b", b'{"b": 1, "Time": "2023-11-14T23:13:20"}', 1.7e9),
        ],
        1,
    )
    assert "time them all by arrival" in fleet.reports(1, 1)[0]["notes"][-1]


def keyed_fleet(**settings):
    return fleet_of(x="+/plant/x", y="+/plant/y", key="topic", expire_after="1min", **settings)


def test_each_key_has_its_own_monitor_up_to_the_cap_and_until_idle(caplog):
    fleet = keyed_fleet(max_keys=2)
    for seed, device in enumerate("abc"):
        fleet.take(messages(plant(600, seed), f"{device}/"), now=seed * 15)
    (refused,) = (event for event in fleet.events(30) if event["type"] == "refused")
    assert (refused["key"], refused["readings"]) == ("c", 1_200)
    for now in 40, 50, 60, 70:
        fleet.take(messages(READINGS[-1:], "b/"), now)
    fleet.look_after(70, caught_up=False)
    assert fleet.events(70) == []
    fleet.look_after(70, caught_up=True)
    (expired,) = fleet.events(70)
    assert (expired["type"], expired["key"]) == ("expired", "a")
    assert (
        json.loads(json.dumps(expired["report"])).items()
        >= as_json(undisturbed(plant(600, 0))).items()
    )
    fleet.take(messages(READINGS, "c/"), 71)
    assert [tracked.key for tracked in fleet.tracked] == ["b", "c"]
    assert caplog.messages == [
        "in '+/plant/x ~ +/plant/y', the key 'c' is not watched: there are max_keys already",
        "in '+/plant/x ~ +/plant/y', the key 'a' was idle for expire_after, and is forgotten",
    ]


def test_a_weekend_costs_no_key_but_one_that_stays_away_still_goes():
    fleet, monday = keyed_fleet(), 200_000
    for device in "abc":
        fleet.take(messages(READINGS[:2], f"{device}/"), now=0)
    fleet.look_after(monday, caught_up=True)
    keys = []
    for second in range(0, 60, 10):
        for device in "ab" if second >= 30 else "a":
            fleet.take(messages(READINGS[:2], f"{device}/"), monday + second)
        fleet.look_after(monday + second, caught_up=True)
        keys.append("".join(tracked.key for tracked in fleet.tracked))
    assert keys == ["abc"] * 5 + ["ab"]


@pytest.mark.parametrize(
    "watch", [{"x": "a", "y": "b", "given": ["c"]}, {"signals": ["c", "a", "b"]}]
)
def test_batches_change_neither_the_monitor_nor_the_tally(watch, rng):
    odd = [7, None, "broken", 10**30, float("nan")]
    sent = []
    for second, row in enumerate(rng.normal(size=(900, 3)).tolist()):
        values = dict(zip("abc", row, strict=True))
        values |= {"a": odd[second // 100 % 5]} if second % 100 == 50 else {}
        ahead = 3_600 * (second == 300 or second > 600)
        payload = json.dumps(values | {"time": START + second + ahead})
        sent.append(Message("t", payload, START + second, retained=second == 420))
    found = []
    for size in 1, 40:
        fleet = fleet_of(**watch)
        fleet.start_journals()
        for start in range(0, len(sent), size):
            fleet.take(sent[start : start + size], 0)
        found.append((fleet.changes(), fleet.tracked[0].dump(), vars(fleet.tally), fleet.notices()))
    assert found[0] == found[1]
    counts = fleet.tally.skipped
    assert fleet.tally.used + counts["far_ahead"] + counts["malformed"] + counts["retained"] == 900
    assert min(counts["far_ahead"], counts["malformed"], counts["retained"]) > 0


def test_a_round_of_reports_ends_on_time_and_the_next_goes_on_from_there(monkeypatch):
    fleet = fleet_of(x="+/plant/x", y="+/plant/y", key="topic")
    for device in "abc":
        fleet.take(messages(READINGS[:2], f"{device}/"), 0)
    monkeypatch.setattr(time, "perf_counter", itertools.count().__next__)
    rounds = [[report["key"] for report in fleet.reports(1, 1, limit=3)] for _ in range(2)]
    assert rounds == [["a", "b"], ["c"]]


def test_a_settings_file_with_a_pair_and_a_graph(tmp_path, rng):
    rows, edges = processes.network(rng, 3_000, signals=4)
    lines = (
        json.dumps({"ts": i, **dict(zip("abcd", row, strict=True))})
        for i, row in enumerate(rows.tolist())
    )
    (source, target), lag = next(iter(edges.items()))
    (tmp_path / "watch.toml").write_text(
        'url = "-"\nmax_delay = 4\n'
        f'[[watch]]\nname = "pair"\nx = "{"abcd"[source]}"\ny = "{"abcd"[target]}"\n'
        '[[watch]]\nsignals = ["a", "b", "c", "d"]\n'
    )
    command = cli.command("watch", tmp_path / "watch.toml")
    output = subprocess.check_output(command, input="\n".join(lines), text=True)
    records = [json.loads(line) for line in output.splitlines()]
    pair, graph = records[-2:]
    assert (pair["name"], pair["x_to_y"]["delay"], len(pair["x_to_y"]["profile"])) == (
        "pair",
        lag,
        4,
    )
    found = {
        ("abcd".index(e["source"]), "abcd".index(e["target"])): e["delay"] for e in graph["edges"]
    }
    assert found == edges
    assert sum(record["type"] == "edge" for record in records) >= len(edges)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('url = "-"\nx = "a"', "give x and y"),
        ('url = "-"\nx = "a"\ny = "b"\nwindwo = 5', "no setting 'windwo'"),
        ('url = "-"\nx = "a"\ny = "b"\nwindow = "big"', "window must be"),
        ('url = "-"\nx = "a"\ny = "b"\nkey = "colour"', "key must be"),
        (
            'url = "mqtt://u:${NO_SUCH_SECRET}@localhost/a"\nx = "a"\ny = "b"',
            "NO_SUCH_SECRET is not set",
        ),
        ('url = "mqtt://u:pass/word@localhost/a"\nx = "a"\ny = "b"', "not of the form"),
        ('url = "mqtt://localhost/a/#/b"\nx = "a"\ny = "b"', "not an MQTT topic"),
        ('url = "mqtt://localhost/a?qos=7"\nx = "a"\ny = "b"', "qos must be"),
        ('url = "amqp://localhost/a"\nx = "a"\ny = "b"', "must start with mqtt://"),
        ('x = "a"\ny = "b"', "url"),
        ("url = ", "watch.toml"),
    ],
)
def test_bad_settings_are_refused_before_connecting(tmp_path, text, message):
    (tmp_path / "watch.toml").write_text(text)
    refusal = cli.refusal("watch", tmp_path / "watch.toml")
    assert message in refusal
    assert "pass/word" not in refusal


def test_a_replayed_file_takes_the_options_of_analyze(tmp_path, rng):
    x, noise = rng.normal(size=(2, 400)).round(3)
    y = (np.roll(x, 2) + 0.3 * noise).round(3)
    y[200:205], y[300:303] = -999, 0
    zeros = np.count_nonzero(x == 0) + np.count_nonzero(y == 0)
    times = np.datetime64("2024-01-01T01:00:00") + np.arange(400)
    rows = (f"{t},a,{a},{b}\n{t},b,{b},{a}\n" for t, a, b in zip(times, x, y, strict=True))
    with zipfile.ZipFile(tmp_path / "plant.zip", "w") as archive:
        archive.writestr("new.csv", "time,unit,x,y\n" + "".join(rows))
        archive.writestr("old.csv", "time,unit,x,y\n2020-01-01,a,1,2\n")
    pair = tmp_path / "plant.zip", "--x", "x", "--y", "y"
    flags = "--table", "new.csv", "--timezone", "Europe/Oslo", "--missing", 0
    state = "--checkpoint", tmp_path / "state"
    report = watch(*pair, *flags, "--where", "unit=a", *state)[-1]
    assert (report["verdict"], report["x_to_y"]["delay"]) == ("x_causes_y", 2)
    assert report["time"] == 1_704_067_200 + 399
    assert report["skipped"]["missing"] == 5 + zeros
    assert "where=['unit=a']" in cli.refusal("watch", *pair, *flags, "--where", "unit=b", *state)
    (tmp_path / "watch.toml").write_text(
        f'url = "{pair[0]}"\nx = "x"\ny = "y"\ntable = "new.csv"\nwhere = "unit=b"\nmissing = 0\n'
    )
    service = Service(read_settings(tmp_path / "watch.toml", {"keep_sentinels": True}), None)
    asyncio.run(service.run(asyncio.Event()))
    assert service.latest()[0]["skipped"]["missing"] == zeros
    assert "where is for replaying a file" in cli.refusal("watch", "-", *pair[1:], "--where", "a=b")


async def test_the_metrics_say_what_the_last_drift_changed(table):
    service = Service(settings_from({"url": str(table), "x": "x", "y": "y"}), None)
    await service.run(asyncio.Event())
    found = {
        (sample.name.removeprefix("streamdi_last_drift_"), sample.labels["when"]): sample.value
        for family in ServiceCollector(service).collect()
        for sample in family.samples
        if sample.labels.get("change") == "vanished"
    }
    assert found["gain", "before"] == pytest.approx(1, abs=0.15)
    assert (found["gain", "after"], found["delay_seconds", "before"]) == (0, pytest.approx(2))
    assert found["bits", "before"] > 1 > found["bits", "after"]


def test_an_unusable_checkpoint_is_reported_and_left_alone(table, tmp_path):
    state = tmp_path / "state"
    arguments = table, "--x", "x", "--y", "y", "--checkpoint", state
    first = watch(*arguments)[-1]
    assert watch(*arguments, "--depth", 2)[-1]["x_to_y"] == first["x_to_y"]
    good = state.read_bytes()
    flipped = good[:500] + bytes([good[500] ^ 1]) + good[501:]
    for content, flags, message in (
        (good, ("--window", 100), "other settings (window=None)"),
        (flipped, (), "corrupt"),
        (good[:-9], (), "truncated"),
        (b"", (), "truncated"),
    ):
        state.write_bytes(content)
        assert message in cli.refusal("watch", *arguments, *flags)
        assert state.read_bytes() == content
    with CheckpointFile(state):
        assert "another process is using" in finished(tmp_path, *arguments).log


async def test_replay_keeps_the_chosen_speed_and_resumes(table, monkeypatch):
    now, seen = 0.0, []
    monkeypatch.setattr(
        "streamdi.connectors.feed.replay.time", SimpleNamespace(monotonic=lambda: now)
    )
    async with FileSource(table, ["x", "y"], speed=1_000) as source:
        for now in 0.0, 0.1, 0.3:
            seen += await source.batch()
            assert len(seen) == sum(t <= READINGS[0][2] + 1_000 * now for *_, t in READINGS)
    rest = FileSource(table, ["x", "y"])
    rest.resume(source.position())
    async with rest:
        seen += [message async for message in rest]
    assert [(m.payload, m.time) for m in seen] == [({s: v}, t) for s, v, t in READINGS]


async def test_a_place_that_release_1_saved_in_a_file_counts_its_repeated_rows(tmp_path):
    rows = [f"{START + t},{t % 7},{t % 5}\n" for t in range(300) for _ in range(1 + (t % 10 == 0))]
    (tmp_path / "plant.csv").write_text("time,x,y\n" + "".join(rows))

    async def rest(position):
        source = WatchedFile(tmp_path / "plant.csv", ["x", "y"])
        source.resume(position)
        async with source:
            times = [message.time - START async for message in source]
        return times[0], source.position()

    assert await rest(110) == (100, 330)
    assert await rest([110]) == (110, [300])


async def test_a_program_gets_a_files_labels_as_written_and_a_watch_as_analyze_does(tmp_path, rng):
    path, modes = tmp_path / "fan.csv", rng.choice(["On", "off", "lo"], 400).tolist()
    rows = (f"{START + t},{mode},{modes[t - 2]}\n" for t, mode in enumerate(modes))
    path.write_text("time,x,y\n" + "".join(rows))
    async with FileSource(path, ["x", "y"]) as source:
        assert [message.payload["x"] async for message in source] == modes
    analysed = cli.result("analyze", path, "--x", "x", "--y", "y")
    assert watch(path, "--x", "x", "--y", "y")[-1]["x_to_y"] == analysed["x_to_y"]


async def test_several_series_are_replayed_for_a_program_but_not_watched(tmp_path, caplog):
    rows = (f"{START + t},{t % 7},{t % 5},00{t % 2}\n" for t in range(50))
    (path := tmp_path / "pumps.csv").write_text("time,x,y,id\n" + "".join(rows))
    async with FileSource(path, ["x", "y"]) as source:
        assert len(await source.batch()) == source.position() == 50
    assert "told apart by 'id' ('000', '001'). They were taken as one" in caplog.text
    assert "--key field:id" in finished(tmp_path, path, "--x", "x", "--y", "y").log


def test_an_edges_event_says_its_gain_and_its_doubt():
    edge = {"source": "a", "target": "b", "gain": 2.5, "confidence": "tentative"}
    event = {"type": "edge", "key": None, "time": None, "sample": 9, "edge": edge}
    assert event_text(event | {"change": "appeared"}).endswith("b appeared (gain 2.5; tentative)")
    assert event_text(event | {"change": "vanished"}).endswith("a -> b vanished")


async def test_any_async_iterable_is_a_feed_and_its_error_arrives():
    async def feed():
        for number in np.arange(5_000):
            yield {"n": number}
        await asyncio.sleep(0.1)
        raise OSError("the cable is out")

    seen = []
    with pytest.raises(OSError, match="cable"):  # noqa: PT012
        async with IterableSource(feed()) as source:
            async for message in source:
                seen.append(message.payload["n"])
    assert seen == list(range(5_000))


def test_what_survives_a_slow_collection_is_left_out_of_the_next(monkeypatch):
    def is_visited(thing):
        return any(found is thing for found in gc.get_objects())

    monkeypatch.setattr(collector, "SLOW_SECONDS", -1)
    expiries = 0
    with collector.short_collections(lambda: expiries):
        survivor = [[]]
        assert is_visited(survivor)
        gc.collect()
        assert not is_visited(survivor)
        monkeypatch.setattr(collector, "SLOW_SECONDS", 99)
        expiries = collector.EXPIRIES_PER_THAW
        gc.collect()
        assert is_visited(survivor)
