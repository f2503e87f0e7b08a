"""The whole chain for many signals."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamdi import _checks as check
from streamdi._frames import columns_of, library_of
from streamdi._state import State, count
from streamdi.inference import MAX_EVENTS, MONITOR_RECIPES, ForecastRecipe, Network, Structure
from streamdi.monitor.base import Observer
from streamdi.monitor.graph_record import GraphRecord
from streamdi.prepare import SECOND, Duration, Rows, Time
from streamdi.reports import Edge, EdgeChange, GraphReport, SameStepLink, Skipped, confidence_of

MAX_SIGNALS = 200
_FIRST_CHECK, _LONGEST_STRIDE = 128, 4096


def _next_check(rows: int, window: int | None) -> int:
    """A graph is costly to work out: once in each doubling, and twice in each window."""
    stride = min(max(1 << rows.bit_length() >> 1, _FIRST_CHECK), _LONGEST_STRIDE)
    stride = min(stride, max((window or 1 << 30) // 2, 64))
    return (rows // stride + 1) * stride


class CausalGraph(Observer):
    """Takes raw readings of many signals; reports the direct, delayed links among them.

    Use it from one thread at a time. Durations are seconds, timedeltas or text such as "10s".

    Parameters
    ----------
    signals
        Their names, from 2 to 200 of them.
    rule, bins
        Giving either cuts numbers into symbols for the test, instead of forecasting them: by one
        rule or one for each signal, and into so many.
    every
        The step of a grid to sample on, or "join" to match equal times. By default it is chosen.
    stale_after
        How long a last value may be held on a grid; in a join, the longest spacing that is no gap.
    lateness
        How far out of order readings may come.
    period
        A cycle to allow for from the start. Others are found from the times and from the data.
    bridge_gaps
        Join the two sides of a gap or a missing value.
    depth
        How many past symbols a context tree may use, when all signals are symbols.
    max_delay
        The longest delay to try, in samples. By default 128, or 10 among symbols.
    window
        Rest on the last so many samples only, or on a duration such as "7d", so that the graph
        follows the present.
    alpha
        Bounds the expected share of false links among the edges.

    Examples
    --------
    >>> import numpy as np
    >>> from streamdi import CausalGraph
    >>> pump, noise, more_noise = np.random.default_rng(1).normal(size=(3, 2_000))
    >>> flow = np.roll(pump, 1) + noise / 2
    >>> level = np.roll(flow, 2) + more_noise / 2
    >>> graph = CausalGraph(["pump", "flow", "level"])
    >>> graph.update_many({"pump": pump, "flow": flow, "level": level})
    >>> sorted((edge.source, edge.target, edge.delay) for edge in graph.report().edges)
    [('flow', 'level', 2), ('pump', 'flow', 1)]
    """

    _kind = "CausalGraph"
    _recipes = MONITOR_RECIPES

    def __init__(
        self,
        signals: Iterable[str],
        *,
        rule: str | Sequence[str] = "auto",
        bins: int = 3,
        every: Duration | None = None,
        stale_after: Duration | None = None,
        lateness: Duration | None = None,
        period: Duration | None = None,
        bridge_gaps: bool = False,
        depth: int = 2,
        max_delay: int | None = None,
        window: int | Duration | None = None,
        alpha: float = 0.01,
    ) -> None:
        self.signals = tuple(signals)
        if isinstance(signals, str) or not all(isinstance(name, str) for name in self.signals):
            raise TypeError("signals must be a list of names")
        check.whole("the number of signals", len(self.signals), 2, MAX_SIGNALS)
        repeated = [name for name in self.signals if self.signals.count(name) > 1]
        if repeated:
            raise ValueError(f"the signal {check.shown(repeated[0])} is named twice")
        self._set_analysis(depth, max_delay, window, alpha)
        self._set_preparation(
            self.signals,
            rule,
            bins,
            every,
            stale_after,
            lateness,
            period,
            bridge_gaps,
            for_forecasts=isinstance(self._recipe, ForecastRecipe)
            and set([rule] if isinstance(rule, str) else rule) == {"auto"}
            and bins == 3,
        )
        self._network: Network | GraphRecord | None = None
        self._samples = self._last_time = 0
        self._announced: list[Edge] = []
        self._before: list[Edge] = []
        self._announced_at = -1
        self._drawn_at, self._drawn = -1, Structure()
        self._unread: deque[EdgeChange] = deque(maxlen=MAX_EVENTS)

    def update(self, values: Mapping[str, Any] | Sequence[Any], time: Time | None = None) -> None:
        """Take a reading of each signal, by name or in order. One that is left out is missing."""
        if hasattr(values, "keys"):
            named = dict(values)
            for name in named:
                self._number_of(name)
            values = [named.get(name) for name in self.signals]
        self._pipeline.add_row(self._one_each(values), time)

    def update_many(self, table: Any, times: ArrayLike | None = None) -> None:
        """Take columns by name (a dict or any data frame), or an array with a row for each step."""
        named = columns_of(table)
        # Made from an array, such a table has names that nobody chose.
        is_unnamed = library_of(table) in ("polars", "pyarrow")
        if named and is_unnamed and named.keys().isdisjoint(self.signals):
            columns = list(named.values())
        elif named is not None:
            for name in self.signals:
                if name not in named:
                    raise ValueError(f"the table has no column {check.shown(name)}")
            columns = [named[name] for name in self.signals]
        else:
            columns = list(
                np.atleast_2d(table if hasattr(table, "dtype") else np.array(table, object)).T
            )
        self._pipeline.add_rows(self._one_each(columns), times)

    def _one_each(self, items: Any) -> Any:
        if len(items) != len(self.signals):
            raise ValueError(f"there are {len(self.signals)} signals, but {len(items)} were given")
        return items

    def _started_network(self) -> Network | GraphRecord:
        if self._network is None:
            cutter, recipe = self._pipeline.cutter, self._recipe
            if cutter.keeps_values:
                are_text = [rule.is_text for rule in cutter.chosen]
                reach = self.max_delay or recipe.far_reach
                self._network = GraphRecord(are_text, self._clock(), reach, self._window_steps)
            else:
                reach, depth = self.max_delay or recipe.near_reach, max(self.depth, 1)
                self._network = Network(
                    recipe, cutter.alphabets, cutter.streams, depth, reach, self._window_steps
                )
        return self._network

    def _take(self, rows: Rows) -> None:
        network, done = self._started_network(), 0
        self._samples += int(((rows.symbols[:, : len(self.signals)] >= 0).sum(axis=1) >= 2).sum())
        while done < len(rows.times):
            check_at = _next_check(network.rows, self._window_steps)
            part = slice(done, done + check_at - network.rows)
            if isinstance(network, GraphRecord):
                network.feed(rows, part)
            else:
                network.feed(rows.symbols[part], rows.uncut[part])
            self._last_time = int(rows.times[part][-1])
            if network.rows == check_at:
                self._announce(network.rows)
            done = part.stop

    def _structure(self) -> Structure:
        network = self._network
        if network and self._drawn_at != network.rows:
            # So that a graph that is loaded just after a check draws the same edges again.
            edges = self._before if network.rows == self._announced_at else self._announced
            standing = {(self._number_of(e.source), self._number_of(e.target)) for e in edges}
            self._drawn_at, self._drawn = network.rows, network.structure(self.alpha, standing)
        return self._drawn

    def _edges(self) -> list[Edge]:
        step, names = self._pipeline.step_seconds, self.signals
        return [
            Edge(
                *(names[s], names[t], bits, lag, step and float(f"{lag * step:.15g}"), p_value),
                *(confidence_of(doubts), doubts, gain),
            )
            for s, t, bits, lag, p_value, doubts, gain in self._structure().arcs
        ]

    @property
    def _time(self) -> float | None:
        return self._last_time / SECOND if self._pipeline.timed and self._network else None

    def _announce(self, rows: int) -> None:
        edges = self._edges()
        for change, these, others in (
            ("vanished", self._announced, edges),
            ("appeared", edges, self._announced),
        ):
            ends = {(edge.source, edge.target) for edge in others}
            self._unread += [
                EdgeChange(change, edge, rows - 1, self._time)  # type: ignore[arg-type]
                for edge in these
                if (edge.source, edge.target) not in ends
            ]
        if rows != self._announced_at:
            self._before = self._announced
        self._announced, self._announced_at = edges, rows

    def flush(self) -> None:
        """Use every reading taken so far, and check the edges. Call it at the end of the data."""
        super().flush()
        if self._network:
            self._announce(self._network.rows)

    def events(self) -> list[EdgeChange]:
        """The edges that appeared or vanished since the last call; at most the last 1,000."""
        self._pipeline.drain()
        unread = list(self._unread)
        self._unread.clear()
        return unread

    def report(self) -> GraphReport:
        """The graph as it stands. It is worked out afresh, so this is far slower than `update`."""
        pipeline = self._pipeline
        pipeline.drain()
        found, names, network = self._structure(), self.signals, self._network
        size = network.size if isinstance(network, GraphRecord) else math.inf
        is_cut = network and size < min(network.rows, self._window_steps or math.inf)
        return GraphReport(
            samples=self._samples,
            time=self._time,
            signals=self.signals,
            edges=tuple(self._edges()),
            pruned=found.pruned,
            same_step=tuple(SameStepLink(names[a], names[b], *rest) for a, b, *rest in found.ties),
            unweighed=found.unweighed,
            set_aside=found.set_aside,
            constant=tuple(names[number] for number in found.constant),
            rests_on=int(size) if is_cut else None,
            rules=tuple(map(str, pipeline.cutter.rules)),
            alignment=pipeline.plan.mode if pipeline.plan else None,
            step_seconds=pipeline.step_seconds,
            skipped=Skipped(**pipeline.skipped),
            setting_notes=self._setting_notes(),
        )

    def _dump(self) -> State:
        self._pipeline.drain()
        return {
            "pipeline": self._pipeline.dump(),
            "network": self._network.dump() if self._network else None,
            "counts": [self._samples, self._last_time],
            "announced": self._announced,
            "before": [self._announced_at, self._before],
            "unread": list(self._unread),
        }

    def _load(self, state: State) -> None:
        self._pipeline.load(state["pipeline"])
        if state["network"] is not None:
            self._started_network().load(state["network"])
        self._samples = count(state["counts"][0])
        self._last_time = count(state["counts"][1], 1 << 62, -(1 << 62))
        self._announced = msgspec.convert(state["announced"], list[Edge])
        before = state.get("before", [-1, []])  # format 1 has none
        self._announced_at, self._before = msgspec.convert(before, tuple[int, list[Edge]])
        for edge in self._announced + self._before:
            self._number_of(edge.source), self._number_of(edge.target)
        self._unread.extend(msgspec.convert(state["unread"], list[EdgeChange]))
