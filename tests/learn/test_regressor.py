"""`InfluenceRegressor` and `InfluenceLags`, against the noise that was put in."""

import math
import pickle

import numpy as np
import pytest
from river import checks, linear_model, preprocessing

from streamdi import InfluenceLags, InfluenceRegressor
from streamdi.forecast import Channel, Curve, Mechanism, Specification, run_together
from streamdi.prepare import Excerpt, Timeline

BOTH = pytest.mark.parametrize("cls", [InfluenceRegressor, InfluenceLags])


def pipeline():
    return InfluenceLags() | preprocessing.StandardScaler() | linear_model.LinearRegression()


def forecasts(model, rows, targets):
    found = []
    for x, y in zip(rows, targets, strict=True):
        found.append(model.predict_one(x))
        model.learn_one(x, y)
    return np.array(found)


def excess(model, rows, y, noise, first):
    """The mean error from row `first` on, over the noise's own."""
    return np.abs(forecasts(model, rows, y) - y)[first:].mean() / np.abs(noise[first:]).mean()


def named(**columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


@BOTH
def test_rivers_own_checks(cls):
    assert not cls()._unit_test_skips()
    checks.check_estimator(cls())


def test_what_is_foreseen_is_what_the_mechanism_then_forecasts(rng):
    x, noise = rng.normal(size=(2, 400))
    values = np.column_stack([np.cumsum(np.roll(x, 2) + noise), x])
    mechanism = Mechanism(Specification(16, Channel(0), (Channel(1),)), None, 0, 1)
    inputs = mechanism.prime(Excerpt(values, np.arange(400.0), 0, Timeline(False, 1)), 0, 256)
    run_together([mechanism], [inputs[:300]])
    mechanism.settle()
    mechanism.refit(False, True, 1.0)
    foreseen = []
    for row in values[300:].tolist():
        foreseen.append(mechanism.forecaster.foresee(row))
        mechanism.forecaster.take(row)
    misses = mechanism.trail(99)[1] * mechanism.gates[0]["unit"]
    assert values[301:, 0] - foreseen[:-1] == pytest.approx(misses, abs=1e-5)


@pytest.mark.parametrize("make", [InfluenceRegressor, pipeline])
def test_two_features_among_twelve(make, rng):
    x, noise = rng.normal(size=(3_000, 12)), 0.5 * rng.normal(size=3_000)
    y = np.roll(x[:, 2], 4) - 0.7 * np.roll(x[:, 7], 27) + noise
    model = make()
    assert excess(model, [dict(enumerate(row)) for row in x], y, noise, 2_000) < 1.1
    weights = (model if make is InfluenceRegressor else model["InfluenceLags"]).weights
    assert list(weights)[:2] == ["2[t-4]", "7[t-27]"]
    assert list(weights.values())[:2] == pytest.approx([1, -0.7], abs=0.05)


def test_weights_are_in_the_datas_units_and_hold_the_present_and_the_targets_past(rng):
    a, b, noise = rng.normal(size=(3, 2_000))
    y = np.zeros(2_000)
    for t in range(2_000):
        y[t] = 0.6 * y[t - 1] + a[t] + 2 * b[t - 3] + 0.1 * noise[t]
    model = InfluenceRegressor()
    forecasts(model, named(a=1e6 + 1e3 * a, b=1e-9 * b), y + 500)
    expected = {"<target>[t-1]": 0.6, "a[t]": 1e-3, "b[t-3]": 2e9}
    assert model.weights == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("gain", "delay"), [(2, 5), (-1, 5), (1, 8), (1, 60)])
def test_it_follows_a_change_in_the_lesser_of_two_features(gain, delay, rng):
    x, noise = rng.normal(size=(2_200, 6)), 0.3 * rng.normal(size=2_200)
    part = np.where(np.arange(2_200) < 1_700, np.roll(x[:, 1], 5), gain * np.roll(x[:, 1], delay))
    y, model = 3 * np.roll(x[:, 0], 1) + part + noise, InfluenceRegressor()
    assert excess(model, [dict(enumerate(row)) for row in x], y, noise, 1_950) < 1.2
    assert model.weights[f"1[t-{delay}]"] == pytest.approx(gain, abs=0.1)


def test_a_feature_that_acts_through_a_curve(rng):
    a, b, noise = rng.normal(size=(3, 2_000))
    y, model = np.abs(np.roll(a, 11)) + np.roll(b, 2) + 0.2 * noise, InfluenceRegressor()
    assert excess(model, named(a=a, b=b), y, 0.2 * noise, 1_200) < 1.15
    assert math.isnan(model.weights["a[t-11]"])


def test_a_curve_is_the_same_one_value_at_a_time():
    curve = Curve(1.0, 2.0, (0.5, -0.3, 0.2), (-1.0, 0.2, 0.9), (0.0, 2.0, -1.0))
    values = np.append(np.linspace(-7, 9, 81), np.nan)
    assert [curve.at(v) for v in values.tolist()] == pytest.approx(curve(values), nan_ok=True)


def test_a_model_that_needs_a_feature_always_gets_one(rng):
    model = InfluenceLags() | linear_model.BayesianLinearRegression()
    x, noise = rng.normal(size=(2, 600))
    assert excess(model, named(x=x), np.roll(x, 3) + 0.3 * noise, 0.3 * noise, 300) < 1.1


def test_a_window_follows_a_slow_change(rng):
    x, noise = rng.normal(size=(2, 4_000))
    y = np.linspace(1, 2, 4_000) * np.roll(x, 2) + noise
    model = InfluenceRegressor(window=256)
    forecasts(model, named(x=x), y)
    assert model.weights["x[t-2]"] == pytest.approx(1.95, abs=0.2)


