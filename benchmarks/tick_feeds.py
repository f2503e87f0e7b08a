"""Generated feeds whose leader is known. A feed is its times, in seconds, and its values."""

import numpy as np

import streamdi

START = 1.7e9


def arrivals(rng, count, span, bursts=False):
    """At random; with `bursts`, in clusters of about four within some 20 ms."""
    times = rng.uniform(0, span, count)
    if bursts:
        times = times[rng.integers(count // 4, size=count)] + rng.exponential(0.02, count)
    return np.sort(times).round(6)


def prices(rng, times, behind, noise=0.5, cent=0.5):
    """One price, seen at each feed's `times`, so many seconds `behind` (a number or a function of
    the time). Its variance is about 1 a second, and comes and goes. `noise` is a bounce between
    bid and ask, and `cent` the step that it is rounded to."""
    seen = [
        t - (late(t) if callable(late) else late) for t, late in zip(times, behind, strict=True)
    ]
    moments, places = np.unique(np.concatenate(seen), return_inverse=True)
    spread = np.exp(0.6 * np.sin(moments / 170 + rng.uniform(0, 7)) - 0.2)
    steps = spread * np.sqrt(np.diff(moments, prepend=moments[0])) * rng.normal(size=len(moments))
    true = 10_000 + steps.cumsum()[places]
    quoted = np.round((true + noise * rng.choice([-1, 1], len(true))) / cent) * cent
    parts = np.split(quoted, np.cumsum([len(t) for t in times])[:-1])
    return [(START + t, values) for t, values in zip(times, parts, strict=True)]


def two_prices(seed, delay, counts=(3_000, 3_000), span=3_000, bursts=False, **quoting):
    """y is `delay` behind x."""
    rng = np.random.default_rng(seed)
    return prices(rng, [arrivals(rng, n, span, bursts) for n in counts], (0, delay), **quoting)


def events(times):
    return START + np.sort(times), np.full(len(times), "event", object)


def sensors(seed, noise, count=3_000):
    """A smooth signal and its copy 5 s later, each read at random moments."""
    rng = np.random.default_rng(seed)
    periods, phases = np.exp(rng.uniform(3.5, 7, 12)), rng.uniform(0, 7, 12)
    feeds = []
    for late in 0, 5:
        times = arrivals(rng, count, count)
        curve = np.sin(2 * np.pi * (times[:, None] - late) / periods + phases) @ periods
        feeds.append((START + times, 20 + curve / 500 + noise * rng.normal(size=count)))
    return feeds


def interleaved(feeds, names="xy"):
    """As `observe_many` takes them."""
    times, values = (np.concatenate(column) for column in zip(*feeds, strict=True))
    signals = np.repeat(list(names), [len(own) for own, _ in feeds])
    order = np.argsort(times, kind="stable")
    return signals[order], values[order], times[order]


def watched(feeds, **settings):
    monitor = streamdi.Monitor(**settings)
    for name, (times, values) in zip("xy", feeds, strict=True):
        monitor.observe_many(name, values, times)
    monitor.flush()
    return monitor


def hayashi_yoshida(x, y, lags):
    """The covariance of all the changes that overlap, once x is taken each lag later."""
    (x_times, x_values), (y_times, y_values) = x, y
    changes, last = np.diff(y_values), len(x_times) - 1

    def at(lag):
        before = np.clip(np.searchsorted(x_times + lag, y_times[:-1], "right") - 1, 0, last)
        after = np.clip(np.searchsorted(x_times + lag, y_times[1:], "left"), 0, last)
        return changes @ (x_values[after] - x_values[before])

    return np.array([at(lag) for lag in lags])
