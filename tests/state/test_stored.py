"""Pickles, checkpoints and stores that a release wrote open, whole, and go on."""

import json
import pickle
from dataclasses import asdict

import pytest
import stored
from stateful import (
    FIXTURES,
    OBJECTS,
    ROWS,
    SAVED_AT,
    advanced,
    assert_goes_on,
    assert_holds,
    reading,
)

EVERY_VERSION = pytest.mark.parametrize("folder", sorted(FIXTURES.glob("v*")), ids=lambda p: p.name)


def expected(folder, name):
    return json.loads((folder / "stored.json").read_text())[name]


def findings(report):
    """Release 1 warned of a cycle in this plant, which has none."""
    return report | {"shared_cycle": None, "notes": []} if report.get("shared_cycle") else report


@EVERY_VERSION
def test_pickled_objects(folder):
    readings = json.loads((folder / "expected.json").read_text())
    pickles = stored.read_archive(folder / "objects.zip")
    assert set(pickles) == set(readings) - {"checkpoint"}
    for name, data in pickles.items():
        restored = pickle.loads(data)
        assert type(restored) is type(OBJECTS[name][0]())
        assert_goes_on(reading(name, advanced(name, restored, SAVED_AT, ROWS)), readings[name][1])


@EVERY_VERSION
def test_pickled_results(folder):
    today = stored.results()
    found = {k: pickle.loads(v) for k, v in stored.read_archive(folder / "results.zip").items()}
    for name, result in found.items():
        assert type(result) is type(today[name])
        assert repr(result)
    assert_holds(asdict(found["report"]), expected(folder, "report"))
    said = "x no longer drives y" if "values" in found["report"].rules else "No evidence yet"
    said = "y no longer follows x" if found["report"].incidents else said
    assert found["report"].sentence().startswith(said)
    assert json.dumps([found["report"].to_dict(), found["report"].notes()])
    assert "->" in found["graph"].to_dot()


@EVERY_VERSION
def test_a_keyed_service_with_default_settings(folder, tmp_path):
    (tmp_path / "plant.state").write_bytes((folder / "service.state").read_bytes())
    reports = {name: findings(report) for name, report in expected(folder, "service").items()}
    assert_goes_on(stored.serve(tmp_path, stored.READINGS), reports)


@EVERY_VERSION
def test_a_workers_store(folder):
    store = stored.Store(stored.read_archive(folder / "store.zip"))
    assert_goes_on(
        stored.work(store, stored.STORED_AT, stored.READINGS), findings(expected(folder, "worker"))
    )
