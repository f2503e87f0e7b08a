"""Links within one step: signals whose innovations agree."""

from __future__ import annotations

import math

import numpy as np

from streamdi._checks import Floats
from streamdi.inference.evidence import negligible
from streamdi.inference.graph.arcs import Tie, discoveries
from streamdi.inference.leads import p_value

_COPY_RIDGE = 1e-3  # lets exact copies stand in one matrix of correlations


class Ties:
    """`surprises` is [signal, row], weighted, and 0 wherever nothing was forecast."""

    def __init__(self, surprises: Floats) -> None:
        surprises = surprises / (np.abs(surprises).max(axis=1, keepdims=True) + 1e-300)
        surprises /= np.sqrt((surprises**2).sum(axis=1, keepdims=True)) + 1e-300
        sound, squares = (surprises != 0).astype(float), surprises**2
        self._rows, self._correlations = np.maximum(sound @ sound.T, 1), surprises @ surprises.T
        self._inflation = np.maximum(self._rows * (squares @ squares.T), 1)

    def _evidence(self, shares: Floats) -> tuple[Floats, Floats]:
        """And the bits."""
        bits, rows = -0.5 * np.log2(1 - np.minimum(shares, 0.999)), self._rows
        won = np.maximum(rows - len(rows), 0) * bits / self._inflation
        return won - 0.5 * np.log2(1 + rows) - negligible(rows.max()), bits

    def companions(self, alpha: float) -> list[list[int]]:
        """For each signal, the others that move with it, closest first."""
        evidence, bits = self._evidence(self._correlations**2)
        np.fill_diagonal(evidence, -math.inf)
        return [
            [other for other in np.argsort(-of).tolist() if passing[other]]
            for of, passing in zip(bits, evidence > -math.log2(alpha), strict=True)
        ]

    def direct(self, alpha: float) -> list[Tie]:
        """Those that show both alone and given all the other signals' surprises; closest first."""
        precision = np.linalg.inv(self._correlations + _COPY_RIDGE * np.eye(len(self._rows)))
        partial = precision**2 / np.outer(precision.diagonal(), precision.diagonal())
        evidence, bits = self._evidence(np.minimum(partial, self._correlations**2))
        pairs = np.triu_indices(len(precision), 1)
        passed = np.array(pairs).T[discoveries(evidence[pairs], alpha)].tolist()
        ties = [Tie(a, b, float(bits[a, b]), p_value(evidence[a, b])) for a, b in passed]
        return sorted(ties, key=lambda tie: -tie.bits)
