import itertools
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import pandas as pd
import processes
import pytest
from runs import generators, report_on

from streamdi import Drift, Monitor, VerdictChange, simulate


def test_direction_delay_and_strength_do_not_depend_on_the_column_order():
    link = simulate.noisy_copy(5_000, lag=7, seed=1)
    times = 1.7e9 + 10.0 * np.arange(5_000)
    one, other = report_on(link.x, link.y, times), report_on(link.y, link.x, times)
    assert (one.verdict, other.verdict) == ("x_causes_y", "y_causes_x")
    assert (one.x_to_y, one.y_to_x, one.same_step) == (other.y_to_x, other.x_to_y, other.same_step)
    assert (one.samples, one.x_to_y.delay, one.x_to_y.delay_seconds) == (5_000, 7, 70)
    assert one.x_to_y.bits == pytest.approx(link.forward, abs=0.05)
    assert one.sentence("a", "b") == other.sentence("b", "a")


@pytest.mark.parametrize(
    ("forward", "back", "verdict"),
    [
        (0.1, 0.12, "mutual"),
        (0.05, 0.35, "x_causes_y"),
        (0.35, 0.05, "y_causes_x"),
        (0.5, 0.5, "none"),
    ],
)
def test_the_papers_four_cases(forward, back, verdict, rng):
    x, y = processes.flips(rng, 5_000, back), processes.flips(rng, 5_000, forward)
    for i in range(1, len(x)):
        x[i] ^= y[i - 1]
        y[i] ^= x[i - 1]
    assert report_on(x, y).verdict == verdict


@pytest.mark.parametrize("kind", ["bits", "sticky bits", "floats", "slow floats", "walk"])
def test_a_same_step_link_has_no_direction(kind, rng):
    if "bits" in kind:
        x = simulate.independent_chains(8_000, 0.1 if "sticky" in kind else 0.5, 2, seed=rng).x
        y = x ^ processes.flips(rng, len(x), 0.1)
    else:
        x = processes.autoregression(rng, 8_000, {"floats": 0, "slow floats": 0.7, "walk": 1}[kind])
        y = x + 0.3 * rng.normal(size=len(x))
    report = report_on(x, y)
    assert report.verdict == "none"
    assert report.same_step.p_value < 1e-9
    assert "within one step" in report.sentence()


@pytest.mark.parametrize(("memory", "noise"), [(0.8, 3), (0.9, 4), (0.99, 15)])
def test_a_noisy_follower_gets_no_credit_for_its_sources_return_to_the_mean(memory, noise):
    for rng in generators(6):
        x = processes.autoregression(rng, 8_000, memory)
        report = report_on(x[1:], x[:-1] + noise * rng.normal(size=7_999))
        assert (report.verdict, report.y_to_x.delay) == ("x_causes_y", None)


def test_x_first_counts_the_same_step_as_forward():
    link = simulate.noisy_copy(2_000, lag=0, seed=2)
    report = report_on(link.x, link.y, x_first=True)
    assert (report.verdict, report.x_to_y.delay, report.same_step) == ("x_causes_y", 0, None)


@pytest.mark.parametrize("noise", [0, 1, 10])
def test_independent_walks_have_no_verdict(noise):
    verdicts = []
    for rng in generators(20):
        x, y = processes.walk(rng, 3_000, noise), processes.walk(rng, 3_000, noise)
        monitor = Monitor()
        monitor.observe_many("x", x, processes.jittered_times(rng, 3_000, 1.0))
        monitor.observe_many("y", y, processes.jittered_times(rng, 3_000, 1.3))
        monitor.flush()
        verdicts += [report_on(x, y).verdict, monitor.report().verdict]
    assert verdicts.count("none") >= 38


def test_a_long_run_does_not_turn_misfit_into_a_link(rng):
    report = report_on(processes.volatile(rng, 500_000), processes.volatile(rng, 500_000))
    assert (report.verdict, report.drifts) == ("none", ())


@pytest.mark.parametrize("hours_apart", [1, 0.25, 0.7])
def test_among_bins_a_shared_cycle_is_named_and_can_be_removed(hours_apart):
    times, steps = 1.7e9 + 3_600 * hours_apart * np.arange(6_000), 24 / hours_apart
    for rng in generators(4):
        cyclic = processes.shared_cycle(rng, 6_000, steps)
        binned = partial(report_on, rule="levels")
        assert "set the period to 24h" in " ".join(binned(*cyclic, times).notes())
        assert "set the period to 24h" in " ".join(binned(*cyclic, times, period="19h").notes())
        assert binned(*cyclic, times, period="24h").verdict == "none"
        linked = binned(*processes.shared_cycle(rng, 6_000, steps, 0.7), times, period="24h")
        assert (linked.verdict, linked.x_to_y.delay) == ("x_causes_y", 2)


def test_a_cycle_in_switches_is_conditioned_on(rng):
    x, y = (signal > 0 for signal in processes.shared_cycle(rng, 20_000, 24))
    found = report_on(x, y)
    assert (found.verdict, found.cycles, found.shared_cycle) == ("none", (24,), None)
    assert report_on(x, y, rule="labels").shared_cycle == 24
    assert report_on(x, y, period=24).verdict == "none"


