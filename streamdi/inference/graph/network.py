"""Which links are there among many streams?"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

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
    Tilt,
    Wealth,
)
from streamdi.inference.graph.pruning import Candidate, Pruner
from streamdi.inference.verdict import p_value

MAX_KEPT_ROWS = 8192
"""Pruning rests on at most this many of the latest rows."""

_GROUPS = 32  # fixed, so that saved state does not depend on the machine
_PAIR_ROWS_WORTH_THREADS = 20_000


class Arc(NamedTuple):
    source: int
    target: int
    bits: float
    delay: int
    p_value: float


def discoveries(evidence: Floats, alpha: float) -> np.ndarray:
    """The e-BH procedure (Wang and Ramdas, 2022) on log2 e-values, strongest first.

    It bounds the false discovery rate by alpha, however the tests depend on each other.
    """
    order = np.argsort(-evidence, kind="stable")
    needed = np.log2(len(evidence) / (alpha * np.arange(1, len(evidence) + 1)))
    return order[: np.flatnonzero(evidence[order] >= needed).max(initial=-1) + 1]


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
        self._readers: dict[tuple[int, int], tuple[list[Tilt], LagReader]] = {}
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

    def _candidate(self, source: int, target: int, wealth: Wealth) -> tuple[Candidate, float]:
        if (source, target) not in self._readers:
            bets = self._testers[target % _GROUPS].bets(target, source)
            reader = LagReader(bets, self._streams[source], self._max_delay)
            self._readers[source, target] = bets, reader
        bets, reader = self._readers[source, target]
        won, profile = wealth.bits_won(), reader.profile(wealth)
        alone = max(bits for bits, bet in zip(won, bets, strict=True) if len(bet.context) == 1)
        joint = bets[int(won.argmax())].context if won.max() > 1.5 * max(alone, 0) else ()
        return Candidate(source, int(profile.argmax()) + 1, joint), float(profile.max())

    def arcs(self, alpha: float) -> tuple[list[Arc], int]:
        """The direct links, strongest first, and how many others conditioning removed."""
        evidence = np.array([wealth.evidence for _, _, wealth in self._pairs])
        passed = discoveries(evidence, alpha)
        by_target: dict[int, dict[int, tuple[Candidate, float, float]]] = {}
        for index in passed:
            source, target, wealth = self._pairs[index]
            found = *self._candidate(source, target, wealth), p_value(evidence[index])
            by_target.setdefault(target, {})[source] = found
        places = np.arange(max(self.rows - self._kept, 0), self.rows) % self._kept
        pruner = Pruner(
            self._values[places],
            self._symbols[places],
            self._alphabets,
            self._streams,
            self._max_delay,
        )
        arcs = [
            Arc(
                parent.source,
                target,
                sources[parent.source][1],
                parent.lag,
                sources[parent.source][2],
            )
            for target, sources in by_target.items()
            for parent in pruner.parents(target, [found[0] for found in sources.values()])
        ]
        return sorted(arcs, key=lambda arc: -arc.bits), len(passed) - len(arcs)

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
