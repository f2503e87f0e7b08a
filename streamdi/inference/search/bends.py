"""A link that a straight forecast misses: through a curve, to a rarer label, or to the spread."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import LEVEL, NEAR_LAGS, NOW, Channel, Design, Specification, binned_nats
from streamdi.inference.search.rhythms import lines_in, schedules_of, with_cycles
from streamdi.inference.search.shapes import WORTH_A_FIT, Found, Shapes
from streamdi.inference.search.signals import Signal, design_of, sizes_of
from streamdi.rhythm import taken_off


class Bend(NamedTuple):
    specification: Specification
    evidence: float
    """On the rows that it was found in, less the price of choosing it."""


def _hint(forms: list[Shapes], series: Floats, reach: int) -> tuple[float, Shapes, int]:
    """The form and the lag at which a fit would do best, and about how well."""
    nats = binned_nats(np.array([form.bins for form in forms]), series, reach)[:, 1:]
    nats -= np.log(np.arange(1, reach + 1))
    form, lag = np.unravel_index(nats.argmax(), nats.shape)
    return float(nats[form, lag]), forms[form], int(lag) + 1


def _fitted(design: Design, forms: list[Shapes], reach: int) -> Found | None:
    if not design.has_rows_for(len(design.own)) or design.is_determined:
        return None
    nats, form, lag = _hint(forms, design.surprises(design.own) * design.weights, reach)
    return form.fit(design, design.own, lag) if nats > WORTH_A_FIT else None


class BendSearch:
    """`straight` is the linear mechanism into the target, and `misses` what it left of its rows.

    If the two move `together`, the source's present is known while a curve is chosen, since a link
    within the step would drown it.
    """

    def __init__(
        self,
        source: Signal,
        target: Signal,
        straight: Specification,
        misses: Floats,
        with_spread: bool,
        together: bool,
    ) -> None:
        self._target, self._straight, self._misses = target, straight, misses
        self._present = source.trace.block[[NOW, LEVEL]].sum(axis=0)[None] if together else None
        self._reach = min(straight.reach, len(misses) // 4)
        self._forms = [source.shapes]
        if with_spread and not source.is_nominal:
            self._forms.append(Shapes(source.surprise, source.rows.values))
        self._near = min(self._reach, NEAR_LAGS - 1)
        # An echo of the target would get the credit for a test signal that is played again.
        self._reach = self._reach if source.is_nominal or target.is_text else self._near
        self.hints = [
            _hint(self._forms[:1], misses, self._reach)[0],
            _hint(self._forms, sizes_of(misses), self._near)[0] if with_spread else -math.inf,
        ]
        """About the nats that there are to win, from the value and from the spread."""

    def _design(self, specification: Specification) -> Design:
        rows = specification.channelled(self._target.rows)
        if specification.target.filter and not self._target.is_nominal:
            # A filter's surprises hold the given signals' too, so the choice rests on the misses.
            rows.values[:, 0] = np.where(self._misses, sizes_of(self._misses), np.nan)
        design = design_of(taken_off(rows, specification.schedules)[0], specification.cycles)
        if self._present is not None and not specification.target.filter:
            design.own += design.add(self._present)
        return design

    def _tried(self, view: tuple[Channel, ...]) -> Bend | None:
        target, straight, is_spread = self._target, self._straight, bool(view[0].filter)
        tried = straight._replace(target=view[0], sources=(), given=straight.given + view[1:])
        forms, reach = (self._forms, self._near) if is_spread else (self._forms[:1], self._reach)
        if not _fitted(design := self._design(tried), forms, reach):
            return None
        if is_spread:  # counts vary more by day, and a held reading changes only when it is read
            sizes = target.through(view[:1])
            cycles = with_cycles(tried.cycles, lines_in([sizes]), [sizes], False)
            schedules = dict.fromkeys([*tried.schedules, *schedules_of(sizes, 0, cycles)])
            tried = tried._replace(cycles=cycles, schedules=tuple(schedules))
            design = self._design(tried)
        # The source would get the credit for any curve in the target's own past, or a given one's.
        for signal in target.number, *range(2, target.rows.values.shape[1]):
            known = _fitted(design, [Shapes(Channel(signal), target.rows.values)], self._near)
            if known and known.channel.curve and known.hopeful_nats > 0:
                design = self._design(tried := tried._replace(given=(*tried.given, known.channel)))
        found = _fitted(design, forms, reach)
        if found is None or (found.channel.curve is None and view == (straight.target,)):
            return None
        # Each lag has a prior of about 1 / lag, and all that is bent one of an eighth.
        price = math.log2(8 * found.lag * math.log(reach + 2))
        return Bend(tried._replace(sources=(found.channel,)), found.nats / math.log(2) - price)

    def best(self) -> Bend | None:
        target = self._target
        of_value, of_spread = (target.is_text or nats > WORTH_A_FIT for nats in self.hints)
        found = [self._tried(view) for view in (target.views() if of_value else ())]
        found += [self._tried(target.spread())] if of_spread and self.hints[1] > -math.inf else []
        return max(filter(None, found), key=lambda bend: bend.evidence, default=None)
