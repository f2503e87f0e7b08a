"""The compiled forecast against its naive twin, and against closed forms."""

import analog
import naive_forecast as naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamdi.forecast import (
    LEVEL,
    OFFER_SIZE,
    Channel,
    Layout,
    Mechanism,
    Specification,
    block,
    regress,
    response_of,
    run_together,
)
from streamdi.prepare import Excerpt, Timeline
from streamdi.rhythm import Rhythm

REACH, TOTALS = 32, 12
NO_BANDS = np.zeros((0, 2), np.intc), np.zeros(0)
MARGINS = 0.7, 0, 0


def forecast_of(x, y, period=None, window=None, settle_every=None):
    """The mechanism into y. Also both's coefficients and units, as the first rows set them."""
    cycles = (Rhythm(period),) if period else ()
    both = [
        Mechanism(Specification(REACH, Channel(s), (Channel(1 - s),), (), cycles), window, 0, 1)
        for s in (0, 1)
    ]
    rows = Excerpt(np.column_stack([x, y]), np.arange(float(len(x))), 0, Timeline(False, 1))
    inputs = [mechanism.prime(rows, 0, 128) for mechanism in both]
    own = [mechanism.coefficients.copy() for mechanism in both]
    for start in range(0, len(x), settle_every or len(x)):
        run_together(both, [each[start : start + (settle_every or len(x))] for each in inputs])
        for mechanism in both if settle_every else ():
            mechanism.settle()
    return both[1], own, both[0].gates["unit"]


def gram_of(sums, size):
    gram, start = np.zeros((size, size)), TOTALS + 2 * REACH
    for row in range(size):
        gram[row, : row + 1] = gram[: row + 1, row] = sums[start : start + row + 1]
        start += row // 4 * 4 + 4
    return gram


def twin(x, y, own, units, period=None):
    """The regressors, each signal's surprises, and the weights of y's rows."""
    x, y = x / units[0], y / units[1]
    both = naive.regressors(x, y, period), naive.regressors(y, x, period)
    surprises = [rows[:, 2] - rows @ own[s][: rows.shape[1]] for s, rows in enumerate(both)]
    return both[1], surprises, naive.weights(surprises[1])


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(130, 400), st.sampled_from([None, 6.3, 7]))
def test_the_sums_are_the_twins(seed, n, period):
    x, y = analog.plant(np.random.default_rng(seed), n)
    forecast, own, units = forecast_of(x, y, period)
    rows, surprises, weights = twin(x, y, own, units, period)
    sums, weighted = forecast.window_sums(), rows * weights[:, None]
    assert gram_of(sums, rows.shape[1]) == pytest.approx(weighted.T @ weighted, rel=1e-8, abs=1e-8)
    products = naive.lag_products(weights * surprises[1], surprises[0], REACH)
    both = np.r_[products.sum(axis=1), (products**2).sum(axis=1)]
    assert sums[TOTALS : TOTALS + 2 * REACH] == pytest.approx(both, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("settle_every", [None, 50])
@pytest.mark.parametrize("lags", [[3], [2, 3, 9]])
def test_the_evidence_is_the_twins(lags, settle_every, rng):
    x, y, _ = analog.gaussian_link(rng, 1_000, 0.5, 0.3, 3)
    forecast, own, units = forecast_of(x, y, settle_every=settle_every)
    rows, surprises, weights = twin(x, y, own, units)
    rows *= weights[:, None]
    known, target = rows[:, [0, 1, *range(3, 16)]], rows[:, 2]  # too few rows for two means
    offer = np.column_stack([rows[:, 19] - rows[:, 20 : 19 + lag].sum(axis=1) for lag in lags])
    misses = weights * surprises[1]
    squares = (naive.lag_products(misses, surprises[0], 3)[2] ** 2).sum()
    inflation = squares * len(rows) / (misses @ misses * (surprises[0] @ surprises[0]))
    assert inflation < 2
    ratio = max(inflation, 1) ** 0.7

    terms = forecast.terms
    listed = np.zeros((1, 4 + OFFER_SIZE), np.intc)
    listed[0, : 4 + len(lags)] = len(lags), 3, 3, 3, *(terms.of_source["value", 1, k] for k in lags)
    found = terms.fit.weigh(
        forecast.window_sums(), terms.known, listed, np.zeros(1), *NO_BANDS, MARGINS
    )
    assert found[0][0] == pytest.approx(naive.log_bayes_factor(known, offer, target, ratio), 1e-6)


def test_the_chosen_regression_is_least_squares_on_its_terms(rng):
    x, y = analog.plant(rng, 900)
    forecast, own, units = forecast_of(x, y)
    rows, _, weights = twin(x, y, own, units)
    rows *= weights[:, None]
    found = regress(forecast.window_sums(), forecast.terms, past=True)
    chosen = found.weights[:, : rows.shape[1]]
    fitted = np.linalg.lstsq(rows @ chosen.T, rows[:, 2], rcond=None)[0]
    assert found.coefficients[: rows.shape[1]] == pytest.approx(fitted @ chosen, abs=1e-7)


def test_a_window_holds_its_last_blocks_and_no_more(rng):
    forecast, *_ = forecast_of(*analog.plant(rng, 1_050), window=400, settle_every=50)
    assert forecast.window_sums()[0] == 350


def test_the_response_of_a_first_order_lag_is_exact():
    coefficients, target, source = np.zeros(Layout(REACH).padded), block(0), block(1)
    coefficients[[target + LEVEL, source + LEVEL, source + LEVEL + 1]] = -0.1, 0.25, -0.25
    found = response_of(coefficients, {1: 0}, REACH)
    steps = np.arange(len(found.path))
    assert found.path == pytest.approx(2.5 * (1 - 0.9 ** np.maximum(steps - 1, 0)))
    assert (found.gain, found.onset, found.peak, found.settled) == (pytest.approx(2.5), 2, 2, 30)


def test_a_response_that_runs_away_has_its_delay_among_the_sources_lags():
    coefficients, target, source = np.zeros(36), block(0), block(1)
    coefficients[[source + LEVEL, target + LEVEL]] = 1, 0.02
    response = response_of(coefficients, {1: 0}, 128)
    assert (response.gain, response.onset) == (None, 1)
    assert response.peak <= 11
