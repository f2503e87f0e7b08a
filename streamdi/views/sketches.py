"""What a plot needs of the signals themselves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamdi.prepare import LABEL_UNIT, LARGEST_NUMBER, ValueCoder
from streamdi.tables import Batch

MAX_POINTS = 8000


class Sketch:
    """Evenly thinned (time, value) pairs of one signal."""

    def __init__(self) -> None:
        self.points, self._coder = np.empty((0, 2)), ValueCoder()
        self._stride, self._seen = 1, 0

    def add(self, values: Any, times: Any) -> None:
        coded = self._coder.code_many(values, "a signal")
        is_label = coded > LARGEST_NUMBER
        coded[is_label] /= LABEL_UNIT if self._coder.texts > self._coder.numbers else np.nan
        places = self._seen + np.arange(len(coded))
        new = np.column_stack([places if times is None else times, coded])
        self.points = np.concatenate([self.points, new[places % self._stride == 0]])
        self._seen += len(coded)
        while len(self.points) > MAX_POINTS:
            self.points, self._stride = self.points[::2], 2 * self._stride


def sketch(sketches: Sequence[Sketch], batch: Batch) -> None:
    for signal, target in enumerate(sketches):
        if batch.signals is None:
            target.add(batch.columns[signal], batch.times)
        elif batch.times is not None:
            chosen = batch.signals == signal
            target.add(np.asarray(batch.columns[0])[chosen], batch.times[chosen])


class TwinSketches:
    """By a signal's number: the signal and its twin, for as long as it had one."""

    def __init__(self) -> None:
        self.by_signal: dict[int, tuple[Sketch, Sketch]] = {}

    def add(self, signal: int, places: Any, both: Any) -> None:
        if signal not in self.by_signal:
            self.by_signal[signal] = Sketch(), Sketch()
        for drawn, values in zip(self.by_signal[signal], both.T, strict=True):
            drawn.add(values, places)
