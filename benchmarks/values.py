"""The default `Monitor` on real values: python benchmarks/values.py [PART...]"""

from functools import partial

import analog
import numpy as np
from harness import main, megabytes, side_by_side, table
from river import stats

import streamdi as s


def generators(count):
    return map(np.random.default_rng, range(count))


def watched(x, y, times=None, **settings):
    monitor = s.Monitor(**settings)
    monitor.update_many(x, y, times)
    monitor.flush()
    return monitor


def kinds():
    rows = []
    for name, (n, draw) in (analog.LINKS | analog.LOOKALIKES).items():
        reports = [watched(*draw(rng, n)).report() for rng in generators(100)]
        right = [r for r in reports if r.verdict == "x_causes_y"]
        others = [r for r in reports if r.verdict in ("y_causes_x", "mutual")]
        counts = [(len(g), sum(r.confidence == "firm" for r in g)) for g in (right, others)]
        rows.append([name, f"{n:,}", *(f"{total} ({firm})" for total, firm in counts)])
    header = ["process", "samples", "x drives y (firm)", "backwards or mutual (firm)"]
    table("Verdicts in 100 runs", header, rows)


def false_alarms():
    rows = []
    for name, draw in analog.INDEPENDENT.items():
        monitors = [watched(*draw(rng, 5_000)) for rng in generators(100)]
        ever = [any(isinstance(e, s.VerdictChange) for e in m.events()) for m in monitors]
        reports = [monitor.report() for monitor in monitors]
        rows.append([
            name,
            f"{np.mean(ever):.1%}",
            f"{np.mean([r.verdict != 'none' for r in reports]):.1%}",
            sum(len(r.drifts) for r in reports),
        ])  # fmt: skip
    header = ["independent signals", "a verdict at any time", "at the end", "drifts in all runs"]
    table("False alarms: 100 runs of 5,000 samples", header, rows)


def schedules():
    def cell(n, weekends_off, linked, times):
        scenes = (analog.scheduled(rng, n, weekends_off, linked) for rng in generators(20))
        reports = [watched(x, y, times).report() for x, y in scenes]
        found = [r for r in reports if r.verdict != "none"]
        return f"{len(found)} ({sum(r.confidence == 'firm' for r in found)})"

    rows = [
        [
            "weekdays" if weekends_off else "every day",
            f"{n:,}",
            *(
                cell(n, weekends_off, linked, times)
                for linked in (False, True)
                for times in (1.7e9 + 3_600.0 * np.arange(n), None)
            ),
        ]
        for weekends_off in (False, True)
        for n in (300, 1_000, 5_000)
    ]
    header = ["office hours", "hours", "no link", "and no times", "a link", "and no times"]
    table("A shared schedule: verdicts in 20 runs (firm)", header, rows)


