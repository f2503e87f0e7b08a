"""Rows of two symbols in; strengths, tests and events out."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np

from streamdi._checks import DEFAULT_MEMORY, Symbols
from streamdi._state import State, count, fill
from streamdi._threads import run_all
from streamdi.ctw.layout import X, Y
from streamdi.inference import experts
from streamdi.inference.drift import MAX_EVENTS, DriftWatch, feed_with_resets
from streamdi.inference.links import Finding, PairTests, Verdict, verdict
from streamdi.measures._kernel import PairMeasure
from streamdi.measures.models import directed_layouts, transfer_layouts
from streamdi.monitor.report import Link, SameStep, TimedDrift, VerdictChange
from streamdi.prepare.clock import SECOND
from streamdi.prepare.symbols import Rows

_LONGEST_STRIDE = 1024
_WORTH_A_THREAD = 500
_KEPT_TIMES = 4096  # as far back as a drift can have begun
_MOST_PHASE_SYMBOLS = 32
_SAME_STEP_DOMINANCE = 4.0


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


class Findings(NamedTuple):
    verdict: Verdict
    x_to_y: Finding
    y_to_x: Finding
    same_step: SameStep | None


def next_check(rows: int, window: int | None, spacing: int = 1) -> int:
    """Conclusions are drawn at fixed row counts, so that events do not depend on batching."""
    stride = 1 << max((rows // 16).bit_length(), 4)
    stride = min(stride, _LONGEST_STRIDE, max((window or 1 << 30) // 8, 16))
    stride *= spacing
    return (rows // stride + 1) * stride


class Engine:
    def __init__(
        self,
        analysis: Analysis,
        every_alphabet: tuple[int, ...],
        streams: experts.Streams,
        phases: int,
        timed: bool,
        cut: bool,
    ) -> None:
        """`cut` says that the symbols are only coarse versions of the signals."""
        self._analysis, self._phases, self._timed, self._cut = analysis, phases, timed, cut
        alphabets, self._has_levels = every_alphabet[:2], len(every_alphabet) > 2
        a, depth = analysis, max(analysis.depth, 1)
        layouts = directed_layouts if a.x_first else transfer_layouts
        self._measure = PairMeasure()
        self._measure._open(
            alphabets,
            layouts(a.model, a.depth, 0, (), a.max_delay),
            not a.x_first,
            a.estimator,
            a.window,
            None,
            DEFAULT_MEMORY,
            all_estimators=a.estimator in (2, 4),
        )
        clock = (min(phases, _MOST_PHASE_SYMBOLS),) if phases > 1 else ()
        wait = max(experts.rows_to_learn(max(alphabets), clock), phases)
        self._tests = PairTests(every_alphabet + clock, depth, a.max_delay, a.window, wait, streams)
        self._watch = DriftWatch()
        self._watch._start(alphabets, depth, a.max_delay, a.false_alarm_every)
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
        known = self._watch._event_count

        def measure_and_watch() -> None:
            if self._analysis.reset_on_drift:
                feed_with_resets(self._measure, self._watch, symbols)
            else:
                self._measure._run(symbols)
                self._watch._run(symbols)

        run_all(
            [measure_and_watch, partial(self._tests._run, tested)], len(symbols) >= _WORTH_A_THREAD
        )
        for drift in self._watch._events_after(known):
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
        now, last = self.findings().verdict, self.rows - 1
        if now != self._verdict:
            self.unread.append(VerdictChange(now, self._verdict, last, self.time_of(last)))
            self._verdict = now

    def findings(self) -> Findings:
        analysis, tests = self._analysis, self._tests
        means, terms = self._measure._means()
        forward, reverse, shared = means[analysis.estimator - 1 :: 4]
        x_to_y, y_to_x = self._finding(Y, forward), self._finding(X, reverse)
        if analysis.x_first:
            either = min(1.0, 2 * x_to_y.p_value, 2 * tests.present_p_value())
            x_to_y, same_step = x_to_y._replace(p_value=either), None
        else:
            # The test does not see the other's past, and the trees do not track: both must agree.
            by_trees = experts.p_value(means[8] * terms / 2)
            same_step = SameStep(shared, max(tests.present_p_value(), by_trees))
            if self._cut and same_step.p_value < analysis.alpha:
                x_to_y = self._unless_a_leak(x_to_y, Y, shared)
                y_to_x = self._unless_a_leak(y_to_x, X, shared)
        return Findings(verdict(x_to_y, y_to_x, analysis.alpha), x_to_y, y_to_x, same_step)

    def _finding(self, target: int, bits: float) -> Finding:
        analysis, p_value = self._analysis, self._tests.lagged_p_value(target)
        if p_value < analysis.alpha and analysis.model == "mixture" and not analysis.reset_on_drift:
            # The trees can miss what the bets have won on a later lag, or on a level.
            unseen = 0 if self._has_levels else analysis.depth
            bits = float(self._tests.profile(target)[unseen:].max(initial=bits))
        return Finding(p_value, bits)

    def _unless_a_leak(self, finding: Finding, target: int, same_step_bits: float) -> Finding:
        """Beside a strong same-step link, the other signal's last symbols fill in detail that the
        cutting took from the target's own. That is a faint link at short lags, in either direction.
        """
        faint = finding.p_value < 1 and _SAME_STEP_DOMINANCE * finding.bits < same_step_bits
        if faint and self._tests.response(target, self._analysis.alpha).peak <= 2:
            return finding._replace(p_value=1.0)
        return finding

    def link(self, target: int, finding: Finding, step_seconds: float | None) -> Link:
        alpha = self._analysis.alpha
        link = Link(
            finding.bits, finding.p_value, profile=tuple(self._tests.profile(target).tolist())
        )
        if finding.p_value >= alpha:
            return link
        delay = onset = 0
        if self._tests.lagged_p_value(target) < alpha:
            response = self._tests.response(target, alpha)
            delay, onset = response.peak, response.onset
        seconds = None if step_seconds is None else round(delay * step_seconds, 6)
        return replace(link, delay=delay, onset=onset, delay_seconds=seconds)

    @property
    def capped_samples(self) -> int:
        return max(capped for _, capped in self._measure._usage())

    def dump(self) -> State:
        return {
            "parts": [part._dump() for part in (self._measure, self._tests, self._watch)],
            "times": self._times,
            "counts": [self.rows, self.samples],
            "verdict": self._verdict,
            "drifts": list(self.drifts),
            "unread": [[isinstance(event, TimedDrift), event] for event in self.unread],
        }

    def load(self, state: State) -> None:
        parts = self._measure, self._tests, self._watch
        for part, saved in zip(parts, state["parts"], strict=True):
            part._load(saved)
        self._times = np.empty(len(state["times"]), np.int64)
        fill(self._times, state["times"])
        self.rows, self.samples = map(count, state["counts"])
        if self.rows != self._watch._history.rows:
            raise ValueError("the parts disagree on the number of rows")
        self._verdict = msgspec.convert(state["verdict"], Verdict)
        self.drifts.extend(msgspec.convert(state["drifts"], list[TimedDrift]))
        for is_drift, event in state["unread"]:
            kind: Any = TimedDrift if is_drift else VerdictChange
            self.unread.append(msgspec.convert(event, kind))
