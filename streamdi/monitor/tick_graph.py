"""Several feeds, tick by tick. Each pair is judged alone."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import State, count
from streamdi.monitor.tick_engine import TickEngine
from streamdi.prepare import Feed
from streamdi.reports import Edge, SameStepLink, confidence_of

MAX_FEEDS = 12
"""Each pair takes up to a megabyte."""
_CHECK_EVERY = 1_024  # rows


class TickGraph:
    def __init__(
        self,
        names: Sequence[str],
        feeds: Sequence[Feed],
        alpha: float,
        window: int | None,
        span: int | None,
    ) -> None:
        pairs = list(combinations(range(len(names)), 2))
        self._names, self._alpha = names, alpha / len(pairs)
        self._engines = {
            (a, b): TickEngine((feeds[a], feeds[b]), self._alpha, window, span) for a, b in pairs
        }
        self.rows = self.time = 0

    def take(self, values: Floats, times: NDArray[np.int64]) -> tuple[int, bool]:
        """Takes rows up to the next check. Returns how many, and whether that is due."""
        room = _CHECK_EVERY - self.rows % _CHECK_EVERY
        values, times = values[:room], times[:room]
        ticked = ~np.isnan(values)
        for (a, b), engine in self._engines.items():
            own = ticked[:, a] | ticked[:, b]
            engine.feed(values[own][:, [a, b]], times[own])
            engine.unread.clear()
        self.rows, self.time = self.rows + len(times), int(times[-1])
        return len(times), len(times) == room

    def links(self) -> tuple[list[Edge], list[SameStepLink]]:
        edges, ties = [], []
        for ends, engine in self._engines.items():
            standing, names = engine.standing(), [self._names[end] for end in ends]
            if (source := standing.ruling.source) is not None:
                link = standing.links[source]
                figures = [link[name] for name in ("bits", "delay", "delay_seconds", "p_value")]
                grain = engine.pair.scale.grain / self._grain
                figures[1] = max(round(figures[1] * grain), 1)
                judged = confidence_of(standing.doubts), standing.doubts, link.get("gain")
                bits, delay, seconds, p_value = figures
                edges.append(
                    Edge(names[source], names[1 - source], bits, delay, seconds, p_value, *judged)
                )
            elif (shared := standing.same_step).p_value < self._alpha:
                ties.append(SameStepLink(names[0], names[1], shared.bits, shared.p_value))
        return sorted(edges, key=lambda e: -e.bits), sorted(ties, key=lambda tie: -tie.bits)

    @property
    def _grain(self) -> int:
        return min(engine.pair.scale.grain for engine in self._engines.values())

    @property
    def overlong(self) -> int:
        return sum(engine.pair.tally.overlong for engine in self._engines.values())

    @property
    def gaps(self) -> int:
        return min(engine.pair.tally.gaps for engine in self._engines.values())

    def explanation(self) -> list[str]:
        return [
            line
            for (a, b), engine in self._engines.items()
            for line in engine.explanation(self._names[a], self._names[b])
        ]

    def dump(self) -> State:
        pairs = [engine.dump() for engine in self._engines.values()]
        return {"rows": self.rows, "time": self.time, "pairs": pairs}

    def load(self, state: State) -> None:
        self.rows, self.time = count(state["rows"]), count(state["time"], 1 << 61, -(1 << 61))
        for engine, saved in zip(self._engines.values(), state["pairs"], strict=True):
            engine.load(saved)
