"""What is lost without each family of rules: python benchmarks/rules.py [PART...]

`real` needs STREAMDI_PAIRS to name a folder such as labelled.py describes.
"""

import os
from collections import Counter
from contextlib import nullcontext
from unittest.mock import patch

import analog
import labelled
import numpy as np
from harness import main, table
from processes import autoregression as ar
from values import generators, watched

import streamdi as s
from streamdi.forecast import mechanism, traces
from streamdi.inference import DOUBTS, MARGINS, verdict
from streamdi.inference.drift import responses
from streamdi.inference.graph import structure
from streamdi.monitor.value_model import ValueModel


def without_margin(name):
    return patch.dict(MARGINS, {k: v for k, v in MARGINS.items() if k != name}, clear=True)


def without_review(name):
    return patch.object(ValueModel, f"_review_{name}", lambda *_: None)


WITHOUT = {
    **{f"margin: {name}": without_margin(name) for name in MARGINS},
    "found cycles": without_review("cycles"),
    "schedules": without_review("schedules"),
    "curves and spreads": without_review("bend"),
    "long delays": without_review("delays"),
    "given's channels": without_review("given"),
    "setting aside": patch.object(verdict, "_screened", lambda lead, *_: lead),
    "wild values": patch.object(
        mechanism, "unit_and_record", lambda values: (traces.unit_and_record(values)[0], 1e20)
    ),
    "shared signs": patch.object(responses, "is_lost", lambda *_: False),
    "graph: explained": patch.object(structure, "_is_explained", lambda *_: False),
    "graph: second witness": patch.object(structure, "_has_second_witness", lambda *_: True),
}


def false_verdict(draw, n=5_000):
    return lambda rng: labelled.has_had_a_verdict(watched(*draw(rng, n)))


def missed(name):
    n, draw = analog.LINKS[name]
    return lambda rng: watched(*draw(rng, n)).report().verdict != "x_causes_y"


def slight_misfit(rng, n):
    """A hidden driver leaves a link of 0.0005 bits, as between any two real signals."""
    x, noise = rng.normal(size=(2, n))
    return x, 0.027 * analog.late(x, 1) + noise


