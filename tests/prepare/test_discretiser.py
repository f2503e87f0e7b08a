import numpy as np
import processes
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdi import Discretiser

RULES = ["levels", "changes", "returns", "changes:1", "edges:0,2", "ordinal:3", "labels:3"]


def cut(values, rule="auto", bins=3):
    discretiser = Discretiser(rule, bins)
    return discretiser.update_many(values) + discretiser.flush(), discretiser.chosen_rule


@pytest.mark.parametrize(
    ("rule", "values", "symbols"),
    [
        ("edges:0,2", [-1, 0, 1, 2, 3, None], [0, 1, 1, 2, 2, None]),
        ("changes:1", [0, 1, 3, 2, 0, "n/a", 9, 9], [None, 1, 2, 1, 0, None, None, 1]),
        ("changes:0", [5, 5, 6, 4], [None, 1, 2, 0]),
        ("returns:10%", [-10, -8, -9, 0, 0, 1], [None, 2, 0, 2, 1, None]),
        ("ordinal:2", [1, 2, 2, 1], [None, 1, 1, 0]),
        ("labels:3", ["a", "b", "a", "c", "d", "unknown"], [0, 1, 0, 2, 2, None]),
        ("edges:0.5", [True, "OFF", "on", np.False_, " 1 ", "junk"], [1, 0, 1, 0, 1, None]),
    ],
)
def test_fixed_rules(rule, values, symbols):
    assert cut(values, rule)[0] == symbols


@pytest.mark.parametrize("order", [3, 4])
def test_ordinal_symbols_stand_for_rank_orders(order, rng):
    values = rng.normal(size=2_000)
    windows = np.lib.stride_tricks.sliding_window_view(values, order)
    symbols = cut(values, f"ordinal:{order}")[0][order - 1 :]
    pairs = {(tuple(w.argsort()), s) for w, s in zip(windows, symbols, strict=True)}
    assert len(pairs) == len(set(symbols)) == Discretiser(f"ordinal:{order}").alphabet


@given(st.sampled_from(RULES), st.lists(st.none() | st.floats(-5, 5), max_size=80), st.data())
def test_no_symbol_depends_on_a_later_value(rule, values, data):
    stop = data.draw(st.integers(0, len(values)))
    one_by_one = Discretiser(rule)
    early = [symbol for value in values[:stop] for symbol in one_by_one.update(value)]
    assert early == cut(values, rule)[0][:stop]


@pytest.mark.parametrize("bins", [2, 3, 5])
def test_running_quantiles_agree_with_the_true_ones(bins, rng):
    values = rng.exponential(size=20_000)
    exact = np.floor((1 - np.exp(-values)) * bins)
    assert np.mean(np.array(cut(values, "levels", bins)[0]) == exact) > 0.92


@pytest.mark.parametrize(
    ("make", "rule"),
    [
        (lambda rng, n: rng.normal(size=n), "levels"),
        (lambda rng, n: processes.autoregression(rng, n, 0.4), "levels"),
        (processes.walk, "changes"),
        (lambda rng, n: 0.1 * np.arange(n) + rng.normal(size=n), "changes"),
        (lambda rng, n: np.cumsum(rng.poisson(20, n)) % 30_000, "changes"),
        (lambda rng, n: np.exp(0.002 * np.arange(n) + 0.01 * processes.walk(rng, n)), "changes"),
        (lambda rng, n: rng.integers(3, size=n), "labels"),
        (lambda rng, n: rng.choice(["idle", "run", "fault"], n), "labels"),
    ],
)
def test_auto_keeps_every_sample_and_uses_every_bin(make, rule, rng):
    symbols, chosen = cut(make(rng, 4_000))
    assert chosen == rule
    assert len(symbols) == 4_000
    assert np.bincount(symbols[1:], minlength=3).min() > 0.15 * 4_000


def test_a_mostly_unchanged_sensor_is_down_flat_or_up(rng):
    steps = rng.choice([-1, 0, 1], 4_000, p=[0.025, 0.95, 0.025])
    assert cut(np.round(21 + 0.1 * np.cumsum(steps), 1))[0][1:] == (steps[1:] + 1).tolist()


@pytest.mark.parametrize("level", [0, 21.5])
def test_a_sensor_that_is_flat_at_first_is_followed_later(level, rng):
    symbols, rule = cut(level + np.concatenate([np.zeros(500), processes.walk(rng, 2_000)]))
    assert rule == "changes"
    assert len(set(symbols[1:500])) == 1
    assert np.bincount(symbols[-1_000:]).min() > 250


def test_auto_follows_a_shift_in_level(rng):
    symbols, _ = cut(rng.normal(size=2_000) + 50 * (np.arange(2_000) >= 1_000))
    assert np.bincount(symbols[1_030:1_130], minlength=3).min() > 15


def test_two_valued_floats_stay_apart(rng):
    values = rng.choice([0.25, 7.5], 2_000)
    assert len(set(zip(values[50:], cut(values)[0][50:], strict=True))) == 2
    assert len(set(cut(values)[0][50:])) == 2


def test_too_many_labels_are_refused_and_change_nothing():
    discretiser = Discretiser()
    with pytest.raises(ValueError, match="over 64 different labels"):
        discretiser.update_many([f"id{number}" for number in range(100)])
    assert discretiser.to_bytes() == Discretiser().to_bytes()


@pytest.mark.parametrize("rule", ["", "median", "edges:2,1", "edges:", "ordinal:9", "changes:x"])
def test_a_bad_rule_lists_the_good_ones(rule):
    with pytest.raises(ValueError, match="is not a rule: use auto"):
        Discretiser(rule)
