"""Sharp cycles that two signals share."""

import itertools

import numpy as np
import pandas as pd
import pytest
from analog import ON_ONE_CLOCK, late, office_hours, scheduled, settle, wave
from processes import autoregression as ar
from runs import generators, lags, report_on

from streamdi import CausalGraph, Monitor
from streamdi.inference import schedules_of
from streamdi.prepare import Excerpt, Timeline
from streamdi.rhythm import Rhythm, schedule_of, taken_off, without

DAY, WEEK = 24.0, 168.0


def hours(n):
    return 1.7e9 + 3_600.0 * np.arange(n)


def excerpt(values, positions=None, days=None):
    if days is not None:
        day, times = 86_400_000_000, days.astype(np.int64)
        return Excerpt(values, (times - times[0]) / day, int(times[0]), Timeline(True, day))
    positions = np.arange(float(len(values))) if positions is None else positions
    return Excerpt(values, positions, 0, Timeline(True, 3_600_000_000))


def periods(signal):
    found = schedules_of(excerpt(signal[:, None]), 0, [Rhythm(DAY), Rhythm(WEEK)])
    return [rhythm.period for rhythm in found]


@pytest.mark.parametrize("n", [700, 6_000])
@pytest.mark.parametrize("noise", [0.05, 0.3])
@pytest.mark.parametrize("weekends_off", [False, True])
def test_office_hours_that_both_keep_are_no_link(weekends_off, noise, n):
    for rng in generators(3):
        report = report_on(*scheduled(rng, n, weekends_off, noise=noise), hours(n))
        assert (report.verdict, report.drifts, report.samples) == ("none", (), n)
        assert report.schedule == (WEEK if weekends_off else DAY)
        assert any("keep to a schedule" in note for note in report.notes())


def test_a_period_names_a_schedule_without_times(rng):
    assert report_on(*scheduled(rng, 2_000), period=168).verdict == "none"


@pytest.mark.parametrize("flaw", ["gaps", "spikes", "units", "jitter", "seasons", "walks"])
def test_a_schedule_is_taken_off_untidy_signals(flaw, rng):
    (x, y), times = scheduled(rng, 6_000), hours(6_000)
    if flaw == "gaps":
        x[rng.random(6_000) < 0.02], kept = np.nan, rng.random(6_000) > 0.02
        x, y, times = x[kept], y[kept], times[kept]
    elif flaw == "spikes":
        x[[300, 900]], y[500] = 1e6, -1e6
    elif flaw == "units":
        x, y = x + 1e9, y * 1e-9
    elif flaw == "jitter":
        times += 20 * rng.normal(size=6_000)
    elif flaw == "seasons":
        y *= 1 + 0.3 * wave(6_000, 8_766)
    else:
        x, y = (signal + 0.1 * rng.normal(size=6_000).cumsum() for signal in (x, y))
    assert report_on(x, y, times).verdict == "none"


@pytest.mark.parametrize("times", [hours(4_000), None])
def test_a_link_that_carries_a_schedule_is_firm_and_is_watched(times, rng):
    x = office_hours(rng, 4_000, True) + 0.2 * ar(rng, 4_000, 0.5)
    gain = np.where(np.arange(4_000) < 3_000, 2, 1)
    report = report_on(x, settle(gain * late(x, 2), 0.5) + 0.2 * rng.normal(size=4_000), times)
    assert (report.verdict, report.confidence, report.schedule) == ("x_causes_y", "firm", None)
    assert [(d.change, d.sample < 3_100) for d in report.drifts] == [("weakened", True)]
    assert report.x_to_y.gain == pytest.approx(1, rel=0.1)


def test_a_schedule_does_not_turn_a_link_round():
    """x shows the hours first, but it is y whose departures from them reach x."""
    for rng in generators(3):
        on, own = office_hours(rng, 3_000, True), 0.1 * rng.normal(size=(2, 3_000))
        report = report_on(on + own[0] + 0.2 * late(own[1], 1), late(on, 2) + own[1], hours(3_000))
        assert (report.verdict, report.y_to_x.delay) == ("y_causes_x", 1)


