"""The default monitor on real values."""

import itertools
import math

import analog
import numpy as np
import processes
import pytest
from analog import late, settle, wave
from hypothesis import given, settings
from hypothesis import strategies as st
from runs import ever_has_a_verdict, generators, report_on, verdicts

from streamdi import Monitor, simulate

HOUR, DAY = 3_600.0, 86_400.0


@pytest.mark.parametrize("name", analog.LINKS)
def test_links_are_found(name):
    n, draw = analog.LINKS[name]
    runs = 100 if name == "step test" else 20  # it is found in little over nine runs of ten
    assert [r.verdict for r in verdicts(draw, n, runs)].count("x_causes_y") >= 0.9 * runs


@pytest.mark.parametrize("name", analog.LOOKALIKES)
def test_lookalikes_get_no_firm_verdict(name):
    n, draw = analog.LOOKALIKES[name]
    assert all(r.verdict == "none" or r.confidence == "tentative" for r in verdicts(draw, n, 6))


@pytest.mark.parametrize("name", ["random walks", "noisy walks", "t(2) noise", "coarse and slow"])
def test_short_independent_signals_seldom_get_a_verdict(name):
    draw = analog.INDEPENDENT[name]
    assert sum(ever_has_a_verdict(*draw(rng, 400)) for rng in generators(60)) < 6


@pytest.mark.parametrize("link", [(0, 1, 1), (0.9, 2.5, 3), (0.5, -1, 60), (0, 1, 128)])
def test_bits_gain_and_delay_match_the_closed_form(link, rng):
    x, y, bits = analog.gaussian_link(rng, 8_000, *link)
    found = report_on(x, y).x_to_y
    assert (found.bits, found.gain) == pytest.approx((bits, link[1]), rel=0.1)
    assert (found.delay, found.onset, int(np.argmax(found.profile)) + 1) == (link[2],) * 3
    assert found.gain_interval[0] < found.gain < found.gain_interval[1]
    assert found.bits_interval[0] < found.bits < found.bits_interval[1]


def test_the_response_is_told_in_the_signals_units(rng):
    valve = 50 + 10 * processes.autoregression(rng, 4_000, 0.9)
    flow = 900 - 2.5 * settle(late(valve - 50, 4), 0.8) + 0.5 * rng.normal(size=4_000)
    report = report_on(valve, flow, np.arange(4_000.0))
    link = report.x_to_y
    exact = -2.5 * (1 - 0.8 ** np.maximum(np.arange(len(link.response)) - 3, 0))
    assert link.response == pytest.approx(exact, abs=0.06)
    assert "A rise of 1 in valve lowers flow by 2.5" in report.sentence("valve", "flow")
    assert "starting after 4s and settled by 1" in report.sentence("valve", "flow")


@pytest.mark.parametrize("lag", [8, 11, 12, 13])
def test_the_gain_is_right_where_the_near_lags_end_and_the_first_rows_have_a_past(lag):
    for rng in generators(3):
        x, noise = rng.normal(size=(2, 600))
        link = report_on(x, 0.8 * np.roll(x, lag) + 0.2 * noise).x_to_y
        assert (link.delay, link.gain) == (lag, pytest.approx(0.8, rel=0.1))


@pytest.mark.parametrize("readings", [5, 8, 24])
def test_short_runs_of_readings_between_long_gaps_count(readings, rng):
    (x, noise), rows = rng.normal(size=(2, 2_000)), np.arange(2_000)
    times = 1.7e9 + rows // readings * 2 * DAY + rows % readings * HOUR / 2
    monitor = Monitor()
    monitor.update_many(x, np.roll(x, 1) + noise / 2, times)
    assert monitor.report().x_to_y.bits == pytest.approx(0.5 * math.log2(5), rel=0.15)


def test_the_shortest_window_holds_a_strong_link_between_hourly_signals(rng):
    (x, noise), monitor = rng.normal(size=(2, 1_000)), Monitor(window=64)
    monitor.update_many(x, np.roll(x, 2) + noise / 2, 1.7e9 + HOUR * np.arange(1_000))
    assert monitor.report().verdict == "x_causes_y"


def test_one_great_spike_in_the_target_does_not_drown_a_faint_link(rng):
    x, noise = rng.normal(size=(2, 1_500))
    noise[[400, 800, 1_200]] = 45, -45, 45
    assert report_on(x, 0.25 * late(x, 2) + noise).verdict == "x_causes_y"


