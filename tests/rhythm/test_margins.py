"""Each threshold of the model for numbers: the answer is right with it, and wrong without it.

Many guard against what happens in a few runs of a hundred, and then the seed is such a run. If a
change to the model moves one, look for another seed before concluding that the threshold can go.
"""

import sys
from contextlib import contextmanager
from functools import partial
from math import inf

import margins as m
import numpy as np
import pytest
from analog import late, wave
from margins import faint_link, reweighted, told
from runs import generators, report_on

from streamdi.forecast import columns, curves, design, pair, regression, sums
from streamdi.inference import verdict
from streamdi.inference.drift import episodes, refits, responses
from streamdi.inference.evidence import linear
from streamdi.inference.graph import parents, signals, structure, survey
from streamdi.inference.verdict import Lead, Part, Shared
from streamdi.monitor import calendar, value_model
from streamdi.prepare import cycles, schedule

MINUTE, HOUR, DAY = 60.0, 3_600.0, 86_400.0
FOUND = "x_causes_y"
VANISHED, WEAKENED, CHANGED = ([f"x_to_y {c}"] for c in ("vanished", "weakened", "changed_form"))
CUT = partial(reweighted, before=1, after=0)
FLIPPED = partial(reweighted, before=0.5, after=-0.5)
ALL_BUT_CUT = partial(reweighted, before=1, after=0.05, noise=0.05)
FAINT_AND_CUT = partial(reweighted, before=0.22, after=0, memory=0, n=3_500, at=2_000)
FAINT = partial(faint_link, n=2_000, memory=0, weight=0.105)
SLOW = partial(faint_link, n=600, memory=0.98, weight=0.06)
SECONDS = partial(faint_link, n=300, memory=0.9, weight=0.2, step=1.0)
MINUTES = partial(faint_link, n=600, memory=0.9, weight=0.3, step=MINUTE, window=256)
HOURS = partial(faint_link, n=300, memory=0.5, weight=0.35, step=HOUR)
FEW_HOURS = partial(faint_link, n=300, memory=0.5, weight=1, step=HOUR, window=64)
DAYS = partial(faint_link, n=200, memory=0.9, weight=0.25, step=DAY)
GAIN = partial(told, field="gain", n=400, weights={2: 0.5}, noise=1)
EARLY_GAIN = partial(told, field="gain", n=200, weights={2: 1}, noise=1)
FAR_GAIN = partial(
    told, field="gain", n=1_500, weights={37: 0.5, 38: 0.5, 39: 0.5, 40: 1}, noise=0.3
)
ONSET = partial(told, field="onset", n=400, weights={8: 0.5}, noise=1)
SLIGHT_START = partial(told, field="onset", n=2_000, weights={1: 0.03, 4: 1}, noise=0.05)
TWO_PEAKS = partial(told, field="delay", n=8_000, weights={3: 1, 8: 1.08}, noise=1.5)