@pytest.mark.parametrize(
    "name", ["fair bits", "AR(0.95)", "noisy walks, levels", "separate cycles"]
)
def test_no_cycle_is_named_where_none_is_shared(name):
    draw = processes.NULLS[name][1]
    assert not any(report_on(*draw(rng, 3_000)).shared_cycle for rng in generators(10))


@pytest.mark.parametrize("settings", [{}, {"window": 500}, {"reset_on_drift": True}])
def test_batching_and_reading_change_nothing(settings, rng):
    x, y = processes.changing_copy(rng, 3_000, {}, {"flipped": 0.5})
    x, y = x + 0.1 * rng.normal(size=3_000), np.where(rng.random(3_000) < 0.02, np.nan, y)
    times = 1.7e9 + np.arange(3_000)
    whole, pieces, events = Monitor(**settings), Monitor(**settings), []
    whole.update_many(x, y, times)
    for start, stop in itertools.pairwise([0, 1, 50, 700, 701, 1_600]):
        pieces.update_many(x[start:stop], y[start:stop], times[start:stop])
        pieces = Monitor.from_bytes(pieces.to_bytes())
    for row in zip(x[1_600:], y[1_600:], times[1_600:], strict=True):
        pieces.update(*row)
        events += pieces.events()
    assert events == whole.events()
    assert pieces.to_bytes() == whole.to_bytes()
    (drift,) = (event for event in events if isinstance(event, Drift))
    assert (drift.change, drift.began_time) == ("vanished", 1.7e9 + drift.began)


def test_with_a_window_the_verdict_falls_back_to_none(rng):
    monitor = Monitor(window=500)
    monitor.update_many(*processes.changing_copy(rng, 4_000, {}, {"flipped": 0.5}))
    told = [event for event in monitor.events() if isinstance(event, VerdictChange)]
    found, lost = (event for event in told if event.verdict != event.previous)
    assert (found.verdict, lost.verdict) == ("x_causes_y", "none")
    assert 2_000 < lost.sample <= 2_500


def test_every_spelling_of_time_gives_the_same_report():
    link, start = simulate.noisy_copy(300, seed=3), datetime(2024, 5, 1, tzinfo=UTC)
    moments = [start + timedelta(seconds=5 * i) for i in range(300)]
    naive = [moment.replace(tzinfo=None) for moment in moments]
    expected = report_on(link.x, link.y, [moment.timestamp() for moment in moments])
    for times in moments, naive, np.array(naive, "M8[ns]"), pd.Series(moments), pd.Series(naive):
        assert report_on(link.x, link.y, times) == expected


def test_missing_bad_and_late_readings_are_counted(rng):
    values = rng.normal(size=400).astype(object)
    values[[200, 210, 220, 230]] = None, "unavailable", "ERR", float("inf")
    monitor = Monitor()
    monitor.update_many(values, rng.normal(size=400), np.arange(400.0))
    monitor.observe("y", 1.0, 100.0)
    monitor.flush()
    report = monitor.report()
    assert (report.skipped.missing, report.skipped.bad, report.skipped.late) == (2, 2, 1)
    assert report.samples == 396
    assert "too short to tell" in report.notes()[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.update("new label", [1], 9.0), "y is \\[1\\]"),
        (lambda m: m.update(1, 2), "a time with every reading"),
        (lambda m: m.update(1, 2, float("nan")), "the time nan"),
        (lambda m: m.update(1, 2, 1.7e15), "not in seconds"),
        (lambda m: m.observe("z", 1, 9.0), "no signal 'z'"),
        (lambda m: m.update_many([1, 2], [1], [9.0, 10.0]), "same length"),
        (lambda m: m.observe_many(["x", "y"], ["new label", {}], [9.0, 9.0]), "y is {}"),
    ],
)
def test_a_refused_reading_changes_nothing(call, message):
    monitor = Monitor()
    monitor.update(1, 2, 8.0)
    before = monitor.to_bytes()
    with pytest.raises((TypeError, ValueError), match=message):
        call(monitor)
    assert monitor.to_bytes() == before


def test_a_signal_that_begins_much_later_still_gets_its_own_rule():
    link = simulate.noisy_copy(12_000, seed=4)
    y = [None] * 10_000 + ["open" if bit else "shut" for bit in link.y[10_000:]]
    report = report_on(link.x, y)
    assert (report.rules, report.samples, report.verdict) == (("labels",) * 2, 2_000, "x_causes_y")


def test_a_monitor_with_no_data_says_so():
    monitor = Monitor()
    monitor.flush()
    assert (monitor.report().samples, monitor.events()) == (0, [])
    assert monitor.report().sentence().startswith("No evidence yet")


@pytest.mark.parametrize("states", [("on", "off", "standby"), (1, 2, "3+")])
def test_a_word_beside_numbers_is_a_state_unless_it_is_rare(states):
    link = simulate.noisy_copy(1_000, alphabet=3, seed=5)
    assert report_on([states[symbol] for symbol in link.x], link.y).samples == 1_000
    faulty = [states[2 if row % 50 == 0 else row % 2] for row in range(1_000)]
    assert report_on(faulty, link.y).skipped.bad == 20
