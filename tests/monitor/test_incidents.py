"""One fault is one incident, on the signal to look at."""

import itertools
import json
import subprocess

import cli
import numpy as np
import pandas as pd
import plants
import pytest
from analog import late, settle
from plants import FAULT, REPAIR, ROWS, chain
from processes import autoregression as ar
from runs import generators, report_on

from streamdi import CausalGraph, Monitor, VerdictChange, analyze, analyze_graph
from streamdi.forecast import Channel, Twin, follow

KINDS = {
    "weaker": {"changed"},
    "dead": {"unresponsive"},
    "offset": {"departed"},
    "frozen": {"frozen"},
    "silent": {"silent"},
}


def watched(table, rows=None, **settings):
    graph = CausalGraph(list(table), **settings)
    graph.update_many({name: values[:rows] for name, values in table.items()})
    return graph


@pytest.mark.parametrize("fault", plants.FAULTS)
def test_a_fault_in_a_chain_is_one_incident_that_closes(fault):
    for rng in generators(3):
        graph = watched(chain(rng, fault))
        (incident,) = graph.report().incidents
        assert (incident.signal, incident.sources, incident.outcome) == ("b", ("a",), "recovered")
        assert incident.kind in KINDS[fault]
        assert abs(incident.began - FAULT) < 20
        assert FAULT < incident.sample < FAULT + 60
        assert REPAIR < incident.ended < REPAIR + 300
        assert [news.change for news in graph.incident_changes()] == ["opened", "closed"]
        assert graph.incident_changes() == []
        assert [event.change for event in graph.events()] == ["appeared"] * 3


def test_an_input_that_moves_far_is_no_incident():
    for rng in generators(3):
        table = chain(rng, "a moves far")
        assert watched(table).report().incidents == ()
        assert report_on(table["a"], table["b"]).incidents == ()


def test_the_sentence_is_in_the_signals_own_units(rng):
    valve = ar(rng, 2_100, 0.5) / 100 + 40
    flow = (
        2 * late(valve - 40, 1)
        + 80
        + 5 * (np.arange(2_100) >= 2_000)
        + rng.normal(size=2_100) / 500
    )
    (incident,) = report_on(valve, flow, 1.7e9 + np.arange(2_100.0)).incidents
    assert incident.sentence("valve", "flow") == (
        "flow reads 85 where 80 was expected from valve, since 2023-11-14 22:46:40."
    )


def test_a_dead_link_is_marked_and_leaves_once_it_is_the_new_normal(rng):
    a = ar(rng, 9_000, 0.8)
    b = late(a, 2) * (np.arange(9_000) < 3_000) + 0.3 * rng.normal(size=9_000)
    table = {"a": a, "b": b, "c": late(b, 1) + 0.1 * rng.normal(size=9_000)}
    early, later = (watched(table, rows).report() for rows in (4_500, 9_000))
    assert {(e.source, e.target): e.broken for e in early.edges} == {
        ("a", "b"): True,
        ("b", "c"): False,
    }
    assert early.sentence().startswith("b no longer follows a")
    assert [(e.source, e.target) for e in later.edges] == [("b", "c")]
    assert [(i.signal, i.outcome) for i in later.incidents] == [("b", "new_normal")]


def test_a_broken_link_is_told_as_it_was_and_no_verdict_flickers(rng):
    table, monitor = chain(rng, "dead"), Monitor(window=500)
    for start in range(0, ROWS, 100):
        monitor.update_many(*(table[name][start : start + 100] for name in "ab"))
        if FAULT <= start < REPAIR:
            report = monitor.report()
            assert report.former == ("x_causes_y", 2, pytest.approx(1, abs=0.1))
            assert (
                "On the earlier samples, x drives y with a delay of 2 samples" in report.sentence()
            )
            assert "No evidence" not in report.sentence()
    told = [event.verdict for event in monitor.events() if isinstance(event, VerdictChange)]
    assert told in (["x_causes_y"], ["x_causes_y", "none", "x_causes_y"])


@pytest.mark.parametrize("struck", [0, 1])
def test_of_two_that_move_together_the_one_that_leapt_is_blamed(struck, rng):
    both = ar(rng, 3_000, 0.9) + 0.2 * rng.normal(size=(2, 3_000))
    both[struck, 2_500:] += 15
    assert [incident.signal for incident in report_on(*both).incidents] == ["xy"[struck]]


@pytest.mark.parametrize("gain", [0.8, 1.2])
def test_a_rising_gain_is_noticed_as_a_falling_one_is(gain):
    for rng in generators(5):
        x = ar(rng, 3_400, 0.85)
        pushed = np.where(np.arange(3_400) < 3_000, 1, gain) * late(x, 2)
        report = report_on(x, settle(pushed, 0.75) + 0.15 * rng.normal(size=3_400))
        assert [d.change for d in report.drifts] == ["weakened" if gain < 1 else "strengthened"]
        assert [incident.signal for incident in report.incidents] == ["y"]