def smooth_steps(rng, n):
    def steps():
        levels = np.repeat(rng.normal(size=n // 100), 100)
        return np.round(
            analog.settle(analog.settle(np.roll(levels, rng.integers(100)), 0.97), 0.9), 4
        )

    return steps(), steps()


def spoilt_gain(rng):
    x, y = analog.plant(rng, 3_000)
    x[1_000] = 1e4
    return abs((watched(x, y).report().x_to_y.gain or 0) - 1) > 0.1


def blurred_gain(rng):
    x, y, _ = analog.gaussian_link(rng, 3_000, 0.5, 1, 60)
    return abs((watched(x, y).report().x_to_y.gain or 0) - 1) > 0.1


def curved_driver(rng):
    z = ar(rng, 3_000, 0.5)
    x, y = (analog.late(z, lag) ** 2 + rng.normal(size=3_000) for lag in (1, 3))
    monitor = s.Monitor(given=["z"])
    monitor.update_many(x, y, given=[z])
    return monitor.report().verdict != "none"


def false_edge(draw):
    def has_one(rng):
        graph = s.CausalGraph(list("abcd"))
        graph.update_many(np.column_stack(draw(rng)))
        return bool(graph.report().edges)

    return has_one


def hidden_driver(rng):
    z = ar(rng, 4_000, 0.9)
    return [z + noise * rng.normal(size=4_000) for noise in (0.5, 1, 2, 2)]


def bursts(rng):
    return [signal for _ in "ab" for signal in analog.INDEPENDENT["bursts"](rng, 2_000)]


def office(rng, n):
    return *analog.scheduled(rng, n), 1.7e9 + 3_600.0 * np.arange(n)


ALONE = analog.INDEPENDENT
# family: (what goes wrong, whether it does in one run)
FAULTS = {
    "margin: bursts": ("a verdict between bursts", false_verdict(ALONE["bursts"])),
    "margin: collinearity": ("a verdict between noisy walks", false_verdict(ALONE["noisy walks"])),
    "margin: stability": ("the same", false_verdict(ALONE["noisy walks"])),
    "margin: youth": ("the same, in 500 rows", false_verdict(ALONE["noisy walks"], 500)),
    "margin: tracking": ("a verdict on one cycle", false_verdict(ALONE["cycles in the ratio 1"])),
    "margin: noiseless": ("a verdict between smooth steps", false_verdict(smooth_steps, 1_000)),
    "margin: negligible": ("a verdict on 0.0005 bits", false_verdict(slight_misfit, 60_000)),
    "found cycles": ("a verdict on one cycle", false_verdict(ALONE["cycles in the ratio 1"])),
    "schedules": (
        "a verdict on office hours, at the end",
        lambda rng: watched(*office(rng, 1_000)).report().verdict != "none",
    ),
    "curves and spreads": ("a square is missed", missed("square")),
    "long delays": ("the gain after 60 steps is a tenth out", blurred_gain),
    "given's channels": ("a verdict under a squared driver", curved_driver),
    "setting aside": (
        "a verdict for a cleaner view",
        false_verdict(analog.LOOKALIKES["a cleaner view"][1]),
    ),
    "wild values": ("the gain is a tenth out after a spike", spoilt_gain),
    "graph: explained": ("an edge under a hidden driver", false_edge(hidden_driver)),
    "graph: second witness": ("an edge between bursts", false_edge(bursts)),
}


def generated():
    rows = []
    for name, (fault, happens) in FAULTS.items():
        with WITHOUT[name]:
            lacking = sum(map(happens, generators(100)))
        rows.append([name, fault, sum(map(happens, generators(100))), lacking])
    table("Runs of 100 that go wrong", ["family", "fault", "with it", "without"], rows)


def cuts_noticed(pairs):
    """In the last 500 rows, the cause is as it was 1,000 rows before."""
    noticed = 0
    for cause, effect, _ in (pair for pair in pairs if len(pair.cause) >= 2_000):
        n = min(len(cause), 4_000)
        cut = np.r_[cause[: n - 500], cause[n - 1_500 : n - 1_000]]
        drifts = watched(cut, effect[:n]).report().drifts
        noticed += any(d.sample >= n - 500 and d.change != "appeared" for d in drifts)
    return noticed


def real():
    everything = list(labelled.read_pairs(os.environ["STREAMDI_PAIRS"]))
    pairs, couples = labelled.one_way(everything), labelled.unrelated(everything, 400)
    rows, sole = [], Counter()
    for name in "nothing", *(n for n in WITHOUT if not n.startswith(("graph", "given", "shared"))):
        with WITHOUT.get(name, nullcontext()):
            reports = [watched(*pair).report() for pair in pairs]
            monitors = [watched(*couple) for couple in couples]
            told = [r.verdict for r in reports]
            false = sum(map(labelled.has_had_a_verdict, monitors))
            rows.append([name, told.count("x_causes_y"), told.count("y_causes_x"), false])
        if name == "nothing":
            sole.update(
                (r.verdict == "x_causes_y", *r.doubts) for r in reports if r.verdict != "none"
            )
            sole.update((False, *r.doubts) for m in monitors if (r := m.report()).verdict != "none")
    header = ["without", f"right, of {len(pairs)}", "backwards", f"ever false, of {len(couples)}"]
    table("Real signals", header, rows)
    rows = [[name, sole[False, name], sole[True, name]] for name in DOUBTS]
    table("Verdicts that one doubt alone makes tentative", ["doubt", "wrong", "right"], rows)
    with WITHOUT["shared signs"]:
        lacking = cuts_noticed(pairs)
    print(f"\nCuts noticed: {cuts_noticed(pairs)}; without shared signs, {lacking}.")


if __name__ == "__main__":
    main(generated, real)
