"""Results do not depend on which of OpenBLAS's kernels the processor gets.

Run as a program, this prints the figures that the test compares.
"""

import json
import os
import subprocess
import sys

import analog
import numpy as np
import processes
import pytest
import stateful

from streamdi import CausalGraph, Monitor


def figures(report):
    links = report.x_to_y, report.y_to_x
    return [report.same_step.bits, *(bits for k in links for bits in (k.bits, *k.profile))]


def all_figures():
    found = {}
    for name in "given", "scheduled":
        found[name] = figures(stateful.new(name, stateful.ROWS).report())
    for name in "squared, little noise", "a threshold", "two curves":
        x, y, z = analog.COMMON_DRIVERS[name](np.random.default_rng(1), 1_500)
        monitor = Monitor(given=["z"])
        monitor.update_many(x, y + 0.3 * analog.late(x, 5), given=z)
        found[name] = figures(monitor.report())
    for name in "cyclic cause", "square", "showers", "volatility":
        monitor = Monitor()
        monitor.update_many(*analog.LINKS[name][1](np.random.default_rng(1), 1_500))
        found[name] = figures(monitor.report())
    graph = CausalGraph(list("abcde"))
    graph.update_many(processes.network(np.random.default_rng(1), 1_000, signals=5)[0])
    return found | {"graph": [edge.bits for edge in graph.report().edges]}


def test_bits_agree_under_the_oldest_kernel():
    # Any x86-64 processor can run it. Elsewhere the name is ignored.
    other = os.environ | {"OPENBLAS_CORETYPE": "Prescott", "PYTHONPATH": os.pathsep.join(sys.path)}
    theirs = json.loads(subprocess.check_output([sys.executable, __file__], env=other))
    for name, bits in all_figures().items():
        assert bits, name
        assert bits == pytest.approx(theirs[name], abs=1e-5), name


if __name__ == "__main__":
    print(json.dumps(all_figures()))
