"""What a source's past adds to a forecast: a Bayes factor over everything that it offers."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.ctw import LINK_PRIOR
from streamdi.forecast import (
    CHANGE,
    CHANGES,
    LEVEL,
    MEAN,
    NEAR_LAGS,
    NOW,
    OFFER_SIZE,
    ROWS,
    Columns,
    Fit,
    needed_terms,
    persistence,
    terms_of,
)
from streamdi.inference.evidence.bets import ForecastRecipe

NEGLIGIBLE_BITS, EXEMPT_ROWS = 0.001, 2_000
"""Each row past the first so many must win this much. No model fits a real signal better, so in
time a smaller gain would prove a link between any two."""
YOUNG_ROWS = 250
"""In short data, least squares finds links between any slow signals. At this many rows that costs
a slow source's evidence one bit, and at a third of them nine."""
BEYOND_DOUBT_BITS = 144.0
"""No unrelated signals that were tried came near this evidence, so it needs no second look."""

_BITS = 1 / math.log(2)
_REFIT_MARGIN_NATS = 4.0  # the fits differ by up to this much on a real link
_TRACKING_BITS = 3.0  # an estimated phase is a little off, and the other signal tells how far
_SLIGHT_BITS = 0.01  # not worth working out more closely
_REVERSED_LAGS = 5  # half a block: a cleaner view may tell only after a few steps
_LAGS_OF = {"value": (0,), "change": (0, 1)}


class Weighed(NamedTuple):
    """Evidence is log2 of an e-value, and sizes are bits a row."""

    rows: float = 0.0
    past: float = 0.0
    past_bits: float = 0.0
    lag: int = 0
    beyond_present: float = 0.0
    """The evidence for the source's past, once its present is known."""
    beyond_present_bits: float = 0.0
    present: float = 0.0
    """The evidence for the source's present, once both pasts are known."""
    present_bits: float = 0.0
    unevenness: float = 1.0


def negligible(rows: float) -> float:
    """The bits of evidence that so many rows could give by misfit alone."""
    return NEGLIGIBLE_BITS * max(rows - EXEMPT_ROWS, 0)


def shrunk(bits: float, evidence: float) -> float:
    """The gain that is expected once the chance of there being no link is allowed for."""
    return bits / (1 + math.exp2(-max(evidence, -500)) / LINK_PRIOR)


def _first(terms: int) -> NDArray[np.intc]:
    return np.arange(terms, dtype=np.intc)


