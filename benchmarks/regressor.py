"""The river models, for docs/river.md: python benchmarks/regressor.py [FOLDER]

FOLDER holds real pairs, as labelled.py describes. Without it, only generated data is used.
"""

import sys
import time

import numpy as np
import pandas as pd
from harness import table
from labelled import read_pairs
from river import feature_selection, linear_model, preprocessing

from streamdi import Discretised, Influence, InfluenceLags, InfluenceRegressor, TransferEntropy

LAGS, UNSCORED, SHORTEST, LONGEST = 8, 200, 800, 3_000


def rows_of(features):
    return [dict(enumerate(row)) for row in features.tolist()]


def forecasts(model, rows, targets):
    found = []
    for x, y in zip(rows, targets.tolist(), strict=True):
        found.append(model.predict_one(x))
        model.learn_one(x, y)
    return np.array(found)


def white(seed, rows, features):
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(rows, features)), 0.5 * rng.normal(size=rows)
    return x, np.roll(x[:, 0], 4) + 0.7 * np.roll(x[:, -1], 27) + noise, noise


def among_twelve():
    found = {}
    for seed in range(5):
        x, y, noise = white(seed, 3_000, 12)
        behind = InfluenceLags() | preprocessing.StandardScaler() | linear_model.LinearRegression()
        for model in InfluenceRegressor(), behind:
            misses = np.abs(forecasts(model, rows_of(x), y) - y)[2_000:]
            found.setdefault(str(model).replace("|", "then"), []).append(
                misses.mean() / np.abs(noise[2_000:]).mean()
            )
    rows = [(name, f"{min(ratios):.3f}", f"{max(ratios):.3f}") for name, ratios in found.items()]
    table("Two features of 12: the error over the noise's, 5 seeds", ["", "least", "most"], rows)


def cost(rows=20_000, young=4_000):
    def microseconds(model, features, y):
        listed, start = rows_of(features), time.process_time()
        forecasts(model, listed, y)
        return (time.process_time() - start) / len(y) * 1e6

    lines = []
    for features in 1, 3, 12, 48:
        x, y, _ = white(0, rows, features)
        ours, lagged = InfluenceRegressor(), np.hstack([np.roll(x, k, 0) for k in range(LAGS)])
        first = microseconds(ours, x[:young], y[:young])
        later = microseconds(ours, x[young:], y[young:])
        peer = microseconds(linear_model.BayesianLinearRegression(), lagged[:young], y[:young])
        whole = (first * young + later * (rows - young)) / rows
        lines.append([features, *(f"{us:.0f}" for us in (whole, first, peer))])
    header = ["features", f"{rows:,} rows", f"the first {young:,}", "river, on eight lags"]
    table("Microseconds to predict and learn a row", header, lines)


def real_series(folder):
    """The first pair from each source that is long enough, and whose effect moves."""
    found = {}
    for label, pair in read_pairs(folder):
        x, y = pd.DataFrame(np.c_[pair[:2]][:LONGEST]).ffill().bfill().to_numpy().T
        if label.truth == "one_way" and len(x) >= SHORTEST and np.ptp(y[UNSCORED - 1 :]):
            found.setdefault(label.source, (x, y))
    return list(found.values())


def on_hand_made_lags(x, y):
    both = pd.DataFrame({"x": x, "y": y})
    scales = both[:UNSCORED].diff().std(ddof=0).replace(0, 1)
    both = (both - both[:UNSCORED].mean()) / scales
    lags = np.column_stack([np.ones(len(y)), *(both.shift(k + 1).bfill() for k in range(LAGS))])
    model, changes = linear_model.BayesianLinearRegression(), both.y.diff().fillna(0)
    return np.r_[y[0], y[:-1]] + scales.y * forecasts(model, rows_of(lags), changes)


def next_values(series):
    errors, covered = [], []
    for x, y in series:
        model, ours, inside = InfluenceRegressor(), [], []
        for row, target in zip(rows_of(np.r_[x[0], x[:-1]][:, None]), y.tolist(), strict=True):
            low, high = model.predict_interval_one(row)
            ours.append(model.predict_one(row))
            inside.append(low <= target <= high)
            model.learn_one(row, target)
        naive = np.abs(np.diff(y))[UNSCORED - 1 :].mean()
        errors.append(
            [np.abs(f - y)[UNSCORED:].mean() / naive for f in (ours, on_hand_made_lags(x, y))]
        )
        covered.append(np.mean(inside[UNSCORED:]))
    errors = np.maximum(errors, 0.1)  # so that no all but exact series decides the mean
    means, poor = np.exp(np.log(errors).mean(axis=0)), (errors > 1.1).sum(axis=0)
    rows = zip(("InfluenceRegressor", "river"), means.round(3), poor, strict=True)
    title = f"{len(series)} real series: the error over that of repeating the last value"
    table(title, ["", "geometric mean", "over 1.1"], rows)
    print(f"\nThe 95% interval held {min(covered):.1%} to {max(covered):.1%} of the targets.")


def real_cost(series):
    ours = peer = 0.0
    for x, y in series:
        start = time.process_time()
        forecasts(InfluenceRegressor(), rows_of(x[:, None]), y)
        between = time.process_time()
        on_hand_made_lags(x, y)
        ours, peer = ours + between - start, peer + time.process_time() - between
    print(f"A row cost {ours / peer:.1f} times river's.")


def selection(series, decoys=5, rows=1_500):
    series = [(x[:rows], y[:rows]) for x, y in series if len(x) >= rows]
    right = {"Influence()": 0, "Discretised(TransferEntropy())": 0}
    for number, (_, y) in enumerate(series):
        # The cause comes last, so that it wins no tie.
        causes = np.column_stack([series[number - k][0] for k in range(decoys, -1, -1)])
        for name, measure in zip(right, (Influence(), Discretised(TransferEntropy())), strict=True):
            selector = feature_selection.SelectKBest(measure, k=1)
            for row, target in zip(rows_of(causes), y.tolist(), strict=True):
                selector.learn_one(row, target)
            right[name] += list(selector.transform_one(row)) == [decoys]
    title = f"SelectKBest finds the cause among {decoys} unrelated signals, of {len(series)}"
    table(title, ["similarity", "right"], right.items())


if __name__ == "__main__":
    among_twelve()
    cost()
    for folder in sys.argv[1:]:
        next_values(series := real_series(folder))
        real_cost(series)
        selection(series)
