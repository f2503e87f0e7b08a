"""Processes with known answers. Rates are in bits per sample.

>>> from streamdi import simulate
>>> round(simulate.feedback_channel(10, alpha=0.1, beta=0.2, seed=0).forward, 3)
0.358
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "Process",
    "delay_channel",
    "feedback_channel",
    "hidden_markov",
    "independent_chains",
    "noisy_copy",
]

_Integers: TypeAlias = NDArray[np.int64]
_Seed: TypeAlias = int | np.random.Generator | None


@dataclass(frozen=True)
class Process:
    """Symbols, with the true rates that `DirectedInformation` estimates."""

    x: _Integers
    y: _Integers
    alphabet: int
    forward: float
    reverse: float


def _entropy(*pmf: float) -> float:
    return -sum(p * math.log2(p) for p in pmf if p > 0)


def _noise_entropy(share: float, alphabet: int = 2) -> float:
    return _entropy(1 - share, *[share / (alphabet - 1)] * (alphabet - 1))


def _either_flip(first: float, second: float) -> float:
    return first * (1 - second) + second * (1 - first)


def _noise(rng: np.random.Generator, n: int, share: float, alphabet: int = 2) -> _Integers:
    """What to add, modulo the alphabet, to replace that share of symbols by other ones."""
    if not 0 <= share <= 1:
        raise ValueError(f"a probability must be from 0 to 1, not {share}")
    return np.where(rng.random(n) < share, rng.integers(1, alphabet, n), 0)


def _chain(rng: np.random.Generator, n: int, move: float, alphabet: int = 2) -> _Integers:
    return (rng.integers(alphabet) + np.cumsum(_noise(rng, n, move, alphabet))) % alphabet


def hidden_markov(n: int, p: float = 0.3, epsilon: float = 0.2, *, seed: _Seed = None) -> Process:
    """Section V-A of Jiao et al. (2013): a binary Markov chain seen through a noisy channel.

    The paper's closed form runs from the observation to the chain, so here x is the observation
    and y the chain. `reverse` is exact to 1e-9, from a sum over the last 16 observations.

    Parameters
    ----------
    n
        How many samples to draw.
    p
        The chance that the chain flips at a step.
    epsilon
        The chance that an observation is wrong.
    seed
        A number or a numpy generator, for the same samples again.
    """
    rng = np.random.default_rng(seed)
    chain = _chain(rng, n, p)
    observed = chain ^ _noise(rng, n, epsilon)
    given_chain = _noise_entropy(_either_flip(p, epsilon))
    move = np.array([[1 - p, p], [p, 1 - p]])
    paths, entropies = np.array([[0.5, 0.5]]), []
    for _ in range(17):
        moved = paths @ move
        paths = np.concatenate([moved * [1 - epsilon, epsilon], moved * [epsilon, 1 - epsilon]])
        pmf = paths.sum(axis=1)
        entropies.append(float(-(pmf[pmf > 0] * np.log2(pmf[pmf > 0])).sum()))
    reverse = entropies[-1] - entropies[-2] - given_chain
    return Process(observed, chain, 2, given_chain - _noise_entropy(epsilon), reverse)


def delay_channel(
    n: int, delay: int = 2, epsilon: float = 0.1, p: float = 0.3, *, seed: _Seed = None
) -> Process:
    """Section V-B: y_i = x_(i - delay) xor x_(i - delay - 1) xor noise; x flips with chance p.

    Parameters
    ----------
    n
        How many samples to draw.
    delay
        In samples, from x to its first effect on y.
    epsilon
        The chance that noise flips y.
    p
        The chance that x flips at a step.
    seed
        A number or a numpy generator, for the same samples again.
    """
    rng = np.random.default_rng(seed)
    x = _chain(rng, n + delay + 1, p)
    y = x[1 : n + 1] ^ x[:n] ^ _noise(rng, n, epsilon)
    forward = _noise_entropy(_either_flip(p, epsilon)) - _noise_entropy(epsilon)
    return Process(x[delay + 1 :], y, 2, forward, 0.0)


def feedback_channel(
    n: int, alpha: float = 0.1, beta: float = 0.2, *, seed: _Seed = None
) -> Process:
    """Section V-C: y_i is x_i flipped with chance alpha; x_i is y_(i-1) flipped with beta.

    Parameters
    ----------
    n
        How many samples to draw.
    alpha
        The chance of a flip on the way from x to y.
    beta
        The chance of a flip on the way back.
    seed
        A number or a numpy generator, for the same samples again.
    """
    rng = np.random.default_rng(seed)
    forward_noise, backward_noise = _noise(rng, n, alpha), _noise(rng, n, beta)
    y = (rng.integers(2) + np.cumsum(forward_noise + backward_noise)) % 2
    both = _noise_entropy(_either_flip(alpha, beta))
    return Process(
        y ^ forward_noise, y, 2, both - _noise_entropy(alpha), both - _noise_entropy(beta)
    )


def noisy_copy(
    n: int, lag: int = 1, noise: float = 0.1, alphabet: int = 2, *, seed: _Seed = None
) -> Process:
    """x is uniform, and y_i = x_(i - lag) with a share `noise` replaced by other symbols.

    Parameters
    ----------
    n
        How many samples to draw.
    lag
        By how many samples y follows x.
    noise
        The share of y's symbols that are wrong.
    alphabet
        How many symbols there are.
    seed
        A number or a numpy generator, for the same samples again.
    """
    rng = np.random.default_rng(seed)
    x = rng.integers(alphabet, size=n + lag)
    y = (x[:n] + _noise(rng, n, noise, alphabet)) % alphabet
    return Process(x[lag:], y, alphabet, math.log2(alphabet) - _noise_entropy(noise, alphabet), 0.0)


def independent_chains(
    n: int, move: float = 0.2, alphabet: int = 3, *, seed: _Seed = None
) -> Process:
    """Two unrelated Markov chains, each leaving its symbol with chance `move`.

    Parameters
    ----------
    n
        How many samples to draw.
    move
        The chance that a chain leaves its symbol at a step.
    alphabet
        How many symbols there are.
    seed
        A number or a numpy generator, for the same samples again.
    """
    rng = np.random.default_rng(seed)
    return Process(_chain(rng, n, move, alphabet), _chain(rng, n, move, alphabet), alphabet, 0, 0)