class LinearTest:
    def __init__(self, recipe: ForecastRecipe, columns: Columns, target: int) -> None:
        self._terms = terms = terms_of(columns, target)
        self._columns, self._target = columns, target
        listed: dict[tuple[int, ...], float] = {}
        for _, behind in columns.blocks_of(1 - target):
            for keys, prior in recipe.offers():
                found = [terms.of_source.get((form, behind, lag)) for form, lag in keys]
                lags = [lag + n for form, lag in keys for n in _LAGS_OF.get(form, ())]
                first, last = (
                    (min(lags), min(max(lags), NEAR_LAGS))
                    if all(form in _LAGS_OF for form, _ in keys)
                    else (0, 0)
                )
                if offer := [term for term in found if term is not None]:
                    row = len(offer), behind + min(lags, default=1), first, last, *offer
                    # A far block was placed by looking, so it pays for the choice.
                    listed[row] = listed.get(row, 0) + prior / (columns.reach if behind else 1)
        bands = recipe.bands(columns.reach)
        total = sum(listed.values()) + sum(prior for _, _, prior in bands)
        self._lists = (
            np.array([row + (0,) * (4 + OFFER_SIZE - len(row)) for row in listed], np.intc),
            np.log(np.array(list(listed.values())) / total),
            np.array([band[:2] for band in bands], np.intc),
            np.log(np.array([band[2] for band in bands]) / total),
        )
        self._in_time = [self._plain_fit(backwards) for backwards in (False, True)]

    def weigh(self, sums: Floats) -> Weighed:
        found = self._terms.fit.weigh(sums, self._terms.known, *self._lists)
        if found is None:
            return Weighed()
        (
            (past, past_nats, lag),
            (beyond, beyond_nats, _),
            (by_value, value_nats, _),
            share,
            uneven_now,
            unevenness,
        ) = found
        rows = float(sums[ROWS])
        # Youth holds back the verdict but not the size, which would otherwise leap as it passed.
        youth = (YOUNG_ROWS / rows) ** 2
        if youth > _SLIGHT_BITS:
            source = self._columns.blocks[1 - self._target]
            youth *= persistence(sums, self._columns.reach, source) ** 2
        floor = negligible(rows) + youth + _TRACKING_BITS * bool(self._terms.steering)
        if 0 < past * _BITS < BEYOND_DOUBT_BITS:
            # A slow source can fit by joining the target's own slow terms, or by standing in for
            # them. A link must show with the fewest of those, and with all of them.
            terms = self._terms
            for known in needed_terms(sums, terms), _first(terms.before_given_present):
                if other := terms.fit.weigh(sums, terms.known, *self._lists, known):
                    past = min(past, other[0][0] + _REFIT_MARGIN_NATS)
        past, beyond = past * _BITS - floor, beyond * _BITS - floor
        past_bits, beyond_bits = (
            shrunk(past_nats * _BITS, past + youth),
            shrunk(beyond_nats * _BITS, beyond + youth),
        )
        present_bits = max(-0.5 * math.log2(1 - share) + beyond_bits - past_bits, 0.0)
        by_value = by_value * _BITS - floor
        beyond, beyond_bits = (
            min(beyond, by_value),
            min(beyond_bits, shrunk(value_nats * _BITS, by_value + youth)),
        )
        if self._columns.channels and share * rows > 1:
            present_bits = min(present_bits, self._present_beyond_given(sums))
        present = rows * present_bits / uneven_now - 0.5 * math.log2(1 + rows) - floor
        return Weighed(
            rows,
            past,
            past_bits,
            int(lag),
            beyond,
            beyond_bits,
            present,
            shrunk(present_bits, present + youth),
            unevenness,
        )

    def _present_beyond_given(self, sums: Floats) -> float:
        """The same step's bits once the given signals' present is known too."""
        terms = self._terms
        found = terms.fit.weigh(sums, terms.known, *self._lists, _first(terms.known))
        if found is None:
            return 0.0
        return max(-0.5 * math.log2(1 - found[3]) + _BITS * (found[1][1] - found[0][1]), 0.0)

    def bits_without_given(self, sums: Floats) -> float:
        """What the source's past would tell if no signal were given."""
        terms = self._terms
        found = terms.fit.weigh(sums, terms.known, *self._lists, _first(terms.before_given))
        return _BITS * found[0][1] if found else 0.0

    def _plain_fit(self, backwards: bool) -> tuple[Fit, int]:
        """A few lags of both signals predict the value that follows them, or that came before."""
        columns, lags = self._columns, min(_REVERSED_LAGS, CHANGES)
        own, source = columns.blocks[self._target], columns.blocks[1 - self._target]
        between = [LEVEL, *range(CHANGE, CHANGE + lags - 1)]
        known = [0, 1, *columns.harmonics, *(own + offset for offset in between)]
        known += [block + n for block in columns.channel_blocks for n in range(NOW, MEAN)]
        listed = [*known, *(source + offset for offset in between)]
        listed.append(own + (CHANGE + lags - 1 if backwards else NOW))
        return columns.fit([(column, 0, 0, 0, 0) for column in listed]), len(known)

    def bits_each_way_in_time(self, sums: Floats) -> list[float]:
        """What the source tells of the target with time running forwards, and backwards."""
        return [_BITS * fit.added_nats(sums, known) for fit, known in self._in_time]


@lru_cache(maxsize=64)
def linear_test(recipe: ForecastRecipe, columns: Columns, target: int) -> LinearTest:
    """Shared between monitors, since nothing in it changes."""
    return LinearTest(recipe, columns, target)
