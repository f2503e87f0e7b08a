"""The whole chain for many signals."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamdi import _checks as check
from streamdi._frames import columns_of, library_of
from streamdi._state import State, count
from streamdi.forecast import NEAR_LAGS
from streamdi.inference import (
    MAX_EVENTS,
    MONITOR_RECIPES,
    ForecastRecipe,
    Network,
    Structure,
    Warden,
    next_due,
    structure_of,
)
from streamdi.monitor.base import Observer
from streamdi.monitor.explanation import NOTHING_YET, fate_lines
from streamdi.monitor.graph_watch import GraphWatch
from streamdi.monitor.pace import with_pace_doubt
from streamdi.monitor.tick_engine import overlong_notes, rules_of
from streamdi.monitor.tick_graph import MAX_FEEDS, TickGraph
from streamdi.prepare import (
    LARGEST_NUMBER,
    MOST_ROWS,
    SECOND,
    WARM_UP,
    Duration,
    Record,
    Rows,
    Time,
)
from streamdi.reports import Edge, EdgeChange, GraphReport, SameStepLink, Skipped, confidence_of

MAX_SIGNALS = 200
MOST_VALUES = 1 << 18
"""Without a shorter window, a graph's record has about so many in all."""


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
        The step of a grid to sample on; "join" to match equal times; or "tick" for no grid, as
        suits prices and events. By default it is chosen.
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
            counts_steps=(f"a graph of over {MAX_FEEDS} signals",)
            * (len(self.signals) > MAX_FEEDS),
        )
        self._ticks: TickGraph | None = None
        self._record: Record | None = None
        self._network: Network | None = None
        """The bets, if all signals are symbols."""
        self._watch: GraphWatch | None = None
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

    def _started_record(self) -> Record:
        if self._record is None:
            cutter, recipe, window = self._pipeline.cutter, self._recipe, self._window_steps
            size = min(max(MOST_VALUES // len(self.signals), MOST_ROWS), 4 * MOST_ROWS)
            if cutter.keeps_values:  # the first rows only fill the lags
                size = min((window or size) + NEAR_LAGS, size)
            else:
                size = min(window or 2 * MOST_ROWS, 2 * MOST_ROWS)
                reach, depth = self.max_delay or recipe.near_reach, max(self.depth, 1)
                self._network = Network(
                    recipe, cutter.alphabets, cutter.streams, depth, reach, window
                )
            self._record = Record(len(self.signals), size, self._timeline())
            if cutter.keeps_values:
                self._watch = GraphWatch(
                    self._record, window, self.alpha, self._are_text, self._reach
                )
                self._watch.warden.tap = self._twin_tap
        return self._record

    @property
    def _are_text(self) -> list[bool]:
        return [rule.is_text for rule in self._pipeline.cutter.chosen]

    @property
    def _reach(self) -> int:
        return self.max_delay or self._recipe.far_reach

    @property
    def _warden(self) -> Warden | None:
        return self._watch.warden if self._watch else None

    def _take(self, rows: Rows) -> None:
        record, done, values = self._started_record(), 0, rows.values
        self._samples += int(((rows.symbols[:, : len(self.signals)] >= 0).sum(axis=1) >= 2).sum())
        if values is None:
            # Three bins of a mediator would leave enough unexplained for its own parent to look
            # direct, so links are conditioned on the numbers that the symbols were cut from.
            values = rows.uncut.take([own[-1] for own in self._pipeline.cutter.streams], axis=1)
            values[np.abs(values) > LARGEST_NUMBER] = np.nan
        # A graph is costly to work out: once in each doubling, and twice in each window.
        longest = min(max((self._window_steps or math.inf) // 2, 64), MOST_ROWS)
        while done < len(rows.times):
            check_at = next_due(record.rows, record.rows, 1, WARM_UP, longest)
            refit_at = self._warden.next_refit if self._warden else check_at
            part = slice(done, done + min(check_at, refit_at) - record.rows)
            if self._watch:
                self._watch.take(values[part], rows.times[part])
            record.add(values[part], rows.times[part])
            if self._network:
                self._network.feed(rows.symbols[part])
            self._last_time = int(rows.times[part][-1])
            if record.rows == check_at:
                self._announce(record.rows)
                if self._watch:
                    self._watch.follow(self._structure())
            if self._watch and record.rows == refit_at:
                self._watch.refit()
                self._drawn_at = -1
            done = part.stop

    def _started_ticks(self) -> TickGraph:
        if self._ticks is None:
            feeds = self._pipeline.plan.feeds if self._pipeline.plan else ()
            self._ticks = TickGraph(self.signals, feeds, self.alpha, *self._tick_window)
        return self._ticks

    def _take_ticks(self, values: check.Floats, times: NDArray[np.int64]) -> None:
        ticks = self._started_ticks()
        while len(times):
            taken, is_due = ticks.take(values, times)
            self._samples, self._last_time = ticks.rows, ticks.time
            if is_due:
                self._announce(ticks.rows)
            values, times = values[taken:], times[taken:]

    def _structure(self) -> Structure:
        record, cutter = self._record, self._pipeline.cutter
        if record and record.rows and self._drawn_at != record.rows:
            if self._network:
                are_nominal = [rule.kind in ("labels", "ordinal") for rule in cutter.rules]
                self._drawn = self._network.structure(record, are_nominal, self.alpha)
            elif self._warden:
                # So that a graph that is loaded just after a check draws the same edges again.
                edges = self._before if record.rows == self._announced_at else self._announced
                standing = {(self._number_of(e.source), self._number_of(e.target)) for e in edges}
                rows = record.last()
                sound = [
                    self._warden.sound_rows(s, len(rows.positions), exactly=False)
                    for s in self._numbers.values()
                ]
                self._drawn = structure_of(
                    rows, self._are_text, sound, self._reach, self.alpha, standing
                )
            self._drawn_at = record.rows
        return self._drawn

    def _edges(self) -> list[Edge]:
        if self._ticks:
            return self._ticks.links()[0]
        plan, number = self._pipeline.plan, self._number_of
        return [
            with_pace_doubt(e, plan, number(e.source), number(e.target), e.delay_seconds)
            for e in self._edges_of_rows()
        ]

    def _edges_of_rows(self) -> list[Edge]:
        step, names = self._pipeline.step_seconds, self.signals
        return [
            Edge(
                *(names[s], names[t], bits, lag, step and float(f"{lag * step:.15g}"), p_value),
                *(confidence_of(doubts), doubts, gain),
                broken=self._watch is not None and self._watch.is_broken(s, t),
            )
            for s, t, bits, lag, p_value, doubts, gain, _ in self._structure().arcs
        ]

    @property
    def _time(self) -> float | None:
        has_rows = self._record or self._ticks
        return self._last_time / SECOND if self._pipeline.timed and has_rows else None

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
        if taken := self._record or self._ticks:
            self._announce(taken.rows)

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
        if (ticks := self._ticks) and pipeline.plan:
            edges, ties = ticks.links()
            return GraphReport(
                *(self._samples, self._time, self.signals, tuple(edges), 0),
                *(rules_of(pipeline.plan.feeds), "ticks", pipeline.step_seconds),
                skipped=Skipped(**pipeline.skipped | {"gaps": ticks.gaps}),
                same_step=tuple(ties),
                setting_notes=self._setting_notes() + overlong_notes(ticks.overlong),
            )
        found, names, record = self._structure(), self.signals, self._record
        size = record.size if record and not self._network else math.inf
        is_cut = record and size < min(record.rows, self._window_steps or math.inf)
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
            incidents=self._incidents(self._warden.faults if self._warden else ()),
        )

    def explain(self) -> str:
        """For each link that showed: its evidence, each margin taken off it, what became of it,
        and each doubt tried."""
        self._pipeline.drain()
        if self._ticks:
            return "\n".join(self._ticks.explanation())
        if not self._record:
            return NOTHING_YET
        fates, names = self._structure().fates, self.signals
        lines = [
            line
            for (source, target), fate in sorted(fates.items())
            for line in fate_lines(names[source], names[target], fate)
        ]
        return "\n".join([*lines, f"No {'other ' * bool(fates)}link passed its test."])

    def _dump(self) -> State:
        self._pipeline.drain()
        return {
            "pipeline": self._pipeline.dump(),
            "record": self._record.dump() if self._record else None,
            "network": self._network.dump() if self._network else None,
            "watch": self._watch.dump() if self._watch else None,
            "counts": [self._samples, self._last_time],
            "ticks": self._ticks.dump() if self._ticks else None,
            "announced": self._announced,
            "before": [self._announced_at, self._before],
            "unread": list(self._unread),
        }

    def _load(self, state: State) -> None:
        self._pipeline.load(state["pipeline"])
        if state["record"] is not None:
            self._started_record().load(state["record"])
            if self._network:
                self._network.load(state["network"])
            if self._watch:
                self._watch.load(state["watch"])
        if state.get("ticks") is not None:
            self._started_ticks().load(state["ticks"])
        self._samples = count(state["counts"][0])
        self._last_time = count(state["counts"][1], 1 << 62, -(1 << 62))
        self._announced = msgspec.convert(state["announced"], list[Edge])
        self._announced_at, self._before = msgspec.convert(state["before"], tuple[int, list[Edge]])
        for edge in self._announced + self._before:
            self._number_of(edge.source), self._number_of(edge.target)
        self._unread.extend(msgspec.convert(state["unread"], list[EdgeChange]))
