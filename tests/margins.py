"""Scenes whose right answer is known from how they were made. Each takes a generator and returns
what the model says of it."""

import analog
import numpy as np
import processes
from analog import late, settle, wave
from processes import autoregression as ar
from runs import ever_has_a_verdict, graph_of, lags, report_on
from scipy.signal import lfilter

from streamdi import CausalGraph, Monitor
from streamdi.forecast import Design, Shapes, clock_columns, trace_of
from streamdi.inference.drift.refits import arrival
from streamdi.prepare.cycles import find_lines, young_line


def _linked(rng, n, memory, weight, lag=2):
    x = ar(rng, n, memory)
    return x, weight * late(x, lag) + rng.normal(size=n)


def _filtered(rng, n, weights, noise):
    """`weights` is by lag."""
    x = rng.normal(size=n)
    return x, sum(w * late(x, lag) for lag, w in weights.items()) + noise * rng.normal(size=n)


def _drifts(x, y):
    return [f"{drift.direction} {drift.change}" for drift in report_on(x, y).drifts]


def _edges(*columns):
    return lags(graph_of(np.column_stack(columns)))


def _given(x, y, z):
    monitor = Monitor(given=["z"])
    monitor.update_many(x, y, given=[z])
    monitor.flush()
    return monitor.report()


def _curve(x, y):
    trace = trace_of(y)
    design = Design(trace, clock_columns(np.arange(len(y), dtype=float), ()), trace.sound)
    return Shapes(0, x).fit(design, design.own, design.surprises(design.own), 2)


# Verdicts


def smooth_strangers(rng):
    """Whether two unrelated slow signals ever get a verdict."""
    signals = [settle(ar(rng, 300, 0.98), 0.9) + 0.3 * rng.normal(size=300) for _ in "xy"]
    return ever_has_a_verdict(*signals)


def clean_cycle(rng):
    period = rng.uniform(10, 120)
    signals = [wave(800, period, rng.uniform(0, 7)) + 0.1 * rng.normal(size=800) for _ in "xy"]
    return ever_has_a_verdict(*signals)


def bursty_strangers(rng):
    return ever_has_a_verdict(*analog.INDEPENDENT["bursts"](rng, 1_000))


def long_echo(rng, n=100_000):
    """Whether y drives x. It only recalls a lag of x that x's own forecast lacks."""
    x = lfilter([1], np.r_[1, np.zeros(14), -0.036], rng.normal(size=n))
    report = report_on(x, late(x, 12) + 0.1 * rng.normal(size=n), max_delay=16)
    return report.y_to_x.p_value < 0.01


def faint_link(rng, n, memory, weight, step=None, **settings):
    times = step and 1.6e9 + step * np.arange(n)
    return report_on(*_linked(rng, n, memory, weight), times, **settings).verdict


def doubts_of_a_spread_link(rng):
    return report_on(*_filtered(rng, 600, dict.fromkeys(range(3, 19), 0.09), 1)).doubts


def cleaner_view_with_an_echo(rng):
    z = lfilter([1], [1, 0, 0, -0.9], rng.normal(size=3_000))
    return report_on(z + 0.01 * rng.normal(size=3_000), z + 2 * rng.normal(size=3_000)).verdict


def given_a_common_effect(rng):
    x, y, noise = rng.normal(size=(3, 1_000))
    return _given(x, y, y + late(x, 2) + 0.3 * noise).verdict


def given_a_threshold(rng):
    return _given(*analog.COMMON_DRIVERS["a threshold"](rng, 1_000)).verdict


# Responses


def told(rng, field, n, weights, noise):
    return getattr(report_on(*_filtered(rng, n, weights, noise)).x_to_y, field)


def delay_from_a_slow_source(rng):
    return report_on(*_linked(rng, 600, 0.95, 0.15, lag=3)).x_to_y.delay


def gain_of_an_integrator(rng):
    x, pushes = _filtered(rng, 300, {2: 1}, 1.5)
    return report_on(x, np.cumsum(pushes)).x_to_y.gain


def gain_beside_a_given_driver(rng, n=1_000):
    z = ar(rng, n, 0.9)
    x = z + 0.5 * rng.normal(size=n)
    return _given(x, late(x, 2) + 0.3 * late(z, 2) + rng.normal(size=n), z).x_to_y.gain


# Drifts


def reweighted(rng, before, after, lag=2, noise=1, memory=0.5, n=1_500, at=1_000):
    x = ar(rng, n, memory)
    part = np.where(np.arange(n) < at, before * late(x, 2), after * late(x, lag))
    return _drifts(x, part + noise * rng.normal(size=n))


