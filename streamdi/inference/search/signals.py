"""A recorded signal, made ready for regressions: as a source, and as a target."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import (
    NOW,
    Channel,
    Curve,
    Design,
    Mask,
    Trace,
    held,
    solved,
    time_columns,
    trace_of,
)
from streamdi.inference.search.shapes import Shapes
from streamdi.prepare import Excerpt
from streamdi.rhythm import Rhythm

MOST_LABELS = 4
"""Of a target's labels, the commonest so many are each forecast."""
LARGEST_SIZE = 3.0
"""Times the usual surprise. One great event is no change of spread."""
_RUN, _NIL = 64, 0.01
"""In rows; and a share of the second largest. For noise, the lower third reaches 0.2 of that."""


def sizes_of(surprises: Floats) -> Floats:
    sizes = np.abs(surprises)
    usual = float(sizes.sum()) / max(int(np.count_nonzero(sizes)), 1) + 1e-100
    return np.minimum(sizes / usual, LARGEST_SIZE)


def design_of(
    rows: Excerpt,
    cycles: tuple[Rhythm, ...],
    weights: Floats | None = None,
    sound: Mask | bool = True,
) -> Design:
    """Of the first column, from its own past, time, and the other columns' pasts."""
    target, *others = map(trace_of, rows.values.T)
    known = [np.delete(other.block, NOW, axis=0) for other in others]
    sound = np.logical_and.reduce([trace.sound for trace in (target, *others)]) & sound
    time = time_columns(target, rows.positions, cycles)
    return Design(target, np.concatenate([time, *known]), sound, weights)


class Signal:
    def __init__(self, rows: Excerpt, number: int, is_text: bool) -> None:
        self.rows, self.number, self.is_text = rows, number, is_text
        self.values = rows.values[:, number]

    @cached_property
    def trace(self) -> Trace:
        return trace_of(self.values)

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes(Channel(self.number), self.rows.values)

    @cached_property
    def surprise(self) -> Channel:
        """What a forecast from its last three values misses."""
        values = held(self.values) - held(self.values).mean()
        values /= np.abs(values).max() + 1e-300
        runs = np.array([values[3 - lag : len(values) - lag] for lag in range(4)])
        gram = runs @ runs.T
        return Channel(self.number, filter=tuple(solved(gram[1:, 1:], gram[1:, :1])[:, 0].tolist()))

    @property
    def is_nominal(self) -> bool:
        return self.is_text or self.shapes.distinct <= 2

    def views(self) -> list[tuple[Channel, ...]]:
        """What there is to forecast of it, each followed by what else of it is then known: its
        value, or whether it is each of its commonest labels."""
        if not self.is_text or self.shapes.distinct <= 2:
            return [(Channel(self.number),)]
        labels, counts = np.unique(self.values[~np.isnan(self.values)], return_counts=True)
        commonest = labels[np.argsort(-counts, kind="stable")][:MOST_LABELS].tolist()
        each = [Channel.of_label(self.number, label) for label in commonest]
        return [(own, *each[:n], *each[n + 1 :]) for n, own in enumerate(each)]

    def spread(self) -> tuple[Channel, ...]:
        """One more view: the size of its surprises; or for a label, whether it changes."""
        channel, middle, far = Channel(self.number, filter=(1.0,)), 0.0, 1e-9
        if not self.is_nominal:
            channel, surprises = self.surprise, held(self.surprise.of(self.rows.values))
            middle = float(np.median(surprises))
            far = LARGEST_SIZE * float(np.abs(surprises - middle).mean()) + 1e-300
        size = channel._replace(curve=Curve.through(middle, far, (1.0, 0.0, 1.0)))
        return size, Channel(self.number)

    def through(self, channels: Sequence[Channel]) -> Excerpt:
        return self.rows._replace(
            values=np.column_stack([c.of(self.rows.values) for c in channels])
        )


def is_interpolated(values: Floats) -> bool:
    """Whether it runs along lines or cubics between corners. Its second or fourth differences are
    then mostly nil beside the larger ones nearby, though it keeps moving."""
    runs = values[len(values) % _RUN :].reshape(-1, _RUN)
    runs = runs[(np.abs(np.diff(runs)) > 0).mean(axis=1) > 0.9] if len(runs) else runs
    if 2 * _RUN * len(runs) < len(values) or len(runs) < 2:
        return False
    changes, *bends = (np.sort(np.abs(np.diff(runs, order))) for order in (1, 2, 4))
    bars = (_NIL * np.minimum(sizes[:, -2], 3 * changes[:, _RUN // 2]) for sizes in bends)
    return any(np.mean(s[:, _RUN // 3] < bar) > 0.5 for s, bar in zip(bends, bars, strict=True))
