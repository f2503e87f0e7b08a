"""A channel is a signal as it is, or filtered, bent and delayed. From there on all is linear."""

from __future__ import annotations

from bisect import bisect_right
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from msgspec import Meta

from streamdi._checks import MAX_WATCHED_DELAY, Floats
from streamdi._state import count
from streamdi.forecast.layout import NEAR_LAGS
from streamdi.forecast.traces import delayed

# These bounds are checked when saved state is loaded.
_Number: TypeAlias = Annotated[float, Meta(ge=-1e300, le=1e300)]
_Numbers: TypeAlias = Annotated[tuple[_Number, ...], Meta(max_length=128)]


class Curve(NamedTuple):
    """A cubic, plus a broken line through the knots."""

    middle: _Number
    half_range: Annotated[float, Meta(ge=1e-300, le=1e300)]
    powers: tuple[_Number, _Number, _Number]
    knots: _Numbers
    heights: _Numbers

    @classmethod
    def through(cls, middle: float, half_range: float, heights: tuple[float, ...]) -> Curve:
        """With these heights at the middle and a half range to each side; flat beyond."""
        return cls(middle, half_range, (0.0, 0.0, 0.0), (-1.0, 0.0, 1.0), heights)

    def __call__(self, values: Floats) -> Floats:
        scaled = (values - self.middle) / self.half_range
        bent, (first, second, third) = bendable(scaled), self.powers
        line = np.interp(scaled, self.knots, self.heights)
        return line + first * scaled + bent * bent * (second + third * bent)

    def at(self, value: float) -> float:
        """Of one value, for which arrays would be slow."""
        scaled, knots, heights = (value - self.middle) / self.half_range, self.knots, self.heights
        bent, (first, second, third) = min(max(scaled, -2), 2), self.powers
        after = bisect_right(knots, scaled)
        line = heights[max(after - 1, 0)]
        if 0 < after < len(knots):
            share = (scaled - knots[after - 1]) / (knots[after] - knots[after - 1])
            line += share * (heights[after] - line)
        return line + first * scaled + bent * bent * (second + third * bent)


def bendable(scaled: Floats) -> Floats:
    """Beyond twice the range that it was fitted on, a cubic would be a wild guess."""
    return np.clip(scaled, -2, 2)


class Channel(NamedTuple):
    signal: Annotated[int, Meta(ge=0)]
    behind: Annotated[int, Meta(ge=0, le=MAX_WATCHED_DELAY)] = 0
    curve: Curve | None = None
    filter: _Numbers = ()
    """The weights of its last values in a forecast. If there are any, what that misses is read."""

    @classmethod
    def of_label(cls, signal: int, label: float) -> Channel:
        return cls(signal, 0, Curve.through(label, 0.5, (0.0, 1.0, 0.0)))

    def of(self, rows: Floats) -> Floats:
        """From [row, signal]. The first `behind + len(filter)` are NaN."""
        values = rows[:, self.signal]
        for lag, weight in enumerate(self.filter, start=1):
            values = values - weight * delayed(rows[:, self.signal], lag)
        values = self.curve(values) if self.curve else values
        return delayed(values, self.behind) if self.behind else values


def checked_channel(saved: Channel, signals: int) -> Channel:
    count(saved.signal, signals - 1)
    if saved.curve:
        count(len(saved.curve.heights), len(saved.curve.knots), len(saved.curve.knots) or 1)
    return saved


def behind_for(lag: int) -> int:
    """How far behind a block must stand to hold this lag, the three before it and those after."""
    return max(lag - 4, NEAR_LAGS) if lag >= NEAR_LAGS else 0
