"""The engine for two streams of symbols: context trees, and bets against them."""

from __future__ import annotations

import math
from functools import partial

import msgspec
import numpy as np

from streamdi._checks import Symbols
from streamdi._state import State, dump_part, fill, load_part, real
from streamdi._threads import run_all
from streamdi.ctw import X, Y, history_of, run_rows
from streamdi.inference import (
    BetRecipe,
    Case,
    Decision,
    Drift,
    Lead,
    PairDrift,
    PairTests,
    Shared,
    decide,
    lines_in,
    next_due,
    schedules_of,
)
from streamdi.measures import PairRates
from streamdi.monitor.engine import LONGEST_STRIDE, Analysis, Engine, Fields, Oddities
from streamdi.prepare import MOST_ROWS, WARM_UP, Excerpt, Record, RowCutter, Rows, Timeline
from streamdi.rhythm import MOST_PHASES, Line, Rhythm, Schedule, schedule_of, shared_line

_WORTH_A_THREAD = 500
_MOST_PHASE_SYMBOLS = 32
_SCHEDULE_CLASSES = 4


def _long_schedule(rows: Excerpt, cycle: float) -> Schedule | None:
    """One with more phases than the tests can learn. They are then told only how likely each
    signal is to be on."""
    found = [r for signal in (X, Y) for r in schedules_of(rows, signal, [Rhythm(cycle)])]
    rhythm = max((r for r in found if r.period in (cycle, 7 * cycle)), default=None)
    if rhythm is None or rhythm.period <= _MOST_PHASE_SYMBOLS:
        return None
    means = schedule_of(rows, Rhythm(rhythm.period)).means
    classes = (means - means.min(axis=0)) / (np.ptp(means, axis=0) + 1e-300) * _SCHEDULE_CLASSES
    return Schedule(Rhythm(rhythm.period), np.minimum(classes // 1, _SCHEDULE_CLASSES - 1))


class SymbolEngine(Engine):
    def __init__(
        self,
        recipe: BetRecipe,
        analysis: Analysis,
        timeline: Timeline,
        cutter: RowCutter,
        finds_cycles: bool,
    ) -> None:
        """With `finds_cycles`, the tests are told the phase of a cycle that both signals follow."""
        super().__init__(analysis, timeline)
        self._times = np.empty(0, np.int64)
        self._recipe, self._alphabets, self._streams = recipe, cutter.alphabets, cutter.streams
        self._cut = any(rule.kind != "labels" for rule in cutter.chosen)
        self._has_levels = len(self._alphabets) > 2
        a, pair = analysis, self._alphabets[:2]
        self._reach = a.max_delay or recipe.near_reach
        self._measure = PairRates(
            recipe, pair, a.model, a.depth, self._reach, a.estimator, a.window, a.x_first
        )
        self._watch = PairDrift(recipe, pair, max(a.depth, 1), self._reach, a.false_alarm_every)
        self._record = Record.of_pair(2, a.window, timeline) if finds_cycles else None
        self.cycles: list[float] = []
        self._schedule: Schedule | None = None
        self.unhandled: Line | None = None
        self._start_tests(cutter.season.phases if cutter.season else 0)

    def _start_tests(self, phases: int) -> None:
        a, recipe, self._phases = self._analysis, self._recipe, phases
        clock = (min(phases, _MOST_PHASE_SYMBOLS),) if phases > 1 else ()
        wait = max(recipe.rows_to_learn(max(self._alphabets[:2]), clock), phases)
        self._tests = PairTests(
            recipe, self._alphabets + clock, max(a.depth, 1), self._reach, a.window, wait,
            self._streams, 0 if a.max_delay else recipe.far_reach,
        )  # fmt: skip

    def _with_clock(self, symbols: Symbols, phases: np.ndarray | None) -> Symbols:
        if phases is None or self._phases <= 1:
            return symbols
        clock = phases * min(self._phases, _MOST_PHASE_SYMBOLS) // self._phases
        return np.column_stack([symbols, clock.astype(np.int16)])

    def _found_phases(self, rows: Excerpt) -> np.ndarray:
        if self._schedule:
            return np.asarray(self._schedule.at(rows) @ (1, _SCHEDULE_CLASSES), int)
        return np.asarray(
            np.rint(rows.positions / self.cycles[0] % 1 * self._phases) % self._phases, int
        )

    @property
    def _found_phase_count(self) -> int:
        return _SCHEDULE_CLASSES**2 if self._schedule else max(round(self.cycles[0]), 2)

    def _next_check(self) -> int:
        rows, longest = self.rows, max((self._analysis.window or math.inf) // 8, 16)
        check_at = next_due(rows, rows, 8, 16, min(longest, LONGEST_STRIDE))
        self._search_at = next_due(rows, rows, 2, WARM_UP, 4 * MOST_ROWS)
        return min(check_at, self._search_at) if self._record else check_at

    def _digest(self, rows: Rows, part: slice) -> list[Drift]:
        symbols = np.ascontiguousarray(rows.symbols[part, :2])
        phases = None if rows.phases is None else rows.phases[part]
        if self._record:
            self._record.add(np.where(symbols < 0, np.nan, symbols), rows.times[part])
            phases = self._found_phases(self._record.last(len(symbols))) if self.cycles else phases
        self.rows += len(symbols)
        self._times = np.concatenate([self._times[-MOST_ROWS:], rows.times[part]])
        drifts: list[Drift] = []

        def measure_and_watch() -> None:
            drifts.extend(self._watch.feed(symbols, self._measure, self._analysis.reset_on_drift))

        test = partial(run_rows, self._tests, self._with_clock(rows.symbols[part], phases))
        run_all([measure_and_watch, test], len(symbols) >= _WORTH_A_THREAD)
        return drifts

    def _check(self) -> Decision:
        if self._record and self.rows == self._search_at:
            self._allow_for_a_cycle(self._record)
        return self.decision()

    def _allow_for_a_cycle(self, record: Record) -> None:
        """The tests can be told of one cycle. The user's comes first, and then the longest."""
        given, lines = self._timeline.period, lines_in(record.scales())
        self.unhandled = found = shared_line(lines, [given] if given else self.cycles)
        if given:
            return
        recent, before = record.last(), (self.cycles, self._schedule is None)
        if found:
            period = found.rounded(self._timeline.step_seconds)
            still_there = [line for line in lines if any(map(line.belongs_to, self.cycles))]
            if all(line.belongs_to(period) for line in still_there):
                self._schedule = self._schedule if self.cycles == [period] else None
                self.cycles, self.unhandled = [period], None
        if self.cycles:
            self._schedule = _long_schedule(recent, self.cycles[0]) or self._schedule
        # While the record holds every row, going back with a finer schedule loses nothing.
        is_finer = self._schedule is not None and record.holds_all
        if is_finer or before != (self.cycles, self._schedule is None):
            self._start_tests(self._found_phase_count)
            symbols = np.nan_to_num(recent.values, nan=-1).clip(-1, np.array(self._alphabets) - 1)
            run_rows(
                self._tests,
                self._with_clock(symbols.astype(np.int16), self._found_phases(recent)),
            )

    def oddities(self) -> Oddities:
        capped = self._measure.capped_samples
        period = self._schedule.rhythm.period if self._schedule else None
        return Oddities(tuple(self.cycles), self.unhandled, period, capped_samples=capped)

    def decision(self) -> Decision:
        analysis = self._analysis
        forward, reverse, shared = self._measure.bits()
        present = self._tests.present_evidence()
        if not analysis.x_first:
            # The test does not see the other's past, and the trees do not track: both must agree.
            present = min(present, self._measure.same_step_bits_won / 2)
        leads = self._lead(Y, forward), self._lead(X, reverse)
        same_step = Shared(present, shared)
        return decide(Case(*leads, same_step, analysis.alpha, self.samples, analysis.x_first))

    def _lead(self, target: int, bits: float) -> Lead:
        analysis, lead = (
            self._analysis,
            self._tests.lead(target, -math.log2(self._analysis.alpha), bits),
        )
        lead = lead._replace(form="bins") if self._cut else lead
        is_found = lead.passes and not lead.stands_in
        if is_found and analysis.model == "mixture" and not analysis.reset_on_drift:
            # The trees can miss what the bets have won on a later lag, or on a level.
            unseen = 0 if self._has_levels else analysis.depth
            return lead._replace(bits=float(self._tests.profile(target)[unseen:].max(initial=bits)))
        return lead

    def link(self, target: int, lead: Lead) -> Fields:
        alpha, profile = self._analysis.alpha, self._tests.profile(target)
        if not (lead.passes and lead.delay):
            return {"profile": profile}
        return {"profile": profile, "onset": self._tests.delay(target, alpha).onset}

    def _microseconds_of(self, row: int) -> int:
        return int(self._times[max(row - self.rows, -len(self._times), -MOST_ROWS)])

    def dump(self) -> State:
        state = super().dump() | {"times": self._times[-MOST_ROWS:]}
        state["parts"] = [dump_part(part) for part in (self._measure, self._tests, self._watch)]
        if self._record:
            state |= {
                "record": self._record.dump(),
                "cycles": self.cycles,
                "schedule": self._schedule and [self._schedule.rhythm.period, self._schedule.means],
                "unhandled": self.unhandled,
            }
        return state

    def load(self, state: State) -> None:
        super().load(state)
        self._times = np.empty(len(state["times"]), np.int64)
        fill(self._times, state["times"])
        if self.rows and not len(self._times):
            raise ValueError("there are rows, but no times")
        if self._record:
            self._record.load(state["record"])
            self.cycles = [real(period, 2, 1e9) for period in state["cycles"][:1]]
            self.unhandled = msgspec.convert(state["unhandled"], Line | None)
            if state["schedule"]:
                period = real(state["schedule"][0], 1, MOST_PHASES)
                self._schedule = Schedule(Rhythm(period), np.empty((round(period), 2)))
                fill(self._schedule.means, state["schedule"][1], 0, _SCHEDULE_CLASSES - 1)
            if self.cycles:
                self._start_tests(self._found_phase_count)
        for part, saved in zip(
            (self._measure, self._tests, self._watch), state["parts"], strict=True
        ):
            load_part(part, saved)
        if {history_of(self._watch).rows, (self._record or self).rows} != {self.rows}:
            raise ValueError("the parts disagree on the number of rows")
