"""All that is learned of two numbers, and how it starts again when its record shows it lacking."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats, Symbols
from streamdi._state import State, count, dump_part, load_part, real
from streamdi.ctw import X, Y, run_rows
from streamdi.forecast import (
    PHASE_BINS,
    Channel,
    ChannelSearch,
    Columns,
    Cycle,
)
from streamdi.inference import (
    CLOCK,
    STREAMS,
    SURPRISES,
    Drift,
    ForecastRecipe,
    PairDrift,
    ResidualTests,
)
from streamdi.monitor.calendar import (
    calendar_periods,
    known_cycles,
    with_finer_periods,
    with_found_cycles,
)
from streamdi.monitor.engine import Analysis, Clock
from streamdi.monitor.fitting import Fitting, evidence_in
from streamdi.monitor.inputs import Inputs
from streamdi.prepare import (
    Line,
    Record,
    RowCutter,
    Schedule,
    cycles_among,
    loaded_schedule,
    rounded_period,
    shared_cycle,
)

_BINNED_MARGIN = 30
"""Running quantiles move, and a link between their bins with them. So its drift needs this much
more evidence."""


def _forms(channels: tuple[Channel, ...]) -> set[tuple[int, bool, bool]]:
    return {(signal, bool(behind), bool(curve)) for signal, behind, curve in channels}


class ValueModel:
    def __init__(
        self, recipe: ForecastRecipe, analysis: Analysis, clock: Clock, cutter: RowCutter
    ) -> None:
        self._recipe, self._analysis, self._clock = recipe, analysis, clock
        self._level_sizes = cutter.alphabets[:2]
        self.are_text = [rule.is_text for rule in cutter.chosen[:2]]
        self.given = len(cutter.chosen) - 2
        self.record = Record(analysis.window, clock.step, self.given)
        self.inputs = Inputs(self.record, self.given, calendar_periods(clock))
        reach = analysis.max_delay or recipe.far_reach
        self._start(Columns(reach, known_cycles(clock, analysis.window), channels=self.given), 0)
        self._start_trees()
        self.symbol_watch: PairDrift | None = None
        self._symbols_from = self._earlier_wild_values = 0
        self._clock_cycle: int | None = None
        self.spreads: Schedule | None = None
        self.held = [0.0, 0.0]
        """By target: the evidence at the last check."""
        self.cycles: list[float] = []
        self.unhandled: Line | None = None
        if any(self.are_text):
            self.watch_symbols()

    @property
    def rows(self) -> int:
        return self.record.rows

    @property
    def is_all_recorded(self) -> bool:
        """While the record holds every row, going back loses nothing."""
        return self.rows <= self.record.size

    @property
    def wild_values(self) -> int:
        return self._earlier_wild_values + self.forecast.wild_values

    def _start(self, columns: Columns, first_row: int) -> None:
        self.fitting = Fitting(self._recipe, self._analysis, columns, first_row)
        self.forecast, self.watch = self.fitting.forecast, self.fitting.watch

    def _start_trees(self) -> None:
        reach, window = self.forecast.columns.reach, self._analysis.window
        self.trees = ResidualTests(self._recipe, self._level_sizes, self.are_text, reach, window)

    def _forget_curves(self) -> None:
        """What the trees have won, and the watch that was begun on the strength of it."""
        self._start_trees()
        if not any(self.are_text):
            self.symbol_watch = None

    def watch_symbols(self) -> None:
        """A link that is not linear has no gain to watch, so from here on its symbols are."""
        a = self._analysis
        reach = min(self.forecast.columns.reach, self._recipe.near_reach)
        every = a.false_alarm_every * (1 if any(self.are_text) else _BINNED_MARGIN)
        self.symbol_watch = PairDrift(self._recipe, self._level_sizes, 1, reach, every)
        self._symbols_from = self.rows

    def prime(self, values: Floats, times: NDArray[np.int64]) -> None:
        self.forecast.prime(self.record.positioned(values, times), 0)

    def take(self, values: Floats, levels: Symbols, times: NDArray[np.int64]) -> list[Drift]:
        """All these rows, or those up to an alarm."""
        values = self.record.positioned(values, times)
        symbols = np.empty((len(times), STREAMS), np.int16)
        taken = self.forecast.run(self.inputs.of(values), symbols, self._clock_cycle)
        self.record.add(values[:taken], times[:taken])
        levels, symbols = levels[:taken], symbols[:taken]
        for signal, is_text in enumerate(self.are_text):
            # A level would tell the trees the time on a schedule that the forecasts are without.
            has_level = is_text or not self.inputs.schedule_period
            symbols[:, signal] = levels[:, signal] if has_level else symbols[:, SURPRISES + signal]
        if self.spreads is None:
            symbols[:, CLOCK + 1] = symbols[:, CLOCK]
        else:
            symbols[:, CLOCK:] = self.spreads.at(values[:taken, 2])
        run_rows(self.trees, symbols)
        drifts = self._symbol_drifts(levels)
        return drifts + self.watch.review(self.forecast) if self.forecast.is_alarmed else drifts

    def _symbol_drifts(self, levels: Symbols) -> list[Drift]:
        if not self.symbol_watch:
            return []
        return [
            replace(d, sample=d.sample + self._symbols_from, began=d.began + self._symbols_from)
            for d in self.symbol_watch.feed(np.ascontiguousarray(levels))
        ]

    def allow_for_given(self, before_verdict: bool = False) -> None:
        if not self.given:
            return
        cycles, reach = self.fitting.cycles_as_tracked, self.forecast.columns.reach
        search = ChannelSearch(self.record.recent(), cycles, reach)
        was_lacking = search.lacks_something(self.inputs.channels)
        if not (was_lacking or self.is_all_recorded or before_verdict):
            return
        channels = search.channels()
        is_other = was_lacking or _forms(channels) != _forms(self.inputs.channels)
        if (is_other or self.is_all_recorded) and channels != self.inputs.channels:
            self.inputs.channels = channels
            self.go_back(channels=len(channels))
            if is_other:
                # Until now the trees could have won by standing in for the missing channel.
                self._forget_curves()

    def allow_for_cycles(self, young: bool = False, only_new: bool = False) -> None:
        """With `only_new`, those that are already allowed for are not gone over again."""
        lines, columns = self.record.lines(young), self.forecast.columns
        if only_new and not with_found_cycles(self.fitting.cycles_as_tracked, lines):
            self._go_on_with(self.fitting.cycles_as_tracked, False, None)
            return
        finer = with_finer_periods(columns.cycles, lines) if self.is_all_recorded else None
        kept = self.fitting.cycles_as_tracked if finer is None else finer
        more = with_found_cycles(kept, lines)
        cycles, changed = more or kept, bool(more) or finer is not None
        # Rows from before a new cycle set in would misfit, and each signal explain the other's.
        new = [
            line for line in lines if any(line.period == c.period for c in cycles if c not in kept)
        ]
        self._go_on_with(cycles, changed, min(map(self.record.rows_with, new), default=None))
        periods = sorted(cycle.period for cycle in cycles)
        self.unhandled = shared_cycle(lines, periods)
        strongest_first = sorted(cycles_among(lines), key=lambda line: -line.prominence)
        seen = [next(filter(line.belongs_to, periods), 0.0) for line in strongest_first]
        main = next((n for n, c in enumerate(cycles) if c.period in seen[:1]), None)
        if main is not None and (more or self._clock_cycle is None):
            # Until now the trees could have won from the cycle, by standing in for the clock.
            self._start_trees()
        if changed or self._clock_cycle is None:
            self._clock_cycle = main
        step = self._clock.step_seconds
        found = [
            rounded_period(Line(p, self.rows, 1, 0, 0), step) for p in dict.fromkeys(seen) if p
        ]
        self.cycles = found if found or changed else self.cycles

    def _go_on_with(self, cycles: tuple[Cycle, ...], have_changed: bool, rows: int | None) -> None:
        """And with any schedule that the signals share on them."""
        inputs, was_off = self.inputs, self.inputs.schedule_period
        columns = replace(self.forecast.columns, cycles=cycles)
        trial = partial(evidence_in, self._recipe, self._analysis, columns)
        inputs.take_off(inputs.review(cycles, trial, -math.log2(self._analysis.alpha)))
        is_other = inputs.schedule_period != was_off
        if have_changed or is_other or (was_off and self.is_all_recorded):
            self.go_back(rows, cycles=cycles)
        if is_other:
            self._start_trees()

    def allow_for_spreads(self, is_in_doubt: bool) -> None:
        """The trees can win by telling when the target is due to be restless, or to be read.

        If what they have won `is_in_doubt`, it may have come from an earlier, rougher table.
        """
        found, old = self.inputs.spreads(self.forecast.columns.cycles, PHASE_BINS), self.spreads
        if found:
            self.spreads = found
            if old is None or old.period != found.period or (is_in_doubt and self.is_all_recorded):
                self._forget_curves()
                self.held = [0.0, 0.0]

    def go_back(self, rows: int | None = None, **changes: Any) -> None:
        """Start again from the record's last `rows` with other columns, which the sums lack."""
        old = self.forecast
        self.inputs.take_off(self.inputs.schedule_period)  # the channels may be others
        # Rows that an earlier start left out stay out.
        recent = self.inputs.recent()[-min(rows or self.rows, self.rows - old.first_row) :]
        columns = replace(replace(old.columns, cycles=self.fitting.cycles_as_tracked), **changes)
        if old.spans_a_drift and columns.far_lags != old.columns.far_lags:
            recent = recent[-(self.rows - old.regime_start + columns.reach) :]
        self._start(columns, self.rows - len(recent))
        self.fitting.catch_up(recent, not self.symbol_watch, rows)
        self._earlier_wild_values += old.wild_values - self.forecast.wild_values
        self.held = [0.0, 0.0]

    def dump(self) -> State:
        return {
            "columns": [self.forecast.columns.cycles, self.forecast.columns.far_lags],
            "inputs": self.inputs.dump(),
            "forecast": self.forecast.dump(),
            "record": self.record.dump(),
            "watch": self.watch.dump(),
            "trees": dump_part(self.trees),
            "symbol_watch": self.symbol_watch
            and [self._symbols_from, dump_part(self.symbol_watch)],
            "clock_cycle": self._clock_cycle,
            "spreads": self.spreads,
            "held": self.held,
            "wild": self._earlier_wild_values,
            "cycles": self.cycles,
            "unhandled": self.unhandled,
        }

    def load(self, state: State) -> None:
        cycles, far_lags = msgspec.convert(
            state["columns"], tuple[tuple[Cycle, ...], tuple[int, int]]
        )
        for cycle in cycles:
            real(cycle.period, 1, 1e18)
        for lag in far_lags:
            count(lag, self.forecast.columns.reach)
        reach = self.forecast.columns.reach
        self.inputs.load(state["inputs"], reach)
        self._start(Columns(reach, cycles, far_lags, len(self.inputs.channels)), 0)
        self.forecast.load(state["forecast"])
        self.record.load(state["record"])
        self.watch.load(state["watch"])
        load_part(self.trees, state["trees"])
        if state["symbol_watch"]:
            self.watch_symbols()
            assert self.symbol_watch
            self._symbols_from = count(state["symbol_watch"][0], self.rows)
            load_part(self.symbol_watch, state["symbol_watch"][1])
        self._clock_cycle = state["clock_cycle"] and count(state["clock_cycle"], len(cycles) - 1)
        self.spreads = loaded_schedule(state["spreads"], 2, 0, PHASE_BINS - 1)
        self.held = [real(state["held"][target], -1e300, 1e300) for target in (X, Y)]
        self._earlier_wild_values = count(state["wild"], low=-(1 << 53))
        self.cycles = [real(period, 2, 1e15) for period in state["cycles"]]
        self.unhandled = msgspec.convert(state["unhandled"], Line | None)
        if self.forecast.rows != self.rows:
            raise ValueError("the parts disagree on the number of rows")
