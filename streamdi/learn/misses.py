"""What a forecast has lately missed by: an interval, a surprise, and an alarm."""

from __future__ import annotations

import math

import numpy as np

from streamdi._checks import Floats
from streamdi._state import State, count, fill, real

KEPT = 1024
_QUICK, _SLOW = 32, 256  # rows: of the mean size that is expected, and of the usual one
_LARGEST = 6.0  # times the usual size: one wild target moves neither the means nor the alarm far
_SPIKE_ROWS = 2  # a wild target is missed, and so may be the return from it
_LARGEST_RATIO = 32.0
_TAIL = 64  # one size in so many
_ALLOWED, _ALARM = 1.5, 10.0
"""The alarm sums how far each miss exceeds so many usual ones, and goes off at so many."""
_HIGHEST_ALARM, _FORGIVEN = 160.0, 1 / 256  # the bar after false alarms; its fall in each row


class Misses:
    """Each miss is kept as a multiple of the size that was expected of it."""

    def __init__(self) -> None:
        self._ratios, self._count = np.zeros(KEPT), 0
        self._wild_for, self._bar = 0, _ALARM
        self._quick = self._slow = self._excess = 0.0
        self.rising_for = 0
        """For how many rows the misses have been too large."""

    def add(self, size: float) -> bool:
        """True if the alarm goes off."""
        slow = self._slow
        if not slow:
            self._quick = self._slow = size
            return False
        ratio, excess = size / (self._quick + 1e-300), size / slow
        self._ratios[self._count % KEPT] = ratio if ratio < _LARGEST_RATIO else _LARGEST_RATIO
        self._count = seen = self._count + 1
        self._wild_for = self._wild_for + 1 if excess > _LARGEST else 0
        if self._wild_for:
            excess = _LARGEST
            size = size if self._wild_for > _SPIKE_ROWS else _LARGEST * slow
        self._quick += (size - self._quick) / (_QUICK if seen >= _QUICK else seen + 1)
        self._slow += (size - slow) / (_SLOW if seen >= _SLOW else seen + 1)
        excess += self._excess - _ALLOWED
        self._excess, self.rising_for = (excess, self.rising_for + 1) if excess > 0 else (0.0, 0)
        if self._bar > _ALARM:
            self._bar -= _FORGIVEN
        return excess > self._bar

    def judged(self, was_true: bool) -> None:
        """Of the last alarm. A signal that comes in bursts would raise one after another."""
        self._bar = _ALARM if was_true else min(4 * self._bar, _HIGHEST_ALARM)
        if was_true:
            self.quieten()

    def quieten(self) -> None:
        self._excess, self.rising_for = 0.0, 0

    def _sizes(self) -> Floats:
        return self._ratios[: self._count] * self._quick

    def _tail(self, sizes: Floats) -> tuple[float, float, float]:
        """The largest sizes are too few to count, and may be anomalies, so an exponential stands
        for them: its start, the chance of passing that, and its scale."""
        few = len(sizes) // _TAIL + 1
        largest = np.sort(np.partition(sizes, -few)[-few:])
        scale = max(float(largest[few // 2] - largest[0]) / math.log(2), float(sizes.mean()))
        return float(largest[0]), few / (len(sizes) + 1), scale + 1e-150

    def margin(self, level: float) -> float:
        """The size that the next miss stays within, with this probability."""
        if not len(sizes := self._sizes()):
            return math.inf
        rank = math.ceil(level * (len(sizes) + 1))
        if rank <= len(sizes) - len(sizes) // _TAIL:
            return float(np.partition(sizes, rank - 1)[rank - 1])
        start, chance, scale = self._tail(sizes)
        return start + scale * math.log(chance / (1 - level))

    def bits(self, size: float) -> float:
        """Minus log2 of the chance of a miss as large."""
        if not len(sizes := self._sizes()):
            return 0.0
        if (as_large := int(np.count_nonzero(sizes >= size))) > len(sizes) // _TAIL:
            return math.log2((len(sizes) + 1) / (as_large + 1))
        start, chance, scale = self._tail(sizes)
        return (size - start) / scale / math.log(2) - math.log2(chance)

    def dump(self) -> State:
        return {
            "ratios": self._ratios[: self._count],
            "counts": [self._count, self.rising_for, self._wild_for],
            "sizes": [self._quick, self._slow, self._excess, self._bar],
        }

    def load(self, state: State) -> None:
        self._count, self.rising_for, self._wild_for = map(count, state["counts"])
        fill(self._ratios[: self._count], state["ratios"], 0, _LARGEST_RATIO)
        self._quick, self._slow, self._excess, self._bar = (
            real(n, 0, 1e300) for n in state["sizes"]
        )
