"""The engine for numbers: forecasts, and trees on what they leave."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats, Symbols
from streamdi._state import State, count, dump_part, load_part, real
from streamdi.ctw import X, Y, run_rows
from streamdi.forecast import (
    NEAR_LAGS,
    Channel,
    ChannelSearch,
    Columns,
    Cycle,
    checked_channels,
    clearest_lag,
    lag_profile,
    plain_channels,
    surprise_bits,
    surprise_z,
    with_channels,
)
from streamdi.inference import (
    BEYOND_DOUBT_BITS,
    DOMINANCE,
    STREAMS,
    Decision,
    Drift,
    ForecastRecipe,
    Lead,
    PairDrift,
    Part,
    ResidualTests,
    Shared,
    TimeOrder,
    decide,
    forecast_lead,
    held_evidence,
    p_value,
)
from streamdi.monitor.calendar import known_cycles, with_finer_periods, with_found_cycles
from streamdi.monitor.engine import LONGEST_STRIDE, Analysis, Clock, Engine, Fields
from streamdi.monitor.fitting import Fitting, Weighing
from streamdi.monitor.units import IN_UNITS, bits_interval, response_fields
from streamdi.prepare import (
    WARM_UP,
    Line,
    Record,
    RowCutter,
    Rows,
    cycles_among,
    rounded_period,
    shared_cycle,
)

_BY_TARGET = (X, Y)
_BINNED_MARGIN = 30
"""Running quantiles move, and a link between their bins with them. So its drift needs this much
more evidence."""


def _forms(channels: tuple[Channel, ...]) -> set[tuple[int, bool, bool]]:
    return {(signal, bool(behind), bool(curve)) for signal, behind, curve in channels}


class ValueEngine(Engine):
    def __init__(
        self, recipe: ForecastRecipe, analysis: Analysis, clock: Clock, cutter: RowCutter
    ) -> None:
        super().__init__(analysis, clock)
        self._recipe, self._level_sizes = recipe, cutter.alphabets[:2]
        self._are_text = [rule.is_text for rule in cutter.chosen[:2]]
        self._given = len(cutter.chosen) - 2
        self._channels = plain_channels(self._given)
        self._needed = -math.log2(analysis.alpha)
        self._record = Record(analysis.window, clock.step, self._given)
        reach = analysis.max_delay or recipe.far_reach
        self._start(Columns(reach, known_cycles(clock, analysis.window), channels=self._given), 0)
        self._start_trees()
        self._symbol_watch: PairDrift | None = None
        self._symbols_from = self._earlier_wild_values = 0
        self._held = [0.0, 0.0]
        self._clock_cycle: int | None = None
        if any(self._are_text):
            self._watch_symbols()

    def _start(self, columns: Columns, first_row: int) -> None:
        self._fitting = Fitting(self._recipe, self._analysis, columns, first_row)
        self._forecast, self._watch = self._fitting.forecast, self._fitting.watch

    def _start_trees(self) -> None:
        reach, window = self._forecast.columns.reach, self._analysis.window
        self._trees = ResidualTests(self._recipe, self._level_sizes, self._are_text, reach, window)

    def _watch_symbols(self) -> None:
        """A link that is not linear has no gain to watch, so from here on its symbols are."""
        a = self._analysis
        reach = min(self._forecast.columns.reach, self._recipe.near_reach)
        every = a.false_alarm_every * (1 if any(self._are_text) else _BINNED_MARGIN)
        self._symbol_watch = PairDrift(self._recipe, self._level_sizes, 1, reach, every)
        self._symbols_from = self.rows

    def _next_check(self) -> int:
        self._search_at, self._refit_at = self._record.next_search, self._fitting.next_refit
        return min(
            (self.rows // LONGEST_STRIDE + 1) * LONGEST_STRIDE, self._search_at, self._refit_at
        )

    def _present(self, rows: Rows) -> NDArray[np.bool_]:
        return rows.symbols.min(axis=1) >= 0 if self._given else super()._present(rows)

    def _with_channels(self, rows: Floats) -> Floats:
        if not self._given:
            return rows
        earlier = self._record.last(max(channel.behind for channel in self._channels))
        return with_channels(np.concatenate([earlier, rows]), self._channels)[len(earlier) :]

    def feed(self, rows: Rows) -> None:
        if rows.opening and rows.values is not None:
            opening = slice(rows.opening)
            self._forecast.prime(
                self._record.positioned(rows.values[opening], rows.times[opening]), 0
            )
        super().feed(rows)

    def _digest(self, rows: Rows, part: slice) -> list[Drift]:
        assert rows.values is not None
        times = rows.times[part]
        values = self._record.positioned(rows.values[part], times)
        symbols = np.empty((len(times), STREAMS), np.int16)
        taken = self._forecast.run(self._with_channels(values), symbols, self._clock_cycle)
        self._record.add(values[:taken], times[:taken])
        levels, symbols = rows.symbols[part][:taken, :2], symbols[:taken]
        symbols[:, X], symbols[:, Y] = levels.T
        run_rows(self._trees, symbols)
        self.rows += taken
        drifts = self._symbol_drifts(levels)
        return drifts + self._watch.review(self._forecast) if self._forecast.is_alarmed else drifts

    def _microseconds_of(self, row: int) -> int:
        return self._record.time_of(row)

    def _symbol_drifts(self, levels: Symbols) -> list[Drift]:
        if not self._symbol_watch:
            return []
        return [
            replace(d, sample=d.sample + self._symbols_from, began=d.began + self._symbols_from)
            for d in self._symbol_watch.feed(np.ascontiguousarray(levels))
        ]

    def _check(self) -> Decision | None:
        if self.rows == self._search_at:
            self._allow_for_cycles()
            self._allow_for_given()
        if self.rows == self._refit_at:
            weighing, drifts = self._fitting.refit(not self._symbol_watch)
            self._announce(drifts)
            if far_lags := self._fitting.far_lags(weighing.regime, self._record.size):
                self._go_back(far_lags=far_lags)
            decision = self.decision() if drifts or far_lags else self._decide(weighing)
        else:
            decision = self.decision()
        # The opening rows come all at once, and a verdict on a part of them is no news.
        if self.rows < WARM_UP:
            return None
        # Before a first verdict, make sure that it is not a cycle or a given signal's curve that
        # has shown since the search.
        if decision.verdict != "none" == self._verdict:
            evidence = max(decision.x_to_y.evidence, decision.y_to_x.evidence)
            is_in_doubt, was_searched = evidence < BEYOND_DOUBT_BITS, self._search_at == self.rows
            if self.rows <= self._record.size and (is_in_doubt or not was_searched):
                self._allow_for_cycles(young=is_in_doubt)
            self._allow_for_given(before_verdict=True)
            decision = self.decision()
        self._held = [lead.evidence for lead in (decision.y_to_x, decision.x_to_y)]
        is_settled = not self._forecast.spans_a_drift
        if (
            is_settled
            and not self._symbol_watch
            and any(
                self._held[target] > 2 * self._needed
                and self._trees.bits(target) > DOMINANCE * self._weighed[target].past_bits
                for target in _BY_TARGET
            )
        ):
            self._watch_symbols()
        return decision

    def _allow_for_given(self, before_verdict: bool = False) -> None:
        if not self._given:
            return
        cycles, reach = self._fitting.cycles_as_tracked, self._forecast.columns.reach
        search = ChannelSearch(self._record.recent(), cycles, reach)
        was_lacking = search.lacks_something(self._channels)
        # While the record holds every row, going back with better curves loses nothing.
        is_free = self.rows <= self._record.size
        if not (was_lacking or is_free or before_verdict):
            return
        channels = search.channels()
        is_other = was_lacking or _forms(channels) != _forms(self._channels)
        if (is_other or is_free) and channels != self._channels:
            self._channels = channels
            self._go_back(channels=len(channels))
            if is_other:
                # Until now the trees could have won by standing in for the missing channel.
                self._start_trees()
                self._symbol_watch = self._symbol_watch if any(self._are_text) else None

    def _allow_for_cycles(self, young: bool = False) -> None:
        lines, columns = self._record.lines(young), self._forecast.columns
        # While the record holds every row, going back with a better period loses nothing.
        finer = (
            with_finer_periods(columns.cycles, lines) if self.rows <= self._record.size else None
        )
        kept = self._fitting.cycles_as_tracked if finer is None else finer
        more = with_found_cycles(kept, lines)
        cycles, changed = more or kept, bool(more) or finer is not None
        if changed:
            self._go_back(cycles=cycles)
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

    def _go_back(self, **changes: Any) -> None:
        """Start again from the record with other columns, since the sums lack the new ones."""
        recent, old = with_channels(self._record.recent(), self._channels), self._forecast
        columns = replace(replace(old.columns, cycles=self._fitting.cycles_as_tracked), **changes)
        if old.spans_a_drift and columns.far_lags != old.columns.far_lags:
            recent = recent[-(self.rows - old.regime_start + columns.reach) :]
        self._start(columns, self.rows - len(recent))
        self._fitting.catch_up(recent, not self._symbol_watch)
        self._earlier_wild_values += old.wild_values - self._forecast.wild_values
        self._held = [0.0, 0.0]

    def decision(self) -> Decision:
        return self._decide(self._fitting.weigh())

    def _decide(self, weighing: Weighing) -> Decision:
        a, forecast, tests = self._analysis, self._forecast, self._fitting.tests
        # Across a change a link can cancel itself out, and then only its new form shows.
        sums, window, regime = weighing
        weighed = [max(pair, key=lambda w: w.past) for pair in zip(window, regime, strict=True)]
        sized = regime if a.reset_on_drift else weighed
        present = min(weighed[X].present, weighed[Y].present)
        shared = Shared((p_value(present),), (sized[X].present_bits + sized[Y].present_bits) / 2)
        leads = []
        for target, found in enumerate(weighed):
            bits = sized[target].past_bits
            if a.estimator == 1:
                bits = max(sized[target].past, 0) / max(sized[target].rows, 1)
            curved = Part(self._trees.evidence(target), self._trees.bits(target), 0)
            lead = forecast_lead(
                Part(found.past, bits, found.lag),
                sized[target].beyond_present_bits,
                curved,
                shared.bits,
            )
            evidence = held_evidence(lead.evidence, self._held[target], a.alpha)
            delay = lead.delay or (self._trees.delay(target, 0.5).peak if evidence > 0 else 0)
            if self.cycles and lead.delay and evidence > self._needed:
                won = surprise_bits(sums[target], forecast.columns.reach)
                lead = lead._replace(surprise_bits=won)
            is_in_doubt = max(self._needed, 2 * curved.evidence) < found.past < BEYOND_DOUBT_BITS
            if is_in_doubt and found.lag <= NEAR_LAGS and found is window[target]:
                lead = lead._replace(surprise_z=surprise_z(sums[target], forecast.columns.reach))
            if self._given and evidence > self._needed:
                lead = lead._replace(bits_alone=tests[target].bits_without_given(sums[target]))
            leads.append(lead._replace(evidence=evidence, p_value=p_value(evidence), delay=delay))
        if a.x_first:
            leads[Y] = leads[Y]._replace(bits=leads[Y].bits + shared.bits)
        self._weighed, self._together = weighed, shared.p_value < a.alpha

        def time_order() -> TimeOrder | None:
            strongest = Y if leads[Y].evidence > leads[X].evidence else X
            if not self._is_linear(strongest) or weighed[strongest].lag > NEAR_LAGS:
                return None
            of_x, of_y = (tests[t].bits_each_way_in_time(sums[t]) for t in _BY_TARGET)
            return TimeOrder(of_y[0] - of_x[0], of_y[1] - of_x[1])

        return decide(
            leads[Y], leads[X], shared, a.alpha, a.x_first, False, self.samples, time_order
        )

    def _is_linear(self, target: int) -> bool:
        is_new = (
            self._forecast.spans_a_drift and self._watch.has_link(target) and not self._symbol_watch
        )
        return is_new or self._weighed[target].past >= self._trees.evidence(target)

    def link(self, target: int, lead: Lead) -> Fields:
        forecast, alpha = self._forecast, self._analysis.alpha
        # After a drift it is the new link that is described, once there is one to describe.
        is_current = not forecast.spans_a_drift or self._watch.has_link(target)
        is_renewed = forecast.spans_a_drift and is_current
        sums = forecast.regime_sums(target) if is_renewed else forecast.window_sums(target)
        profile = lag_profile(sums, forecast.columns.reach)
        if lead.p_value >= alpha:
            return {"profile": profile}
        if not self._is_linear(target) and lead.delay:
            curved = self._trees.profile(target)
            profile[: len(curved)] = np.maximum(profile[: len(curved)], curved)
            return {"profile": profile, "onset": self._trees.delay(target, alpha).onset}
        found = self._weighed[target]
        fields = response_fields(forecast, sums, target, found.unevenness, self._together)
        if "delay" in fields:
            fields["delay"] = clearest_lag(profile, fields["delay"], found.rows)
            fields["onset"] = min(fields["onset"], fields["delay"])
        if not is_current:
            fields |= self._as_last_told(target)
        wanted = ("delay", "onset") * bool(lead.delay) + IN_UNITS * (
            is_current and not any(self._are_text)
        )
        return {name: fields[name] for name in wanted if name in fields} | {
            "profile": profile,
            "bits_interval": bits_interval(lead.bits, found),
        }

    def _as_last_told(self, target: int) -> Fields:
        """Until the new link can be fitted, the drift's own first figure is the best there is."""
        direction, last = "x_to_y" if target == Y else "y_to_x", list(self.drifts)[-2:]
        delay = next((d.delay_after for d in reversed(last) if d.direction == direction), None)
        return {"delay": delay, "onset": delay} if delay else {}

    @property
    def wild_values(self) -> int:  # type: ignore[override]
        return self._earlier_wild_values + self._forecast.wild_values

    @property
    def constant(self) -> tuple[bool, ...]:  # type: ignore[override]
        return tuple(self._forecast.constant)

    def dump(self) -> State:
        return super().dump() | {
            "columns": [self._forecast.columns.cycles, self._forecast.columns.far_lags],
            "channels": self._channels,
            "forecast": self._forecast.dump(),
            "record": self._record.dump(),
            "watch": self._watch.dump(),
            "trees": dump_part(self._trees),
            "symbol_watch": self._symbol_watch
            and [self._symbols_from, dump_part(self._symbol_watch)],
            "clock_cycle": self._clock_cycle,
            "held": self._held,
            "wild": self._earlier_wild_values,
            "cycles": self.cycles,
            "unhandled": self.unhandled,
        }

    def load(self, state: State) -> None:
        super().load(state)
        cycles, far_lags = msgspec.convert(
            state["columns"], tuple[tuple[Cycle, ...], tuple[int, int]]
        )
        for cycle in cycles:
            real(cycle.period, 1, 1e18)
        for lag in far_lags:
            count(lag, self._forecast.columns.reach)
        reach = self._forecast.columns.reach
        self._channels = checked_channels(state["channels"], self._given, reach)
        self._start(Columns(reach, cycles, far_lags, len(self._channels)), 0)
        self._forecast.load(state["forecast"])
        self._record.load(state["record"])
        self._watch.load(state["watch"])
        load_part(self._trees, state["trees"])
        if state["symbol_watch"]:
            self._watch_symbols()
            assert self._symbol_watch
            self._symbols_from = count(state["symbol_watch"][0], self.rows)
            load_part(self._symbol_watch, state["symbol_watch"][1])
        self._clock_cycle = state["clock_cycle"] and count(state["clock_cycle"], len(cycles) - 1)
        self._held = [real(state["held"][target], -1e300, 1e300) for target in _BY_TARGET]
        self._earlier_wild_values = count(state["wild"], low=-(1 << 53))
        self.cycles = [real(period, 2, 1e15) for period in state["cycles"]]
        self.unhandled = msgspec.convert(state["unhandled"], Line | None)
        if {self._forecast.rows, self._record.rows} != {self.rows}:
            raise ValueError("the parts disagree on the number of rows")
