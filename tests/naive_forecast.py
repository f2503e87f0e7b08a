"""A slow, obvious twin of the compiled forecast: whole columns, and least squares."""

import numpy as np
from scipy.special import logsumexp

SKIPPED = 10  # the first rows only fill the lags


def _past(series, lag):
    return np.r_[np.zeros(lag), series[: len(series) - lag]]


def block(values):
    """The present change, the last value, ten changes, and four means less the last value."""
    level = values - values[0]
    change = np.diff(level, prepend=0)
    columns = [change, _past(level, 1), *(_past(change, lag) for lag in range(1, 11))]
    for span in 4, 16, 64, 256:
        means, mean = [], 0.0
        for seen, value in enumerate(level, start=1):
            mean += (value - mean) / min(seen, span)
            means.append(mean)
        columns.append(_past(np.array(means) - level, 1))
    return np.column_stack(columns)


def regressors(x, y, period=None):
    """With a `period` of under 7.5 steps, which has three harmonics and no profile."""
    t = np.arange(len(x))
    turns = [2 * np.pi * h * t / period for h in (1, 2, 3)] if period else []
    waves = [wave(turn) for turn in turns for wave in (np.sin, np.cos)]
    return np.column_stack([np.ones(len(x)), t + 1, block(x), block(y), *waves])[SKIPPED:]


def weights(surprises):
    """A row counts for less while the target has lately been restless."""
    sizes, trailing, found = np.abs(surprises), 0.0, []
    for row, size in enumerate(sizes):
        usual = sizes[: row + 1].mean()
        found.append(usual / max(usual + trailing, size / 12))
        trailing += (size - trailing) / 20
    return np.array(found)


def lag_products(own, fresh, reach):
    return np.array([own * _past(fresh, lag) for lag in range(1, reach + 1)])


def left_over(columns, target):
    return target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0]


def log_bayes_factor(known, offer, target, ratio):
    """Zellner's g-prior at four sizes, with the rows discounted by `ratio`."""
    rows, terms = offer.shape
    before, after = left_over(known, target), left_over(np.column_stack([known, offer]), target)
    share, free = 1 - after @ after / (before @ before), (rows - known.shape[1]) / ratio
    g = rows / 8.0 ** np.arange(4)
    return logsumexp(-terms / 2 * np.log1p(g) - free / 2 * np.log1p(-share * g / (1 + g)), b=1 / 4)
