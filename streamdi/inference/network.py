"""Which links are there among many streams?"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats, Symbols
from streamdi._state import State, fill
from streamdi._threads import run_all
from streamdi.inference import experts
from streamdi.inference._tester import Tester
from streamdi.inference._wager import Wager
from streamdi.inference.lags import LagReader
from streamdi.inference.pruning import Candidate, Pruner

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
        alphabets: tuple[int, ...],
        streams: experts.Streams,
        depth: int,
        max_delay: int,
        window: int | None,
    ) -> None:
        signals = range(len(streams))
        self._alphabets, self._streams, self._max_delay = alphabets, streams, max_delay
        self._pairs: list[tuple[int, int, Wager]] = []
        targets = []
        for target in signals:
            baseline, kept = experts.new_baseline(
                target, alphabets, depth, max_delay, window, own_levels=streams[target][1:]
            )
            sources = [source for source in signals if source != target]
            wagers = [
                experts.new_wager(self._bets(target, source), target, alphabets, window)
                for source in sources
            ]
            targets.append((baseline, wagers))
            self._pairs += [(s, target, wager) for s, wager in zip(sources, wagers, strict=True)]
        self._testers = [Tester() for _ in targets[:_GROUPS]]
        for number, tester in enumerate(self._testers):
            tester._open(alphabets, kept, targets[number::_GROUPS])
        self._kept = min(window or MAX_KEPT_ROWS, MAX_KEPT_ROWS)
        self._symbols = np.zeros((self._kept, len(alphabets)), np.int16)
        self._values = np.zeros(self._symbols.shape)

    @property
    def rows(self) -> int:
        return self._testers[0]._history.rows

    def _bets(self, target: int, source: int) -> list[experts.Expert]:
        contexts = experts.lag_contexts(target, source, 1, self._max_delay)
        contexts += experts.level_contexts(self._streams[source], self._max_delay)
        contexts += experts.step_contexts(source, self._max_delay)[-1:]
        return experts.affordable(experts.simpler_first(contexts), self._alphabets, target)

    def feed(self, symbols: Symbols, values: Floats) -> None:
        places = (self.rows + np.arange(len(symbols)))[-self._kept :] % self._kept
        self._symbols[places], self._values[places] = symbols[-self._kept :], values[-self._kept :]
        jobs = [partial(tester._run, symbols) for tester in self._testers]
        run_all(jobs, len(symbols) * len(self._pairs) >= _PAIR_ROWS_WORTH_THREADS)

    def _candidate(self, source: int, target: int, wager: Wager) -> tuple[Candidate, float]:
        bets, won = self._bets(target, source), wager.expert_evidence()
        profile = LagReader(bets, self._streams[source], self._max_delay).profile(wager)
        alone = max(bits for bits, bet in zip(won, bets, strict=True) if len(bet.context) == 1)
        joint = bets[int(won.argmax())].context if won.max() > 1.5 * max(alone, 0) else ()
        return Candidate(source, int(profile.argmax()) + 1, joint), float(profile.max())

    def arcs(self, alpha: float) -> tuple[list[Arc], int]:
        """The direct links, strongest first, and how many others conditioning removed."""
        evidence = np.array([wager.evidence for _, _, wager in self._pairs])
        passed = discoveries(evidence, alpha)
        by_target: dict[int, dict[int, tuple[Candidate, float, float]]] = {}
        for index in passed:
            source, target, wager = self._pairs[index]
            found = *self._candidate(source, target, wager), experts.p_value(evidence[index])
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
            "testers": [tester._dump() for tester in self._testers],
            "symbols": self._symbols[: self.rows].copy(),
            "values": self._values[: self.rows].copy(),
        }

    def load(self, state: State) -> None:
        for tester, saved in zip(self._testers, state["testers"], strict=True):
            tester._load(saved)
        fill(self._symbols[: self.rows], state["symbols"], -1, max(self._alphabets))
        fill(self._values[: self.rows], state["values"], -1e301, 1e301, allow_nan=True)
