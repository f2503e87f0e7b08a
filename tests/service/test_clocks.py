"""Devices whose clocks are wrong. Arrival times are the test's own."""

import asyncio
import json
import re
import time
from datetime import datetime
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import cli
import numpy as np
import pytest
import stored
from brokers import START, free_port, get, has_read, service, until
from quixstreams import MessageContext
from quixstreams.context import set_message_context

from streamdi.connectors import Message, MonitorStep
from streamdi.reports import VerdictChange
from streamdi.service.fleet import Fleet
from streamdi.service.watches import Watch, settings_from
from streamdi.views import serving
from streamdi.views.text import event_text

HOUR = 3_600


def right(time):
    return time


def sent(x=right, y=right, arrival=right, steps=900, step=1.0):
    """x drives y two steps later. Each function gives a clock's time from the true one."""
    rng = np.random.default_rng(1)
    source = rng.normal(size=steps)
    values = {"x": source, "y": np.roll(source, 2) + 0.3 * rng.normal(size=steps)}
    for number in range(steps):
        true = START + number * step
        for name, clock in ("x", x), ("y", y):
            payload = json.dumps({name: values[name][number], "time": clock(true)})
            yield Message(name, payload, arrival(true) + rng.uniform(0, 0.02 * step))


def watched(messages, **watch):
    """The last report, and all the events."""
    signals = {} if "signals" in watch else {"x": "x", "y": "y"}
    fleet = Fleet(settings_from({"url": "", **signals, **watch}).watch, Watch.new_reader, now=0)
    events = []
    for number, message in enumerate(messages):
        fleet.take([message], number / 2)
        if number % 100 == 0:
            events += fleet.events(number / 2)
            fleet.reports(number / 2, 0)
    return fleet.tracked[0].report(number / 2, final=True), events + fleet.events(number / 2)


def outcome(report):
    delay = report["x_to_y"]["delay"] or report["y_to_x"]["delay"]
    return report["verdict"], delay, report["confidence"], report["status"]


GOOD = "x_causes_y", 2, "firm", "live"


def shifted(by, start=0, stop=1e9):
    return lambda true: true + by * (start <= true - START < stop)


@pytest.mark.parametrize(("ahead", "told"), [(0, ["firm"]), (5, [])])
def test_a_verdict_that_turns_firm_is_told_only_if_the_clocks_allow(monkeypatch, ahead, told):
    fleet = Fleet(settings_from({"url": "", "x": "x", "y": "y"}).watch, Watch.new_reader, now=0)
    fleet.take(list(sent(x=shifted(ahead))), 0)
    monitor = fleet.tracked[0].live.monitor
    verdict = monitor.report().verdict
    firmed = VerdictChange(verdict, verdict, 899, START + 899, "firm")
    monkeypatch.setattr(type(monitor), "events", lambda _: [firmed])
    assert [event["confidence"] for event in fleet.events(0)] == told


def test_a_fast_clock_gives_no_firm_verdict_and_an_offset_mends_it():
    report, events = watched(sent(x=shifted(5)))
    assert outcome(report) == ("y_causes_x", 3, "tentative", "live")
    assert report["clock_offsets"] == pytest.approx({"x": 5, "y": 0}, abs=0.02)
    assert re.match(r"The clock of x is [45][.\d]*s ahead of that of y", report["notes"][0])
    assert [event_text(event).partition("Verdict: ")[2] for event in events] == ["y leads x"]
    mended = watched(sent(x=shifted(5)), offset={"x": "5s"})[0]
    assert (outcome(mended), mended["notes"]) == (GOOD, [])


def test_an_offset_too_small_to_reverse_the_lead_is_only_noted():
    report = watched(sent(y=shifted(1)))[0]
    assert outcome(report) == ("x_causes_y", 3, "firm", "live")
    assert "The clock of y is" in report["notes"][0]
    assert watched(sent(y=shifted(0.1)))[0]["clock_notes"] == ()