# module, threshold, a value that switches it off or loosens it, scene, seed, the right answer
CASES = [
    (linear, "NEGLIGIBLE_BITS", 0, m.long_echo, 0, False),
    (linear, "EXEMPT_ROWS", 0, FAINT, 13, FOUND),
    (linear, "YOUNG_ROWS", 0, m.smooth_strangers, 18, False),
    (linear, "BEYOND_DOUBT_BITS", 0, m.smooth_strangers, 80, False),
    (linear, "_REFIT_MARGIN_NATS", inf, m.smooth_strangers, 161, False),
    (linear, "_REFIT_MARGIN_NATS", 0, SLOW, 6, FOUND),
    (linear, "_TRACKING_BITS", 0, m.clean_cycle, 10, False),
    (linear, "_REVERSED_LAGS", 1, m.cleaner_view_with_an_echo, 3, "none"),
    (responses, "_PATIENCE", 0, FLIPPED, 0, CHANGED),
    (responses, "_ROWS_TO_SEE_A_MOVE", 0, m.longer_pipe, 7, CHANGED),
    (responses, "_TURNED_NATS", 0, CUT, 0, VANISHED),
    (responses, "_TURNED_NATS", inf, m.reversal, 0, [True, True]),
    (responses, "_OVERDUE_BITS", 0, m.one_half_of_a_loop_flips, 0, CHANGED),
    (responses, "_MISFIT", inf, m.new_noise_and_then_half_the_gain, 12, WEAKENED),
    (responses, "_YOUNG_ROWS", 0, m.seasonal_link, 0, []),
    (refits, "GONE", 0, FAINT_AND_CUT, 7, VANISHED),
    (refits, "_MOSTLY_LOST", -inf, m.seasonal_link_cut, 0, [("vanished", True)]),
    (refits, "_SHIFT_NATS", 0, CUT, 0, VANISHED),
    (refits, "_LEAST_ACTIVITY", 0, m.source_wakes, 0, []),
    (refits, "_FAINT_SHARE", inf, m.growth_is_an_arrival, 0, False),
    (refits, "_APART_Z", 0, m.steady_faint_link, 4, []),
    (episodes, "LEAST_CHANGE", 0, ALL_BUT_CUT, 0, VANISHED),
    (episodes, "LEAST_CHANGE", 0, m.slight_loss_under_a_livelier_source, 0, []),
    (episodes, "CLEAR_ERROR", inf, FLIPPED, 0, CHANGED),
    (episodes, "ACTIVE", 1e-9, m.drowned_in_noise, 15, []),
    (refits, "ROWS_TO_RULE_OUT_A_LINK", 1, m.a_slow_start_is_an_arrival, 0, False),
    (value_model, "_BINNED_MARGIN", 1, m.steady_link_to_the_spread, 7, []),
    (design, "ROWS_PER_COLUMN", 0, m.more_parents_than_rows, 0, True),
    (parents, "_WORTH_A_LOOK_NATS", inf, m.odd_or_even, 0, {(0, 1): 2}),
    (parents, "_PRESENT_LAGS", 0, m.passed_on_by_a_smooth_signal, 0, {(0, 1): 1}),
    (survey, "UNREST_TEMPER", 1, m.slight_link_to_the_spread, 2, {}),
    (verdict, "TRACE_SHARE", 0, m.noisy_mediator, 0, {(0, 1): 1, (1, 2): 1}),
    (survey, "MOST_COMPANIONS", 0, m.passed_on_within_the_step, 0, {(0, 1): 1}),
    (structure, "_LOOSEST_GAIN", inf, m.gain_is_far_out, 3, False),
    (signals, "MOST_LABELS", 1, m.rarer_labels_respond, 0, {(0, 1): 2}),
    (signals, "_LARGEST_SIZE", inf, m.heavy_tails_spread, 5, {(0, 1)}),
    (regression, "UNIT_ROOT_T", 0, m.gain_of_an_integrator, 5, None),
    (regression, "_ONSET_SHARE", 1e-9, SLIGHT_START, 0, 4),
    (regression, "_PEAK_SHARE", 1, TWO_PEAKS, 0, 3),
    (regression, "_PRICE", 1, ONSET, 28, 8),
    (regression, "_SLOW_PRICE", 1, GAIN, 12, pytest.approx(0.5, rel=0.3)),
    (regression, "_GIVEN_DISCOUNT", 1, m.gain_beside_a_given_driver, 0, pytest.approx(1, rel=0.15)),
    (sums, "_CLEARER_BITS", 0, m.delay_from_a_slow_source, 7, 3),
    (sums, "_RUN_POWERS", (0,), m.doubts_of_a_spread_link, 2, ()),
    (curves, "MOST_KNOTS", 0, m.given_a_threshold, 0, "none"),
    (curves, "FAR_MARGIN", 0, FAR_GAIN, 0, pytest.approx(2.5, rel=0.1)),
    (curves, "_MOST_TABLED", 0, m.odd_or_even, 0, {(0, 1): 2}),
    (curves, "_RANGE", (0, 1), m.curve_fits_despite_a_spike, 0, True),
    (curves, "_BEND_LIMIT", inf, m.saturation_runs_away, 0, False),
    (curves, "_KNOT_PRICE", 0, m.a_line_is_bent, 0, False),
    (curves, "_RUN", 1, m.slow_strangers_fit_a_curve, 114, False),
    (curves, "_QUANTILES", (0.5,), m.curve_fits_despite_a_spike, 0, True),
    (curves, "_LEAST_SPAN", 0, m.values_that_differ_by_rounding, 0, 6),
    (columns, "SHORTEST_CYCLE", 0, m.period_within_two_steps, 0, True),
    (columns, "LEAST_SPANS", 0, EARLY_GAIN, 15, pytest.approx(1, rel=0.3)),
    (columns, "LEAST_TURNS", 0, DAYS, 7, FOUND),
    (columns, "_HARMONIC_RIDGE", 0, DAYS, 0, FOUND),
    (columns, "_ONLY_IF_ASKED", 0, m.given_a_common_effect, 0, "none"),
    (calendar, "MAX_FOUND_CYCLES", 1, m.three_shared_cycles, 0, "none"),
    (calendar, "_LONGEST_STEPS", inf, SECONDS, 4, FOUND),
    (calendar, "_LONGEST_WINDOWS", inf, MINUTES, 7, FOUND),
    (calendar, "_ROOMY_WINDOW", 0, FEW_HOURS, 0, FOUND),
    (calendar, "_SAME_PERIOD", -1, partial(HOURS, period="1d"), 14, FOUND),
    (calendar, "_MOST_SLIP", 1, m.twin_cycles, 8, False),
    (cycles, "PROMINENCE", 10, partial(m.cycles_in_noise, n=600, weight=3), 3, ()),
    (cycles, "LEAST_TURNS", 2, m.lines_in_a_walk, 51, []),
    (cycles, "_MOST_HARMONICS", 1, m.twelfth_harmonic, 0, (48,)),
    (cycles, "_YOUNG_NATS", 0, partial(m.cycles_in_noise, n=300, weight=0.4), 0, ()),
    (cycles, "_YOUNG_NATS", inf, m.three_turns, 2, False),
    (cycles, "ONSET_SHARE", 0, m.late_cycle, 0, "none"),
    (cycles, "LEAST_SLOTS", 0, m.lines_in_a_few_rows, 28, []),
    (schedule, "_BEYOND_REPEATED", 1e12, m.schedule_with_spikes, 0, "none"),
    (schedule, "DAYS_A_WEEK", 1, m.weekdays_without_times, 0, "tentative"),
    (schedule, "FOUND_TURNS", 2, m.signal_played_twice, 0, "firm"),
    (cycles, "_MOST_MEMORY", inf, m.young_line_in_a_slow_signal, 90, None),
]


