"""What users store besides `to_bytes`: pickles, a service's checkpoint, and a worker's store.

Run as a program, this writes the current format version's fixtures of these, and refuses to
overwrite any. It uses public names alone, so it runs on every release.
"""

import json
import pickle
import random
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from quixstreams import MessageContext
from quixstreams.context import set_message_context
from stateful import FIXTURES, OBJECTS, ROWS, SAVED_AT, new

import streamdi as s
from streamdi.connectors import Message, MonitorStep, PayloadReader

STORED_AT, READINGS = 4_500, 6_000
SETTINGS = """
url = "plant.csv"
checkpoint = "plant.state"

[[watch]]
name = "defaults"
x = "valve"
y = "flow"
key = "field:device"

[[watch]]
name = "graph"
signals = ["valve", "flow", "noise"]
key = "field:device"
window = 1_000
"""


def plant(count):
    """Analog rows in which the valve drives the flow 3 steps later."""
    draw, valve = random.Random(2).random, [0.0] * 3
    for i in range(count):
        valve.append(round(draw() + draw(), 3))
        flow = round(2 * valve[-4] + draw(), 3)
        yield {"time": 1.7e9 + i, "valve": valve[-1], "flow": flow, "noise": round(draw(), 3)}


def results():
    """One of each result that a program may have pickled."""
    monitor, graph = new("monitor", ROWS), new("graph", ROWS)
    link = s.simulate.noisy_copy(50, seed=1)
    message = Message("a", b"1", 5.0)
    return {
        "report": monitor.report(),
        "events": monitor.events(),
        "graph": graph.report(),
        "edges": graph.events(),
        "drifts": new("drift", ROWS).drifts,
        "estimate": new("directed", SAVED_AT).estimate(),
        "entropy": new("directed", SAVED_AT).entropy(),
        "memory": new("directed", SAVED_AT).memory,
        "trace": s.TransferEntropy(2).trace(link.x, link.y),
        "profile": s.shifted_profile(link.x, link.y, 2, 2, depth=1),
        "process": link,
        "message": message,
        "readings": PayloadReader({"x": "a"}).read(message),
        "error": s.StateError("text"),
    }


def serve(folder, count):
    """The final reports of a keyed service with default settings, by the watch's name."""
    lines = [",".join(map(str, [*row.values(), "pump"])) for row in plant(count)]
    (folder / "plant.csv").write_text("\n".join(["time,valve,flow,noise,device", *lines, ""]))
    (folder / "plant.toml").write_text(SETTINGS)
    command = [sys.executable, "-m", "streamdi", "watch", "plant.toml"]
    records = map(json.loads, subprocess.check_output(command, cwd=folder).splitlines())
    return {record["name"]: record for record in records if record.get("final")}


class Store(dict):
    """One key's entries in a worker's store."""

    get_bytes, set_bytes = dict.get, dict.__setitem__


def work(store, start, stop):
    """The last report of a new worker that takes over `store`."""
    step, records = MonitorStep(x="valve", y="flow"), []
    for offset, row in list(enumerate(plant(stop)))[start:]:
        set_message_context(MessageContext("plant", 0, offset, 0))
        records += step(json.dumps(row).encode(), b"pump", 0, None, store)
    return [record for record in records if record["type"] == "report"][-1]


def read_archive(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def _write_archive(path, entries):
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for name, data in entries.items():
            archive.writestr(name, data)


def _pickled(things):
    return {name: pickle.dumps(thing) for name, thing in things.items()}


if __name__ == "__main__":
    folder = FIXTURES / f"v{int.from_bytes(s.Discretiser().to_bytes()[8:10], 'little')}"
    _write_archive(
        folder / "objects.zip", _pickled({name: new(name, SAVED_AT) for name in OBJECTS})
    )
    _write_archive(folder / "results.zip", _pickled(results()))
    store = Store()
    work(store, 0, STORED_AT)
    _write_archive(folder / "store.zip", store)
    expected = {"worker": work(store, STORED_AT, READINGS), "report": results()["report"].to_dict()}
    with tempfile.TemporaryDirectory() as scratch:
        serve(Path(scratch), STORED_AT)
        (folder / "service.state").write_bytes((Path(scratch) / "plant.state").read_bytes())
        expected["service"] = serve(Path(scratch), READINGS)
    for record in expected["service"].values():
        del record["silent_seconds"]
    (folder / "stored.json").write_text(json.dumps(expected) + "\n")
