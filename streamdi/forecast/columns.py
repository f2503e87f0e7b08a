"""Which regressors a pair's forecasts have, and where each stands in the row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast._fit import Fit
from streamdi.forecast._forecaster import BLOCK_LAYOUT

NOW, LEVEL, CHANGE, CHANGES, MEAN, BLOCK = BLOCK_LAYOUT
MEAN_SPANS = (4, 16, 64, 256)
NEAR_LAGS = CHANGES + 1
"""How many of a signal's last values one block holds."""

LEAST_SPANS, LEAST_TURNS = 16, 2
MAX_PROFILE_BINS = 2048
SHORTEST_CYCLE = 2.2
"""In steps. A shorter one cannot be told from its alias."""
_ONLY_IF_ASKED = (1 << 31) - 1
"""A given signal's present may be an effect of both others, so no lead is conditioned on it."""
_HARMONIC_RIDGE = 0.05
"""In rows. Over a small part of a cycle its harmonics could draw any curve; this keeps them still
until enough of it has been seen, and is too slight to hide even a very clean cycle."""


class Cycle(NamedTuple):
    period: float
    """In steps."""
    harmonics: int = 3
    tracked: bool = False
    """Whether the period is an estimate, which the forecaster goes on correcting."""


def harmonics_of(cycle: Cycle) -> int:
    return max(min(cycle.harmonics, int(cycle.period / 2)), 1)


class Place(NamedTuple):
    column: int
    harmonics: int
    bins: int
    profile_column: int
    profile_start: int


@dataclass(frozen=True)
class Columns:
    """A constant, a trend, a block for each signal, each cycle's columns, any far blocks, and a
    block for each channel of the given signals.

    A far block is a signal's block as it stood `far_lags` steps ago. It lets a link with a long
    delay be fitted as closely as a short one.
    """

    reach: int
    cycles: tuple[Cycle, ...] = ()
    far_lags: tuple[int, int] = (0, 0)
    channels: int = 0
    blocks = (2, 2 + BLOCK)

    @cached_property
    def places(self) -> list[Place]:
        places, column, start = [], 2 + 2 * BLOCK, 0
        for cycle in self.cycles:
            harmonics = harmonics_of(cycle)
            needs_shape = 2 * harmonics + 1.5 < cycle.period <= MAX_PROFILE_BINS
            bins = round(cycle.period) if needs_shape else 0
            places.append(Place(column, harmonics, bins, column + 2 * harmonics, start))
            column, start = column + 2 * harmonics + 8 * needs_shape, start + bins
        return places

    @property
    def bins(self) -> int:
        return sum(place.bins for place in self.places)

    @cached_property
    def far(self) -> tuple[int, int]:
        start = 2 + 2 * BLOCK + sum(2 * p.harmonics + 8 * bool(p.bins) for p in self.places)
        return start, start + BLOCK * bool(self.far_lags[0])

    @cached_property
    def first_channel(self) -> int:
        return self.far[1] + BLOCK * bool(self.far_lags[1])

    @cached_property
    def channel_blocks(self) -> range:
        return range(self.first_channel, self.first_channel + BLOCK * self.channels, BLOCK)

    @cached_property
    def padded(self) -> int:
        return (self.channel_blocks.stop + 3) // 4 * 4

    @cached_property
    def harmonics(self) -> list[int]:
        return [c for place in self.places for c in range(place.column, place.profile_column)]

    def known(self, target: int) -> list[int]:
        """What the target's own forecast rests on: the clock, its own past, and last the given
        signals' pasts and their present changes."""
        profiles = [
            p.profile_column + 4 * target + n for p in self.places if p.bins for n in range(4)
        ]
        past = [block + n for block, _ in self.blocks_of(target) for n in range(LEVEL, BLOCK)]
        given = [block + n for block in self.channel_blocks for n in range(LEVEL, BLOCK)]
        given += [block + NOW for block in self.channel_blocks]
        return [0, 1, *past, *self.harmonics, *profiles, *given]

    def least_rows(self, column: int) -> int:
        """Over a few spans a running mean is just some slow curve, and fits any other. So are a
        cycle's higher harmonics, over its first turns."""
        for cycle, place in zip(self.cycles, self.places, strict=True):
            if place.column + 2 <= column < place.profile_column:
                return min(round(LEAST_TURNS * cycle.period), 1 << 30)
        if column - NOW in self.channel_blocks:
            return _ONLY_IF_ASKED
        for block in *(b for b, _ in self.blocks_of(0) + self.blocks_of(1)), *self.channel_blocks:
            if block + MEAN <= column < block + BLOCK:
                return LEAST_SPANS * MEAN_SPANS[column - block - MEAN]
        return 0

    def blocks_of(self, signal: int) -> list[tuple[int, int]]:
        """Each block's first column, and how many steps it lags behind."""
        far = [(self.far[signal], self.far_lags[signal])] * bool(self.far_lags[signal])
        return [(self.blocks[signal], 0), *far]

    def fit(self, terms: Sequence[tuple[int, int, int, int, int]]) -> Fit:
        ridge = np.zeros(self.padded)
        ridge[self.harmonics] = _HARMONIC_RIDGE
        return Fit(terms, ridge, self.reach)