def test_a_cycle_seldom_gives_a_verdict_before_its_third_turn():
    draw = analog.INDEPENDENT["cycles in the ratio 1"]
    assert sum(ever_has_a_verdict(*np.array(draw(rng, 640))) for rng in generators(40)) <= 1


def test_an_integrator_has_no_gain(rng):
    x = rng.normal(size=3_000)
    report = report_on(x, np.cumsum(late(x, 2) + 0.5 * rng.normal(size=3_000)))
    assert (report.x_to_y.delay, report.x_to_y.gain) == (2, None)
    assert np.diff(report.x_to_y.response)[-1] == pytest.approx(1, abs=0.1)
    assert "does not settle" in report.sentence()


def test_max_delay_bounds_the_search(rng):
    x, y, _ = analog.gaussian_link(rng, 3_000, 0.5, 1, 60)
    assert report_on(x, y, max_delay=30).verdict == "none"
    assert len(report_on(x, y, max_delay=70).x_to_y.profile) == 70


def test_a_long_delay_between_switches():
    link = simulate.noisy_copy(2_000, lag=100, seed=1)
    assert report_on(link.x, link.y).x_to_y.delay == 100


def test_a_lead_beside_a_same_step_link_is_not_hidden(rng):
    x = rng.normal(size=2_000)
    report = report_on(x, x + 0.7 * late(x, 2) + 0.3 * rng.normal(size=2_000))
    assert (report.verdict, report.x_to_y.delay) == ("x_causes_y", 2)
    assert report.x_to_y.gain == pytest.approx(1.7, rel=0.1)


def test_what_is_set_aside_is_said(rng):
    x = processes.autoregression(rng, 8_000, 0.9)
    report = report_on(x, x + 0.5 * rng.normal(size=8_000))
    assert (report.verdict, report.x_to_y.set_aside) == ("none", "stands_in")
    assert "was set aside" in " ".join(report.notes())


def test_a_lead_that_survives_time_reversal_is_tentative(rng):
    z = processes.autoregression(rng, 20_000, 0.99)
    report = report_on(z + 3 * rng.normal(size=20_000), z + 12 * rng.normal(size=20_000))
    assert (report.verdict, report.confidence) == ("x_causes_y", "tentative")
    assert "reversible" in report.doubts
    assert report.sentence().startswith("x leads y")
    assert "time running backwards" in report.notes()[0]


KINDS = {
    "number": lambda v, rng: v,
    "switch": lambda v, rng: v > 0.5,
    "count": lambda v, rng: rng.poisson(4 * np.exp(0.6 * v)),
    "label": lambda v, rng: np.array(["low", "mid", "high", "top"])[np.digitize(v, [-0.7, 0, 0.9])],
}


@pytest.mark.parametrize(("source", "target"), list(itertools.product(KINDS, repeat=2)))
def test_every_mix_of_kinds(source, target, rng):
    cause = processes.autoregression(rng, 2_000, 0.6)
    effect = 0.7 * late(cause, 3) + 0.5 * rng.normal(size=2_000)
    x, y = KINDS[source](cause, rng), KINDS[target](effect, rng)
    report = report_on(x, y)
    assert (report.verdict, report.x_to_y.delay) == ("x_causes_y", 3)
    assert report_on(y, x).verdict == "y_causes_x"
    assert report_on(x[1_000:], y[:1_000]).verdict == "none"


def test_a_label_that_is_not_the_commonest_drives_a_number_much_later(rng):
    mode = rng.choice(["idle", "heat", "cool"], 3_000, p=[0.6, 0.2, 0.2])
    push = (mode == "heat") * 1.0 - (mode == "cool")
    report = report_on(mode, 2 * late(push, 40) + rng.normal(size=3_000))
    assert (report.verdict, report.x_to_y.delay, report.x_to_y.gain) == ("x_causes_y", 40, None)


@pytest.mark.parametrize("name", ["faint", "step test", "square"])
def test_units_and_origin_change_no_verdict(name, rng):
    n, draw = analog.LINKS[name]
    x, y = draw(rng, 2 * n)
    plain = report_on(x, y)
    for other in (1e-9 * x, y), (x, 1e9 * y), (x + 1e9, y), (1e9 * x, y + 1e9):
        report = report_on(*other)
        assert (report.verdict, report.confidence) == (plain.verdict, plain.confidence)
        assert report.x_to_y.bits == pytest.approx(plain.x_to_y.bits, rel=0.02)


def _spiked(values, row):
    return np.where(np.arange(len(values)) == row, 1e6 * values.std(), values)


def _numbers_in(value):
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return [number for item in items for number in _numbers_in(item)]
    return [value] if isinstance(value, float) else []


