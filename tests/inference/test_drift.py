import numpy as np
import processes
import pytest

from streamdi import CausalDriftDetector, ResetOnDrift, TransferEntropy, simulate


def drifts(x, y, alphabet=2, **settings):
    detector = CausalDriftDetector(alphabet, **settings)
    detector.update_many(x, y)
    return detector.drifts


def runs(before, after, count):
    rngs = map(np.random.default_rng, range(count))
    return [drifts(*processes.changing_copy(rng, 10_000, before, after)) for rng in rngs]


@pytest.mark.parametrize("name", processes.CHANGES)
def test_one_change_gives_one_prompt_and_true_event(name):
    before, after, change, allowed = processes.CHANGES[name]
    found = runs(before, after, 21)
    expected = [("same_step" if before.get("lag") == 0 else "x_to_y", change)]
    assert sum([(e.direction, e.change) for e in events] == expected for events in found) >= 18
    assert 0 < np.median([events[0].sample - 5_000 for events in found]) <= (allowed or 400)
    assert np.median([abs(events[0].began - 5_000) for events in found]) <= 20


def test_bits_before_and_after():
    events = [events[0] for events in runs({}, {"flipped": 0.25}, 41)]
    assert np.median([e.bits_before for e in events]) == pytest.approx(0.531, abs=0.05)
    assert np.median([e.bits_after for e in events]) == pytest.approx(0.189, abs=0.07)


@pytest.mark.parametrize("name", processes.HARMLESS_CHANGES)
def test_silent_when_only_a_signal_changes(name):
    assert sum(map(bool, runs(*processes.HARMLESS_CHANGES[name], 10))) <= 1


@pytest.mark.parametrize(
    "make", [simulate.noisy_copy, simulate.feedback_channel, simulate.independent_chains]
)
def test_false_alarms_on_stationary_streams(make):
    process = make(200_000, seed=1)
    assert len(drifts(process.x, process.y, process.alphabet)) <= 2


def test_rearms_and_names_each_direction():
    strong, absent = simulate.noisy_copy(2_000, seed=2), simulate.noisy_copy(2_000, 1, 0.5, seed=3)
    x = np.concatenate([strong.x, absent.x, strong.y, strong.x])
    y = np.concatenate([strong.y, absent.y, strong.x, strong.y])
    detector, flagged = CausalDriftDetector(2), []
    for sample, pair in enumerate(zip(x, y, strict=True)):
        detector.update(*pair)
        flagged += [sample] * detector.drift_detected
    assert [(round(e.began, -3), e.direction, e.change) for e in detector.drifts] == [
        (2_000, "x_to_y", "vanished"),
        (4_000, "y_to_x", "appeared"),
        (6_000, "y_to_x", "vanished"),
        (6_000, "x_to_y", "appeared"),
    ]
    assert flagged == [event.sample for event in detector.drifts]
    assert detector.drifts == drifts(x, y)


def test_a_lag_past_the_depth_is_watched_on_request(rng):
    x, y = processes.changing_copy(rng, 4_000, {"lag": 9}, {"flipped": 0.5})
    assert not drifts(x, y)
    assert [event.change for event in drifts(x, y, max_delay=10)] == ["vanished"]


def test_reset_on_drift_measures_from_the_change_on(rng):
    x, y = processes.changing_copy(rng, 6_000, {}, {"flipped": 0.3})
    batch, looped = (ResetOnDrift(TransferEntropy(2)) for _ in range(2))
    batch.update_many(x, y)
    for pair in zip(x, y, strict=True):
        looped.update(*pair)
    (event,) = batch.detector.drifts
    fresh = TransferEntropy(2)
    fresh.update_many(x[event.began :], y[event.began :])
    assert batch.get() == looped.get() == fresh.get()
    assert batch.detector.drift_detected


@pytest.mark.parametrize("period", [7, 24, 50])
def test_a_model_that_never_fits_seldom_alarms(period, rng):
    x, y = processes.shared_cycle(rng, 100_000, period)
    assert len(drifts(x > 0, y > 0, depth=2, max_delay=10)) <= 10  # see docs/methods/bets.md
