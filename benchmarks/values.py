"""The default `Monitor` on real values: python benchmarks/values.py [PART...]"""

import os

import analog
import numpy as np
from harness import main, table

import streamdi as s

RUNS = int(os.environ.get("RUNS", "0"))


def generators(count):
    return map(np.random.default_rng, range(RUNS or count))


def watched(x, y, **settings):
    monitor = s.Monitor(**settings)
    monitor.update_many(x, y)
    monitor.flush()
    return monitor


def kinds():
    rows = []
    for name, (n, draw) in (analog.LINKS | analog.LOOKALIKES).items():
        reports = [watched(*draw(rng, n)).report() for rng in generators(20)]
        right = [r for r in reports if r.verdict == "x_causes_y"]
        others = [r for r in reports if r.verdict in ("y_causes_x", "mutual")]
        counts = [(len(g), sum(r.confidence == "firm" for r in g)) for g in (right, others)]
        rows.append([name, f"{n:,}", *(f"{total} ({firm})" for total, firm in counts)])
    header = ["process", "samples", "x drives y (firm)", "backwards or mutual (firm)"]
    table("Verdicts in 20 runs", header, rows)


def false_alarms():
    rows = []
    for name, draw in analog.INDEPENDENT.items():
        monitors = [watched(*draw(rng, 5_000)) for rng in generators(200)]
        ever = [any(isinstance(e, s.VerdictChange) for e in m.events()) for m in monitors]
        reports = [monitor.report() for monitor in monitors]
        rows.append([
            name,
            f"{np.mean(ever):.1%}",
            f"{np.mean([r.verdict != 'none' for r in reports]):.1%}",
            sum(len(r.drifts) for r in reports),
        ])  # fmt: skip
    header = ["independent signals", "a verdict at any time", "at the end", "drifts in all runs"]
    table("False alarms: 200 runs of 5,000 samples", header, rows)


def sizes():
    def summary(links, field, true):
        found = [link for link in links if getattr(link, field) is not None]
        errors = np.array([getattr(link, field) for link in found]) / true - 1
        inside = [
            low <= true <= high for low, high in (getattr(k, f"{field}_interval") for k in found)
        ]
        return [
            f"{errors.mean():+.1%}",
            f"{np.sqrt(np.mean(errors**2)):.1%}",
            f"{sum(inside) / len(links):.0%}",
        ]

    rows = []
    for memory, weight, lag in (0, 0.2, 2), (0, 1, 1), (0.5, -0.5, 7), (0.9, 2.5, 3), (0.5, 1, 60):
        runs = [analog.gaussian_link(rng, 5_000, memory, weight, lag) for rng in generators(200)]
        links = [watched(x, y).report().x_to_y for x, y, _ in runs]
        name = f"x = AR({memory}); y = {weight} x[t-{lag}] + e"
        rows.append([name, *summary(links, "bits", runs[0][2]), *summary(links, "gain", weight)])
    slow = {"the plant": analog.plant, "step test": analog.LINKS["step test"][1]}
    for name, draw in slow.items():
        links = [watched(*draw(rng, 5_000)).report().x_to_y for rng in generators(200)]
        rows.append([name, "", "", "", *summary(links, "gain", 1)])
    header = ["", "bits: bias", "error", "covered", "gain: bias", "error", "covered"]
    table(
        "Bias, root-mean-square error, and cover of the 95% interval: 200 runs of 5,000",
        header,
        rows,
    )


def drifts():
    rows = []
    for name, (after, change) in analog.PLANT_CHANGES.items():
        runs = [
            watched(*analog.plant(rng, 5_000, 3_000, **after)).report() for rng in generators(100)
        ]
        delays = [
            next((d.sample - 3_000 for d in r.drifts if d.sample >= 3_000), np.inf) for r in runs
        ]
        right = [[d.change for d in r.drifts] == [change] for r in runs]
        gain = after.get("gain", 0 if after.get("stuck") else 1)
        told = [d.gain_after for r in runs for d in r.drifts[:1] if d.gain_after is not None]
        close = sum(abs(value - gain) <= 0.2 * abs(gain) for value in told)
        rows.append(
            [name, f"{np.median(delays):.0f}", f"{np.mean(right):.0%}", f"{close} of {len(told)}"]
        )
    for name, after in analog.HARMLESS_PLANT_CHANGES.items():
        runs = [
            watched(*analog.plant(rng, 5_000, 3_000, **after)).report() for rng in generators(100)
        ]
        rows.append([name, "", f"{np.mean([not r.drifts for r in runs]):.0%} silent", ""])
    header = [
        "change at sample 3,000",
        "median samples to the alarm",
        "just the right event",
        "new gain within 20%",
    ]
    table("The plant: 100 runs", header, rows)


def stationary():
    processes = (
        {"the plant": analog.plant}
        | {name: draw for name, (_, draw) in (analog.LINKS | analog.LOOKALIKES).items()}
        | {"cycles in the ratio 1.05": analog.INDEPENDENT["cycles in the ratio 1.05"]}
    )
    rows = []
    for name, draw in processes.items():
        reports = [watched(*draw(rng, 200_000)).report() for rng in generators(5)]
        verdicts = ", ".join(sorted({r.verdict for r in reports}))
        rows.append([name, sum(len(r.drifts) for r in reports), verdicts])
    table("A million stationary samples, in five runs", ["", "drifts", "final verdicts"], rows)


if __name__ == "__main__":
    main(kinds, false_alarms, sizes, drifts, stationary)