ROWS = np.arange(3_000)
AWKWARD = {
    "flat stretches": lambda a, b: [np.where(ROWS % 900 < 600, 2.0, v) for v in (a, b)],
    "coarse": lambda a, b: (np.round(a / 6) * 0.5, np.round(b / 6) * 0.5),
    "spikes a step apart": lambda a, b: (_spiked(a, 1_000), _spiked(b, 1_001)),
    "early spikes": lambda a, b: (_spiked(a, 20), _spiked(b, 22)),
    "new zeros": lambda a, b: (a + 1e7 * (ROWS > 900), b + 1e7 * (ROWS > 903)),
    "a copy": lambda a, b: (a, a),
    "a scaled copy": lambda a, b: (a, 32 + 1.8 * a),
    "a constant": lambda a, b: (a, np.full(3_000, 21.5)),
    "ramps": lambda a, b: (0.1 * ROWS, 5 + 0.3 * ROWS),
    "huge": lambda a, b: (1e140 * a, np.r_[1e-140 * b[:500], 1e140 * b[500:]]),
}  # fmt: skip


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_signals_give_no_link_and_no_nan(name):
    for rng in generators(3):
        report = report_on(*AWKWARD[name](*analog.INDEPENDENT["AR(0.95)"](rng, 3_000)))
        assert report.verdict == "none"
        assert all(map(math.isfinite, _numbers_in(report.to_dict())))
    assert ("y is constant" in " ".join(report.notes())) == (name == "a constant")


def test_a_spike_is_reported_and_hides_no_link(rng):
    x, y, _ = analog.gaussian_link(rng, 2_000, 0.5, 0.4, 2)
    report = report_on(_spiked(x, 700), _spiked(y, 60))
    assert (report.verdict, report.wild_values) == ("x_causes_y", 2)
    assert report.x_to_y.gain == pytest.approx(0.4, rel=0.2)


def test_one_step_on_a_quiet_sensor_is_no_spike(rng):
    heater = 40.0 * (np.arange(600) >= 250) + 0.05 * rng.normal(size=600)
    report = report_on(heater, settle(late(heater, 5), 0.97) + 0.05 * rng.normal(size=600))
    assert (report.verdict, report.wild_values) == ("x_causes_y", 0)
    assert report.x_to_y.gain == pytest.approx(1, rel=0.1)


def test_missing_values_make_no_lead(rng):
    x = processes.autoregression(rng, 10_000, 0.95)
    y = np.where(rng.random(10_000) < 0.1, np.nan, x + 0.01 * rng.normal(size=10_000))
    assert report_on(x, y).verdict == "none"


@pytest.mark.parametrize("period", [24, 34.3, 7.7, 500])
def test_a_cycle_needs_no_setting(period):
    for rng in generators(3):
        alone = report_on(*processes.shared_cycle(rng, 12_000, period))
        assert (alone.verdict, alone.drifts, alone.shared_cycle) == ("none", (), None)
        assert alone.cycles[0] == pytest.approx(period, rel=0.02)
        linked = report_on(*processes.shared_cycle(rng, 12_000, period, 0.7))
        assert (linked.verdict, linked.x_to_y.delay, linked.drifts) == ("x_causes_y", 2, ())


def test_a_found_cycle_stays_in_phase_for_long(rng):
    report = report_on(*processes.shared_cycle(rng, 300_000, 34.321))
    assert (report.verdict, report.drifts) == ("none", ())
    assert report.cycles[0] == pytest.approx(34.321, abs=0.01)


@pytest.mark.parametrize("settings", [{}, {"period": "1y"}, {"period": "100d"}])
def test_the_year_comes_from_the_times_and_costs_no_samples(settings, rng):
    x, y = processes.shared_cycle(rng, 1_096, 365.25)
    report = report_on(5 * x, y, 1.6e9 + DAY * np.arange(1_096), **settings)
    assert (report.verdict, report.samples, report.drifts) == ("none", 1_096, ())


@pytest.mark.parametrize("rule", ["auto", "levels"])
def test_linked_white_noise_has_no_cycle(rule):
    reports = verdicts(
        lambda rng, n: analog.gaussian_link(rng, n, 0, 3, 2)[:2], 2_000, 20, rule=rule
    )
    assert [(r.shared_cycle, r.cycles) for r in reports] == [(None, ())] * 20


