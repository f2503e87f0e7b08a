"""The channels by which given signals reach a pair: one each, and more as the record asks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import (
    NOW,
    Channel,
    Design,
    Places,
    Specification,
    held,
    lagged_products,
    solved,
    trace_of,
)
from streamdi.inference.search.shapes import Found, Shapes
from streamdi.inference.search.signals import design_of
from streamdi.prepare import Excerpt

MAX_GIVEN = 8
MAX_FURTHER_CHANNELS = 12


def _likely_lags(weighted: Floats, shapes: Shapes, first: int, last: int) -> set[tuple[int, bool]]:
    """Where the curves' values, and their changes, agree most with the weighted surprises."""
    likely = set()
    for step in False, True:
        basis = np.diff(shapes.basis, prepend=shapes.basis[:, :1]) if step else shapes.basis
        basis = basis - basis.mean(axis=1, keepdims=True)
        products = lagged_products(weighted, basis, first, last)
        lag = first + int((products * solved(basis @ basis.T, products)).sum(axis=0).argmax())
        # A value that acts at one lag shows as changes on both sides of it.
        likely |= {(lag, step), (lag, False), (min(lag + 1, last), False)}
        likely |= {(max(lag - 1, first), False)}
    return likely


class GivenSearch:
    """What the given signals, which follow the pair's two, leave unexplained in a record."""

    def __init__(self, rows: Excerpt, specifications: Sequence[Specification]) -> None:
        self._rows, self._specifications = rows, specifications
        self._reach = min(specifications[0].reach, len(rows.positions) // 4)
        self._plain = tuple(map(Channel, range(2, rows.values.shape[1])))
        self._shapes = [Shapes(channel, rows.values) for channel in self._plain]

    def lacks_something(self, channels: Sequence[Channel], perhaps: bool) -> bool:
        """Beyond doubt, unless `perhaps`."""
        return len(self._extended(channels, 1, "hopeful_nats" if perhaps else "nats")) > len(
            channels
        )

    def channels(self) -> tuple[Channel, ...]:
        """All that may well be needed: a needless one costs time, a missing one a false link."""
        return self._extended(self._plain, MAX_FURTHER_CHANNELS, "hopeful_nats")

    def _extended(self, start: Sequence[Channel], room: int, judge: str) -> tuple[Channel, ...]:
        rows, channels = self._rows, list[Channel]()
        complete = np.logical_and.reduce([trace_of(values).sound for values in rows.values.T[2:]])
        designs = [
            design_of(s._replace(sources=(), given=()).channelled(rows), s.cycles, sound=complete)
            for s in self._specifications
        ]
        pasts, presents = list(designs[0].own), []

        def add(channel: Channel) -> None:
            block = trace_of(held(channel.of(rows.values))).block
            places, _ = (design.add(block) for design in designs)  # the same in both
            presents.append(places.pop(NOW))
            pasts.extend(places)
            channels.append(channel)

        for channel in start:
            add(channel)
        # The same step is conditioned on the given signals' present, and a lead on their past.
        for first in 0, 1:
            while len(channels) < len(start) + room:
                known = pasts + presents * (1 - first)
                found = [self._best(design, known, first, judge) for design in designs]
                if not (fresh := [f for f in found if f and f.channel not in channels]):
                    break
                add(max(fresh, key=lambda f: f.share).channel)
        return tuple(channels)

    def _best(self, design: Design, known: Places, first: int, judge: str) -> Found | None:
        if not design.has_rows_for(len(known)):
            return None
        weighted = design.surprises(known) * design.weights
        tried = [
            (shapes.fit(design, known, lag, step), shapes, step)
            for shapes in self._shapes
            for lag, step in sorted(_likely_lags(weighted, shapes, first, self._reach))
        ]
        # Short lags are the likelier, by a prior of about 1 / lag.
        price = math.log(len(self._shapes) * math.log(self._reach + 2))
        passed = [t for t in tried if getattr(t[0], judge) > price + math.log(t[0].lag + 1)]
        if not passed:
            return None
        found, shapes, step = max(passed, key=lambda entry: entry[0].share)
        return shapes.fit(design, known, found.lag, step, finely=True)
