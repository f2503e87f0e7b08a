"""One of every object that has saved state, with a way to feed it and to read it.

Run as a program, this writes the fixtures of the current format version. A released version's
fixtures are never written again.
"""

import json
import random
import shutil
import subprocess
import tempfile
from dataclasses import asdict
from pathlib import Path

import cli
import pytest

import streamdi as s
from streamdi._state import FORMAT_VERSION

FIXTURES = Path(__file__).parent / "saved"
SAVED_AT, ROWS = 700, 1_200


def rows():
    """(x, y, z, time). Python promises the same `random()` in every version; numpy does not."""
    draw, xs = random.Random(1).random, [0, 0]
    for i in range(ROWS):
        xs.append(int(draw() < 0.5))
        yield xs[-1], xs[-3] ^ (draw() < (0.05 if i < 650 else 0.5)), int(draw() < 0.5), 1.7e9 + i


def _pair(o, x, y, z, time):
    o.update(x, y)


def _raw(o, x, y, z, time):
    o.observe("x", x + time % 7 / 50, time)
    o.observe("y", "on" if y else "idle", time + 0.25)


def _conditioned(o, x, y, z, time):
    driver = time * time % 11 + z
    o.update(x + driver**2 / 50, y + z / 4, given=[driver])


def _scheduled(o, x, y, z, time):
    noise = time * time % 101 / 500
    o.update(x / 4 + noise + (time % 24 < 9), z / 4 - noise / 9 + ((time - 2) % 24 < 9))


def _regressed(o, x, y, z, time):
    o.learn_one({"a": x, "b": f"s{z}"}, y + z / 4 + time * time % 101 / 500)


def _ticked(o, x, y, z, time):
    """y shows each of x's moves two seconds later."""
    o.observe("x", 2 + x, time + time * time % 89 / 200)
    o.observe("y", 2 + y, time + time * time % 97 / 200)


def _estimates(o):
    return [asdict(o.estimate(k)) for k in (1, 2, 3, 4)]


# name: (make, feed one row, read)
OBJECTS = {
    "directed": (lambda: s.DirectedInformation(2, window=200), _pair, _estimates),
    "directed-wide": (
        lambda: s.DirectedInformation(5, 2, model="joint", reset_every=500),
        _pair,
        _estimates,
    ),
    "transfer": (
        lambda: s.TransferEntropy(2, 2, z_alphabet=2, delay=1),
        lambda o, x, y, z, _: o.update(x, y, z),
        _estimates,
    ),
    "entropy": (
        lambda: s.EntropyRate(2, window=50),
        lambda o, x, *_: o.update(x),
        lambda o: o.get(),
    ),
    "test": (lambda: s.InfluenceTest(2, window=800), _pair, lambda o: o.evidence),
    "delay": (lambda: s.DelayEstimator(2, 4), _pair, lambda o: list(o.profile.values())),
    "drift": (lambda: s.CausalDriftDetector(2), _pair, lambda o: [asdict(d) for d in o.drifts]),
    "reset": (lambda: s.ResetOnDrift(s.TransferEntropy(2, 2)), _pair, lambda o: o.get()),
    "discretiser": (
        s.Discretiser,
        lambda o, x, y, z, time: o.update(x + time % 7),
        lambda o: o.update_many([0, 3, 9]),
    ),
    "discretised": (
        lambda: s.Discretised(s.TransferEntropy(3, 2)),
        lambda o, x, y, *_: o.update(x + 0.5, f"s{y}"),
        lambda o: o.get(),
    ),
    "features": (
        s.InfluenceFeatures,
        lambda o, x, y, *_: o.learn_one({"a": x, "b": y}),
        lambda o: o.transform_one({}),
    ),
    "regressor": (
        s.InfluenceRegressor,
        _regressed,
        lambda o: [o.predict_interval_one({"a": 1}), o.weights],
    ),
    "lags": (lambda: s.InfluenceLags(window=400), _regressed, lambda o: o.transform_one({"a": 1})),
    "classifier": (
        lambda: s.NextSymbolClassifier(depth=2, max_classes=2),
        lambda o, x, y, *_: o.learn_one({"a": x}, f"s{y}"),
        lambda o: o.predict_proba_one({"a": 1}),
    ),
    "monitor": (
        lambda: s.Monitor(window=400, max_delay=4, period=7),
        _raw,
        lambda o: o.report().to_dict(),
    ),
    "given": (
        lambda: s.Monitor(given=["z"], window=400),
        _conditioned,
        lambda o: o.report().to_dict(),
    ),
    "scheduled": (
        lambda: s.Monitor(period=24),
        _scheduled,
        lambda o: o.report().to_dict(),
    ),
    "ticks": (lambda: s.Monitor(every="tick"), _ticked, lambda o: o.report().to_dict()),
    "numbers": (
        lambda: s.CausalGraph(["x", "y", "z"], window=512),
        lambda o, x, y, z, time: o.update([x + time * time % 11 / 9, y + z / 4, f"s{z}"], time),
        lambda o: o.report().to_dict(),
    ),
    "influence": (
        lambda: s.Influence(400),
        lambda o, x, y, z, time: o.update(x + time % 7 / 50, y + z / 4),
        lambda o: [o.get(), o.report().to_dict()],
    ),
    "graph": (
        lambda: s.CausalGraph(["x", "y", "z"], max_delay=3),
        lambda o, x, y, z, time: o.update([x, y, z], time),
        lambda o: o.report().to_dict(),
    ),
}


