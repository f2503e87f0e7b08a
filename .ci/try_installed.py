"""Use an installed streamdi that has no extras, from outside the checkout."""

import json
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np

import streamdi
from streamdi import simulate

assert Path(sys.prefix) in Path(streamdi.__file__).parents, streamdi.__file__
assert all(getattr(streamdi, name) for name in streamdi.__all__)
assert (files("streamdi.views") / "static" / "index.html").is_file()

command = Path(sys.executable).with_name("streamdi")
link = simulate.noisy_copy(1_000, lag=3, seed=1)
table = "a,b\n" + "".join(f"{x},{y}\n" for x, y in zip(link.x, link.y, strict=True))
arguments = [command, "analyze", "-", "--x", "a", "--y", "b", "--json"]
report = json.loads(subprocess.check_output(arguments, input=table, text=True))
assert (report["verdict"], report["x_to_y"]["delay"]) == ("x_causes_y", 3), report

rng = np.random.default_rng(1)
x, monitor = rng.normal(size=1_000), streamdi.Monitor()
monitor.update_many(x, 2 * np.roll(x, 3) + 0.1 * rng.normal(size=1_000))
assert round(monitor.report().x_to_y.gain, 1) == 2, monitor.report()

refused = subprocess.run([command, "demo"], capture_output=True, text=True)
assert 'pip install ".[demo]"' in refused.stderr, refused.stderr
print("the installed package works")
