import json
import pickle
import struct
import uuid
from datetime import date

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stateful import (
    FIXTURES,
    OBJECTS,
    ROWS,
    SAVED_AT,
    advanced,
    assert_goes_on,
    assert_holds,
    assert_opens,
    new,
    reading,
    watch,
)

import streamdi
from streamdi import DirectedInformation, Monitor, StateError
from streamdi._state import FORMAT_VERSION, Saveable, pack, unpack

FIRST_FORMAT = {"given": 2, "scheduled": 2, "numbers": 2, "influence": 2}
FIRST_FORMAT |= {"regressor": 3, "lags": 3, "ticks": 3}
EVERY_OBJECT = pytest.mark.parametrize("name", OBJECTS)


def test_every_stateful_class_is_covered():
    public = [getattr(streamdi, name) for name in streamdi.__all__]
    stateful = {cls for cls in public if hasattr(cls, "update") or hasattr(cls, "learn_one")}
    assert stateful == {type(make()) for make, _, _ in OBJECTS.values()}
    assert all(issubclass(cls, Saveable) for cls in stateful)


@EVERY_OBJECT
@settings(max_examples=4)
@given(st.sampled_from([1, 100, 690]) | st.integers(0, ROWS))
def test_saving_at_any_point_changes_no_later_result(name, point):
    restored = pickle.loads(pickle.dumps(new(name, point)))
    undisturbed = new(name, ROWS)
    assert advanced(name, restored, point, ROWS).to_bytes() == undisturbed.to_bytes()
    assert reading(name, restored) == reading(name, undisturbed)


@EVERY_OBJECT
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_opens_and_goes_on(name, version):
    folder, cls = FIXTURES / f"v{version}", type(OBJECTS[name][0]())
    if version < FIRST_FORMAT.get(name, 1):
        assert not (folder / f"{name}.state").exists()
        return
    data = (folder / f"{name}.state").read_bytes()
    when_saved, at_the_end = json.loads((folder / "expected.json").read_text())[name]
    assert_opens(reading(name, cls.from_bytes(data)), when_saved)
    assert_goes_on(reading(name, advanced(name, cls.from_bytes(data), SAVED_AT, ROWS)), at_the_end)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_checkpoint_resumes(version, tmp_path):
    folder = FIXTURES / f"v{version}"
    (tmp_path / "checkpoint").write_bytes((folder / "checkpoint.state").read_bytes())
    expected = json.loads((folder / "expected.json").read_text())["checkpoint"]
    assert_holds(watch(tmp_path, ROWS), expected)


def test_every_truncation_and_every_flipped_bit_is_refused():
    data = new("entropy", 100).to_bytes()
    for length in range(len(data)):
        with pytest.raises(StateError, match="truncated"):
            streamdi.EntropyRate.from_bytes(data[:length])
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(StateError):
            streamdi.EntropyRate.from_bytes(damaged)


def test_refusals_name_their_cause():
    data = DirectedInformation().to_bytes()
    with pytest.raises(StateError, match=r"newer than this release.*upgrade"):
        DirectedInformation.from_bytes(data[:8] + struct.pack("<H", FORMAT_VERSION + 1) + data[10:])
    with pytest.raises(StateError, match="of a 'DirectedInformation', not of a 'Monitor'"):
        Monitor.from_bytes(data)
    with pytest.raises(StateError, match="not saved streamdi state"):
        DirectedInformation.from_bytes(pickle.dumps(print))


def test_no_counter_overflows_in_a_year_at_a_hundred_thousand_samples_a_second():
    year = 100_000 * 86_400 * 366
    rate = streamdi.EntropyRate(2, depth=0)
    rate.update_many([0, 1])
    arguments, state = unpack("EntropyRate", rate.to_bytes())
    state["history"]["rows"] = state["means"]["steps"] = state["means"]["count"] = 4 * year
    state["forest"]["nodes"][[1, 3]] = 3 * year, year
    state["means"]["sums"][:] = 4 * year, 0, 0, 0, 0, 0
    aged = streamdi.EntropyRate.from_bytes(pack("EntropyRate", [arguments, state]))
    aged.update_many([0] * 10_000)
    assert aged.predict()[0] == pytest.approx(
        (3 * year + 10_000.5) / (4 * year + 10_001), abs=1e-15
    )
    assert aged.get() == pytest.approx((4 * year + 4_150.375) / (4 * year + 10_000), abs=1e-14)


@pytest.mark.parametrize(
    "make", [Monitor, lambda: streamdi.Discretised(streamdi.TransferEntropy(3, 1))]
)
def test_a_label_that_is_not_valid_unicode_can_be_saved(make):
    first = make()
    for number in range(300):
        first.update(["a\ud800", "a\ud801", "b"][number % 3], number % 2)
    assert type(first).from_bytes(first.to_bytes()).to_bytes() == first.to_bytes()


def test_a_name_that_is_not_valid_unicode_comes_back_as_it_was():
    odd = "caf\udce9"  # as Python reads a Latin-1 file's name
    classifier, graph = streamdi.NextSymbolClassifier(), streamdi.CausalGraph([odd, "b"])
    for number in range(300):
        classifier.learn_one({odd: number % 2, (odd, 1): 0}, [odd, "b"][number % 2])
        graph.update({odd: number % 3, "b": number % 5})
    for first in classifier, graph:
        assert type(first).from_bytes(first.to_bytes()).to_bytes() == first.to_bytes()
    assert type(classifier).from_bytes(classifier.to_bytes()).predict_one({odd: 0}) == odd


@pytest.mark.parametrize(
    "classes",
    [
        [uuid.SafeUUID.safe, uuid.SafeUUID.unsafe],
        [date(2024, 1, 1), date(2024, 1, 2)],
        [pd.Interval(0, 1), pd.Interval(1, 2)],
        [2**70, 0],
    ],
)
def test_a_pickle_keeps_classes_of_any_kind(classes):
    first = streamdi.NextSymbolClassifier(max_classes=2)
    for number in range(300):
        first.learn_one({"x": number % 2}, classes[number % 2])
    second = pickle.loads(pickle.dumps(first))
    for classifier in first, second:
        classifier.learn_one({"x": 0}, classes[0])
    assert second.predict_proba_one({"x": 1}) == first.predict_proba_one({"x": 1})
    assert second.predict_one({"x": 1}) == classes[1]