def test_a_lead_that_is_all_offset_is_tentative():
    ahead = [
        Message(m.topic, m.payload, m.time + 1.95 * (m.topic == "x")) for m in sent()
    ]  # as if x's clock were slow by nearly the delay
    assert outcome(watched(ahead)[0]) == ("x_causes_y", 2, "tentative", "live")


def test_a_graphs_edges_are_doubted_too():
    report = watched(sent(x=shifted(5)), signals=["x", "y"])[0]
    assert [(edge["source"], edge["confidence"]) for edge in report["edges"]] == [
        ("y", "tentative")
    ]
    assert "ahead" in report["notes"][0]


def test_a_worker_doubts_and_remembers_why():
    store, records = stored.Store(), []
    for offset, message in enumerate(sent(x=shifted(5), steps=502)):
        if offset in (0, 996):
            step = MonitorStep(x="x", y="y", alpha=0.01 if offset == 0 else 0.001)
        set_message_context(MessageContext("plant", 0, offset, 0))
        records += step(message.payload, b"pump", round(1_000 * message.time), None, store)
    report = records[-1]
    assert (report["verdict"], report["confidence"]) == ("y_causes_x", "tentative")
    assert report["alpha"] == 0.001


@pytest.mark.parametrize("pace", [0.001, 0.5, 0.85])
def test_a_backlog_is_no_offset(pace):
    """y's readings come late, and catch up."""
    messages = [
        Message(
            m.topic,
            m.payload,
            m.time + (m.topic == "y") * (1 - pace) * max(START + 600 - m.time, 0),
        )
        for m in sent()
    ]
    report = watched(sorted(messages, key=lambda message: message.time))[0]
    assert (outcome(report), report["notes"]) == (GOOD, [])


def test_setting_this_hosts_clock_is_no_offset():
    for by in HOUR, -HOUR, 20:
        report, events = watched(sent(arrival=shifted(by, start=400)))
        assert (outcome(report), report["notes"], report["samples"]) == (GOOD, [], 900)
        assert [event["type"] for event in events] == ["verdict"]


def test_local_time_beside_utc_is_named_and_a_zone_mends_it():
    def berlin(true):
        return datetime.fromtimestamp(true, ZoneInfo("Europe/Berlin")).isoformat()[:19]

    report = watched(sent(x=berlin))[0]
    assert report["status"] == "mistimed"
    assert "is 1h ahead of that of y" in report["notes"][0]
    assert outcome(watched(sent(x=berlin), zone="Europe/Berlin")[0]) == GOOD


def test_an_offset_of_zero_vouches_for_a_clock_on_a_slow_path():
    late = [Message(m.topic, m.payload, m.time + 700 * (m.topic == "y")) for m in sent(steps=1_600)]
    late.sort(key=lambda message: message.time)
    assert watched(late[:-700])[0]["status"] == "mistimed"
    assert outcome(watched(late[:-700], offset={"y": 0})[0]) == GOOD


@pytest.mark.parametrize(
    ("clocks", "note"),
    [
        ({"x": lambda true: true - START}, "The clock of y is 53"),
        ({"x": lambda true: true - START, "arrival": lambda _: START}, "The clock of y is 53"),
        ({"x": lambda _: 0}, "The clock of x stands still"),
        ({"x": lambda _: START, "y": lambda _: START}, "stands still"),
    ],
)
def test_a_stuck_clock_is_not_healthy(clocks, note):
    report = watched(sent(**clocks))[0]
    assert report["status"] == "mistimed"
    assert note in report["notes"][0]