def steady_faint_link(rng):
    return _drifts(*_linked(rng, 2_000, 0, 0.15))


def slight_loss_under_a_livelier_source(rng):
    return _drifts(*analog.plant(rng, 1_500, 1_000, gain=0.92, size=5))


def longer_pipe(rng):
    return _drifts(*analog.plant(rng, 1_300, 1_000, delay=15))


def reversal(rng):
    return [drift.reversal for drift in report_on(*analog.reversal(rng, 1_500, 1_000)).drifts]


def source_wakes(rng):
    x = rng.normal(size=1_000) * np.where(np.arange(1_000) < 600, 0.02, 1)
    return _drifts(x, late(x, 2) + rng.normal(size=1_000))


def one_half_of_a_loop_flips(rng):
    x, y = rng.normal(size=(2, 2_000))
    for row in range(3, 2_000):
        y[row] += (0.3 if row < 1_000 else -1) * x[row - 2]
        x[row] += 0.25 * y[row - 3]
    return _drifts(x, y)


def new_noise_and_then_half_the_gain(rng, n=2_200):
    x, rows = ar(rng, n, 0.5), np.arange(n)
    noise = np.where(rows < 1_000, 0.1 * rng.normal(size=n), 2 * ar(rng, n, 0.9))
    return _drifts(x, np.where(rows < 1_700, 1, 0.5) * late(x, 2) + noise)


def drowned_in_noise(rng):
    x = ar(rng, 2_000, 0.5)
    return _drifts(
        x, late(x, 2) + np.where(np.arange(2_000) < 1_000, 0.2, 30) * rng.normal(size=2_000)
    )


def a_slow_start_is_an_arrival(rng):
    x, noise = rng.normal(size=(2, 300))
    return arrival(np.where(np.arange(300) < 60, 0, 2) * x + noise, x, x) is not None


def steady_link_to_the_spread(rng):
    return _drifts(*analog.LINKS["volatility"][1](rng, 20_000))


def growth_is_an_arrival(rng):
    x, noise = rng.normal(size=(2, 500))
    return arrival(np.where(np.arange(500) < 200, 0.45, 2) * x + noise, x, x) is not None


def _seasonal(rng, louder=1, n=2_600):
    """x and y. The gain swings between 1/e and e; from row 2,000 the noise is `louder`."""
    x, gain = ar(rng, n, 0.5), np.exp(wave(n, 120, rng.uniform(0, 7)))
    noise = np.where(np.arange(n) < 2_000, 0.5, 0.5 * louder) * rng.normal(size=n)
    return x, gain * late(x, 2) + noise


def seasonal_link(rng, louder=1):
    return _drifts(*_seasonal(rng, louder))


def seasonal_link_cut(rng, n=2_600):
    """From row 2,000 y follows another source, and so looks as it always did."""
    (x, y), (_, other) = _seasonal(rng, n=n), _seasonal(rng, n=n)
    drifts = report_on(x, np.r_[y[:2_000], other[2_000:]]).drifts
    return [(drift.change, drift.sample > 2_000) for drift in drifts]


# Graphs and curves


def noisy_mediator(rng):
    a, *noise = rng.normal(size=(4, 4_000))
    b = late(a, 1) + 0.5 * noise[0]
    return _edges(a, b + 0.2 * noise[1], late(b, 1) + 0.5 * noise[2])


def passed_on_within_the_step(rng):
    a, b = _filtered(rng, 1_000, {1: 1}, 1)
    return _edges(a, b, b + rng.normal(size=1_000))


def gain_is_far_out(rng):
    """Two paths all but cancel, and leave a gain of 0.1."""
    (edge,) = graph_of(np.column_stack(_filtered(rng, 600, {2: 1, 5: -0.9}, 1))).report().edges
    return edge.gain is not None and abs(edge.gain - 0.1) > 0.05


def rarer_labels_respond(rng):
    x = rng.normal(size=1_000)
    mode = np.where(rng.random(1_000) < 0.5, "idle", np.where(late(x, 2) > 0, "heat", "cool"))
    graph = CausalGraph(["0", "1"])
    graph.update_many({"0": x, "1": mode})
    return lags(graph)


def heavy_tails_spread(rng):
    x = ar(rng, 1_000, 0.8)
    return set(_edges(x, np.exp(0.3 * late(x, 1)) * rng.standard_t(2, 1_000)))


