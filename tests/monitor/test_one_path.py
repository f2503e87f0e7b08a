"""Every reader gets the same decision, with the same doubts, and can learn why."""

import json
import re

import cli
import numpy as np
import pandas as pd
import pytest
from analog import late, settle
from processes import autoregression as ar
from runs import generators, report_on

from streamdi import CausalGraph, Monitor, VerdictChange, analyze, analyze_graph
from streamdi.inference import DOUBTS, MARGINS
from streamdi.reports import with_clock_doubt


@pytest.mark.parametrize("frozen", [0, 1])
def test_a_frozen_sensor_drives_nothing_and_is_named(frozen):
    for rng in generators(3):
        x = ar(rng, 4_000, 0.97) + 0.2 * rng.normal(size=4_000).cumsum()
        both = np.array([x, settle(late(x, 2), 0.8) + 0.1 * rng.normal(size=4_000)])
        both[frozen, 2_000:] = both[frozen, 1_999]
        monitor = Monitor(window=1_000)
        for start in range(0, 4_000, 100):
            monitor.update_many(*both[:, start : start + 100])
            report = monitor.report()
            assert report.verdict in ("x_causes_y", "none")
        assert (report.frozen[frozen], report.frozen[1 - frozen]) == (2_000, 0)
        assert any("frozen" in note for note in report.notes())


def test_a_signal_that_often_rests_is_not_frozen(rng):
    setpoint = np.repeat(rng.normal(size=60), rng.integers(20, 200, 60))
    report = report_on(setpoint, late(setpoint, 2) + 0.05 * rng.normal(size=len(setpoint)))
    assert (report.verdict, report.frozen) == ("x_causes_y", (0, 0))


@pytest.mark.parametrize(
    ("bend", "size", "lag"), [(np.square, 0.3, 5), (np.abs, 0.9, 2), (np.cos, 0.9, 1)]
)
def test_a_bent_link_shows_beside_a_far_larger_same_step(bend, size, lag, rng):
    x, noise = rng.normal(size=(2, 20_000))
    report = report_on(x, 2 * x + size * late(bend(x), lag) + noise)
    assert report.same_step.bits > 10 * report.x_to_y.bits
    assert (report.verdict, report.x_to_y.delay, report.x_to_y.form) == ("x_causes_y", lag, "curve")


@pytest.mark.parametrize("every", [4, 6, 15])
@pytest.mark.parametrize("method", ["linear", "cubic", "pchip"])
def test_a_target_that_was_filled_in_is_never_a_firm_cause(method, every, rng):
    level = rng.normal(size=3_001).cumsum()
    x, y = (late(level, lag) + 0.3 * rng.normal(size=3_001) for lag in (0, 2))
    filled = pd.Series(y).where(np.arange(3_001) % every == 0).interpolate(method)
    report = report_on(x, filled.to_numpy())
    is_right = report.verdict in ("x_causes_y", "none")
    assert is_right or ("interpolated" in report.doubts if method == "linear" else report.doubts)


def test_two_faint_leads_beside_a_large_same_step_are_not_firmly_mutual():
    reports = []
    for rng in generators(5):
        shared, a, b = rng.normal(size=(3, 8_000))
        x, y = (3 * shared + own + 0.6 * late(other, 1) for own, other in ((a, b), (b, a)))
        reports.append(report_on(x, y))
    mutual = [report.doubts for report in reports if report.verdict == "mutual"]
    assert mutual
    assert all("same_step" in doubts for doubts in mutual)


def test_a_verdict_that_turns_firm_is_told_once():
    began_tentative = 0
    for rng in generators(10):
        x, noise = rng.normal(size=(2, 20_000))
        monitor = Monitor()
        monitor.update_many(x, 0.08 * late(x, 1) + noise)
        told = [e for e in monitor.events() if isinstance(e, VerdictChange)]
        assert [e.confidence for e in told] in (["firm"], ["tentative", "firm"])
        assert told[-1].previous == ("x_causes_y" if len(told) == 2 else "none")
        began_tentative += len(told) == 2
    assert began_tentative


def test_the_clocks_are_doubted_once(rng):
    x, noise = rng.normal(size=(2, 600))
    report = report_on(x, late(x, 1) + noise, np.arange(600.0))
    assert with_clock_doubt(with_clock_doubt(report, 5, "A."), 9, "B.").doubts == ("clocks",)


def test_reading_changes_nothing(rng):
    x = ar(rng, 3_000, 0.8)
    y, read, unread = late(x, 30) ** 2 + late(x, 30) + rng.normal(size=3_000), Monitor(), Monitor()
    unread.update_many(x, y)
    for start in range(0, 3_000, 70):
        read.update_many(x[start : start + 70], y[start : start + 70])
        read.report(), read.explain()
    assert read.to_bytes() == unread.to_bytes()


def test_the_explanation_adds_up_to_the_reports_p_value(rng):
    x = ar(rng, 700, 0.9)
    result = analyze(x, 0.15 * late(x, 2) + rng.normal(size=700))
    forward = result.explain().split("y -> x")[0]
    raw = float(re.search(r"raw evidence (\S+) bits", forward)[1])
    margins = [float(cost) for cost in re.findall(r"less (\S+):", forward)]
    assert len(margins) == len(MARGINS)
    assert raw - sum(margins) == pytest.approx(-np.log2(result.x_to_y.p_value), abs=0.4)
    for doubt, ground in DOUBTS.items():
        is_tried = ground.holds is not None and "x_causes_y" in ground.verdicts
        assert (f"  {doubt}: " in result.explain()) == is_tried


def test_a_restart_is_explained(rng):
    x, noise = rng.normal(size=(2, 1_000))
    monitor = Monitor()
    assert "Nothing has been weighed" in monitor.explain()
    monitor.update_many(x, late(x, 40) + noise)
    assert "a link showed after 40 samples" in monitor.explain()


def chain(rng):
    pump, noise, more = rng.normal(size=(3, 1_500))
    flow = late(pump, 1) + noise / 2
    return pd.DataFrame({"pump": pump, "flow": flow, "level": late(flow, 2) + more / 2})


def test_a_graph_says_what_became_of_each_link(rng):
    text = analyze_graph(chain(rng)).explain()
    assert "pump -> level\n  No edge: other signals explain it." in text
    assert text.count("It is an edge.") == text.count("raw evidence") == 2


def test_a_name_cannot_add_a_line_to_an_explanation(rng):
    graph = CausalGraph(["pump\nIt is an edge.", "flow", "level"])
    graph.update_many(chain(rng).to_numpy())
    assert "It is an edge." not in graph.explain().splitlines()


@pytest.mark.parametrize("words", [("graph",), ("analyze", "--x", "pump", "--y", "flow")])
def test_the_commands_explain(words, rng, tmp_path):
    chain(rng).to_csv(path := tmp_path / "plant.csv", index=False)
    printed = cli.run(words[0], path, *words[1:], "--explain", "--json").out
    assert "pump -> flow\n" in json.loads(printed)["explanation"]
