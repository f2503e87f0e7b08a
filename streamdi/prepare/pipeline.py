"""Raw readings of several signals in, rows of symbols out."""

from __future__ import annotations

import math
import warnings
import weakref
from array import array
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._frames import have_one_index, matched, run_backwards
from streamdi._state import State, count
from streamdi.prepare._aligner import Aligner
from streamdi.prepare._recorder import Recorder
from streamdi.prepare.clock import (
    LARGEST_SECONDS,
    SECOND,
    microseconds,
    time_in_seconds,
    times_in_seconds,
    whole_microseconds,
)
from streamdi.prepare.feeds import EVENT, tick_plan
from streamdi.prepare.plan import (
    MEASURED_TIMES,
    Plan,
    Timing,
    choose_plan,
    opening_readings,
    untimed_plan,
    with_exact_step,
)
from streamdi.prepare.rules import Rule
from streamdi.prepare.symbols import RowCutter, Rows, Season
from streamdi.prepare.values import (
    LARGEST_NUMBER,
    ValueCoder,
    check_lengths,
    code_columns,
    code_row,
    plain_values,
)

MAX_PENDING = 1_000_000
"""How many readings of one signal may wait for a slower one."""
MAX_PHASES = 4096

_BATCH = 4096
_DRAIN_EVERY = 256
_WAITING_NUMBERS = 3 * 512
_PLAIN = frozenset({float, np.float64})
_PLAIN_TIMES = _PLAIN | {int}
_ENOUGH_WITHOUT_WAITING = 256