def forget():
    for cached in linear.linear_test, regression._prices, columns.terms_of:
        cached.cache_clear()


@contextmanager
def switched(module, name, value):
    """Also in the modules that import the name, and in what was cached from it."""
    old = getattr(module, name)
    with pytest.MonkeyPatch.context() as patch:
        for path, other in list(sys.modules.items()):
            if path.startswith("streamdi") and vars(other).get(name) is old:
                patch.setattr(other, name, value)
        forget()
        try:
            yield
        finally:
            forget()


@pytest.mark.parametrize(
    ("module", "name", "off", "scene", "seed", "right"),
    CASES,
    ids=[f"{module.__name__.split('.')[-1]}.{name}={off}" for module, name, off, *_ in CASES],
)
def test_the_answer_needs_its_threshold(module, name, off, scene, seed, right):
    assert scene(np.random.default_rng(seed)) == right
    with switched(module, name, off):
        assert scene(np.random.default_rng(seed)) != right


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("module", "off", "seed"), [(pair, 0, 8), (refits, 1, 9)])
def test_nothing_is_fitted_on_too_few_rows(module, off, seed):
    assert m.longer_pipe(np.random.default_rng(seed)) == CHANGED
    with (
        switched(module, "LEAST_ROWS", off),
        pytest.raises(ValueError, match=r"fit|domain|negative"),
    ):
        m.longer_pipe(np.random.default_rng(seed))


def test_a_second_witness_pays_for_the_number_of_links():
    cases = (2.9, 1), (3.1, 1), (4.2, 100), (4.3, 100)
    assert [verdict.is_passed_on(*case) for case in cases] == [False, True, False, True]