def test_times_in_whole_minutes_are_not_stuck():
    minutes = dict.fromkeys("xy", lambda true: true // 60 * 60)
    assert watched(sent(**minutes, steps=879))[0]["status"] == "live"


@pytest.mark.parametrize("settings", [{}, {"lateness": "20s"}])
@pytest.mark.parametrize("signals", ["x", "xy"])
def test_three_readings_an_hour_ahead_cost_three_steps(settings, signals):
    clocks = dict.fromkeys(signals, shifted(HOUR, 4_000, 4_030))
    report = watched(sent(**clocks, step=10), **settings)[0]
    assert outcome(report) == GOOD
    assert (report["samples"], report["skipped"]["bad"]) == (897, 3 * len(signals))
    assert "left out for a time far ahead of their arrival: 3" in report["notes"][0]


@pytest.mark.parametrize("by", [HOUR, -HOUR, 100, -START])
@pytest.mark.parametrize("signals", ["x", "xy"])
def test_a_lasting_jump_is_undone(by, signals):
    report, events = watched(sent(**dict.fromkeys(signals, shifted(by, start=400))))
    assert outcome(report) == GOOD
    assert report["samples"] >= 885
    jumps = [(e["signal"], e["seconds"], e["undone"]) for e in events if e["type"] != "verdict"]
    assert jumps == [(signal, pytest.approx(by, abs=0.5), True) for signal in signals]


def test_a_clock_that_comes_back_is_believed_at_once():
    report, events = watched(sent(x=shifted(HOUR, 300, 600)))
    assert (outcome(report), report["skipped"]["late"]) == (GOOD, 0)
    assert [event_text(event) for event in events if event["type"] == "clock"] == [
        "The clock of x jumped forward by 1h; that is undone",
        "The clock of x jumped back by 1h",
    ]


def test_a_clock_that_is_set_after_booting_in_1970_leaves_no_doubt():
    assert outcome(watched(sent(x=shifted(-START, stop=60)))[0]) == GOOD


def test_doubt_lasts_as_long_as_the_samples_that_it_touched():
    def mended(steps):
        return watched(sent(x=shifted(5, stop=300), steps=steps), window=400)[0]

    assert mended(600)["notes"][0].startswith("The clock of x was 5")
    assert (outcome(report := mended(1_200)), report["clock_notes"]) == (GOOD, ())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--zone", "Mars/Base"), "not a name such as Europe/Berlin"),
        (("--offset", "5s"), "as in x=5s"),
        (("--offset", "z=5s"), "the signals are ['x', 'y']"),
        (("--offset", "x=soon"), "offset must be a duration"),
    ],
)
def test_bad_zones_and_offsets_are_refused(flags, message):
    assert message in cli.refusal("watch", "-", "--x", "a", "--y", "b", *flags)


async def test_on_a_broker_a_fast_clock_is_doubted_and_a_stuck_one_fails_the_health_check(
    mosquitto, tmp_path, monkeypatch
):
    url, state, port = f"{mosquitto.url}/+", tmp_path / "state", free_port()
    fast, stuck = list(sent(x=shifted(5), steps=350)), list(sent(x=lambda _: 0, steps=5))
    arrivals = (message.time for message in fast + stuck)
    clock = SimpleNamespace(time=arrivals.__next__, monotonic=time.monotonic)
    monkeypatch.setattr("streamdi.connectors.mqtt.client.time", clock)
    async with service(url, state, stale_after="1h") as running:
        await mosquitto.send((m.topic, m.payload) for m in fast)
        await has_read(running, len(fast))
    assert outcome(running.heard[-1])[:3] == ("y_causes_x", 3, "tentative")
    async with service(url, state, stale_after="1h") as running, serving(running, str(port)):
        assert running.fleet.tracked[0].report(0)["confidence"] == "tentative"
        await mosquitto.send((m.topic, m.payload) for m in stuck)
        await has_read(running, len(stuck))
        await until(lambda: running.heard.of("report"))
        status, health = await asyncio.to_thread(get, port, "healthz")
        metrics = (await asyncio.to_thread(get, port, "metrics"))[1]
    assert (status, json.loads(health)["status"]) == (503, "mistimed")
    assert 'streamdi_mistimed{key="",name="x ~ y"} 1.0' in metrics
    assert "streamdi_clock_offset_seconds{" in metrics