def test_a_valve_that_is_switched_on_a_timer_leads_tentatively(rng):
    x = np.arange(2_000) // 25 % 2 + 0.01 * rng.normal(size=2_000)
    report = report_on(x, settle(late(x, 3), 0.8) + 0.1 * rng.normal(size=2_000))
    assert (report.verdict, report.schedule) == ("x_causes_y", None)
    assert "cycle" in report.doubts


def test_a_lead_beside_a_daily_schedule_is_tentative_until_two_weeks_are_seen(rng):
    x, y = scheduled(rng, 600, weekends_off=False, linked=True)
    early, later = (report_on(x[:n], y[:n], hours(n)) for n in (300, 600))
    assert (early.verdict, early.doubts, later.doubts) == ("x_causes_y", ("cycle",), ())


@pytest.mark.parametrize("times", [hours(3_000), None])
def test_a_schedule_makes_no_edge(times, rng):
    x, y = scheduled(rng, 3_000, noise=0.1)
    graph = CausalGraph(["0", "1", "2"])
    graph.update_many(np.c_[x, y, 2 * late(x, 3) + 0.1 * rng.normal(size=3_000)], times)
    graph.flush()
    assert lags(graph) == {(0, 2): 3}
    assert graph.report().edges[0].gain == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("given", [(), ("z",)])
def test_batching_and_saving_change_nothing_off_schedule(given, rng):
    columns = *scheduled(rng, 2_500), hours(2_500)
    z = columns[0] + rng.normal(size=2_500)
    whole, pieces = (Monitor(window=1_000, given=given) for _ in range(2))
    whole.update_many(*columns, given=[z] if given else None)
    for ends in itertools.pairwise([0, 130, 385, 386, 1_500, 2_100, 2_500]):
        part = slice(*ends)
        pieces.update_many(*(c[part] for c in columns), given=[z[part]] if given else None)
        pieces = Monitor.from_bytes(pieces.to_bytes())
    assert pieces.to_bytes() == whole.to_bytes()
    assert (whole.report().verdict, whole.report().schedule) == ("none", WEEK)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_levels_are_the_means_by_phase(missing, rng):
    shape = rng.normal(size=24)
    values = np.tile(shape, 50) + 0.05 * rng.normal(size=1_200) + 0.01 * np.arange(1_200)
    values[rng.random(1_200) < missing] = np.nan
    found = schedule_of(excerpt(values[:, None]), Rhythm(DAY)).means[:, 0]
    assert found - found.mean() == pytest.approx(shape - shape.mean(), abs=0.04)


def test_a_smooth_cycle_is_no_schedule():
    assert not any(periods(wave(600, DAY) + ar(rng, 600, 0.7)) for rng in generators(30))


def test_a_schedule_is_found_from_its_second_turn(rng):
    x, _ = scheduled(rng, 400, noise=0.05)
    assert (WEEK in periods(x[:330]), WEEK in periods(x)) == (False, True)


def test_a_schedule_that_sets_in_late_leaves_no_verdict(rng):
    on = office_hours(rng, 27_000, False) * (np.arange(27_000) > 17_000)
    x, y = (late(on, lag) + 0.2 * rng.normal(size=27_000) for lag in (0, 2))
    assert report_on(x, y, hours(27_000)).verdict == "none"


@pytest.mark.parametrize(
    ("name", "verdicts"),
    [
        ("counts, in office hours", 3),
        ("noise, in office hours", 0),
        ("switches, in office hours", 0),
        ("each read every 7th step, and held", 1),
        ("timers of 37.3 steps", 4),
        ("timers of 400 steps", 4),
        ("office hours with summer time, stamped in UTC", 4),
        ("daily timers, read every 10 s", 4),
        ("two days of each month", 4),
    ],
)
def test_one_clock_gives_no_firm_verdict(name, verdicts):
    reports = [report_on(*ON_ONE_CLOCK[name](rng)) for rng in generators(4)]
    found = [report.confidence for report in reports if report.verdict != "none"]
    assert "firm" not in found
    assert len(found) <= verdicts


@pytest.mark.parametrize("name", ["noise, in office hours", "switches, in office hours"])
def test_batching_and_saving_change_nothing_on_a_clock_of_classes(name, rng):
    columns, whole, pieces = ON_ONE_CLOCK[name](rng), Monitor(), Monitor()
    whole.update_many(*columns)
    for ends in itertools.pairwise([0, 300, 700, 1_025, 3_000, 5_000]):
        pieces.update_many(*(column[slice(*ends)] for column in columns))
        pieces = Monitor.from_bytes(pieces.to_bytes())
    assert pieces.to_bytes() == whole.to_bytes()


