"""The joint model is the paper's, to the last digit."""

import json
import math
from pathlib import Path

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdi import DirectedInformation, EntropyRate, shifted_profile, simulate
from streamdi.measures.models import directed_layouts

GOLDEN = sorted((Path(__file__).parents[1] / "golden").glob("*.json"))


def assert_matches_authors(path):
    case = json.loads(path.read_text())
    di = DirectedInformation(case["alphabet"], case["depth"], model="joint")
    di.update_many(case["x"], case["y"])
    for estimator in 1, 2, 3, 4:
        ours, theirs = di.estimate(estimator), case[f"E{estimator}"]
        assert (ours.forward, ours.reverse, ours.mutual) == pytest.approx(
            (theirs["di"], theirs["rev_di"], theirs["mi"]), abs=1e-10
        )
        assert ours.samples == case["normaliser"]


@pytest.mark.parametrize("path", GOLDEN, ids=lambda path: path.stem)
def test_authors_values(path):
    assert_matches_authors(path)


@pytest.mark.parametrize("depth", [1, 3])
def test_authors_values_on_markets(data, depth):
    assert_matches_authors(data / "markets" / f"stock_hsi_djia_d{depth}.json")


@st.composite
def short_streams(draw, sizes, longest):
    ax, ay = draw(st.sampled_from(sizes))
    depth = draw(st.integers(0, 3))
    pair = st.tuples(st.integers(0, ax - 1), st.integers(0, ay - 1))
    xs, ys = zip(*draw(st.lists(pair, min_size=depth + 1, max_size=longest)), strict=True)
    return (ax, ay), depth, draw(st.none() | st.integers(1, 6)), xs, ys


def assert_matches_terms(di, terms):
    terms = terms[-di.window :] if di.window else terms
    for estimator, expected in enumerate(np.mean(terms, axis=0), start=1):
        found = di.estimate(estimator)
        assert (found.forward, found.reverse) == pytest.approx(tuple(expected), abs=1e-11)
        assert found.samples == len(terms)


@given(short_streams([(2, 2), (3, 3), (2, 3), (4, 2), (5, 4), (2, 17)], 16))
def test_joint_model_equals_exact_fractions(case):
    alphabets, depth, window, xs, ys = case
    di = DirectedInformation(alphabets, depth, model="joint", window=window)
    di.update_many(xs, ys)
    assert_matches_terms(di, naive.joint_terms(xs, ys, alphabets, depth, window))


@given(short_streams([(2, 2), (3, 3), (2, 4), (3, 2), (2, 17)], 10))
def test_mixture_equals_bayes_rule_in_exact_fractions(case):
    alphabets, depth, window, xs, ys = case
    di = DirectedInformation(alphabets, depth, window=window)
    di.update_many(xs, ys)
    layouts = directed_layouts("mixture", depth, 0)
    assert_matches_terms(di, naive.mixture_terms(layouts, xs, ys, alphabets, depth, window))


def test_exact_after_beta_leaves_the_range_of_a_double(rng):
    x, y = rng.integers(5, size=(2, 25_000))
    y[15_000:] = x[14_999:-1]
    di = DirectedInformation(5, 1, estimator=1, model="joint")
    di.update_many(x, y)
    lengths = [naive.code_length(s.tolist(), 1, a) for s, a in ((x, 5), (y, 5), (5 * x + y, 25))]
    assert di.estimate().mutual == pytest.approx((sum(lengths) - 2 * lengths[2]) / 24_999, abs=1e-9)
    assert di.get() == pytest.approx(0.298, abs=0.01)


@pytest.mark.parametrize("alphabet", [2, 17])
def test_exact_after_beta_underflows_and_returns(alphabet):
    symbols = [0, 1] * 2_000 + [0, 0, 1, 1] * 3_000 + [0] * 2_000 + [1] * 2_000
    rate = EntropyRate(alphabet, 1)
    rate.update_many(symbols)
    expected = naive.code_length(symbols, 1, alphabet) / (len(symbols) - 1)
    assert rate.get() == pytest.approx(expected, abs=1e-10)


@given(short_streams([(2, 2), (3, 3), (4, 2), (2, 5)], 60), st.sampled_from(["joint", "mixture"]))
def test_ranges_of_table_one(case, model):
    alphabets, depth, window, xs, ys = case
    di = DirectedInformation(alphabets, depth, model=model, window=window)
    di.update_many(xs, ys)
    assert math.isfinite(di.estimate(1).forward)
    assert abs(di.estimate(2).forward) <= math.log2(alphabets[1])
    assert min(min(di.estimate(k).forward, di.estimate(k).reverse) for k in (3, 4)) >= 0


@pytest.mark.parametrize("model", ["joint", "mixture"])
@pytest.mark.parametrize(
    "make", [simulate.hidden_markov, simulate.feedback_channel, simulate.delay_channel]
)
def test_converges_on_the_closed_forms(make, model):
    process = make(200_000, seed=3)
    di = DirectedInformation(2, 4, model=model)
    di.update_many(process.x, process.y)
    for estimator in 1, 2, 3, 4:
        found = di.estimate(estimator)
        assert found.forward == pytest.approx(process.forward, abs=0.01)
        assert found.reverse == pytest.approx(process.reverse, abs=0.01)


def test_entropy_rates_of_the_feedback_channel():
    process = simulate.feedback_channel(100_000, 0.1, 0.2, seed=4)
    di, rate = DirectedInformation(2), EntropyRate(2)
    di.update_many(process.x, process.y)
    rate.update_many(process.y)
    own, noise, feedback = (naive.entropy([p, 1 - p]) for p in (0.26, 0.1, 0.2))
    for estimator in 1, 2:
        found = di.entropy(estimator)
        assert (found.y, found.y_given_x, found.x, found.x_given_y) == pytest.approx(
            (own, noise, own, feedback), abs=0.01
        )
    assert rate.get() == pytest.approx(di.entropy(1).y, abs=1e-12)


@given(st.lists(st.integers(0, 2), min_size=2, max_size=20))
def test_next_symbol_pmf(symbols):
    rate = EntropyRate(3, 2)
    rate.update_many(symbols)
    expected = naive.own_pmf(symbols, len(symbols), 2, 3)
    assert rate.predict() == pytest.approx([float(p) for p in expected], abs=1e-12)


def test_shifted_profile_finds_the_papers_delay():
    process = simulate.delay_channel(20_000, delay=2, seed=5)
    found = shifted_profile(process.x, process.y, 2, max_delay=4)
    assert found.delay == 2
    assert max(found.profile[0], found.profile[1]) < 0.02 < 0.4 < found.profile[2]
