"""Drift between numbers."""

from dataclasses import replace

import analog
import numpy as np
import processes
import pytest
from analog import late, settle
from runs import generators, report_on, verdicts

from streamdi import Drift, Monitor, TimedDrift, analyze_graph
from streamdi.views.text import report_lines


@pytest.mark.parametrize("name", analog.PLANT_CHANGES)
def test_a_changed_response_is_described(name, rng):
    after, change = analog.PLANT_CHANGES[name]
    report = report_on(*analog.plant(rng, 5_000, 3_000, **after))
    (drift,) = report.drifts
    gain, delay = after.get("gain", 0 if "stuck" in after else 1), after.get("delay", 3)
    assert (drift.direction, drift.change, drift.delay_before) == ("x_to_y", change, 3)
    assert 2_950 < drift.began < drift.sample < 3_400
    assert (drift.gain_before, drift.gain_after) == pytest.approx((1, gain), rel=0.2)
    if gain:
        assert drift.delay_after == report.x_to_y.delay == delay
        assert report.x_to_y.gain == pytest.approx(gain, rel=0.1)
    else:
        assert "has since stopped" in report.sentence()


@pytest.mark.parametrize("name", analog.HARMLESS_PLANT_CHANGES)
def test_a_signals_own_change_is_no_drift(name):
    after = analog.HARMLESS_PLANT_CHANGES[name]
    reports = verdicts(lambda rng, n: analog.plant(rng, n, 2_000, **after), 3_000, 8)
    assert sum(bool(report.drifts) for report in reports) <= 1


@pytest.mark.parametrize("shape", [lambda x: x, lambda x: x**2], ids=["linear", "curved"])
def test_a_link_that_ends_leaves_a_window(shape, rng):
    x, other, noise = rng.normal(size=(3, 5_000))
    monitor = Monitor(window=800)
    monitor.update_many(x, shape(np.r_[late(x, 2)[:3_000], other[3_000:]]) + 0.3 * noise)
    events = monitor.events()
    assert [e.change for e in events if isinstance(e, Drift)] == ["vanished"]
    assert (events[-1].verdict, 3_000 < events[-1].sample <= 3_800) == ("none", True)


def test_a_link_that_appears_is_dated(rng):
    x, other, noise = rng.normal(size=(3, 3_000))
    (drift,) = report_on(x, np.r_[other[:2_000], late(x, 20)[2_000:]] + 0.5 * noise).drifts
    assert (drift.direction, drift.change, drift.delay_after) == ("x_to_y", "appeared", 20)
    assert 1_980 < drift.began < drift.sample < 2_100


def test_a_reversal_is_one_happening_and_the_sentence_follows_it():
    for rng in generators(4):
        report = report_on(*analog.reversal(rng, 3_000, 2_000))
        old, new = report.drifts
        assert (old.direction, old.change, old.reversal) == ("x_to_y", "vanished", True)
        assert (new.direction, new.change, new.reversal) == ("y_to_x", "appeared", True)
        assert (old.sample, old.delay_before, new.delay_after) == (new.sample, 2, 3)
        assert 2_000 < new.sample < 2_100
        assert report.sentence().startswith("y now drives x with a delay of 3 samples.")
        assert report.y_to_x.gain == pytest.approx(1, rel=0.2)
        (line,) = (line for line in report_lines(report, "x", "y") if line.startswith("Drift"))
        assert line.startswith("Drift: the link reversed, to y -> x, at about sample")


def test_a_link_whose_size_swings_with_the_season_is_missed_when_it_is_cut(rng):
    x, t = rng.exponential(size=5_000) * (rng.random(5_000) < 0.4), np.arange(5_000)
    wetness = np.exp(1.2 * np.sin(2 * np.pi * t / 410 + np.cumsum(rng.normal(size=5_000)) / 20))
    y = settle(wetness * (late(x, 1) + 0.7 * rng.normal(size=5_000)), 0.8)
    drifts = report_on(np.where(t < 4_500, x, np.roll(x, 2_000)), y).drifts
    assert (drifts[-1].direction, drifts[-1].change) == ("x_to_y", "vanished")
    assert 4_500 < drifts[-1].sample < 4_750


def test_the_delay_is_the_new_one_as_soon_as_the_drift_is_told(rng):
    x, y = analog.plant(rng, 3_100, 3_000, delay=7)
    monitor = Monitor()
    monitor.update_many(x[:3_000], y[:3_000])
    for pair in zip(x[3_000:], y[3_000:], strict=True):
        monitor.update(*pair)
        if (report := monitor.report()).drifts:
            break
    assert (report.drifts[0].delay_after, report.x_to_y.delay) == (7, 7)


def test_a_link_that_has_left_the_window_is_said_to_be_over(rng):
    report = report_on(*analog.plant(rng, 3_000, 1_500, stuck=True), window=500)
    assert report.sentence().startswith("x no longer drives y.")


def test_a_way_back_is_not_promoted_by_a_drift_that_the_link_has_outlived(rng):
    x, y = analog.plant(rng, 3_000)
    report = report_on(x + rng.normal(size=3_000), y + 2 * late(x, 1))
    stale = TimedDrift("x_to_y", "vanished", 500, 450, 1.0, 0.0)
    way_back = replace(report.y_to_x, p_value=1e-6, delay=1)
    report = replace(report, verdict="x_causes_y", y_to_x=way_back, drifts=(stale,))
    assert report.sentence().startswith(("x drives y", "x leads y"))
    assert not [note for note in report.notes() if "vanished" in note]


@pytest.mark.parametrize("times", [4, 10, 50])
def test_a_far_noisier_target_has_not_lost_its_link(times):
    for rng in generators(5):
        x, noise = processes.autoregression(rng, 2_600, 0.5), rng.normal(size=2_600) / 2
        assert not report_on(
            x, late(x, 2) + np.where(np.arange(2_600) < 2_000, 1, times) * noise
        ).drifts


def test_the_bits_after_a_drift_are_those_of_the_new_link_given_the_driver(rng):
    z, own, noise = rng.normal(size=(3, 2_000))
    x, gain = late(z, 1) + 0.3 * own, np.where(np.arange(2_000) < 1_200, 2, 1)
    monitor = Monitor(given=["z"])
    monitor.update_many(x, late(z, 3) + gain * late(x, 5) + 0.3 * noise, given=[z])
    (drift,) = monitor.report().drifts
    assert (drift.change, drift.bits_after) == ("weakened", pytest.approx(0.5, rel=0.3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("units", [(1e-300, 1e140), (1e140, 1e-300)])
def test_a_gain_that_no_double_holds_is_left_out(units, rng):
    x, y = np.array(analog.plant(rng, 3_000, 2_000, gain=0.5)) * np.array(units)[:, None]
    report, (edge,) = report_on(x, y), analyze_graph({"x": x[:2_000], "y": y[:2_000]}).edges
    assert (report.verdict, report.x_to_y.delay, edge.delay) == ("x_causes_y", 3, 3)
    assert [report.x_to_y.gain, report.drifts[0].gain_before, edge.gain] == [None] * 3


@pytest.mark.parametrize("signal", [0, 1])
def test_a_sensors_new_zero_is_no_drift_and_leaves_the_gain_alone(signal):
    for rng in generators(5):
        x = processes.autoregression(rng, 2_000, 0.5)
        pair = [x, 2 * late(x, 2) + rng.normal(size=2_000)]
        pair[signal][700:] += 1e6
        report = report_on(*pair)
        assert (report.drifts, report.wild_values, report.x_to_y.delay) == ((), 1, 2)
        assert report.x_to_y.gain == pytest.approx(2, rel=0.1)
