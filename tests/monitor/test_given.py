"""A monitor that is conditioned on further signals."""

import analog
import naive_forecast as naive
import numpy as np
import pandas as pd
import pytest
from processes import autoregression as ar

from streamdi import Monitor
from streamdi.forecast import Channel, Design, smooth_columns
from streamdi.forecast.traces import trace_of
from streamdi.inference.search.shapes import Shapes


def monitor_of(x, y, times=None, **given):
    monitor = Monitor(given=list(given))
    monitor.update_many(x, y, times, given=given or None)
    monitor.flush()
    return monitor


def verdicts(monitor):
    return [event for event in monitor.events() if hasattr(event, "verdict")]


@pytest.mark.parametrize("kind", analog.COMMON_DRIVERS)
def test_a_common_driver_gives_a_link_until_it_is_given(rng, kind):
    x, y, z = analog.COMMON_DRIVERS[kind](rng, 1_500)
    assert monitor_of(x, y).report().verdict == "x_causes_y"
    monitor = monitor_of(x, y, z=z)
    assert monitor.report().verdict == "none"
    assert not [event for event in verdicts(monitor) if event.verdict != "none"]


def test_the_gain_and_the_bits_are_those_with_the_driver_held_still(rng):
    z, own, noise = ar(rng, 6_000, 0.8), *rng.normal(size=(2, 6_000))
    x = z + own
    report = monitor_of(x, 2 * analog.late(x, 3) - 3 * analog.late(z, 3) + noise, z=z).report()
    assert (report.verdict, report.confidence, report.x_to_y.delay) == ("x_causes_y", "firm", 3)
    assert report.x_to_y.gain == pytest.approx(2, rel=0.05)
    assert report.x_to_y.bits == pytest.approx(0.5 * np.log2(1 + 2**2), rel=0.05)
    assert report.sentence().endswith("This allows for z.")


def test_a_mediator_explains_a_link_and_a_shared_effect_makes_none(rng):
    x, first, second = rng.normal(size=(3, 2_000))
    z = analog.late(x, 2) + first
    assert monitor_of(x, analog.late(z, 1) + second, z=z).report().verdict == "none"
    # Knowing the present of an effect of both would make x's past tell of y.
    effect = analog.late(x, 1) + second + 0.1 * first
    assert monitor_of(x, second, z=effect).report().verdict == "none"


def test_the_same_step_is_conditioned_on_the_drivers_present(rng):
    z, first, second = rng.normal(size=(3, 2_000))
    assert monitor_of(z + first, z + second).report().same_step.p_value < 1e-12
    assert monitor_of(z + first, z + second, z=z).report().same_step.p_value > 0.01


def test_what_a_noisy_view_of_the_driver_leaves_is_tentative(rng):
    x, y, z = analog.COMMON_DRIVERS["straight"](rng, 4_000)
    report = monitor_of(x, y, z=z + 0.25 * rng.normal(size=4_000)).report()
    assert (report.verdict, report.doubts) == ("x_causes_y", ("given",))
    assert "given signals explain most" in report.notes()[0]


def test_a_label_as_the_driver(rng):
    mode = np.repeat(rng.integers(5, size=400), 5)
    effect, noise = np.array([0, 2, -1, 3, -2])[mode], rng.normal(size=(2, 2_000))
    x, y = analog.late(effect, 1) + noise[0], analog.late(effect, 3) + noise[1]
    assert monitor_of(x, y).report().verdict == "x_causes_y"
    assert monitor_of(x, y, mode=np.array(list("abcde"))[mode]).report().verdict == "none"


def test_switches_given_a_switch(rng):
    z = rng.random(2_000) < 0.5
    x, y = (np.roll(z, lag) ^ (rng.random(2_000) < 0.1) for lag in (1, 2))
    assert monitor_of(x, y).report().verdict == "x_causes_y"
    assert monitor_of(x, y, z=z).report().verdict == "none"