class Pipeline:
    """Calls `deliver` with finished rows: in `drain`, and whenever enough have built up.

    When that happens changes nothing about the rows. A `period` of over `finest_phase` steps is cut
    into whole steps, and a shorter one that is not whole into quarters. `needs_times` names a
    setting that cannot work without times.
    """

    def __init__(
        self,
        names: Sequence[str],
        rules: Sequence[Rule],
        timing: Timing,
        deliver: Callable[[Rows], None],
        *,
        lateness: int | None,
        period: float | None,
        longest_break: int,
        notice_cycles: bool = False,
        with_levels: bool = False,
        for_forecasts: bool = False,
        finest_phase: float = math.inf,
        needs_times: str | None = None,
        deliver_ticks: Callable[[Floats, NDArray[np.int64]], None] | None = None,
    ) -> None:
        is_paced = timing.every or timing.join or timing.ticks == "always"
        self._needs_times = "every=..." if is_paced else needs_times
        self.names, self._timing = names, timing
        # Held weakly, so that a dropped monitor frees its trees at once.
        self._deliver = weakref.WeakMethod(deliver)
        self._deliver_ticks = weakref.WeakMethod(deliver_ticks) if deliver_ticks else lambda: None
        self.only_plans = False
        """If set, no rows are made."""
        self._period, self._finest_phase = period, finest_phase
        self._waiting = array("d")  # x, y, ..., time
        self._waiting_ticks: list[float] = []  # signal, value, time, ...
        self._by_ticks = False
        self._recorder = Recorder(len(names)) if notice_cycles else None
        self._new_cutter = partial(
            RowCutter,
            rules,
            with_levels=with_levels,
            for_forecasts=for_forecasts,
            given=timing.given,
        )
        self._coders = [ValueCoder(takes_categories=rule.kind == "auto") for rule in rules]
        self._aligner = Aligner(len(names), lateness, MAX_PENDING, longest_break)
        self.cutter = self._new_cutter()
        self.plan: Plan | None = None
        self.timed: bool | None = None
        self._untimed_rows = self._undrained = 0
        self._knows_ticks, self._stray_texts = True, 0
        self._first_times: list[float] = []  # the first signal's, unrounded, until there is a plan

    def _check_clock(self, timed: bool) -> None:
        if self.timed not in (None, timed):
            raise ValueError("give a time with every reading, or with none")
        if not timed and self._needs_times:
            raise ValueError(f"{self._needs_times} needs a time with each reading")

    def _start_clock(self, timed: bool) -> None:
        if self.timed is None:
            self.timed = timed
            if not timed:
                self._adopt(untimed_plan(len(self.names), self._timing))

    def add_pair(self, x: Any, y: Any, time: Any) -> None:
        """`add_row` for two signals. Plain numbers are never refused, so they can wait."""
        if type(x) in _PLAIN and type(y) in _PLAIN:
            if time is None:
                is_plain = self.timed is False
            else:
                is_plain = (
                    self.timed is True
                    and type(time) in _PLAIN_TIMES
                    and -LARGEST_SECONDS < time < LARGEST_SECONDS
                )
            if is_plain and not self._waiting_ticks:
                self._waiting.extend((x, y, time or 0))
                if len(self._waiting) >= _WAITING_NUMBERS:
                    self._add_waiting()
                return
        self.add_row((x, y), time)

    def _add_waiting(self) -> None:
        if self._waiting_ticks:
            signals, values, times = np.array(self._waiting_ticks).reshape(-1, 3).T
            del self._waiting_ticks[:]
            self.add_readings(signals.astype(np.int64), values, times)
        if self._waiting:
            x, y, times = np.array(self._waiting).reshape(-1, 3).T
            del self._waiting[:]
            self.add_rows((x, y), times if self.timed else None)

    def add_row(self, values: Sequence[Any], time: Any) -> None:
        self._add_waiting()
        if self.timed is not (time is not None):
            self._check_clock(time is not None)
        exact = None if time is None else time_in_seconds(time)
        coded = code_row(self._coders, values, self.names)
        self._start_clock(time is not None)
        when = self._untimed_rows if exact is None else round(exact * SECOND)
        self._untimed_rows += time is None
        if self.plan is None:
            self._notice_times([exact])
        self._pushed(self._aligner.push_row(when, coded))

    def check_row(self, values: Sequence[Any], names: Sequence[str]) -> None:
        code_row([coder.copy() for coder in self._coders], values, names)

    def add_reading(self, signal: int, value: Any, time: Any) -> None:
        if self._waiting:
            self._add_waiting()
        if self._by_ticks:
            is_plain = type(value) in _PLAIN_TIMES and type(time) in _PLAIN_TIMES
            if is_plain and abs(time) < LARGEST_SECONDS and abs(value) < LARGEST_NUMBER:
                self._waiting_ticks += signal, value, time
                if len(self._waiting_ticks) >= 4 * _WAITING_NUMBERS:
                    self._add_waiting()
                return
            self._add_waiting()
        if not self.timed:
            self._check_clock(True)
        exact = time_in_seconds(time)
        coded = self._coders[signal].code(value, self.names[signal])
        self.timed = True
        if self.plan is None and not signal:
            self._notice_times([exact])
        self._pushed(self._aligner.push(signal, round(exact * SECOND), coded))

    def _notice_times(self, times: Any) -> None:
        self._first_times += map(float, times[: MEASURED_TIMES - len(self._first_times)])

    def add_rows(self, columns: Sequence[Any], times: Any) -> None:
        self._add_waiting()
        self._check_clock(times is not None)
        if times is not None and not have_one_index(columns):
            *columns, times = matched([*columns, times])
        elif times is None and run_backwards(columns):
            warnings.warn(
                "the series' index runs back in time, and rows are taken as they stand, which "
                "reverses or hides every lead: call sort_index() first, or use streamdi.analyze",
                stacklevel=3,
            )
        when = None if times is None else times_in_seconds(times)
        coded = code_columns(self._coders, columns, self.names, None if when is None else len(when))
        if len(coded):
            self._start_clock(when is not None)
            if when is None:
                self._untimed_rows += len(coded)
                self._push_many(None, self._untimed_rows + np.arange(-len(coded), 0), coded)
                return
            if self.plan is None:
                self._notice_times(when)
            self._push_many(None, whole_microseconds(when), coded)

    def add_readings(self, signals: NDArray[np.int64], values: Any, times: Any) -> None:
        self._add_waiting()
        self._check_clock(True)
        when = times_in_seconds(times)
        series, values = values, plain_values(values)
        if not hasattr(values, "dtype"):
            values = np.fromiter(values, dtype=object)
        check_lengths([len(signals), len(values), len(when)])
        coded, trials = np.empty((len(when), 1)), list(self._coders)
        for signal in np.flatnonzero(np.bincount(signals)).tolist():
            trials[signal] = trials[signal].copy()
            trials[signal].notice_categories(series)
            chosen = signals == signal
            coded[chosen, 0] = trials[signal].code_many(values[chosen], self.names[signal])
        if len(when):
            self._coders, self.timed = trials, True
            if self.plan is None:
                self._notice_times(when[signals == 0])
            self._push_many(signals, whole_microseconds(when), coded)

    def _push_many(
        self, signals: NDArray[np.int64] | None, times: NDArray[np.int64], values: Floats
    ) -> None:
        done = 0
        while done < len(times):
            part = slice(done, done + _BATCH)
            taken, asked = self._aligner.push_many(
                None if signals is None else signals[part], times[part], values[part]
            )
            done += taken
            self._pushed(asked, taken)

    def _pushed(self, asked: bool, readings: int = 1) -> None:
        self._undrained += readings
        if asked and self.plan is None:
            self._try_to_plan(self._aligner.horizon)
        elif asked:
            self.drain()
            self._aligner.rewind()
        if self._undrained >= _DRAIN_EVERY:
            self.drain()

    def _try_to_plan(self, horizon: int | None, enough: int = MAX_PENDING) -> None:
        queues = [self._aligner.queued(signal) for signal in range(len(self.names))]
        most = max(len(times) for times, _ in queues)
        opening = opening_readings(queues, None if most > enough else horizon)
        if opening is None or not any(len(times) for times, _ in opening):
            return
        plan = None
        if (ticks := self._timing.ticks) != "never" and self._knows_ticks:
            codes = [coder.labels.get(EVENT) for coder in self._coders]
            until = None if most > MAX_PENDING else horizon
            plan = tick_plan(queues, opening, until, codes, ticks == "always")
        if plan != "wait":
            self._adopt(
                plan or with_exact_step(choose_plan(opening, self._timing), self._first_times)
            )
            self._aligner.advance(self._aligner.horizon)

    def _adopt(self, plan: Plan) -> None:
        if len(plan.feeds) != len(self.names) * (plan.mode == "ticks"):
            raise ValueError("the plan's feeds are not the signals")
        self._aligner.adopt(plan)
        self.plan, self._first_times, self._by_ticks = plan, [], bool(plan.feeds)
        if self._period:
            period = self._period * (1 if plan.mode == "rows" else SECOND)
            steps = period / (plan.exact_step or plan.step)
            whole = abs(steps - round(steps)) < 1e-3 or steps > self._finest_phase
            phases = min(max(round(steps) if whole else math.ceil(4 * steps), 1), MAX_PHASES)
            self.cutter = self._new_cutter(season=Season(period, phases))

    def advance(self, time: Any) -> None:
        self._add_waiting()
        self._check_clock(True)
        when = microseconds(time) + self._aligner.restarts.shift
        if self.plan is None:
            self._try_to_plan(when, _ENOUGH_WITHOUT_WAITING)
        if self.plan is not None:
            self._aligner.advance(when)

    def flush(self) -> None:
        self._add_waiting()
        self._aligner.release_held()
        if self.plan is None:
            self._try_to_plan(None)
        self._aligner.advance_to_end()
        self.drain(final=True)

    def drain(self, final: bool = False) -> None:
        self._add_waiting()
        width, size = len(self.names), min(2 * self._undrained + 16, _BATCH)
        self._undrained = 0
        while self.plan is not None and not self.only_plans:
            values, times = np.empty((size, width)), np.empty(size, np.int64)
            made = self._aligner.pull(values, times)
            if self.plan.feeds:
                if made and (deliver_ticks := self._deliver_ticks()):
                    deliver_ticks(self._as_moves(values[:made]), times[:made])
            elif made or final:
                values, times = values[:made], times[:made]
                if self._recorder:
                    by_time = not self.plan.skips_unmatched
                    self._recorder.add(values, times, self.plan.step * by_time)
                rows = self.cutter.cut(values, times, final and made < size)
                if len(rows.times) and (deliver := self._deliver()):
                    deliver(rows)
            if made < size:
                return
            size = _BATCH

    def _as_moves(self, values: Floats) -> Floats:
        """Text among numbers is no tick."""
        for signal, feed in enumerate(self.plan.feeds if self.plan else ()):
            if self._coders[signal].texts and feed.kind in ("values", "held"):
                is_text = values[:, signal] > LARGEST_NUMBER
                values[is_text, signal] = np.nan
                self._stray_texts += int(is_text.sum())
        return values

    @property
    def step_seconds(self) -> float | None:
        if not (self.timed and self.plan):
            return None
        if self.plan.feeds:
            return sorted(feed.grain for feed in self.plan.feeds)[1] / SECOND  # of the finest pair
        step = self._aligner.step
        return ((step == self.plan.step and self.plan.exact_step) or step) / SECOND

    @property
    def newest_time(self) -> float | None:
        if self._waiting_ticks:
            self._add_waiting()
        newest = self._aligner.newest
        return None if newest is None else self._aligner.restarts.unshifted(newest) / SECOND

    @property
    def has_events(self) -> bool:
        return any(list(coder.labels) == [EVENT] and not coder.numbers for coder in self._coders)

    @property
    def restarts(self) -> int:
        """How often the clock has started again. The rows' times run on across each break."""
        return self._aligner.restarts.count

    def scales(self) -> list[tuple[int, Floats]]:
        """The signals' means over runs of so many steps, if asked to notice cycles."""
        return list(self._recorder.series()) if self._recorder else []

    @property
    def skipped(self) -> dict[str, int]:
        late, wild, missing, unmatched, gaps = self._aligner.counts
        unusable = sum(coder.bad for coder in self._coders)
        return {
            "late": late + self._aligner.restarts.held,
            "missing": max(missing - unusable, 0),
            "bad": wild + unusable + self.cutter.bad + self._stray_texts,
            "unmatched": unmatched,
            "gaps": gaps,
        }

    def dump(self) -> State:
        return {
            "coders": [coder.dump() for coder in self._coders],
            "timed": self.timed,
            "untimed_rows": self._untimed_rows,
            "plan": self.plan,
            "knows_ticks": self._knows_ticks,
            "stray_texts": self._stray_texts,
            "first_times": self._first_times,
            "aligner": self._aligner.dump(),
            "cutter": self.cutter.dump(),
            "recorder": self._recorder.dump() if self._recorder else None,
        }

    def load(self, state: State) -> None:
        for coder, saved in zip(self._coders, state["coders"], strict=True):
            coder.load(saved)
        self.timed = None if state["timed"] is None else bool(state["timed"])
        self._untimed_rows = count(state["untimed_rows"], 10**18)
        self._notice_times(msgspec.convert(state.get("first_times", []), list[float]))
        self._knows_ticks = bool(state.get("knows_ticks"))  # one saved earlier goes on as it was
        self._stray_texts = count(state.get("stray_texts", 0))
        if state["plan"] is not None:
            self._adopt(msgspec.convert(state["plan"], Plan))
        self._aligner.load(state["aligner"])
        self.cutter.load(state["cutter"])
        if self._recorder:
            self._recorder.load(state["recorder"])
