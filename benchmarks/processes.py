"""Seeded processes that the benchmarks and the tests share. Each takes (rng, n)."""

import numpy as np
from scipy.signal import lfilter

from streamdi import simulate

BINARY_LINK = 0.5310044064107188  # 1 - H(0.1)


def flips(rng, n, share):
    return (rng.random(n) < share).astype(int)


def xor_of_two_lags(rng, n):
    x = rng.integers(2, size=n)
    return simulate.Process(
        x, np.roll(x, 2) ^ np.roll(x, 3) ^ flips(rng, n, 0.1), 2, BINARY_LINK, 0.0
    )


def long_memory(rng, n):
    """y_i = y_(i-1) + y_(i-3) mod 3, with 10% redrawn."""
    y, redrawn = rng.integers(3, size=n).tolist(), (rng.random(n) < 0.1).tolist()
    for i in range(3, n):
        if not redrawn[i]:
            y[i] = (y[i - 1] + y[i - 3]) % 3
    return np.array(y)


def _unrelated_long_memory(rng, n):
    return simulate.Process(rng.integers(3, size=n), long_memory(rng, n), 3, 0.0, 0.0)


# name: (process, depth, the largest root-mean-square error allowed at n = 1,000)
KNOWN_RATES = {
    "A feedback channel": (lambda rng, n: simulate.feedback_channel(n, seed=rng), 3, 0.06),
    "B xor of lags 2 and 3": (xor_of_two_lags, 3, 0.08),
    "C ternary copy, lag 2": (lambda rng, n: simulate.noisy_copy(n, 2, 0.3, 3, seed=rng), 3, 0.08),
    "D independent chains": (lambda rng, n: simulate.independent_chains(n, seed=rng), 3, 0.005),
    "E unrelated long memory": (_unrelated_long_memory, 3, 0.005),
    "F binary copy, lag 6": (lambda rng, n: simulate.noisy_copy(n, 6, 0.1, seed=rng), 6, 0.06),
}


def terciles(values):
    return np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values)


def autoregression(rng, n, coefficient):
    return lfilter([1], [1, -coefficient], rng.normal(size=n))


def walk(rng, n, noise=0.0):
    return np.cumsum(rng.normal(size=n)) + noise * rng.normal(size=n)


def volatile(rng, n):
    return np.exp(0.15 * autoregression(rng, n, 0.98)) * rng.normal(size=n)


def bursts(rng, n):
    active = np.repeat(rng.random(n) < 0.15, rng.geometric(1 / 60, n))[:n]
    return flips(rng, n, np.where(active, 0.6, 0.01))


def cycle(rng, n, period):
    phase = 2 * np.pi * (np.arange(n) / period + rng.random())
    return terciles(np.sin(phase) + 0.5 * rng.normal(size=n))


def one_shift(rng, n):
    return flips(rng, n, np.where(np.arange(n) < rng.integers(n), 0.2, 0.7))


# name: (alphabet, one stream)
_ALIKE = {
    "fair bits": (2, lambda rng, n: flips(rng, n, 0.5)),
    "1% ones": (2, lambda rng, n: flips(rng, n, 0.01)),
    "sticky chains": (3, lambda rng, n: simulate.independent_chains(n, 0.05, seed=rng).x),
    "long memory (E)": (3, long_memory),
    "AR(0.95)": (3, lambda rng, n: terciles(autoregression(rng, n, 0.95))),
    "random walks, levels": (3, lambda rng, n: terciles(walk(rng, n))),
    "noisy walks, levels": (3, lambda rng, n: terciles(walk(rng, n, 10))),
    "noisy walks, differences": (3, lambda rng, n: terciles(np.diff(walk(rng, n + 1, 10)))),
    "stochastic volatility": (3, lambda rng, n: terciles(volatile(rng, n))),
    "bursts": (2, bursts),
    "one shift each": (2, one_shift),
    "constant": (2, lambda rng, n: np.zeros(n, int)),
}


def _separate_cycles(rng, n):
    period = rng.uniform(10, 200)
    return cycle(rng, n, period), cycle(rng, n, period * rng.uniform(1.3, 1.8))


def _twice(draw):
    return lambda rng, n: (draw(rng, n), draw(rng, n))


