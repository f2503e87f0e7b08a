"""Who leads, and how sure that is."""

from __future__ import annotations

import math
from typing import NamedTuple

from streamdi.inference import FAINT, SHORT_DATA, Doubt, Verdict
from streamdi.ticks.leads import Weighing

_CLEAR = 3.0  # times the other direction's evidence, or its energy


class Ruling(NamedTuple):
    source: int | None
    """The feed that leads."""
    evidence: tuple[float, float]
    doubts_tried: dict[Doubt, bool]

    @property
    def verdict(self) -> Verdict:
        return "none" if self.source is None else "y_causes_x" if self.source else "x_causes_y"

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return tuple(doubt for doubt, holds in self.doubts_tried.items() if holds)


def rule(weighing: Weighing, alpha: float, keep_time: bool = False) -> Ruling:
    """`keep_time` if both feeds are events that come at a steady beat."""
    needed, (forward, back) = -math.log2(alpha), weighing.evidence
    if max(forward, back) <= needed:
        return Ruling(None, (forward, back), {"short": bool(weighing.sums.rows < SHORT_DATA)})
    source = int(back > forward)
    is_rivalled = min(forward, back) > max(needed, max(forward, back) / _CLEAR)
    if weighing.scale.instants:
        # A beat, or a level that dies away, shows on both sides; most sharply on the true one.
        energies = weighing.energy(0), weighing.energy(1)
        sharper = source if energies[source] == max(energies) else 1 - source
        is_close = _CLEAR * min(energies) > max(energies)
        is_rivalled |= (is_close and weighing.scale.instants == 1) or sharper != source
        source = sharper if weighing.evidence[sharper] > needed else source
    tried: dict[Doubt, bool] = {
        "faint": weighing.evidence[source] < needed + math.log2(FAINT),
        "both_ways": is_rivalled,
        "cycle": keep_time,
        "stamps": weighing.rests_on_ties(source),
    }
    return Ruling(source, (forward, back), tried)
