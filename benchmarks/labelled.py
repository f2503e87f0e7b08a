"""Scores the default `Monitor` on pairs of known direction: python benchmarks/labelled.py FOLDER

FOLDER/pairs.csv has a row for each pair: its `id`, its `source` (where it was measured) and its
`truth`. Only `one_way` pairs are scored for direction. FOLDER/pairs/ID.csv has the columns `cause`,
`effect` and perhaps `time`. Signals from different sources are taken to be unrelated.
"""

import itertools
import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import table
from values import watched

OUTCOMES = {"x_causes_y": "right", "mutual": "mutual", "none": "none", "y_causes_x": "backwards"}
LONGEST_COUPLE, SHORTEST_COUPLE = 8_000, 300


class Pair(NamedTuple):
    cause: np.ndarray
    effect: np.ndarray
    times: np.ndarray | None = None


def read_pairs(folder):
    """Each pair's row of pairs.csv, and the pair."""
    for label in pd.read_csv(Path(folder) / "pairs.csv").itertuples():
        rows = pd.read_csv(Path(folder) / "pairs" / f"{label.id}.csv")
        times = rows.get("time")
        if times is not None:
            is_numeric = pd.api.types.is_numeric_dtype(times)
            times = (times if is_numeric else pd.to_datetime(times)).to_numpy()
        yield label, Pair(rows.cause.to_numpy(float), rows.effect.to_numpy(float), times)


def one_way(labelled):
    return [pair for label, pair in labelled if label.truth == "one_way"]


def unrelated(labelled, count):
    signals = {
        values.tobytes(): (label.source, values)
        for label, pair in labelled
        for values in pair[:2]
        if len(values) >= SHORTEST_COUPLE
    }
    couples = [(a, b) for (s, a), (t, b) in itertools.combinations(signals.values(), 2) if s != t]
    chosen = (
        couples[place] for place in np.random.default_rng(1).permutation(len(couples))[:count]
    )
    return [Pair(a[:n], b[:n]) for a, b in chosen for n in [min(len(a), len(b), LONGEST_COUPLE)]]


def granger(pair):
    """statsmodels' F-test at 0.01, with the order by BIC. Of two that pass, one leads with twice
    the other's F."""
    from statsmodels.tsa.api import VAR

    both = pd.DataFrame({"x": pair.cause, "y": pair.effect}).dropna()
    with warnings.catch_warnings(action="ignore"):
        try:
            model = VAR(((both - both.mean()) / both.std()).to_numpy())
            fitted = model.fit(max(model.select_order(min(10, len(both) // 10)).bic, 1))
            tests = fitted.test_causality(1, 0), fitted.test_causality(0, 1)
        except (ValueError, np.linalg.LinAlgError):  # a constant, or a formula
            return "none"
    forward, reverse = (test.test_statistic * (test.pvalue < 0.01) for test in tests)
    if max(forward, reverse) <= 2 * min(forward, reverse):
        return "mutual" if forward else "none"
    return "x_causes_y" if forward > reverse else "y_causes_x"


def has_had_a_verdict(monitor):
    return any(getattr(event, "verdict", "none") != "none" for event in monitor.events())


def score(folder):
    labelled = list(read_pairs(folder))
    pairs, couples = one_way(labelled), unrelated(labelled, 800)
    reports = [watched(*pair).report() for pair in pairs]
    verdicts = {
        "streamdi": Counter(report.verdict for report in reports),
        "of them firm": Counter(r.verdict for r in reports if r.confidence == "firm"),
        "Granger": Counter(map(granger, pairs)),
    }
    rows = [[name, *(counts[v] for v in OUTCOMES)] for name, counts in verdicts.items()]
    table(f"{len(pairs)} pairs with one known direction", ["", *OUTCOMES.values()], rows)
    monitors = (watched(*couple) for couple in couples)
    at_the_end, ever = np.sum(
        [(m.report().verdict != "none", has_had_a_verdict(m)) for m in monitors] + [(0, 0)], axis=0
    )
    rows = [
        ["a verdict at the end", at_the_end, sum(granger(c) != "none" for c in couples)],
        ["a verdict at any time", ever, ""],
    ]
    table(f"{len(couples)} unrelated couples", ["", "streamdi", "Granger"], rows)


if __name__ == "__main__":
    score(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