def clocks():
    rows = []
    for name, draw in analog.ON_ONE_CLOCK.items():
        reports = [watched(*draw(rng)).report() for rng in generators(20)]
        found = [r for r in reports if r.verdict != "none"]
        firm = sum(r.confidence == "firm" for r in found)
        rows.append([name, f"{len(found)} ({firm})", sum(len(r.drifts) for r in reports)])
    header = ["no link", "a verdict at the end (firm)", "drifts in all runs"]
    table("Other ways to share a clock: 20 runs", header, rows)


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
        runs = [analog.gaussian_link(rng, 5_000, memory, weight, lag) for rng in generators(100)]
        links = [watched(x, y).report().x_to_y for x, y, _ in runs]
        name = f"x = AR({memory}); y = {weight} x[t-{lag}] + e"
        rows.append([name, *summary(links, "bits", runs[0][2]), *summary(links, "gain", weight)])
    slow = {"the plant": analog.plant, "step test": analog.LINKS["step test"][1]}
    for name, draw in slow.items():
        links = [watched(*draw(rng, 5_000)).report().x_to_y for rng in generators(100)]
        rows.append([name, "", "", "", *summary(links, "gain", 1)])
    header = ["", "bits: bias", "error", "covered", "gain: bias", "error", "covered"]
    table(
        "Bias, root-mean-square error, and cover of the 95% interval: 100 runs of 5,000",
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


def reversals():
    rows = []
    for weight in 2, 1, 0.5, 0.25:
        runs = [watched(*analog.reversal(rng, 3_500, 2_500, weight)) for rng in generators(100)]
        found = [[d for d in run.report().drifts if d.sample >= 2_500] for run in runs]
        delays = [next((d.sample - 2_500 for d in ds if d.reversal), np.inf) for ds in found]
        together = [[d.reversal for d in drifts] == [True, True] for drifts in found]
        rows.append([weight, f"{np.median(delays):.0f}", f"{np.mean(together):.0%}"])
    header = ["weight of the link", "median samples to the reversal", "as one happening"]
    table("A link turns round: 100 runs", header, rows)


def given():
    def has_link(monitor):
        return monitor.report().verdict != "none"

    rows = []
    for name, draw in analog.COMMON_DRIVERS.items():
        counts = np.zeros(4, int)
        for rng in generators(20):
            x, y, z = draw(rng, 5_000)
            alone, beside = s.Monitor(given=["z"]), s.Monitor(given=["z"])
            alone.update_many(x, y, given=[z])
            beside.update_many(x, y + 0.3 * analog.late(x, 5), given=[z])
            ever = any(isinstance(event, s.VerdictChange) for event in alone.events())
            is_found = beside.report().verdict == "x_causes_y"
            counts += has_link(watched(x, y)), ever, has_link(alone), is_found
        rows.append([name, *counts])
    header = ["z acts", "a link without z", "with z, ever", "with z, at the end", "a real link too"]
    table("A common driver: 20 runs of 5,000 samples", header, rows)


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


def cost():
    n = 100_000
    (x, y), times = analog.plant(np.random.default_rng(1), n), 1.7e9 + np.arange(n, dtype=float)
    rows = list(zip(x.tolist(), y.tolist(), times.tolist(), strict=True))

    def pearson():
        correlation = stats.PearsonCorr()
        for a, b, _ in rows:
            correlation.update(a, b)
            correlation.get()

    def one_by_one(window):
        monitor = s.Monitor(window=window)
        for a, b, time in rows:
            monitor.update(a, b, time)

    def at_once(window):
        s.Monitor(window=window).update_many(x, y, times)

    def reports(monitor):
        for _ in range(n // 500):
            monitor.report()

    before = megabytes()
    fleet = [watched(x[:1_200], y[:1_200], window=1_000) for _ in range(500)]
    each = (megabytes() - before) * 1024 / len(fleet)
    print(f"\nA monitor with a window of 1,000: {each:.0f} KiB.")
    del fleet
    actions = {"pearson": pearson}
    for window in None, 1_000:
        actions |= {("update", window): partial(one_by_one, window)}
        actions |= {("update_many", window): partial(at_once, window)}
        actions |= {("report", window): partial(reports, watched(x, y, window=window))}
    best = side_by_side(actions, 7)
    ratios = [
        [f"`{call}`", *(f"{calls * best[call, w] / best['pearson']:.3g}" for w in (None, 1_000))]
        for call, calls in (("update", 1), ("update_many", 1), ("report", 500))
    ]
    title = f"Times `PearsonCorr`'s update and read, of {best['pearson'] * 1e6 / n:.2f} µs"
    table(title, ["", "no window", "window of 1,000"], ratios)


def soak():
    """The source is a walk, so both signals go ever further from where they began."""
    rng, monitor, last, rows = np.random.default_rng(1), s.Monitor(), np.zeros(3), []
    for million in range(1, 101):
        x = np.r_[last, last[-1] + np.cumsum(rng.normal(size=10**6))]
        monitor.update_many(x[3:], 2.5 * x[:-3] + rng.normal(size=10**6))
        last = x[-3:]
        if million in (1, 10, 100):
            report = monitor.report()
            link = report.x_to_y
            found = f"{link.bits:.4f}", f"{link.gain:.6f}", len(report.drifts), f"{megabytes():.0f}"
            rows.append([f"{million * 10**6:,}", report.verdict, *found])
    table(
        "Left running: y = 2.5 x[t-3] + e",
        ["samples", "verdict", "bits", "gain", "drifts", "process MiB"],
        rows,
    )


if __name__ == "__main__":
    main(
        kinds,
        false_alarms,
        schedules,
        clocks,
        sizes,
        drifts,
        reversals,
        given,
        stationary,
        cost,
        soak,
    )