# name: (alphabet, two independent streams)
NULLS = {name: (alphabet, _twice(draw)) for name, (alphabet, draw) in _ALIKE.items()}
NULLS["separate cycles"] = (3, _separate_cycles)


def echo(rng, n, name):
    """y is one of the null streams, and x its noisy copy: Y -> X and nothing else."""
    alphabet, draw = _ALIKE[name]
    y = draw(rng, n + 1)
    noise = flips(rng, n, 0.1) * rng.integers(1, alphabet, n)
    return (y[:-1] + noise) % alphabet, y[1:]


def common_driver(rng, n, noise=0.1):
    """z drives x at lag 1 and y at lag 2."""
    z = rng.integers(2, size=n)
    return np.roll(z, 1) ^ flips(rng, n, noise), np.roll(z, 2) ^ flips(rng, n, noise), z


def changing_copy(rng, n, before, after):
    """Bits whose settings change halfway. Each side overrides a 10% noisy copy at lag 1."""
    halves = [{"ones": 0.5, "lag": 1, "flipped": 0.1, "sticky": None} | s for s in (before, after)]
    x = np.concatenate([flips(rng, n // 2, half["ones"]) for half in halves])
    ys = [
        np.roll(x, half["lag"]) ^ flips(rng, n, half["flipped"])
        if half["sticky"] is None
        else np.cumsum(flips(rng, n, 1 - half["sticky"])) % 2
        for half in halves
    ]
    return x, np.where(np.arange(n) < n // 2, *ys)


# name: (before, after, what to report, the largest median delay allowed)
CHANGES = {
    "breaks": ({}, {"flipped": 0.5}, "vanished", 40),
    "delay moves": ({}, {"lag": 2}, "changed_form", 40),
    "inverts": ({}, {"flipped": 0.9}, "changed_form", 40),
    "appears": ({"flipped": 0.5}, {}, "appeared", 100),
    "weakens": ({}, {"flipped": 0.25}, "weakened", 200),
    "strengthens": ({"flipped": 0.25}, {}, "strengthened", None),
    "same-step link breaks": ({"lag": 0}, {"lag": 0, "flipped": 0.5}, "vanished", None),
}
HARMLESS_CHANGES = {
    "only x's distribution": ({}, {"ones": 0.2}),
    "only x's distribution, same-step link": ({"lag": 0}, {"lag": 0, "ones": 0.2}),
    "only an unlinked y's dynamics": ({"sticky": 0.9}, {"sticky": 0.3}),
}


def jittered_times(rng, n, pace):
    return 1.7e9 + np.cumsum(pace * rng.uniform(0.5, 1.5, n))


def shared_cycle(rng, n, period, link=0.0):
    """Two noisy signals on one cycle, at different phases; y also takes `link` of x's noise."""
    phase = 2 * np.pi * np.arange(n) / period
    x_noise, y_noise = 0.4 * rng.normal(size=(2, n))
    shift = rng.uniform(0.3, 2 * np.pi - 0.3)
    return np.sin(phase) + x_noise, np.sin(phase + shift) + y_noise + link * np.roll(x_noise, 2)


_SHAPES = (
    lambda u: u,
    lambda u: 1.6 * np.tanh(u),
    lambda u: 1.6 * (np.abs(u) - 0.8),
    lambda u: 1.4 * np.sin(1.5 * u),
    lambda u: 0.7 * (np.minimum(u * u, 6) - 1),
)


def network(rng, n, signals=10, max_lag=4):
    """A random acyclic network of nonlinear, delayed links: rows, and {(source, target): lag}."""
    columns, edges = [], {}
    for target in range(signals):
        drive = rng.normal(size=n)
        for source in rng.permutation(target)[: rng.choice(3, p=[0.1, 0.6, 0.3])]:
            lag = edges[int(source), target] = int(rng.integers(1, max_lag + 1))
            shape, weight = _SHAPES[rng.integers(len(_SHAPES))], rng.uniform(0.5, 1.2)
            drive += rng.choice([-1, 1]) * weight * shape(np.roll(columns[source], lag))
        column = lfilter([1], [1, -rng.uniform(0, 0.6)], drive)
        columns.append((column - column.mean()) / column.std())
    return np.column_stack(columns), edges
