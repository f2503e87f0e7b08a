import itertools
import threading

import numpy as np
import pandas as pd
import processes
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamdi import DirectedInformation, EntropyRate, TransferEntropy, simulate

MEASURES = pytest.mark.parametrize("cls", [DirectedInformation, TransferEntropy])
MODELS = pytest.mark.parametrize("model", ["mixture", "joint"])


def fed(measure, *streams):
    measure.update_many(*streams)
    return measure


def all_estimates(measure):
    estimates = [measure.estimate(k) for k in (1, 2, 3, 4)]
    return [value for e in estimates for value in (e.forward, e.reverse, e.same_step, e.samples)]


@pytest.mark.parametrize("name", processes.KNOWN_RATES)
def test_error_of_the_default_model(name):
    make, depth, allowed = processes.KNOWN_RATES[name]
    runs = [make(np.random.default_rng(seed), 1_000) for seed in range(20)]
    errors = [fed(DirectedInformation(p.alphabet, depth), p.x, p.y).get() - p.forward for p in runs]
    assert np.sqrt(np.mean(np.square(errors))) <= allowed


@MEASURES
@MODELS
@given(cuts=st.lists(st.integers(0, 300), max_size=6), window=st.none() | st.integers(1, 80))
def test_any_chunking_gives_the_same_state(cls, model, cuts, window):
    link = simulate.noisy_copy(300, alphabet=3, seed=1)
    chunked, looped = (cls(model=model, window=window) for _ in range(2))
    for start, stop in itertools.pairwise([0, *sorted(cuts), 300]):
        chunked.update_many(link.x[start:stop], link.y[start:stop])
    for x, y in zip(link.x, link.y, strict=True):
        assert looped.update(x, y) is None
    assert chunked.to_bytes() == looped.to_bytes()


@MEASURES
def test_trace_is_what_a_loop_would_have_read(cls):
    link = simulate.feedback_channel(200, seed=2)
    looped, read = cls(2), []
    for x, y in zip(link.x, link.y, strict=True):
        looped.update(x, y)
        read.append(looped.estimate(2).mutual)
    trace = cls(2).trace(link.x, link.y, estimator=2)
    assert trace.running.mutual.tolist() == read
    assert read[:3] == [0.0] * 3
    assert np.isnan(trace.terms.forward[:3]).all()
    assert trace.terms.forward[3:].mean() == pytest.approx(looped.estimate(2).forward)


@MODELS
@pytest.mark.parametrize("delay", [0, 2])
def test_swapping_the_streams_swaps_transfer_entropy(model, delay, rng):
    x, y = rng.integers(2, size=500), rng.integers(3, size=500)
    one = fed(TransferEntropy((2, 3), 2, model=model, delay=delay), x, y)
    other = fed(TransferEntropy((3, 2), 2, model=model, delay=delay), y, x)
    for k in 1, 2, 3, 4:
        a, b = one.estimate(k), other.estimate(k)
        assert (a.forward, a.reverse, a.same_step) == (b.reverse, b.forward, b.same_step)


@MODELS
def test_three_way_split_of_the_feedback_channel(model):
    channel = simulate.feedback_channel(400_000, seed=3)
    te = fed(TransferEntropy(2, model=model), channel.x, channel.y)
    for k in 1, 2, 3, 4:
        split = te.estimate(k)
        assert (split.forward, split.reverse, split.same_step, split.mutual) == pytest.approx(
            (0, channel.reverse, channel.forward, channel.forward + channel.reverse), abs=0.01
        )


@MODELS
def test_delay_is_the_measure_of_the_shifted_pair(model):
    link = simulate.noisy_copy(2_000, lag=9, seed=4)
    delayed = fed(DirectedInformation(2, model=model, delay=8), link.x, link.y)
    shifted = fed(DirectedInformation(2, model=model), link.x[:-8], link.y[8:])
    assert all_estimates(delayed) == pytest.approx(all_estimates(shifted), abs=1e-12)
    te = fed(TransferEntropy(2, model=model, delay=8), link.x, link.y).estimate()
    assert (te.forward, te.reverse) == pytest.approx((link.forward, 0), abs=0.06)


