"""What a mechanism's sources add to its forecast: a Bayes factor over all that they offer."""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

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
    Fit,
    Layout,
    block,
    needed_terms,
    persistence,
    terms_of,
)
from streamdi.inference.leads import MINOR_SHARE, Lead

BURST_POWER = 0.7
"""Where both signals are restless at once, a chance fit is likelier. The evidence is divided by
the sandwich variance over the model's; a real link raises that too, hence the power."""
COLLINEARITY = 1.2
"""Slow things resemble each other by chance. An offer with a running mean pays for the share of it
that the target's own past explains, which is near 1 for an unrelated walk."""
NOISELESS = 1e-3
"""Where a signal's own past explains all but this share of its changes, what is left is the detail
of a formula or of rounding. Each further factor of e costs as much again."""
STABILITY_NATS = 4.0
"""A slow source can fit by joining the target's own slow terms, or by standing in for them. A link
must show with the fewest of those, and with all of them, to within this much."""
YOUNG_ROWS = 250
"""In short data, least squares finds links between any slow signals. At this many rows that costs
a slow source's evidence one bit, and at a third of them nine."""
TRACKING_BITS = 3.0
"""An estimated phase is a little off, and the other signal tells how far."""
NEGLIGIBLE_BITS, EXEMPT_ROWS = 0.001, 2_000
"""Each row past the first so many must win this much. No model fits a real signal better, so in
time a smaller gain would prove a link between any two."""
BEYOND_DOUBT_BITS = 144.0
"""No unrelated signals that were tried came near this evidence, so it needs no second look."""

MARGINS = {
    "bursts": "both signals are restless at the same times",
    "collinearity": "the source's running means resemble the target's own past",
    "noiseless": "the target is all but a formula",
    "stability": "it depends on which of the target's own terms are known",
    "youth": "the data is short, and the source slow",
    "tracking": "a cycle's period is only estimated",
    "negligible": "no model fits exactly",
}
"""Each only lowers the evidence."""

_BITS = 1 / math.log(2)


class Evidence(NamedTuple):
    """Sizes are bits a row."""

    rows: float = 0.0
    past: float = 0.0
    past_bits: float = 0.0
    lag: int = 0
    beyond_present: float = 0.0
    """For the source's past, once its present is known."""
    beyond_present_bits: float = 0.0
    present: float = 0.0
    """For the source's present, once both pasts are known."""
    present_bits: float = 0.0
    inflation: float = 1.0
    """The sandwich variance over the model's."""

    def lead(self, needed: float, same_step_bits: float) -> Lead:
        stands_in = self.beyond_present_bits < MINOR_SHARE * self.past_bits < same_step_bits
        return Lead(needed, self.past, self.past_bits, self.lag, stands_in=stands_in)


def negligible(rows: float) -> float:
    """The bits of evidence that so many rows could give by misfit alone."""
    return NEGLIGIBLE_BITS * max(rows - EXEMPT_ROWS, 0)


def _shrunk(bits: float, evidence: float) -> float:
    """The gain that is expected once the chance of there being no link is allowed for."""
    return bits / (1 + math.exp2(-max(evidence, -500)) / LINK_PRIOR)


def _offers() -> list[tuple[list[tuple[str, int]], float]]:
    """What a source's past offers, each as a list of (form, lag or span), with its prior."""
    last, spans = ("value", 1), (4, 16, 64)
    changes, gaps = [("change", lag) for lag in range(1, 11)], [("gap", span) for span in spans]
    return [
        *(([last, *changes[:k]], 1 / (k + 1)) for k in (0, 1, 2, 3, 5, 7, 10)),
        *((changes[:k], 0.4 / k) for k in (1, 2, 4)),
        *(([("value", lag)], 0.8 / lag**0.6) for lag in range(2, 12)),
        *(([("change", lag)], 0.3 / lag) for lag in range(2, 11)),
        *(([("mean", span)], 0.2) for span in spans),
        *(([last, gap], 0.2) for gap in gaps),
        *(([("value", lag), ("mean", span)], 0.1) for lag in (3, 6, 10) for span in spans[1:]),
        *(([last, *changes[:k], *gaps], 0.2) for k in (1, 4, 10)),
    ]