def test_a_link_between_switches_shows_beside_their_week(rng):
    x, _, times = ON_ONE_CLOCK["switches, in office hours"](rng)
    report = report_on(x, (late(x, 2) > 0) ^ (rng.random(len(x)) < 0.05), times)
    assert (report.verdict, report.x_to_y.delay, report.schedule) == ("x_causes_y", 2, WEEK)


@pytest.mark.parametrize("n", [3_800, 6_000])
def test_a_link_to_the_spread_shows_beside_a_schedule_of_spreads(n, rng):
    on, own = office_hours(rng, n, True), ar(rng, n, 0.8)
    y = (0.3 + on) * np.exp(0.4 * late(own, 1)) * rng.normal(size=n)
    assert report_on(own + on * rng.normal(size=n), y, hours(n)).verdict == "x_causes_y"


def test_each_row_less_the_one_a_period_before():
    positions = np.array([0.0, 1, 2, 3.1, 5, 6])
    found = without(excerpt(positions[:, None] ** 2, positions), Rhythm(2)).values[:, 0]
    assert found == pytest.approx([np.nan, np.nan, 4, 8.61, 15.39, np.nan], nan_ok=True)


def test_a_link_shows_between_the_steps_of_a_long_schedule(rng):
    x, _, times = ON_ONE_CLOCK["daily timers, read every 10 s"](rng)
    report = report_on(x, late(x, 3) + 0.1 * rng.normal(size=len(x)), times)
    assert (report.verdict, report.confidence) == ("x_causes_y", "firm")


def test_the_calmest_run_lies_between_the_steps(rng):
    values = 0.01 * rng.normal(size=(1_000, 2))
    for row in 100, 110, 120, 700, 800, 900:
        values[row:] += 1
    assert without(excerpt(values), Rhythm(8_640)).positions[[0, -1]].tolist() == [120, 699]


def last_of_month(days):
    return np.append(np.diff(days.month) != 0, False)


# name: (the days with rows, what the calendar adds to x and y)
MONTHLY = {
    "two dates": ("D", lambda d: (d.day == 25, d.day == 28)),
    "the last day, then the second": ("D", lambda d: (last_of_month(d), d.day == 2)),
    "beside a strong week": (
        "D",
        lambda d: [(d.day == k) + 2 * (d.day_of_week < 5) for k in (9, 12)],
    ),
    "the last trading day": ("B", lambda d: (last_of_month(d), np.roll(last_of_month(d), 2))),
}


def monthly(name, rng):
    pace, shapes = MONTHLY[name]
    days = pd.date_range("2015-01-01", periods=1_500, freq=pace)
    clean = 3.0 * np.column_stack(shapes(days))
    return clean, clean + 0.4 * rng.normal(size=clean.shape), days.to_numpy("datetime64[us]")


@pytest.mark.parametrize("name", MONTHLY)
def test_a_months_levels_are_what_the_calendar_adds(name, rng):
    clean, values, days = monthly(name, rng)
    rows = excerpt(np.column_stack([values, rng.normal(size=len(days))]), days=days)
    for signal in 0, 1:
        left = taken_off(rows, schedules_of(rows, signal, ()))[0].values[:, signal]
        assert np.std(values[:, signal] - left - clean[:, signal]) < 0.15
    assert not schedules_of(rows, 2, ())


@pytest.mark.parametrize("name", MONTHLY)
def test_a_monthly_schedule_gives_no_firm_verdict_and_no_edge(name, rng):
    _, values, days = monthly(name, rng)
    report = report_on(*values.T, days)
    assert report.verdict == "none" or "cycle" in report.doubts
    graph = CausalGraph(["0", "1"])
    graph.update_many(values, days)
    graph.flush()
    assert lags(graph) == {}


@pytest.mark.parametrize("name", MONTHLY)
def test_a_link_that_carries_a_monthly_schedule_is_firm(name, rng):
    _, values, days = monthly(name, rng)
    report = report_on(values[:, 0], values[:, 1] + 0.5 * late(values[:, 0], 2), days)
    assert (report.verdict, report.confidence) == ("x_causes_y", "firm")
