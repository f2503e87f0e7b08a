import copy
import pickle

import numpy as np
import pytest
from river import (
    base,
    checks,
    drift,
    evaluate,
    feature_selection,
    linear_model,
    metrics,
    stats,
    utils,
)

import streamdi
from streamdi import (
    CausalDriftDetector,
    DirectedInformation,
    Discretised,
    InfluenceFeatures,
    NextSymbolClassifier,
    TransferEntropy,
    simulate,
)


@pytest.mark.parametrize("model", [InfluenceFeatures(), NextSymbolClassifier()], ids=str)
def test_rivers_own_checks(model):
    names = [check.__name__ for check in checks.yield_checks(model)]
    assert "check_pickling" in names or "check_clone_same_class" in names
    assert not model._unit_test_skips()
    checks.check_estimator(model)


def test_base_classes():
    assert isinstance(DirectedInformation(), stats.base.Bivariate)
    assert isinstance(streamdi.EntropyRate(), stats.base.Univariate)
    assert isinstance(CausalDriftDetector(), base.DriftDetector)
    assert DirectedInformation().get() == 0.0


@pytest.mark.parametrize(
    "make",
    [
        lambda: DirectedInformation((2, 3), 2, 4, "joint", 50, 70, delay=1),
        lambda: TransferEntropy([2, 2], z_alphabet=(2, 3)),
        lambda: streamdi.EntropyRate(4, window=9),
        lambda: streamdi.InfluenceTest(2, 2, True, window=100),
        lambda: streamdi.DelayEstimator(2, 5),
        lambda: CausalDriftDetector(2, false_alarm_every=500),
        lambda: streamdi.ResetOnDrift(TransferEntropy(2)),
        lambda: Discretised(TransferEntropy(4), ("levels", "changes")),
        lambda: InfluenceFeatures([("a", "b")], depth=1),
        lambda: NextSymbolClassifier(["a"], depth=1),
    ],
)
def test_clone_copy_and_pickle_keep_the_settings(make):
    original = make()
    for twin in original.clone(), copy.deepcopy(original), pickle.loads(pickle.dumps(original)):
        assert twin is not original
        assert twin.to_bytes() == original.to_bytes()
    assert type(original).__name__ in repr(original)


def test_a_clone_starts_afresh():
    link, di = simulate.noisy_copy(100, seed=1), DirectedInformation(2)
    di.update_many(link.x, link.y)
    assert di.clone().get() == 0.0 < di.get()


@pytest.mark.parametrize("raw", [False, True])
def test_select_k_best_finds_the_driver(raw, rng):
    values = rng.normal(size=(1_000, 4)) if raw else rng.integers(3, size=(1_000, 4))
    similarity = Discretised(TransferEntropy()) if raw else DirectedInformation()
    selector = feature_selection.SelectKBest(similarity, k=1)
    for row, target in zip(values.tolist(), np.roll(values[:, 2], 2).tolist(), strict=True):
        selector.learn_one(dict(enumerate(row)), target)
    assert list(selector.transform_one(dict.fromkeys(range(4), 0))) == [2]


def test_rolling_points_to_window():
    with pytest.raises(TypeError, match="window="):  # noqa: PT012
        rolling = utils.Rolling(DirectedInformation, window_size=3)
        for _ in range(4):
            rolling.update(0, 1)


def test_features_in_a_pipeline_see_each_row_once(rng):
    a = rng.normal(size=600)
    features = InfluenceFeatures([("a", "b")])
    model, alone = features | linear_model.LinearRegression(), features.clone()
    for row in ({"a": u, "b": v} for u, v in zip(a[1:], a, strict=False)):
        model.predict_one(row)
        model.learn_one(row, 0.0)
        alone.learn_one(row)
    found = features.transform_one({})
    assert found == alone.transform_one({})
    assert found["a_to_b"] > 0.8 > 0.05 > found["b_to_a"]


@pytest.mark.parametrize("lag", [0, 2])
def test_classifier_nears_the_best_accuracy_on_raw_values(lag, rng):
    link = simulate.noisy_copy(3_000, lag, 0.1, seed=rng)
    rows = [
        ({"door": "open" if x else "shut", "noise": rng.normal()}, "hot" if y else "cold")
        for x, y in zip(link.x, link.y, strict=True)
    ]
    model = NextSymbolClassifier(["door", "noise"])
    assert evaluate.progressive_val_score(rows, model, metrics.Accuracy()).get() > 0.86


def test_a_refused_row_changes_nothing():
    classifier = NextSymbolClassifier(["a", "b"], max_classes=2)
    features = InfluenceFeatures([("a", "c"), ("a", "b")])
    for label in 0, 1:
        classifier.learn_one({"a": 1, "b": 2}, label)
    before = classifier.to_bytes(), features.to_bytes()
    with pytest.raises(ValueError, match="max_classes=2"):
        classifier.learn_one({"a": 1, "b": 2}, 2)
    with pytest.raises(TypeError, match="feature 'b'"):
        classifier.learn_one({"a": 1, "b": [2]}, 0)
    with pytest.raises(TypeError, match="feature 'b'"):
        features.learn_one({"a": 1, "b": [2]})
    assert (classifier.to_bytes(), features.to_bytes()) == before


def test_text_features_count_without_being_named(rng):
    link = simulate.noisy_copy(1_500, 2, 0.1, seed=rng)
    rows = [
        ({"door": "open" if x else "shut", "id": f"row {n}", "remark": "long " * 99}, y)
        for n, (x, y) in enumerate(zip(link.x, link.y, strict=True))
    ]
    model = NextSymbolClassifier()
    assert evaluate.progressive_val_score(rows, model, metrics.Accuracy()).get() > 0.83
    with pytest.raises(ValueError, match="over 64 different labels"):
        evaluate.progressive_val_score(rows, NextSymbolClassifier(["id"]), metrics.Accuracy())


def test_text_neither_stops_the_loop_nor_crowds_out_numbers(rng):
    link = simulate.noisy_copy(400, 1, 0, seed=rng)
    model, texts = NextSymbolClassifier(), {f"text {n}": "same" for n in range(33)}
    model.learn_one({"note": "fine"} | texts, 0)
    model = NextSymbolClassifier.from_bytes(model.to_bytes())
    rows = [({"note": ["a list"], "x": x}, y) for x, y in zip(link.x, link.y, strict=True)]
    assert evaluate.progressive_val_score(rows, model, metrics.Accuracy()).get() > 0.75


@pytest.mark.parametrize("in_background", [False, True])
def test_a_wrapper_that_passes_only_errors_is_told_what_to_use(in_background):
    model = drift.DriftRetrainingClassifier(
        linear_model.LogisticRegression(), CausalDriftDetector(2), in_background
    )
    with pytest.raises(TypeError, match=r"drift.binary.DDM\(\).*model.clone\(\)"):
        model.learn_one({"a": 1.0}, True)