@MEASURES
@MODELS
def test_conditioning_removes_a_common_driver(cls, model, rng):
    x, y, z = processes.common_driver(rng, 30_000)
    assert fed(cls(2, 2, model=model), x, y).get() == pytest.approx(0.32, abs=0.02)
    assert fed(cls(2, 2, model=model, z_alphabet=2), x, y, z).get() < (
        0.002 if model == "mixture" else 0.03  # the joint tree's own bias
    )


def test_conditioning_on_two_streams_reveals_a_hidden_link(rng):
    x, first, second = rng.integers(2, size=(3, 20_000))
    y = np.roll(x ^ first ^ second, 1)
    by_rows = fed(TransferEntropy(2, 1, z_alphabet=(2, 2)), x, y, np.column_stack([first, second]))
    looped = TransferEntropy(2, 1, z_alphabet=(2, 2))
    for row in zip(x, y, zip(first, second, strict=True), strict=True):
        looped.update(*row)
    assert looped.get() == by_rows.get() == pytest.approx(1, abs=0.02)
    assert fed(TransferEntropy(2, 1), x, y).get() < 0.002


@MEASURES
@MODELS
def test_window_forgets_exactly_after_a_million_samples(cls, model):
    first, second = simulate.feedback_channel(999_000, seed=5), simulate.noisy_copy(1_000, seed=6)
    x, y = np.concatenate([first.x, second.x]), np.concatenate([first.y, second.y])
    old = fed(cls(2, model=model, window=2_000), x, y)
    fresh = fed(cls(2, model=model, window=2_000), x[-4_003:], y[-4_003:])
    assert all_estimates(old) == pytest.approx(all_estimates(fresh), abs=1e-9)
    assert old.memory == fresh.memory


def test_window_is_exact_across_a_replanting(rng):
    symbols = rng.integers(3, size=(1 << 22) + 40)
    old, fresh = fed(EntropyRate(window=100), symbols), fed(EntropyRate(window=100), symbols[-203:])
    assert old.get() == pytest.approx(fresh.get(), abs=1e-12)


@pytest.mark.parametrize("alphabet", [4, 20])
def test_window_frees_the_nodes_that_it_empties(alphabet, rng):
    di = fed(DirectedInformation(alphabet, 6, window=50), *rng.integers(alphabet, size=(2, 3_000)))
    constant = np.zeros((2, 60), int)
    assert fed(di, *constant).memory == fed(di.clone(), *constant).memory


@MEASURES
def test_reset_every_reads_the_last_finished_block(cls):
    link = simulate.noisy_copy(1_250, seed=7)
    blocks = cls(2, reset_every=500)
    read = blocks.trace(link.x, link.y).running.forward
    first, second = (fed(cls(2), link.x[s : s + 500], link.y[s : s + 500]) for s in (0, 500))
    assert set(read[499:999]) == {first.get()}
    assert all_estimates(blocks) == all_estimates(second)


def test_skip_keeps_contexts_from_spanning_a_gap():
    rate = EntropyRate(2, 1)
    for _ in range(500):
        rate.update_many([0, 1, 0])
        rate.skip()
    rate.update(0)
    assert rate.predict()[1] > 0.99


@pytest.mark.parametrize("bad", [-1, 3, 0.5, float("nan"), float("inf"), 2**70, None, "1"])
def test_a_bad_symbol_is_named_and_changes_nothing(bad):
    di = fed(DirectedInformation(3), [0, 1, 2, 0, 1], [1, 1, 0, 2, 2])
    before = di.to_bytes()
    with pytest.raises((ValueError, TypeError), match=f"y at position 5 is {bad!r}"):
        di.update(0, bad)
    with pytest.raises((ValueError, TypeError), match="x at position 2 is"):
        di.update_many([0, 1, bad, 1], [0, 0, 0, 0])
    assert di.to_bytes() == before