@pytest.mark.parametrize("settings", [{}, {"window": 700}, {"reset_on_drift": True}])
def test_batching_changes_nothing_through_cycles_far_lags_and_drifts(settings, rng):
    x = processes.autoregression(rng, 3_000, 0.5) + 2 * wave(3_000, 29.5)
    y = np.where(np.arange(3_000) < 2_000, 1, -1) * late(x, 40) + 0.5 * rng.normal(size=3_000)
    x[[500, 1_500, 1_501]], y[900] = np.nan, 1e9
    whole, pieces = Monitor(**settings), Monitor(**settings)
    whole.update_many(x, y)
    for start, stop in itertools.pairwise([0, 1, 127, 300, 901, 2_010, 2_030]):
        pieces.update_many(x[start:stop], y[start:stop])
        pieces = Monitor.from_bytes(pieces.to_bytes())
        pieces.report()
    for row in zip(x[2_030:], y[2_030:], strict=True):
        pieces.update(*row)
    assert pieces.to_bytes() == whole.to_bytes()
    assert [drift.change for drift in whole.report().drifts] == ["changed_form"]


def test_the_running_bits_do_not_jump_where_the_test_passes(rng):
    x, y, _ = analog.gaussian_link(rng, 4_000, 0, 0.12, 2)
    monitor, links = Monitor(), []
    for start in range(0, 4_000, 4):
        monitor.update_many(x[start : start + 4], y[start : start + 4])
        links.append(monitor.report().x_to_y)
    before, after = next(pair for pair in itertools.pairwise(links) if pair[1].p_value < 0.01)
    assert after.bits == pytest.approx(before.bits, rel=0.25)


def test_a_counter_far_from_its_origin_keeps_its_digits(rng):
    x = rng.normal(size=200_000)
    y = np.cumsum(1e4 + rng.normal(size=200_000)) + 0.5 * late(x, 2)
    report = report_on(x, y, window=4_000)
    assert (report.verdict, report.x_to_y.delay) == ("x_causes_y", 2)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([1, 2, 7, 30, 129, 700, 1_500]),
    kinds=st.tuples(*[st.sampled_from([*KINDS, "absent", "constant"])] * 2),
    lag=st.sampled_from([0, 1, 14, 300]),
    step=st.sampled_from([None, 1e-3, HOUR, 10 * HOUR, DAY, 30 * DAY]),
    options=st.fixed_dictionaries(
        {},
        optional={
            "window": st.sampled_from([64, 67, 900]),
            "max_delay": st.sampled_from([1, 2, 12, 500]),
            "period": st.sampled_from([2, 2.5, 24, 86_400]),
            "alpha": st.sampled_from([0.9, 1e-9]),
            "estimator": st.just(1),
            "x_first": st.just(True),
            "bridge_gaps": st.just(True),
            "reset_on_drift": st.just(True),
            "false_alarm_every": st.just(100),
        },
    ),
)
def test_any_settings_give_a_finite_report_that_survives_saving(seed, n, kinds, lag, step, options):
    rng = np.random.default_rng(seed)
    cause = processes.autoregression(rng, n, 0.5) + wave(n, 11.3)
    effect = np.roll(cause, lag) * np.where(np.arange(n) < 0.7 * n, 1, rng.choice([-1, 0, 1]))
    makers = KINDS | {"absent": lambda v, _: v * np.nan, "constant": lambda v, _: 0 * v}
    x, y = (
        np.where(rng.random(n) < 0.02, None, makers[kind](values, rng))
        for kind, values in zip(kinds, (cause, effect + 0.2 * rng.normal(size=n)), strict=True)
    )
    monitor = Monitor(**options)
    monitor.update_many(x, y, step and 1.6e9 + step * np.arange(n))
    monitor.flush()
    report = monitor.report()
    assert all(map(math.isfinite, _numbers_in(report.to_dict())))
    assert all([report.sentence(), *report.notes()])
    assert (report.x_to_y.delay or 0) <= options.get("max_delay", 128)
    assert Monitor.from_bytes(monitor.to_bytes()).report() == report


@pytest.mark.parametrize("window", [None, 1_000])
@pytest.mark.parametrize("start", [1_900, 3_500, 17_000])
def test_a_cycle_that_sets_in_late_leaves_no_verdict(start, window):
    for rng in generators(3):
        n, noise = start + 5_000, rng.normal(size=(2, start + 5_000))
        runs = np.arange(n) > start
        x, y = runs * wave(n, 37.3) + 0.3 * noise[0], runs * wave(n, 37.3, -1) + 0.5 * noise[1]
        report = report_on(x, y, window=window)
        assert (report.verdict, round(report.cycles[0])) == ("none", 37)
