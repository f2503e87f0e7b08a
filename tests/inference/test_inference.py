import numpy as np
import processes
import pytest

from streamdi import DelayEstimator, InfluenceTest, simulate


def p_value(alphabet, *streams, **settings):
    test = InfluenceTest(alphabet, **settings)
    test.update_many(*streams)
    return test.p_value


def generators(count):
    return map(np.random.default_rng, range(count))


@pytest.mark.parametrize("name", processes.NULLS)
def test_independent_streams_rarely_alarm(name):
    alphabet, draw = processes.NULLS[name]
    assert sum(p_value(alphabet, *draw(rng, 5_000)) < 0.05 for rng in generators(40)) <= 2


@pytest.mark.parametrize("name", ["sticky chains", "long memory (E)", "AR(0.95)"])
def test_an_echo_is_not_a_cause(name):
    pairs = [processes.echo(rng, 5_000, name) for rng in generators(20)]
    assert sum(p_value(3, x, y) < 0.05 for x, y in pairs) <= 1
    assert all(p_value(3, y, x) < 1e-6 for x, y in pairs)


def test_p_value_is_the_least_seen_so_far():
    link, test, read = simulate.noisy_copy(400, noise=0.35, seed=1), InfluenceTest(2), []
    assert test.p_value == 1
    for x, y in zip(link.x, link.y, strict=True):
        test.update(x, y)
        read.append((test.p_value, 2**-test.evidence))
    p_values, now = np.transpose(read)
    assert p_values == pytest.approx(np.minimum.accumulate(np.minimum(now, 1)))


@pytest.mark.parametrize(("flipped", "samples"), [(0.1, 50), (0.3, 200), (0.4, 1_000)])
def test_power(flipped, samples):
    links = [simulate.noisy_copy(samples, noise=flipped, seed=seed) for seed in range(41)]
    assert np.median([p_value(2, link.x, link.y) for link in links]) < 0.05


def test_same_step_counts_only_when_asked():
    link = simulate.noisy_copy(2_000, lag=0, seed=2)
    assert p_value(2, link.x, link.y) > 0.05
    assert p_value(2, link.x, link.y, same_step=True) < 1e-9


def test_a_link_through_both_pasts_is_found(rng):
    x, y = rng.integers(2, size=(2, 3_000))
    for i in range(3, len(x)):
        y[i] = x[i - 1] ^ x[i - 3] ^ y[i - 2] ^ (rng.random() < 0.1)
    assert p_value(2, x, y) < 1e-9


def test_a_common_driver_vanishes_given_z_and_a_direct_link_stays():
    runs = [processes.common_driver(rng, 5_000) for rng in generators(20)]
    assert all(p_value(2, x, y) < 1e-9 for x, y, _ in runs)
    assert sum(p_value(2, *run, z_alphabet=2) < 0.05 for run in runs) <= 1
    x, _, z = runs[0]
    assert p_value(2, x, np.roll(x, 1) & np.roll(z, 3), z, z_alphabet=2) < 1e-9


def test_recent_evidence_follows_a_link_that_comes_and_goes():
    test, finder, found = InfluenceTest(2, window=500), DelayEstimator(2, window=500), []
    for seed, (lag, noise, n) in enumerate([(1, 0.5, 50_000), (2, 0.1, 300), (1, 0.5, 500)] * 2):
        link = simulate.noisy_copy(n, lag, noise, seed=seed)
        test.update_many(link.x, link.y)
        finder.update_many(link.x, link.y)
        found.append((test.p_value < 0.01, finder.delay))
    assert found == [(False, None), (True, 2), (False, None)] * 2


@pytest.mark.parametrize("lag", range(1, 31))
def test_a_delay_is_located_exactly(lag):
    link, finder = simulate.noisy_copy(1_000, lag, 0.3, 3, seed=lag), DelayEstimator(3, 30)
    finder.update_many(link.x, link.y)
    assert finder.delay == finder.onset == max(finder.profile, key=finder.profile.get) == lag
    assert list(finder.profile) == list(range(1, 31))


@pytest.mark.parametrize("name", processes.NULLS)
def test_independent_streams_have_no_delay(name, rng):
    alphabet, draw = processes.NULLS[name]
    finder = DelayEstimator(alphabet, 30)
    finder.update_many(*draw(rng, 5_000))
    assert (finder.delay, finder.onset) == (None, None)


def test_onset_of_a_spread_response(rng):
    x = rng.normal(size=20_000)
    y = 0.5 * np.roll(x, 3) + 0.7 * np.roll(x, 4) + np.roll(x, 5) + 0.3 * rng.normal(size=len(x))
    finder = DelayEstimator(3)
    finder.update_many(processes.terciles(x), processes.terciles(y))
    assert (finder.onset, finder.delay) == (3, 5)


def test_a_slow_source_does_not_move_the_onset(rng):
    x = simulate.independent_chains(50_000, 0.1, 2, seed=rng).x
    finder = DelayEstimator(2)
    finder.update_many(x, np.roll(x, 6) ^ processes.flips(rng, len(x), 0.2))
    assert (finder.onset, finder.delay) == (6, 6)


def test_delay_of_a_link_that_no_single_lag_shows(rng):
    link, finder = processes.xor_of_two_lags(rng, 1_000), DelayEstimator(2)
    finder.update_many(link.x, link.y)
    assert finder.delay == 2
