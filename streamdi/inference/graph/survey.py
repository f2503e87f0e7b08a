"""Each target's parents, found by regressions on the whole record."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamdi.forecast import NEAR_LAGS, Design
from streamdi.inference.graph.arcs import Pair
from streamdi.inference.graph.nodes import Node, Screen
from streamdi.inference.graph.parents import Candidate, Family, Parents
from streamdi.inference.graph.ties import Ties
from streamdi.inference.leads import Form

SPREAD_TEMPER = 2.0
"""Volatility comes in long spells, which agree by chance. A link to it needs this many times the
evidence."""
MOST_COMPANIONS = 8


class Direction(NamedTuple):
    """One direction between two neighbours."""

    tried: Candidate
    bits_alone: float
    """While no other parent is known."""
    beside_present: Candidate
    """Once the present of the signals that move with the target is known too."""
    in_time: list[float]
    form: Form
    """It is "straight" if both are numbers, and it is the target's value that responds."""


class _Found(NamedTuple):
    forecasts: list[Parents]
    spread: Parents


class Survey:
    """`needed` holds the links to try, each with the evidence that it must show."""

    def __init__(
        self, nodes: Sequence[Node], reach: int, alpha: float, needed: Mapping[Pair, float]
    ) -> None:
        # In a short record, long lags rest on too few rows.
        self.reach = min(reach, max(1 << (len(nodes[0].values) // 4).bit_length() >> 1, 1))
        self.signals = nodes
        self.constant = [s.number for s in self.signals if s.shapes.distinct == 1]
        self.alone: set[Pair] = set()
        """The links that show while no third signal is known."""
        self.left_out: set[Pair] = set()
        self._found: dict[int, _Found] = {}
        self._bits: dict[Pair, float] = {}
        targets = [signal for signal in self.signals if signal.is_target]
        self._screen = Screen(self.signals)
        weighted = np.zeros((len(nodes), len(nodes[0].values)))
        for signal in targets:
            target = signal.number
            sources = {s: needed[s, target] for s in range(len(nodes)) if (s, target) in needed}
            families = [self._family(design) for design in signal.designs()]
            for family in families:
                self.alone |= {(source, target) for source in family.choose(sources)}
            weighted[target] = families[0].surprises()
            signal.innovations = signal.misses(families[0].design, weighted[target])
            spread = self._family(signal.spread_design(), NEAR_LAGS - 1)
            left_out = set().union(*(family.left_out for family in families))
            bars = {s: SPREAD_TEMPER * bar for s, bar in sources.items() if s not in left_out}
            spread.choose(bars, exhaustive=False)
            self._found[target] = _Found([family.parents for family in families], spread.parents)
            self._bits |= {(s, target): bits for s, bits in families[0].bits.items()}
            self.left_out |= {(source, target) for source in left_out}
        self.ties = Ties(weighted)
        self._companions = self.ties.companions(alpha)
        self.links = {
            (source, target)
            for target, (forecasts, spread) in self._found.items()
            for parents in (*forecasts, spread)
            for source in parents
        }

    def _family(self, design: Design, reach: int | None = None) -> Family:
        return Family(design, self.signals, self._screen, min(self.reach, reach or self.reach))

    def _present_beside(self, source: int, target: int) -> list[int]:
        """The target's companions, but for any that the source reaches less well than the target.
        Of two sensors on one quantity, each would otherwise explain the other's link away."""
        bits = self._bits.get((source, target), 0.0)
        others = [z for z in self._companions[target] if self._bits.get((source, z), np.inf) > bits]
        return [other for other in others if other != source][:MOST_COMPANIONS]

    def look(self, target: int, neighbours: Collection[int]) -> dict[int, Direction]:
        """For each neighbour, the most that it tells of any forecast of the target."""
        if target not in self._found:
            return {}
        signal, (forecasts, spread) = self.signals[target], self._found[target]
        seen: dict[int, Direction] = {}
        # A regression would bend itself to fit the first rows, for which a far block is made up.
        behind = max((c.behind for p in forecasts for each in p.values() for c in each), default=0)
        designs = signal.designs(behind + NEAR_LAGS if behind else 0)
        for number, (design, parents) in enumerate(zip(designs, forecasts, strict=True)):
            family = self._family(design)
            family.parents = parents
            for source in parents if number else neighbours:
                form: Form = (
                    "labels" if signal.is_text or self.signals[source].is_text else "straight"
                )
                found = self._seen(family, source, target, form)
                if source not in seen or found.tried.evidence > seen[source].tried.evidence:
                    seen[source] = found
        if further := [s for s in spread if not any(s in parents for parents in forecasts)]:
            family = self._family(signal.spread_design(), NEAR_LAGS - 1)
            family.parents = spread
            seen |= {source: self._seen(family, source, target, "spread") for source in further}
        return seen

    def _seen(self, family: Family, source: int, target: int, form: Form) -> Direction:
        tried, is_parent = family.weigh(source), source in family.parents
        has_rivals = is_parent and len(family.parents) > 1
        present = self._present_beside(source, target) if is_parent else []
        return Direction(
            tried,
            family.weigh(source, alone=True).bits if has_rivals else 0.0,
            family.weigh(source, present=present) if present else tried,
            family.test.bits_each_way_in_time(tried.sums),
            form,
        )