def test_one_driver_among_eight_with_a_constant_and_a_copy(rng):
    x, y, z = analog.COMMON_DRIVERS["squared"](rng, 1_000)
    given = {f"other {n}": ar(rng, 1_000, 0.9) for n in range(5)}
    given |= {"flat": np.ones(1_000), "z": 1e9 + z, "copy": 1e-9 * z}
    assert monitor_of(x, y, **given).report().verdict == "none"
    led = y + analog.late(x, 7)
    assert monitor_of(x, led, **given).report().x_to_y.delay == 7


def test_a_slow_driver_on_its_own_clock_does_not_set_the_pace(rng):
    z, noise = np.repeat(rng.normal(size=200), 10), 0.3 * rng.normal(size=(2, 2_000))
    x, y = analog.late(z, 1) + noise[0], analog.late(z, 3) + noise[1]
    monitor = Monitor(given=["z"])
    for second in range(2_000):
        if second % 10 == 0:
            monitor.observe("z", z[second], 1.7e9 + second - 0.3)
        monitor.observe("x", x[second], 1.7e9 + second)
        monitor.observe("y", y[second], 1.7e9 + second)
    report = monitor.report()
    assert (report.step_seconds, report.verdict) == (1.0, "none")
    assert report.samples > 1_900


def test_rows_without_the_driver_count_for_nothing(rng):
    x, y, z = analog.COMMON_DRIVERS["straight"](rng, 3_000)
    z[500:2_000] = np.nan
    report = monitor_of(x, y, z=z).report()
    assert (report.verdict, report.samples, report.skipped.missing) == ("none", 1_500, 1_500)


def test_batching_and_saving_change_nothing(rng):
    x, y, z = analog.COMMON_DRIVERS["squared, after 2 and 30"](rng, 900)
    whole, pieces = Monitor(given=["z"]), Monitor(given=["z"])
    whole.update_many(x, y, given=pd.DataFrame({"other": x, "z": z}))
    pieces.update_many(x[:600], y[:600], given=[z[:600]])
    pieces = Monitor.from_bytes(pieces.to_bytes())
    for row in range(600, 900):
        pieces.update(x[row], y[row], given={"z": z[row]})
    assert pieces.to_bytes() == whole.to_bytes()


def test_bad_input_is_named_and_changes_nothing():
    for given, message in (["x"], "name of its own"), (["a", "a"], "own"), (list("abcdefghi"), "8"):
        with pytest.raises(ValueError, match=message):
            Monitor(given=given)
    with pytest.raises(ValueError, match="raw values"):
        Monitor(given=["z"], rule="levels")
    with pytest.raises(ValueError, match="name the given signals first"):
        Monitor().update(1, 2, given=[3])
    monitor = Monitor(given=["z"])
    before = monitor.to_bytes()
    for given in None, [1, 2], {"w": 1}:
        with pytest.raises(ValueError, match="'z'"):
            monitor.update(1.0, 2.0, given=given)
    assert monitor.to_bytes() == before


def test_a_records_blocks_are_the_twins(rng):
    values = ar(rng, 300, 0.9)
    trace, twin = trace_of(values), naive.block(values).T
    twin[1] -= twin[1].mean()
    np.testing.assert_allclose(trace.block * trace.unit, twin, atol=1e-12)


@pytest.mark.parametrize("shape", [np.square, np.sign, lambda z: np.tanh(3 * z)])
def test_a_curve_is_recovered(rng, shape):
    z = rng.normal(size=4_000)
    target = trace_of(shape(analog.late(z, 2)) + 0.1 * rng.normal(size=4_000))
    design = Design(target, smooth_columns(np.arange(4_000.0), ()), target.sound)
    curve = Shapes(Channel(0), z[:, None]).fit(design, design.own, 2, finely=True).channel.curve
    fresh = rng.normal(size=4_000)
    assert np.std(curve(fresh) * target.unit - shape(fresh)) < 0.05