@pytest.mark.parametrize(
    ("xs", "message"),
    [
        ([0, 1], "x has 2 symbols and y has 3"),
        (np.zeros((3, 2)), "one-dimensional"),
        (np.ma.array([0, 1, 0], mask=[0, 1, 0]), "position 1 is nan"),
        (pd.Series([0, None, 1], dtype="Int64"), "position 1"),
        (np.array([0, 65_536, 1]), "position 1 is 65536"),
    ],
)
def test_a_bad_batch_is_explained(xs, message):
    with pytest.raises((ValueError, TypeError), match=message):
        DirectedInformation(2).update_many(xs, [0, 1, 0])


@pytest.mark.parametrize(
    "spell",
    [
        lambda a: a.tolist(),
        lambda a: a.astype(bool),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">u8"),
        lambda a: a.astype(object),
        lambda a: np.repeat(a, 2)[::2],
        lambda a: pd.Series(a, index=np.arange(len(a))[::-1]),
    ],
)
def test_every_spelling_of_symbols_works(spell):
    link = simulate.noisy_copy(100, seed=8)
    expected = fed(DirectedInformation(2), link.x, link.y).get()
    looped = DirectedInformation(2)
    for x, y in zip(spell(link.x), spell(link.y), strict=True):
        looped.update(x, y)
    assert (
        looped.get() == fed(DirectedInformation(2), spell(link.x), spell(link.y)).get() == expected
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"alphabet": 1}, {"alphabet": 10**6}, {"alphabet": (2, 2, 2)}, {"alphabet": 2.5},
        {"depth": -1}, {"depth": 10**4}, {"estimator": 5}, {"model": "tree"}, {"window": 0},
        {"window": 10**12}, {"reset_every": 2}, {"max_memory": 1}, {"z_alphabet": (64, 64)},
    ],
)  # fmt: skip
def test_absurd_settings_are_refused_by_name(settings):
    with pytest.raises((ValueError, TypeError), match=next(iter(settings))):
        DirectedInformation(**settings)


@MODELS
@pytest.mark.parametrize(("alphabet", "depth"), [(37, 3), (2, 32)])
def test_memory_follows_the_data(model, alphabet, depth):
    link = simulate.noisy_copy(2_000, noise=0, alphabet=alphabet, seed=9)
    di = fed(DirectedInformation(alphabet, depth, model=model), link.x, link.y)
    assert di.memory.capped_samples == 0
    assert di.memory.bytes < 100 << 20
    assert 0 < di.get() < link.forward


@pytest.mark.parametrize("window", [None, 2_000])
@pytest.mark.parametrize(("alphabet", "depth"), [(2, 16), (17, 3)])
def test_the_memory_cap_holds_and_is_reported(window, alphabet, depth):
    link = simulate.noisy_copy(20_000, alphabet=alphabet, seed=10)
    di = fed(
        DirectedInformation(alphabet, depth, window=window, max_memory=4 << 20), link.x, link.y
    )
    assert di.memory.bytes <= 4 << 20
    assert di.memory.capped_samples > 0
    assert 0.5 * link.forward < di.get() < 1.2 * link.forward


def test_update_many_releases_the_gil():
    link = simulate.noisy_copy(1_000_000, seed=11)
    di, turns_inside = DirectedInformation(2), 0
    worker = threading.Thread(target=di.update_many, args=(link.x, link.y))
    worker.start()
    while worker.is_alive():
        turns_inside += 0 < di._history.rows < 1_000_000
    assert turns_inside > 0


def test_two_threads_lose_nothing(rng):
    di = DirectedInformation(3, 5, window=100_000)
    x, y = rng.integers(3, size=(2, 200))

    def work():
        for _ in range(40):
            di.update_many(x, y)
            di.update(1, 2)
            assert di.get() >= 0

    workers = [threading.Thread(target=work) for _ in range(4)]
    for worker in workers:
        worker.start()
    while any(worker.is_alive() for worker in workers):
        DirectedInformation.from_bytes(di.to_bytes())
    assert di.estimate().samples == 4 * 40 * 201 - 5