def odd_or_even(rng):
    x = rng.integers(16, size=1_000)
    return _edges(x, late(x % 2, 2) + 0.5 * rng.normal(size=1_000))


def slight_link_to_the_spread(rng):
    x = ar(rng, 1_000, 0.8)
    return _edges(x, np.exp(0.1 * late(x, 1)) * rng.normal(size=1_000))


def more_parents_than_rows(rng):
    """Whether it is said that some could not be weighed."""
    sources = rng.normal(size=(8, 150)) * 0.5 ** np.arange(8)[:, None]
    target = late(sources.sum(axis=0), 1) + 1e-4 * rng.normal(size=150)
    return graph_of(np.column_stack([*sources, target])).report().unweighed > 0


def passed_on_by_a_smooth_signal(rng):
    """The third signal takes up the second's surprise within the step, and nothing else."""
    a, noise = rng.normal(size=(2, 2_000))
    b = lfilter([1], [1, -1.2, 0.9], late(a, 1) + noise)
    return _edges(a, b, late(a, 1) + noise + rng.normal(size=2_000))


def values_that_differ_by_rounding(rng):
    x = (
        0.1 * rng.integers(3, size=600)
        + 0.1 * rng.integers(3, size=600)
        + 0.1
        - 0.1 * rng.integers(2, size=600)
    )
    return len(_curve(x, late(x, 2) ** 2 + 0.001 * rng.normal(size=600)).channel.curve.knots)


def a_line_is_bent(rng):
    return _curve(*_linked(rng, 1_000, 0, 1)).channel.curve is not None


def saturation_runs_away(rng):
    """Whether the curve, far beyond its record, has outrun a straight line."""
    x = rng.normal(size=1_000)
    curve = _curve(x, np.tanh(late(x, 2)) + 0.1 * rng.normal(size=1_000)).channel.curve
    middle, near, far = curve(np.array([0.0, 1.0, 100.0]))
    return abs(far) > 100 * abs(near - middle)


def curve_fits_despite_a_spike(rng):
    x = rng.normal(size=2_000)
    y = late(np.sin(2 * x), 2) + 0.1 * rng.normal(size=2_000)
    x[500] = 1e8
    return _curve(x, y).share > 0.8


def slow_strangers_fit_a_curve(rng):
    return _curve(ar(rng, 500, 0.99), processes.walk(rng, 500, 5)).nats > np.log(100)


# Cycles


def three_shared_cycles(rng):
    def signal():
        waves = sum(wave(2_000, period, rng.uniform(0, 7)) for period in (17.3, 41, 67.7))
        return waves + 0.4 * rng.normal(size=2_000)

    return report_on(signal(), signal()).verdict


def twin_cycles(rng):
    return ever_has_a_verdict(*analog.INDEPENDENT["cycles in the ratio 1.02"](rng, 1_500))


def three_turns(rng):
    return ever_has_a_verdict(*processes.shared_cycle(rng, 600, 200))


def cycles_in_noise(rng, n, weight):
    return report_on(*_linked(rng, n, 0, weight)).cycles


def twelfth_harmonic(rng):
    x = wave(300, 48) + wave(300, 4) + 0.1 * rng.normal(size=300)
    return report_on(x, rng.normal(size=300)).cycles


def lines_in_a_walk(rng):
    return find_lines([(1, processes.walk(rng, 400, 10)[:, None])])


def young_line_in_a_slow_signal(rng):
    return young_line(settle(ar(rng, 150, 0.9), 0.5) + rng.normal(size=150), 0)


def period_within_two_steps(rng):
    return any(
        "too short" in note for note in report_on(*_linked(rng, 300, 0, 1), period=2).notes()
    )


def lines_in_a_few_rows(rng):
    return find_lines([(1, rng.normal(size=(36, 50)))])


def schedule_with_spikes(rng):
    x, y = analog.scheduled(rng, 1_000)
    x[300] = 1e6
    return report_on(x, y, period=168).verdict


def weekdays_without_times(rng):
    return report_on(*analog.scheduled(rng, 800)).confidence


def late_cycle(rng):
    runs, noise = np.arange(6_000) > 2_700, 0.3 * rng.normal(size=(2, 6_000))
    return report_on(*(runs * [wave(6_000, 37.3), wave(6_000, 37.3, -1)] + noise)).verdict


def signal_played_twice(rng):
    x = np.tile(rng.normal(size=1_000), 3)[:2_100]
    return report_on(x, late(x, 2) + rng.normal(size=2_100)).confidence