def _bands(reach: int) -> list[tuple[int, int, float]]:
    """Runs of the source's innovations: the first lag, log2 of the width, and the prior."""
    return [
        (first, power, 0.5 * (min(width, 2) * (first / width + 1)) ** -1.3)
        for power, width in enumerate((1, 2, 4, 8, 16, 32))
        for first in range(1, reach - width + 2, max(width // 2, 1))
    ]


class LinearTest:
    """`with_bands`: the sums hold the products of the first source's innovations."""

    def __init__(self, layout: Layout, with_bands: bool) -> None:
        self._terms, self._layout = terms_of(layout), layout
        listed: dict[tuple[int, ...], float] = {}
        for source, behind in enumerate(layout.lags, start=1):
            for keys, prior in _offers():
                found = [self._terms.of_source.get((form, source, lag)) for form, lag in keys]
                near = [(form, lag) for form, lag in keys if form in ("value", "change")]
                lags = [lag + n for form, lag in near for n in range(1 + (form == "change"))]
                read = (min(lags), min(max(lags), NEAR_LAGS)) if near == keys else (0, 0)
                if offer := [term for term in found if term is not None]:
                    row = len(offer), behind + min(lags, default=1), *read, *offer
                    # A further block was placed by looking, so it pays for the choice.
                    listed[row] = listed.get(row, 0) + prior / (layout.reach if source > 1 else 1)
        bands = _bands(layout.reach * with_bands)
        total = sum(listed.values()) + sum(prior for _, _, prior in bands)
        self._lists = (
            np.array([row + (0,) * (4 + OFFER_SIZE - len(row)) for row in listed], np.intc),
            np.log(np.array(list(listed.values())) / total),
            np.array([band[:2] for band in bands], np.intc).reshape(-1, 2),
            np.log(np.array([band[2] for band in bands]) / total),
        )

    def _weigh(self, sums: Floats, margins: Collection[str], known: int | np.ndarray | None = None):  # type: ignore[no-untyped-def]
        sizes = {"bursts": BURST_POWER, "collinearity": COLLINEARITY, "noiseless": NOISELESS}
        allowances = tuple(size * (name in margins) for name, size in sizes.items())
        only = np.arange(known, dtype=np.intc) if isinstance(known, int) else known
        return self._terms.fit.weigh(sums, self._terms.known, *self._lists, allowances, only)

    def weigh(self, sums: Floats, margins: Collection[str] = MARGINS) -> Evidence:
        if (found := self._weigh(sums, margins)) is None:
            return Evidence()
        (past, past_nats, lag), by_change, by_value, share, inflation_now, inflation = found
        rows, terms = float(sums[ROWS]), self._terms
        # Youth holds back the verdict but not the size, which would otherwise leap as it passed.
        youth = (YOUNG_ROWS / rows) ** 2 * (rows < EXEMPT_ROWS and "youth" in margins)
        youth *= youth and persistence(sums, self._layout.reach, block(1)) ** 2
        floor = youth + negligible(rows) * ("negligible" in margins)
        floor += TRACKING_BITS * (bool(terms.steering) and "tracking" in margins)
        if 0 < past * _BITS < BEYOND_DOUBT_BITS and "stability" in margins:
            for known in needed_terms(sums, terms), terms.before_given_present:
                if other := self._weigh(sums, margins, known):
                    past = min(past, other[0][0] + STABILITY_NATS)
        (past, past_bits), (beyond, beyond_bits), (by_level, level_bits) = (
            (evidence := nats * _BITS - floor, _shrunk(each * _BITS, evidence + youth))
            for nats, each, *_ in ((past, past_nats), by_change, by_value)
        )
        present_bits = max(-0.5 * math.log2(1 - share) + beyond_bits - past_bits, 0.0)
        if self._layout.given and share * rows > 1:  # once the given signals' present is known too
            given = self._weigh(sums, margins, terms.known)
            left = given and -0.5 * math.log2(1 - given[3]) + _BITS * (given[1][1] - given[0][1])
            present_bits = min(present_bits, max(left or 0.0, 0.0))
        present = rows * present_bits / inflation_now - 0.5 * math.log2(1 + rows) - floor
        return Evidence(
            *(rows, past, past_bits, int(lag), min(beyond, by_level), min(beyond_bits, level_bits)),
            *(present, _shrunk(present_bits, present + youth), inflation),
        )

    def bits_without_given(self, sums: Floats) -> float:
        """What the source's past would tell if no signal were given."""
        found = self._weigh(sums, MARGINS, self._terms.before_given)
        return _BITS * found[0][1] if found else 0.0

    @cached_property
    def _in_time(self) -> list[tuple[Fit, int]]:
        """A few lags of both signals predict the value that follows them, or that came before.
        They span half a block, since a cleaner view may tell only after a few steps."""
        layout, oldest = self._layout, CHANGE + CHANGES // 2 - 1
        between = [LEVEL, *range(CHANGE, oldest)]
        known = [0, 1, *layout.harmonics, *(block(0) + offset for offset in between)]
        known += [first + n for first in layout.given_blocks for n in range(NOW, MEAN)]
        listed = [*known, *(block(1) + offset for offset in between)]
        return [
            (layout.fit([(column, 0, 0, 0, 0) for column in (*listed, block(0) + end)]), len(known))
            for end in (NOW, oldest)
        ]

    def bits_each_way_in_time(self, sums: Floats) -> list[float]:
        """What the source tells of the target with time running forwards, and backwards."""
        return [_BITS * fit.added_nats(sums, known) for fit, known in self._in_time]


@lru_cache(maxsize=64)
def linear_test(layout: Layout, with_bands: bool = True) -> LinearTest:
    """Shared between mechanisms, since nothing in it changes."""
    return LinearTest(layout, with_bands)