@pytest.mark.parametrize(
    ("bits_alone", "beside_present", "expected"),
    [
        (0.9, None, False),
        (1.1, None, True),
        (0, Part(50, 0.026), False),
        (0, Part(50, 0.024), True),
        (0, Part(6.7, 0.1), False),
        (0, Part(6.6, 0.1), True),
    ],
)
def test_what_explains_a_link_of_a_tenth_of_a_bit(bits_alone, beside_present, expected):
    assert verdict.is_explained(0.1, bits_alone, beside_present, 0.01) == expected


@pytest.mark.parametrize(
    ("forward", "together", "expected"),
    [
        (0.1, Shared((1e-9,), 0.39), [(), ()]),
        (0.1, Shared((1e-9,), 0.41), [None, None]),
        (0.1, Shared((0.02,), 0.41), [(), ()]),
        (0.5, Shared((1e-9,), 0.09), [(), ("both_ways",)]),
        (0.5, Shared((1e-9,), 0.11), [(), None]),
    ],
)
def test_which_leads_are_edges_beside_a_same_step_link(forward, together, expected):
    leads = Lead(1e-9, forward, 1), Lead(1e-9, 0.1, 1)
    assert verdict.decide_edges(*leads, together, 0.01, None) == expected


# Compiled thresholds cannot be switched off from here, so these hold only what they are there for.

COMPILED = {
    "ALARM_SHARE": (FAINT_AND_CUT, 49, VANISHED),
    "LEAST_BLOCKS": (partial(m.seasonal_link_cut, n=2_150), 4, [("vanished", True)]),
    "LEAST_WITNESSES, LONE_ALLOWANCE": (m.bursty_strangers, 16, False),
    "LOCK_PROMINENCE": (m.clean_cycle, 0, False),
}


@pytest.mark.parametrize("names", COMPILED)
def test_a_run_that_goes_wrong_in_a_build_without_these(names):
    scene, seed, right = COMPILED[names]
    assert scene(np.random.default_rng(seed)) == right


def test_a_seasonal_link_that_is_cut_has_vanished_and_not_before():
    found = [m.seasonal_link_cut(rng) for rng in generators(10)]
    assert found.count([("vanished", True)]) >= 8


def test_a_seasonal_link_seldom_drifts_when_its_target_gets_noisier():
    assert sum(bool(m.seasonal_link(rng, louder=3)) for rng in generators(10)) <= 2


def test_one_great_event_that_falls_a_fifth_short_is_no_drift():
    for rng in generators(4):
        x = rng.normal(size=1_500)
        x[1_000] = 30
        y = late(np.clip(x, -24, 24), 2) + 0.3 * rng.normal(size=1_500)
        assert report_on(x, y).drifts == ()


def test_one_burst_in_each_of_two_signals_is_no_link():
    for rng in generators(4):
        x, y = rng.normal(size=(2, 1_000))
        x[500], y[502] = 25, 25
        report = report_on(x, y)
        assert (report.verdict, report.wild_values) == ("none", 0)


def test_two_rounded_formulas_have_no_link():
    rows = np.arange(1_500)
    for rng in generators(4):
        x, y = (np.exp(-rows / rng.uniform(200, 900)) + wave(1_500, p) for p in (37.3, 91.7))
        assert report_on(x.round(5), y.round(5)).verdict == "none"


@pytest.mark.parametrize(("apart", "wild"), [(1_500, 5), (50, 2)])
def test_rare_spikes_are_left_out_and_frequent_ones_are_the_signals_nature(apart, wild, rng):
    x, y = rng.normal(size=(2, 500 + 5 * apart))
    x[500::apart] = 200
    assert report_on(x, y).wild_values == wild


@pytest.mark.parametrize(("row", "wild"), [(2_000, 0), (30_000, 1)])
def test_a_great_step_opens_the_gate_but_not_for_good(row, wild, rng):
    x, y = rng.normal(size=(2, row + 100))
    x[500:] += 200
    x[row] += 400
    assert report_on(x, y).wild_values == wild
