"""The links among many streams of symbols: trees test each pair, and forecasts condition them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from streamdi._checks import Symbols
from streamdi._state import State, dump_part, load_part
from streamdi._threads import run_all
from streamdi.ctw import history_of, run_rows
from streamdi.inference.evidence import (
    BetRecipe,
    LagReader,
    SourceTests,
    Streams,
    Wealth,
)
from streamdi.inference.graph.arcs import Arc, Fate, Structure, discoveries
from streamdi.inference.graph.nodes import Node
from streamdi.inference.graph.structure import arcs_of, ties_beside
from streamdi.inference.graph.survey import Survey
from streamdi.inference.leads import p_value
from streamdi.prepare import Record

_GROUPS = 32  # fixed, so that saved state does not depend on the machine
_PAIR_ROWS_WORTH_THREADS = 20_000


class Network:
    """A test for every directed pair. Each target's baseline serves all its sources."""

    def __init__(
        self,
        recipe: BetRecipe,
        alphabets: tuple[int, ...],
        streams: Streams,
        depth: int,
        max_delay: int,
        window: int | None,
    ) -> None:
        signals = range(len(streams))
        self._alphabets, self._streams, self._max_delay = alphabets, streams, max_delay
        self._testers = [
            SourceTests(recipe, alphabets, streams, signals[n::_GROUPS], depth, max_delay, window)
            for n in signals[:_GROUPS]
        ]
        wealths = {pair: w for tester in self._testers for pair, w in tester.wealths.items()}
        self._pairs = [
            (source, target, wealths[target, source]) for target, source in sorted(wealths)
        ]
        self._readers: dict[tuple[int, int], LagReader] = {}

    @property
    def rows(self) -> int:
        return history_of(self._testers[0]).rows

    def feed(self, symbols: Symbols) -> None:
        jobs = [partial(run_rows, tester, symbols) for tester in self._testers]
        run_all(jobs, len(symbols) * len(self._pairs) >= _PAIR_ROWS_WORTH_THREADS)

    def _arc(self, source: int, target: int, wealth: Wealth) -> Arc:
        if (source, target) not in self._readers:
            bets = self._testers[target % _GROUPS].bets(target, source)
            self._readers[source, target] = LagReader(bets, self._streams[source], self._max_delay)
        profile = self._readers[source, target].profile(wealth)
        lag = int(profile.argmax()) + 1
        return Arc(source, target, float(profile.max()), lag, p_value(wealth.evidence))

    def structure(self, record: Record, are_text: Sequence[bool], alpha: float) -> Structure:
        evidence = np.array([wealth.evidence for _, _, wealth in self._pairs])
        passed = [self._arc(*self._pairs[place]) for place in discoveries(evidence, alpha)]
        needed = {(arc.source, arc.target): -math.log2(alpha) for arc in passed}
        rows = record.last()
        nodes = [Node(rows, signal, is_text, False) for signal, is_text in enumerate(are_text)]
        survey = Survey(nodes, self._max_delay, alpha, needed)
        direct, fates = arcs_of(survey, alpha, survey.links)
        explained = {link for link, fate in fates.items() if fate.outcome == "explained"}
        strongest = {arc.target: arc.source for arc in reversed(passed)}
        conditioned, arcs, unweighed = {arc[:2]: arc for arc in direct}, [], 0
        for arc in passed:
            if found := conditioned.get(arc[:2]):
                has_rivals = sum(other.target == arc.target for other in direct) > 1
                delay = found.delay if has_rivals else arc.delay
                arcs.append(arc._replace(delay=delay, doubts=found.doubts))
            elif arc[:2] not in explained | survey.links:
                # One link that the forecasts cannot see could not be told from another.
                is_edge = strongest[arc.target] == arc.source
                fates[arc[:2]] = Fate("edge" if is_edge else "no_room", -math.log2(arc.p_value))
                arcs += [arc] * is_edge
                unweighed += not is_edge
        arcs.sort(key=lambda arc: -arc.bits)
        set_aside = len(passed) - len(arcs) - len(explained) - unweighed
        ties = ties_beside(arcs, survey, alpha)
        return Structure(arcs, ties, len(explained), unweighed, set_aside, survey.constant, fates)

    def dump(self) -> list[State]:
        return [dump_part(tester) for tester in self._testers]

    def load(self, state: list[State]) -> None:
        for tester, saved in zip(self._testers, state, strict=True):
            load_part(tester, saved)