def test_a_worse_fault_is_told_while_a_lesser_one_is_open(rng):
    x, gain = ar(rng, 4_000, 0.85), np.repeat([2, 1, 0], [3_000, 600, 400])
    first, second = report_on(x, gain * late(x, 2) + 0.2 * rng.normal(size=4_000)).incidents
    assert (first.kind, first.outcome) == ("changed", "superseded")
    assert first.scale == pytest.approx(0.5, abs=0.1)
    assert (second.kind, second.began) == ("unresponsive", pytest.approx(3_600, abs=20))


def test_a_switch_and_rain_may_rest(rng):
    switch = np.cumsum(rng.random(20_000) < 0.02) % 2
    rain = rng.exponential(size=20_000) * (ar(rng, 20_000, 0.9) > 2.5)
    river = settle(late(rain, 1) + late(switch, 2), 0.9) + 0.02 * rng.normal(size=20_000)
    assert watched({"switch": switch, "rain": rain, "river": river}).report().incidents == ()


def test_a_signal_that_stops_reporting_is_named_while_it_is_silent(rng):
    table, monitor = chain(rng), Monitor()
    for second in range(1_100):
        monitor.observe("x", table["a"][second], second)
        if second < 1_000:
            monitor.observe("y", table["b"][second], second)
        monitor.advance(second)
    assert [(i.signal, i.kind, i.ended) for i in monitor.report().incidents] == [
        ("y", "silent", None)
    ]


@pytest.mark.parametrize("fault", ["dead", "offset", "frozen"])
@pytest.mark.parametrize("window", [None, 1_000])
@pytest.mark.parametrize("is_graph", [False, True])
def test_batching_and_restarts_change_nothing_and_tell_nothing_twice(is_graph, window, fault, rng):
    rows = np.column_stack(list(chain(rng, fault).values()))

    def fed(ends):
        observer = CausalGraph(list("abcd"), window=window) if is_graph else Monitor(window=window)
        told = []
        for part in itertools.starmap(slice, itertools.pairwise(ends)):
            observer.update_many(*([rows[part]] if is_graph else rows[part, :2].T))
            told += observer.incident_changes()
            observer = type(observer).from_bytes(observer.to_bytes())
        return told, observer.to_bytes()

    cuts = sorted({*rng.integers(1, ROWS, 12).tolist(), FAULT + 5, FAULT + 18, REPAIR + 40})
    whole = fed([0, ROWS])
    assert len(whole[0]) == 2
    assert fed([0, *cuts, ROWS]) == whole


def test_the_twin_is_least_squares_on_the_sources_latest_values(rng):
    x = rng.normal(size=3_000)
    values = np.column_stack([x, 1e6 + 2 * late(x, 1) - late(x, 2) + 0.1 * rng.normal(size=3_000)])
    twin = Twin(1).replaced((Channel(0),), values[:2_800], np.ones(2_800, bool), 2_800)
    assert follow([twin], [twin.inputs(values)], 2_800, 2_800, 3_000) == (3_000, False)
    seen, placed = twin.lately(3_000, 200)
    assert seen == pytest.approx(values[2_800:, 1], abs=1e-5)
    assert placed == pytest.approx(1e6 + (2 * late(x, 1) - late(x, 2))[2_800:], abs=0.04)
    assert twin.following(3_000, 200).scale == pytest.approx(1, abs=0.02)


def test_an_analysis_tells_and_draws_its_incidents(rng):
    frame = pd.DataFrame(chain(rng, "offset"))
    for result in analyze(frame, x="a", y="b"), analyze_graph(frame):
        assert "Incident, closed: b is back to normal" in str(result)
        assert [one["kind"] for one in result.to_dict()["incidents"]] == ["departed"]
        panels = [
            p for p in result.plot().axes if any(s.get_gid() == "incident" for s in p.patches)
        ]
        assert [(panel.get_title("left"), len(panel.lines) >= 2) for panel in panels] == [
            ("b", True)
        ]


@pytest.mark.parametrize("signals", [("--x", "a", "--y", "b"), [f"--signal={s}" for s in "abcd"]])
def test_watch_tells_an_incident_once_across_a_restart(signals, rng, tmp_path):
    frame, told = pd.DataFrame(chain(rng, "frozen")).assign(time=1.7e9 + np.arange(ROWS)), []
    for rows in FAULT + 300, ROWS:
        frame[:rows].to_csv(path := tmp_path / "plant.csv", index=False)
        words = "watch", path, *signals, "--checkpoint", tmp_path / "plant.state", "--json"
        records = map(json.loads, subprocess.check_output(cli.command(*words)).splitlines())
        told += [record for record in records if record["type"] == "incident"]
    assert [(r["change"], r["signal"]) for r in told] == [("opened", "b"), ("closed", "b")]
    assert told[0]["sentence"].startswith("b is frozen at ")
