"""Which regressors a mechanism has, and where each stands in the row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast._fit import Fit
from streamdi.forecast._forecaster import BLOCK_LAYOUT
from streamdi.rhythm import Rhythm

NOW, LEVEL, CHANGE, CHANGES, MEAN, BLOCK = BLOCK_LAYOUT
MEAN_SPANS = (4, 16, 64, 256)
NEAR_LAGS = CHANGES + 1
"""How many of a signal's last values one block holds."""
_LEAST_SPANS = 16
"""Over fewer of its spans, a running mean is just some slow curve, and fits any other."""
_ONLY_IF_ASKED = (1 << 31) - 1
"""A given signal's present may be an effect of both others, so no lead is conditioned on it."""
_HARMONIC_RIDGE = 0.05
"""In rows. Over a small part of a cycle its harmonics could draw any curve; this keeps them still
until enough of it has been seen, and is too slight to hide even a very clean cycle."""


def block(number: int) -> int:
    """The first column of an input's block. The target is input 0."""
    return 2 + BLOCK * number


class Place(NamedTuple):
    """Of a cycle's columns: its harmonics, and then four of its running profile if it has bins."""

    column: int
    harmonics: int
    bins: int
    profile_start: int


@dataclass(frozen=True)
class Layout:
    """A constant and a trend; a block for the target, each source and each given input; and each
    cycle's columns."""

    reach: int
    lags: tuple[int, ...] = (0,)
    """How far each source's block stands behind. A far one lets a link with a long delay be fitted
    as closely as a short one."""
    given: int = 0
    cycles: tuple[Rhythm, ...] = ()

    @property
    def inputs(self) -> int:
        return 1 + len(self.lags) + self.given

    @cached_property
    def places(self) -> list[Place]:
        places, column, start = [], block(self.inputs), 0
        for cycle in self.cycles:
            bins = round(cycle.period) * cycle.has_profile
            places.append(Place(column, cycle.harmonics, bins, start))
            column, start = column + 2 * cycle.harmonics + 4 * cycle.has_profile, start + bins
        return places

    @property
    def bins(self) -> int:
        return sum(place.bins for place in self.places)

    @cached_property
    def padded(self) -> int:
        used = block(self.inputs) + sum(2 * c.harmonics + 4 * c.has_profile for c in self.cycles)
        return (used + 3) // 4 * 4

    @cached_property
    def harmonics(self) -> list[int]:
        return [p.column + n for p in self.places for n in range(2 * p.harmonics)]

    @cached_property
    def given_blocks(self) -> range:
        return range(block(1 + len(self.lags)), block(self.inputs), BLOCK)

    def least_rows(self, column: int) -> int:
        for cycle, place in zip(self.cycles, self.places, strict=True):
            if 2 <= column - place.column < 2 * place.harmonics:  # these too fit any slow curve
                return min(round(2 * cycle.period), 1 << 30)
        if column - NOW in self.given_blocks:
            return _ONLY_IF_ASKED
        mean = (column - 2) % BLOCK - MEAN
        return (
            _LEAST_SPANS * MEAN_SPANS[mean] if mean >= 0 and 2 < column < block(self.inputs) else 0
        )

    def fit(self, terms: Sequence[tuple[int, int, int, int, int]]) -> Fit:
        ridge = np.zeros(self.padded)
        ridge[self.harmonics] = _HARMONIC_RIDGE
        return Fit(terms, ridge, self.reach)


class Terms:
    """What a regression may choose from. In order: what is known without the sources; the first
    source's present change; the target's; the sources' pasts in several forms; and the first
    source's present value."""

    own_level = 2

    def __init__(self, layout: Layout) -> None:
        profiles = [
            p.column + 2 * p.harmonics + n for p in layout.places if p.bins for n in range(4)
        ]
        plain = [0, 1, *range(block(0) + LEVEL, block(1)), *layout.harmonics, *profiles]
        self.before_given = len(plain)
        plain += [first + n for first in layout.given_blocks for n in range(LEVEL, BLOCK)]
        self.before_given_present = len(plain)
        plain += [first + NOW for first in layout.given_blocks]
        self.known, self.target = len(plain), len(plain) + 1
        plain += [block(1) + NOW if layout.lags else 0, block(0) + NOW]
        self.steering = [
            plain.index(place.column + n)
            for cycle, place in zip(layout.cycles, layout.places, strict=True)
            for n in range(2 * cycle.is_tracked)
        ]
        """A forecast must always have these terms, or nothing would keep their cycle in phase."""
        self.of_source: dict[tuple[str, int, int], int] = {}
        """By (form, the source's input, the lag or span within its block)."""
        for source, behind in enumerate(layout.lags, start=1):
            depth = min(NEAR_LAGS, layout.reach - behind)
            forms = [("value", 1, LEVEL)] + [("change", k, CHANGE + k - 1) for k in range(1, depth)]
            # A mean reaches back some twice its span.
            forms += [
                ("gap", s, MEAN + n) for n, s in enumerate(MEAN_SPANS) if 2 * s <= layout.reach
            ]
            for form, lag, offset in forms:
                self.of_source[form, source, lag] = len(plain)
                plain.append(block(source) + offset)
        listed = [(column, 0, 0, 0, layout.least_rows(column)) for column in plain]
        weights = list(np.eye(layout.padded, dtype=np.int8)[plain])

        def derive(first: int, second: int, sign: int) -> int:
            listed.append((-1, first, second, sign, listed[second][-1]))
            weights.append(weights[first] + sign * weights[second])
            return len(listed) - 1

        for (form, source, lag), term in list(self.of_source.items()):
            if form == "change":
                earlier = derive(self.of_source["value", source, lag], term, -1)
                self.of_source["value", source, lag + 1] = earlier
            elif form == "gap":
                mean = derive(self.of_source["value", source, 1], term, 1)
                self.of_source["mean", source, lag] = mean
        derive(self.of_source.get(("value", 1, 1), 0), self.known, 1)
        self.weights: Floats = np.array(weights, float)
        """Each term as a sum of columns."""
        self.is_slow = [0 < t[-1] < _ONLY_IF_ASKED and t[0] not in layout.harmonics for t in listed]
        self.fit, self.own_fit = layout.fit(listed), layout.fit(listed[: self.target + 1])


@lru_cache(maxsize=64)
def terms_of(layout: Layout) -> Terms:
    """Shared between mechanisms, since nothing in it changes."""
    return Terms(layout)
