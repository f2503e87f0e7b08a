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


def cycle(rng, n):
    phase = 2 * np.pi * (np.arange(n) / rng.uniform(15, 400) + rng.random())
    return terciles(np.sin(phase) + 0.5 * rng.normal(size=n))


def one_shift(rng, n):
    return flips(rng, n, np.where(np.arange(n) < rng.integers(n), 0.2, 0.7))


# name: (alphabet, one stream); a null pair is two draws
NULLS = {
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
    "separate cycles": (3, cycle),
    "one shift each": (2, one_shift),
    "constant": (2, lambda rng, n: np.zeros(n, int)),
}


def common_driver(rng, n, noise=0.1):
    """z drives x at lag 1 and y at lag 2."""
    z = rng.integers(2, size=n)
    return np.roll(z, 1) ^ flips(rng, n, noise), np.roll(z, 2) ^ flips(rng, n, noise), z
