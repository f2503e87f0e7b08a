"""Reading a delay off what each bet has won."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from streamdi._checks import Floats
from streamdi.inference.evidence._wealth import Wealth
from streamdi.inference.evidence.tilts import Tilt


@dataclass(frozen=True)
class Delay:
    peak: int
    onset: int


class LagReader:
    """Sorts a list of bets by the source lags that they read."""

    def __init__(self, bets: Sequence[Tilt], sources: Collection[int], max_delay: int) -> None:
        self._max_delay = max_delay
        lags = [[lag for stream, lag in bet.context if stream in sources] for bet in bets]
        self._first_lag = np.array([seen[0] for seen in lags])
        self._width = np.array([len(seen) for seen in lags])
        self._unbroken = np.array([seen[-1] - seen[0] < len(seen) for seen in lags])
        self._sees_target = np.array([len(bet.context) for bet in bets]) > self._width

    def _best_by_lag(self, evidence: Floats, chosen: np.ndarray) -> Floats:
        best = np.full(max(self._max_delay, self._first_lag.max()) + 2, -np.inf)
        np.maximum.at(best, self._first_lag[chosen], evidence[chosen])
        return best

    def _curve(self, evidence: Floats) -> Floats:
        """Evidence by lag. Runs of lags count only for a link that single lags mostly miss."""
        alone = self._best_by_lag(evidence, self._width == 1)
        for width in range(2, self._width.max() + 1):
            joined = self._best_by_lag(evidence, self._width == width)
            if joined.max() > 3 * max(alone.max(), 0):
                alone = joined
        return alone

    def profile(self, wealth: Wealth) -> Floats:
        """Bits per sample that each lag from 1 on has won."""
        won = self._curve(wealth.bits_won())[1 : self._max_delay + 1]
        return np.maximum(won, 0.0) / max(wealth.steps_covered, 1)

    def delay(self, wealth: Wealth, alpha: float) -> Delay:
        """A lag before the peak is part of the response if it adds to the lag that follows it.

        Asking only whether it informs would not do: a slow source's earlier lags all resemble
        the true one.
        """
        evidence = wealth.bits_won()
        peak = onset = int(self._curve(evidence).argmax())
        alone = self._best_by_lag(evidence, (self._width == 1) & ~self._sees_target)
        with_next = self._best_by_lag(
            evidence, (self._width == 2) & self._unbroken & ~self._sees_target
        )
        if alone[peak] > 0:
            while onset > 1 and with_next[onset - 1] - max(alone[onset], 0) > -math.log2(alpha):
                onset -= 1
        return Delay(peak, onset)