def test_it_learns_a_cycle(rng):
    noise = rng.normal(size=2_500)
    y = 3 * rng.normal(size=24)[np.arange(2_500) % 24] + noise
    assert excess(InfluenceRegressor(), [{}] * 2_500, y, noise, 1_500) < 1.3


def test_text_a_late_feature_and_a_lost_one(rng):
    modes = rng.choice(["off", "low", "high"], 2_500)
    late, lost, noise = rng.normal(size=(3, 2_500))
    late[:800], lost[500:] = 0, lost[499]
    effects = np.select([modes == "low", modes == "high"], [2, -1])
    y = np.roll(effects, 3) + np.roll(late, 15) + lost + 0.3 * noise
    rows = named(mode=modes.tolist(), late=late, lost=lost, id=[f"#{n}" for n in range(2_500)])
    for step, row in enumerate(rows):
        if step < 800:
            del row["late"]
        if step >= 500:
            del row["lost"]
    model = InfluenceRegressor()
    assert excess(model, rows, y, 0.3 * noise, 2_000) < 1.1
    assert model.weights["mode=low[t-3]"] == pytest.approx(2, abs=0.1)


def test_gaps_and_wild_values_leave_no_mark(rng):
    x, noise = rng.normal(size=(2, 1_500))
    y = 2 * np.roll(x, 2) + 0.3 * noise
    rows, targets = named(x=x), y.tolist()
    for step in range(0, 1_000, 37):
        rows[step]["x"], targets[step + 9] = (None, math.nan, math.inf, "n/a")[step % 4], None
    rows[700]["x"], targets[1_150] = -1e12, 1e12
    found = forecasts(InfluenceRegressor(), rows, targets)
    assert np.abs(found - y)[1_160:].mean() < 1.15 * np.abs(0.3 * noise[1_160:]).mean()


@pytest.mark.parametrize("kind", ["walk", "constant", "steps", "missing"])
def test_with_nothing_to_learn_it_is_as_good_as_the_last_value(kind, rng):
    x, changes = rng.normal(size=(2, 1_500))
    share = {"walk": 1, "steps": 0.02}.get(kind, 0)
    y = 7 + np.cumsum(changes * (rng.random(1_500) < share))
    targets = [7] + [None] * 1_499 if kind == "missing" else y
    found = forecasts(InfluenceRegressor(), named(x=x, flat=0 * x), targets)
    assert np.abs(found - y)[200:].sum() <= 1.1 * np.abs(np.diff(y))[199:].sum()


@pytest.mark.parametrize("freedom", [3, 100])
def test_intervals_and_bits_mean_what_they_say(freedom, rng):
    x, steps = rng.normal(size=4_000), np.arange(4_000)
    y = np.roll(x, 3) + rng.standard_t(freedom, 4_000) * np.where(steps < 2_000, 0.2, 1)
    model, inside, bits = InfluenceRegressor(), [], []
    assert model.predict_interval_one({}) == (-math.inf, math.inf)
    for row, target in zip(named(x=x), y, strict=True):
        low, high = model.predict_interval_one(row, 0.9)
        inside.append(low <= target <= high)
        bits.append(model.score_one(row, target))
        model.learn_one(row, target)
    assert np.mean(inside) == pytest.approx(0.9, abs=0.025)
    assert np.mean(np.array(bits) > 5) == pytest.approx(1 / 32, abs=0.01)
    assert model.score_one({}, None) == 0 < 20 < model.score_one({}, 100) < model.score_one({}, 200)


def test_the_score_flags_a_target_that_is_odd_only_for_its_features(rng):
    x, noise = rng.normal(size=(2, 1_000))
    x[897] = 2
    y = np.roll(x, 3) + 0.1 * noise
    y[900] = 0
    model, flagged = InfluenceRegressor(), []
    for step, (row, target) in enumerate(zip(named(x=x), y, strict=True)):
        flagged += [step] * (model.score_one(row, target) > 15)
        model.learn_one(row, target)
    assert flagged == [900]


@BOTH
def test_pickling_and_asking_change_nothing_even_during_a_change(cls, rng):
    x, noise = rng.normal(size=(2, 700))
    y = np.where(np.arange(700) < 400, np.roll(x, 2), np.roll(x, 30)) + 0.1 * noise
    steady, restored = cls(), cls()
    ask = cls.predict_one if cls is InfluenceRegressor else cls.transform_one
    for step, (row, target) in enumerate(zip(named(x=x), y, strict=True)):
        row |= {("door", 1): "open" if step % 3 else "shut"} if step > 100 else {}
        if step % 23 == 0:
            restored = pickle.loads(pickle.dumps(restored))
            assert ask(restored, row) == ask(steady, row)
        ask(restored, {"x": 9.0, "other": 1})
        steady.learn_one(row, target)
        restored.learn_one(row, target)
    assert restored.to_bytes() == steady.to_bytes() != steady.clone().to_bytes()


def test_bad_input_is_named_and_changes_nothing():
    model = InfluenceRegressor()
    model.learn_one({"a": 1}, 1)
    before = model.to_bytes()
    with pytest.raises(TypeError, match="feature 'b'"):
        model.learn_one({"new": 1, "b": [2]}, 0)
    with pytest.raises(TypeError, match="the target is 'high'"):
        model.learn_one({"new": 1}, "high")
    with pytest.raises(ValueError, match="level"):
        model.predict_interval_one({}, 95)
    with pytest.raises(ValueError, match="max_delay"):
        InfluenceLags(max_delay=501)
    assert model.to_bytes() == before
    with pytest.warns(RuntimeWarning, match="only 256 features"):
        model.learn_one(dict.fromkeys(range(300), 0.0), 0)
