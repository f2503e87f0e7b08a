"""The links among many streams of symbols: trees test each pair, and forecasts condition them."""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import partial

import numpy as np

from streamdi._checks import Floats, Symbols
from streamdi._state import State, dump_part, fill, load_part
from streamdi._threads import run_all
from streamdi.ctw import history_of, run_rows
from streamdi.inference.evidence import (
    BetRecipe,
    LagReader,
    SourceTests,
    Streams,
    Wealth,
)
from streamdi.inference.graph.arcs import Arc, Pair, Structure, discoveries
from streamdi.inference.graph.signals import Recorded
from streamdi.inference.graph.structure import arcs_of, ties_beside
from streamdi.inference.graph.survey import Survey
from streamdi.inference.verdict import p_value

MAX_KEPT_ROWS = 8192
"""Conditioning rests on at most this many of the latest rows."""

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
        self._kept = min(window or MAX_KEPT_ROWS, MAX_KEPT_ROWS)
        self._symbols = np.zeros((self._kept, len(alphabets)), np.int16)
        self._values = np.zeros(self._symbols.shape)

    @property
    def rows(self) -> int:
        return history_of(self._testers[0]).rows

    def feed(self, symbols: Symbols, values: Floats) -> None:
        places = (self.rows + np.arange(len(symbols)))[-self._kept :] % self._kept
        self._symbols[places], self._values[places] = symbols[-self._kept :], values[-self._kept :]
        jobs = [partial(run_rows, tester, symbols) for tester in self._testers]
        run_all(jobs, len(symbols) * len(self._pairs) >= _PAIR_ROWS_WORTH_THREADS)

    def _arc(self, source: int, target: int, wealth: Wealth) -> Arc:
        if (source, target) not in self._readers:
            bets = self._testers[target % _GROUPS].bets(target, source)
            self._readers[source, target] = LagReader(bets, self._streams[source], self._max_delay)
        profile = self._readers[source, target].profile(wealth)
        lag = int(profile.argmax()) + 1
        return Arc(source, target, float(profile.max()), lag, p_value(wealth.evidence))

    def _record(self) -> Recorded:
        """Three bins of a mediator would leave enough unexplained for its own parent to look
        direct, so these are the numbers that the symbols were cut from."""
        places = np.arange(max(self.rows - self._kept, 0), self.rows) % self._kept
        rows = np.ix_(places, np.array([streams[-1] for streams in self._streams]))
        values, symbols = self._values[rows].T, self._symbols[rows].T
        are_text = ((values == symbols) | (symbols < 0)).all(axis=1).tolist()
        values = np.where((symbols < 0) | (np.abs(values) > 1e150), np.nan, values)
        return Recorded(values, are_text, np.arange(len(places), dtype=float), [()] * len(values))

    def structure(self, alpha: float, standing: Collection[Pair] = ()) -> Structure:
        evidence = np.array([wealth.evidence for _, _, wealth in self._pairs])
        passed = [self._arc(*self._pairs[place]) for place in discoveries(evidence, alpha)]
        if not self.rows:
            return Structure()
        needed = {(arc.source, arc.target): -math.log2(alpha) for arc in passed}
        survey = Survey(self._record(), self._max_delay, alpha, needed)
        direct, explained = arcs_of(survey, alpha, survey.links)
        explained |= survey.alone - survey.left_out - survey.links
        strongest = {arc.target: arc.source for arc in reversed(passed)}
        conditioned, arcs, unweighed = {arc[:2]: arc for arc in direct}, [], 0
        for arc in passed:
            if found := conditioned.get(arc[:2]):
                has_rivals = sum(other.target == arc.target for other in direct) > 1
                delay = found.delay if has_rivals else arc.delay
                arcs.append(arc._replace(delay=delay, doubts=found.doubts))
            elif arc[:2] not in explained | survey.links:
                # One link that the forecasts cannot see could not be told from another.
                if strongest[arc.target] == arc.source:
                    arcs.append(arc)
                else:
                    unweighed += 1
        arcs.sort(key=lambda arc: -arc.bits)
        set_aside = len(passed) - len(arcs) - len(explained) - unweighed
        ties = ties_beside(arcs, survey, alpha)
        return Structure(arcs, ties, len(explained), unweighed, set_aside, survey.constant)

    def dump(self) -> State:
        return {
            "testers": [dump_part(tester) for tester in self._testers],
            "symbols": self._symbols[: self.rows].copy(),
            "values": self._values[: self.rows].copy(),
        }

    def load(self, state: State) -> None:
        for tester, saved in zip(self._testers, state["testers"], strict=True):
            load_part(tester, saved)
        fill(self._symbols[: self.rows], state["symbols"], -1, max(self._alphabets))
        fill(self._values[: self.rows], state["values"], -1e301, 1e301, allow_nan=True)
