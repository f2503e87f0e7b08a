"""The channels by which given signals reach a pair: one each, and more as the record asks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import TypeAlias

import msgspec
import numpy as np

from streamdi._checks import Floats
from streamdi._state import count, real
from streamdi.forecast.columns import NEAR_LAGS, NOW, Cycle
from streamdi.forecast.curves import Channel, Found, Shapes
from streamdi.forecast.design import (
    ROWS_PER_COLUMN,
    Design,
    Places,
    clock_columns,
    lagged_products,
    solved,
)
from streamdi.forecast.traces import held, trace_of

MAX_GIVEN = 8
MAX_FURTHER_CHANNELS = 12
FIRST_GIVEN = 3
"""A recorded row is x, y, its position, and the given signals."""

_Judge: TypeAlias = Callable[[Found], float]


def plain_channels(given: int) -> tuple[Channel, ...]:
    return tuple(Channel(signal) for signal in range(given))


def checked_channels(saved: object, given: int, reach: int) -> tuple[Channel, ...]:
    channels = msgspec.convert(saved, tuple[Channel, ...])
    count(len(channels), given + MAX_FURTHER_CHANNELS, given)
    for signal, behind, curve in channels:
        count(signal, given - 1)
        count(behind, max(reach, NEAR_LAGS))
        if curve:
            real(curve.half_range, 1e-300, 1e300)
            count(len(curve.heights), len(curve.knots), max(len(curve.knots), 1))
            for number in curve.middle, *curve.powers, *curve.knots, *curve.heights:
                real(number, -1e300, 1e300)
    return channels


def with_channels(rows: Floats, channels: Sequence[Channel]) -> Floats:
    """Recorded rows as the forecaster takes them."""
    if not channels:
        return rows
    columns = [channel.of(rows[:, FIRST_GIVEN + channel.signal]) for channel in channels]
    return np.column_stack([rows[:, :FIRST_GIVEN], *columns])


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


class ChannelSearch:
    """What the given signals' present channels leave unexplained, in a record of rows."""

    def __init__(self, rows: Floats, cycles: Sequence[Cycle], reach: int) -> None:
        self._given, self._reach = rows[:, FIRST_GIVEN:].T, min(reach, len(rows) // 4)
        self._shapes = [Shapes(signal, values) for signal, values in enumerate(self._given)]
        self._clock = clock_columns(rows[:, 2], cycles)
        self._targets = [trace_of(values) for values in rows[:, :2].T]
        self._complete = np.logical_and.reduce([trace_of(values).sound for values in self._given])

    def lacks_something(self, channels: Sequence[Channel]) -> bool:
        """Beyond doubt."""
        return len(self._extended(channels, 1, attrgetter("nats"))) > len(channels)

    def channels(self) -> tuple[Channel, ...]:
        """All that may well be needed: a needless one costs time, a missing one a false link."""
        plain = plain_channels(len(self._given))
        return self._extended(plain, MAX_FURTHER_CHANNELS, attrgetter("hopeful_nats"))

    def _extended(self, start: Sequence[Channel], room: int, nats: _Judge) -> tuple[Channel, ...]:
        designs = [Design(t, self._clock, t.sound & self._complete) for t in self._targets]
        channels: list[Channel] = []
        pasts, presents = list(designs[0].own), []

        def add(channel: Channel) -> None:
            block = trace_of(held(channel.of(self._given[channel.signal]))).block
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
                found = [self._best(design, known, first, nats) for design in designs]
                fresh = [f for f in found if f and f.channel not in channels]
                if not fresh:
                    break
                add(max(fresh, key=lambda f: f.share).channel)
        return tuple(channels)

    def _best(self, design: Design, known: Places, first: int, nats: _Judge) -> Found | None:
        if design.rows < ROWS_PER_COLUMN * len(known):
            return None
        surprises = design.surprises(known)
        weighted = surprises * design.weights
        tried = [
            (shapes.fit(design, known, surprises, lag, step), shapes, step)
            for shapes in self._shapes
            for lag, step in sorted(_likely_lags(weighted, shapes, first, self._reach))
        ]
        # Short lags are the likelier, by a prior of about 1 / lag.
        price = math.log(len(self._shapes) * math.log(self._reach + 2))
        passed = [entry for entry in tried if nats(entry[0]) > price + math.log(entry[0].lag + 1)]
        if not passed:
            return None
        found, shapes, step = max(passed, key=lambda entry: entry[0].share)
        return shapes.fit(design, known, surprises, found.lag, step, finely=True)
