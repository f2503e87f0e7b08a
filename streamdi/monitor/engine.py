"""Rows of two symbols in; strengths, tests and events out."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import msgspec
import numpy as np

from streamdi._checks import Symbols
from streamdi._state import State, count, dump_part, fill, load_part
from streamdi._threads import run_all
from streamdi.ctw import X, Y, history_of, run_rows
from streamdi.inference import (
    MAX_EVENTS,
    BetRecipe,
    Decision,
    Drift,
    Lead,
    PairDrift,
    PairTests,
    Shared,
    Streams,
    Verdict,
    decide,
    p_value,
)
from streamdi.measures import PairRates
from streamdi.monitor.report import Link, TimedDrift, VerdictChange
from streamdi.prepare import SECOND, Rows

_LONGEST_STRIDE = 1024
_WORTH_A_THREAD = 500
_KEPT_TIMES = 4096  # as far back as a drift can have begun
_MOST_PHASE_SYMBOLS = 32


@dataclass(frozen=True)
class Analysis:
    depth: int
    max_delay: int
    window: int | None
    alpha: float
    estimator: int
    model: str
    x_first: bool
    false_alarm_every: int
    reset_on_drift: bool


Tap: TypeAlias = "Callable[[Engine], int]"
"""Reads the running estimates, and returns after how many rows to be called again."""


def next_check(rows: int, window: int | None, spacing: int = 1) -> int:
    """Conclusions are drawn at fixed row counts, so that events do not depend on batching."""
    stride = 1 << max((rows // 16).bit_length(), 4)
    stride = min(stride, _LONGEST_STRIDE, max((window or 1 << 30) // 8, 16))
    stride *= spacing
    return (rows // stride + 1) * stride


class Engine:
    def __init__(
        self,
        recipe: BetRecipe,
        analysis: Analysis,
        every_alphabet: tuple[int, ...],
        streams: Streams,
        phases: int,
        timed: bool,
        cut: bool,
    ) -> None:
        """`cut` says that the symbols are only coarse versions of the signals."""
        self._analysis, self._phases, self._timed, self._cut = analysis, phases, timed, cut
        alphabets, self._has_levels = every_alphabet[:2], len(every_alphabet) > 2
        a, depth = analysis, max(analysis.depth, 1)
        self._measure = PairRates(
            recipe, alphabets, a.model, a.depth, a.max_delay, a.estimator, a.window, a.x_first
        )
        clock = (min(phases, _MOST_PHASE_SYMBOLS),) if phases > 1 else ()
        wait = max(recipe.rows_to_learn(max(alphabets), clock), phases)
        self._tests = PairTests(
            recipe, every_alphabet + clock, depth, a.max_delay, a.window, wait, streams
        )
        self._watch = PairDrift(recipe, alphabets, depth, a.max_delay, a.false_alarm_every)
        self._times = np.empty(0, np.int64)
        self._verdict: Verdict = "none"
        self.rows = self.samples = 0
        self.tap: Tap | None = None
        self.tap_at = 1
        self.drifts: deque[TimedDrift] = deque(maxlen=MAX_EVENTS)
        self.unread: deque[TimedDrift | VerdictChange] = deque(maxlen=MAX_EVENTS)

    def feed(self, rows: Rows) -> None:
        tested = rows.symbols
        if rows.phases is not None and self._phases > 1:
            clock = rows.phases * min(self._phases, _MOST_PHASE_SYMBOLS) // self._phases
            tested = np.column_stack([tested, clock.astype(np.int16)])
        self.samples += int(np.count_nonzero((rows.symbols[:, X] | rows.symbols[:, Y]) >= 0))
        done = 0
        while done < len(rows.times):
            check_at = next_check(self.rows, self._analysis.window)
            stop = min(check_at, self.tap_at) if self.tap else check_at
            part = slice(done, done + stop - self.rows)
            self._times = np.concatenate([self._times, rows.times[part]])
            self._digest(np.ascontiguousarray(rows.symbols[part, :2]), tested[part])
            self._times = self._times[-_KEPT_TIMES:]
            if self.rows == check_at:
                self.check_verdict()
            if self.tap and self.rows == self.tap_at:
                self.tap_at += self.tap(self)
            done = part.stop

    def _digest(self, symbols: Symbols, tested: Symbols) -> None:
        self.rows += len(symbols)
        drifts: list[Drift] = []

        def measure_and_watch() -> None:
            drifts.extend(self._watch.feed(symbols, self._measure, self._analysis.reset_on_drift))

        jobs = measure_and_watch, partial(run_rows, self._tests, tested)
        run_all(jobs, len(symbols) >= _WORTH_A_THREAD)
        for drift in drifts:
            timed = TimedDrift(
                **asdict(drift),
                time=self.time_of(drift.sample),
                began_time=self.time_of(drift.began),
            )
            self.drifts.append(timed)
            self.unread.append(timed)

    def time_of(self, row: int) -> float | None:
        if not (self._timed and len(self._times)):
            return None
        return int(self._times[max(row - self.rows, -len(self._times))]) / SECOND

    def check_verdict(self) -> None:
        now, last = self.decision().verdict, self.rows - 1
        if now != self._verdict:
            self.unread.append(VerdictChange(now, self._verdict, last, self.time_of(last)))
            self._verdict = now

    def decision(self) -> Decision:
        analysis = self._analysis
        forward, reverse, shared = self._measure.bits()
        p_values = [self._tests.present_p_value()]
        if not analysis.x_first:
            # The test does not see the other's past, and the trees do not track: both must agree.
            p_values.append(p_value(self._measure.same_step_bits_won / 2))
        leads = self._lead(Y, forward), self._lead(X, reverse)
        same_step = Shared(tuple(p_values), shared)
        return decide(*leads, same_step, analysis.alpha, analysis.x_first, self._cut)

    def _lead(self, target: int, bits: float) -> Lead:
        analysis, lead = self._analysis, self._tests.lead(target, bits)
        is_found = lead.p_value < analysis.alpha and not lead.stands_in
        if is_found and analysis.model == "mixture" and not analysis.reset_on_drift:
            # The trees can miss what the bets have won on a later lag, or on a level.
            unseen = 0 if self._has_levels else analysis.depth
            return lead._replace(bits=float(self._tests.profile(target)[unseen:].max(initial=bits)))
        return lead

    def link(self, target: int, lead: Lead, step_seconds: float | None) -> Link:
        alpha, profile = self._analysis.alpha, tuple(self._tests.profile(target).tolist())
        link = Link(lead.bits, lead.p_value, profile=profile, set_aside=lead.set_aside)
        if lead.p_value >= alpha:
            return link
        onset = self._tests.delay(target, alpha).onset if lead.delay else 0
        seconds = None if step_seconds is None else round(lead.delay * step_seconds, 6)
        return replace(link, delay=lead.delay, onset=onset, delay_seconds=seconds)

    @property
    def capped_samples(self) -> int:
        return self._measure.capped_samples

    def dump(self) -> State:
        return {
            "parts": [dump_part(part) for part in (self._measure, self._tests, self._watch)],
            "times": self._times,
            "counts": [self.rows, self.samples],
            "verdict": self._verdict,
            "drifts": list(self.drifts),
            "unread": [[isinstance(event, TimedDrift), event] for event in self.unread],
        }

    def load(self, state: State) -> None:
        parts = self._measure, self._tests, self._watch
        for part, saved in zip(parts, state["parts"], strict=True):
            load_part(part, saved)
        self._times = np.empty(len(state["times"]), np.int64)
        fill(self._times, state["times"])
        self.rows, self.samples = map(count, state["counts"])
        if self.rows != history_of(self._watch).rows:
            raise ValueError("the parts disagree on the number of rows")
        self._verdict = msgspec.convert(state["verdict"], Verdict)
        self.drifts.extend(msgspec.convert(state["drifts"], list[TimedDrift]))
        for is_drift, event in state["unread"]:
            kind: Any = TimedDrift if is_drift else VerdictChange
            self.unread.append(msgspec.convert(event, kind))
