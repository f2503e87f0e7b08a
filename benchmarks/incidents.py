"""Incidents, beside three usual detectors: python benchmarks/incidents.py [PART...]"""

import analog
import numpy as np
import plants
from harness import main, side_by_side, table
from processes import autoregression as ar
from river import drift, stats
from values import generators

import streamdi as s

LEARNING_ROWS, QUIET_ROWS = 1_000, 200


def ours(signals):
    graph = s.CausalGraph(list(signals))
    graph.update_many(signals)
    return [(one.signal, one.sample, one.ended) for one in graph.report().incidents]


def errors(signals):
    """Of a regression on ten lags of all signals, fitted on the first rows; in their usual size."""
    values = np.nan_to_num(np.column_stack(list(signals.values())))
    past = np.column_stack([np.ones(len(values)), *(np.roll(values, k, 0) for k in range(1, 11))])
    first = slice(10, LEARNING_ROWS)
    left = values - past @ np.linalg.lstsq(past[first], values[first], rcond=None)[0]
    return dict(zip(signals, np.abs(left / left[first].std(axis=0)).T, strict=True))


def alarms(name, rows):
    """Those that follow a quiet spell."""
    rows = np.array([row for row in rows if row >= LEARNING_ROWS])
    return [(name, row, None) for row in rows[np.diff(rows, prepend=-np.inf) > QUIET_ROWS]]


def on_errors(new_detector):
    def rows(sizes):
        detector = new_detector()
        for row, size in enumerate(sizes[10:].tolist(), start=10):
            detector.update(size)
            if detector.drift_detected:
                yield row

    return lambda signals: [a for n, e in errors(signals).items() for a in alarms(n, rows(e))]


def band(signals):
    def outside(values):
        first = values[:LEARNING_ROWS]
        return np.flatnonzero(np.abs(values - first.mean()) > 5 * first.std())

    return [alarm for name, values in signals.items() for alarm in alarms(name, outside(values))]


DETECTORS = {
    "streamdi": ours,
    "ADWIN": on_errors(drift.ADWIN),
    "Page-Hinkley": on_errors(drift.PageHinkley),
    "a band of 5 σ": band,  # noqa: RUF001
}


def chain():
    def is_right(found, fault):
        """A peer cannot close an alarm, so it may raise another at the repair."""
        names = {name for name, _, _ in found}
        during = [row for _, row, _ in found if row < plants.REPAIR]
        is_one = names == {"b"} and len(during) == 1 and during[0] >= plants.FAULT
        return is_one if fault in plants.FAULTS else not found

    rows = []
    for fault in *plants.FAULTS, "a moves far":
        runs = [plants.chain(rng, fault) for rng in generators(30)]
        found = {name: list(map(detect, runs)) for name, detect in DETECTORS.items()}
        closed = sum(len(f) == 1 and (f[0][2] or 0) > plants.REPAIR for f in found["streamdi"])
        right = (sum(is_right(one, fault) for one in each) for each in found.values())
        rows.append([fault, *right, closed if fault in plants.FAULTS else ""])
    header = ["fault", *DETECTORS, "streamdi: one, and closed"]
    table(
        "Runs of 30 with one alarm on b and none elsewhere; or with none, if a moves", header, rows
    )


def stationary():
    n, rng = 100_000, np.random.default_rng(1)

    def followed(source, noise=0.2):
        return analog.settle(analog.late(source, 2), 0.6) + noise * rng.normal(size=n)

    causes = {
        "a cycle": analog.wave(n, 37.3) + 0.3 * ar(rng, n, 0.7),
        "a schedule": analog.office_hours(rng, n, True) + 0.1 * ar(rng, n, 0.5),
        "a switch": np.cumsum(rng.random(n) < 0.02) % 2.0,
        "a walk": rng.normal(size=n).cumsum(),
        "heavy tails": rng.standard_t(3, n),
    }
    scenes = {"the chain": plants.chain(rng, n=n)}
    scenes |= {
        name: {"a": a, "b": (b := followed(a)), "c": followed(b)} for name, a in causes.items()
    }
    rows = [
        [name, len(signals), *(len(detect(signals)) for detect in DETECTORS.values())]
        for name, signals in scenes.items()
    ]
    table("False alarms in 100,000 rows", ["driven by", "signals", *DETECTORS], rows)


def cost():
    n, rng = 20_000, np.random.default_rng(1)
    columns = [c for _ in range(13) for c in plants.chain(rng, n=n).values()][:50]
    rows = np.column_stack(columns).tolist()

    def pearson():
        correlation = stats.PearsonCorr()
        for row in rows * 5:
            correlation.update(row[0], row[1])
            correlation.get()

    def graph():
        watched = s.CausalGraph(list(map(str, range(50))))
        for row in rows:
            watched.update(row)

    best = side_by_side({"pearson": pearson, "graph": graph}, 3)
    print(f"\nA graph of 50: {best['graph'] / best['pearson'] / 10:.2g} times Pearson a reading.")


if __name__ == "__main__":
    main(chain, stationary, cost)