class Terms:
    """One target's terms: what is known, the source's present change, the target's, and the
    source's past in several forms. The keys name a form and a lag, or a mean's span."""

    def __init__(self, columns: Columns, target: int) -> None:
        known, source = columns.known(target), 1 - target
        plain = [*known, columns.blocks[source] + NOW, columns.blocks[target] + NOW]
        self.known, self.present, self.target = len(known), len(known), len(known) + 1
        self.before_given = self.known - BLOCK * columns.channels
        self.before_given_present = self.known - columns.channels
        self.own_levels = [known.index(block + LEVEL) for block, _ in columns.blocks_of(target)]
        self.steering = [
            known.index(place.column + n)
            for cycle, place in zip(columns.cycles, columns.places, strict=True)
            for n in range(2 * cycle.tracked)
        ]
        """A forecast must always have these terms, or nothing would keep their cycle in phase."""
        self.of_source: dict[tuple[str, int, int], int] = {}
        """By (form, the block's lag, the lag or span within the block)."""
        for block, behind in columns.blocks_of(source):
            depth = min(NEAR_LAGS, columns.reach - behind)
            forms = [("value", 1, LEVEL)] + [("change", k, CHANGE + k - 1) for k in range(1, depth)]
            # A mean reaches back some twice its span.
            forms += [
                ("gap", s, MEAN + n) for n, s in enumerate(MEAN_SPANS) if 2 * s <= columns.reach
            ]
            for form, lag, offset in forms:
                self.of_source[form, behind, lag] = len(plain)
                plain.append(block + offset)
        listed = [(column, 0, 0, 0, columns.least_rows(column)) for column in plain]
        self.weights: Floats = np.eye(columns.padded)[plain]
        """Each term as a sum of columns."""
        for (form, behind, lag), term in list(self.of_source.items()):
            if form != "value":
                is_change = form == "change"
                base, sign = (
                    self.of_source["value", behind, lag if is_change else 1],
                    1 - 2 * is_change,
                )
                key = ("value", behind, lag + 1) if is_change else ("mean", behind, lag)
                self.of_source[key] = len(listed)
                listed.append((-1, base, term, sign, listed[term][-1]))
                self.weights = np.vstack(
                    [self.weights, self.weights[base] + sign * self.weights[term]]
                )
        last = self.of_source["value", 0, 1]
        listed.append((-1, last, self.present, 1, 0))  # the source's present value comes last
        self.weights = np.vstack([self.weights, self.weights[last] + self.weights[self.present]])
        self.is_slow = [
            0 < term[-1] < _ONLY_IF_ASKED and term[0] not in columns.harmonics for term in listed
        ]
        self.fit = columns.fit(listed)
        self.own_fit = columns.fit(listed[: self.target + 1])


@lru_cache(maxsize=64)
def terms_of(columns: Columns, target: int) -> Terms:
    """Shared between monitors, since nothing in it changes."""
    return Terms(columns, target)