def advanced(name, target, start, stop):
    for row in list(rows())[start:stop]:
        OBJECTS[name][1](target, *row)
    return target


def new(name, stop):
    return advanced(name, OBJECTS[name][0](), 0, stop)


def reading(name, target):
    return json.loads(json.dumps(OBJECTS[name][2](target)))


def assert_holds(found, expected):
    """Later releases may add fields, and other machines may round the last digits otherwise."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-8, abs=1e-12)
    else:
        assert found == expected


def _conclusions(reading):
    """Without the digits, the wording and the later drifts, which a better model may change."""
    if isinstance(reading, dict):
        left_out = ("profile", "response", "settled", "drifts", "sentence", "notes")
        return {
            key: _conclusions(value)
            for key, value in reading.items()
            if not (key in left_out or isinstance(value, float) or key.endswith("_interval"))
        }
    if isinstance(reading, list):
        return [_conclusions(item) for item in reading if not isinstance(item, float)]
    return reading


def assert_opens(found, expected):
    """Forecasts of numbers open with the same words, drifts and responses, and all but the same
    bits: release 2 mixed in a little of a second model."""
    if isinstance(expected, dict) and "values" in expected.get("rules", ()):
        for key in expected.keys() - {"x_to_y", "y_to_x", "edges", "same_step"}:
            assert_holds(found[key], expected[key])
        links = [(found[key], expected[key]) for key in ("x_to_y", "y_to_x") if key in expected]
        for now, then in links + list(
            zip(*(r.get("edges", ()) for r in (found, expected)), strict=True)
        ):
            assert now["bits"] == pytest.approx(then["bits"], abs=0.005)
            assert now["delay"] == then["delay"]
            assert now["gain"] == (then["gain"] and pytest.approx(then["gain"], 0.01))
    elif isinstance(expected, list) and '"values"' in json.dumps(expected):
        for pair in zip(found, expected, strict=True):
            assert_opens(*pair)
    else:
        assert_holds(found, expected)


def assert_goes_on(found, expected):
    """Symbols resume to the digit, and forecasts of numbers to the same conclusions."""
    if '"values"' in json.dumps(expected):
        assert_holds(_conclusions(json.loads(json.dumps(found))), _conclusions(expected))
    else:
        assert_holds(found, expected)


def watch(folder, stop):
    """The final report of a service that replays the rows, with its checkpoint in `folder`."""
    table = folder / "rows.csv"
    table.write_text("a,b,time\n" + "".join(f"{x},{y},{t}\n" for x, y, _, t in list(rows())[:stop]))
    command = cli.command(
        "watch", table, "--x", "a", "--y", "b", "--checkpoint", folder / "checkpoint"
    )
    return json.loads(subprocess.check_output(command).splitlines()[-1])


if __name__ == "__main__":
    folder = FIXTURES / f"v{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name in OBJECTS:
        (folder / f"{name}.state").write_bytes(new(name, SAVED_AT).to_bytes())
    expected = {
        name: [reading(name, new(name, stop)) for stop in (SAVED_AT, ROWS)] for name in OBJECTS
    }
    with tempfile.TemporaryDirectory() as scratch:
        watch(Path(scratch), SAVED_AT)
        shutil.copy(Path(scratch) / "checkpoint", folder / "checkpoint.state")
        expected["checkpoint"] = watch(Path(scratch), ROWS)
    del expected["checkpoint"]["silent_seconds"]
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
