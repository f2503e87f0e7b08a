"""What the pair monitor and the graph share: taking raw readings."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamdi import _checks as check
from streamdi._frames import array_of
from streamdi._state import Saveable
from streamdi.inference import BET_RECIPES, MIN_WINDOW, Fault, TwinTap, Warden, step_span
from streamdi.prepare import (
    MAX_BINS,
    SECOND,
    Duration,
    Pipeline,
    Rows,
    Time,
    Timeline,
    Timing,
    is_bare,
    parse_rule,
    seconds,
    spell,
)
from streamdi.reports import Incident, IncidentChange, change_of, incident_of


def _microseconds(duration: float | None) -> int | None:
    return None if duration is None else round(duration * SECOND)


def _checked_window(window: int | Duration | None) -> int | str | None:
    """A number of samples; or a duration as text, which tells the two apart when saved."""
    if isinstance(window, str) and window.strip().isdecimal():
        window = int(window)
    if window is None or is_bare(window):
        return check.whole_or_none("window", window, MIN_WINDOW, check.MAX_WINDOW)
    length = seconds("window", window)
    return window if isinstance(window, str) else f"{length}s"


_FINEST_STEP = (
    "Times are kept to the microsecond. If the readings are closer than that, delays are right in "
    "samples but not in time."
)
_EVENTS = (
    "Events are not counted on a grid, so their link was not tested. Leave out the settings that "
    'need one; every="tick" names them.'
)
_RESTARTED = (
    "The clock started again. Each stretch was laid after the last, with no lag across a join, so "
    "the times after the first stretch are not the clock's own."
)


class Observer(Saveable):
    _recipes = BET_RECIPES
    _twin_tap: TwinTap | None = None

    def _set_analysis(
        self, depth: int, max_delay: int | None, window: int | Duration | None, alpha: float
    ) -> None:
        self.depth = check.whole("depth", depth, 0, check.MAX_DEPTH)
        self.max_delay = check.whole_or_none("max_delay", max_delay, 1, check.MAX_WATCHED_DELAY)
        self.window = _checked_window(window)
        self.alpha = check.probability("alpha", alpha)

    def _set_preparation(
        self,
        signals: Sequence[str],
        rule: str | Sequence[str],
        bins: int,
        every: Duration | None,
        stale_after: Duration | None,
        lateness: Duration | None,
        period: Duration | None,
        bridge_gaps: bool = False,
        notice_cycles: bool = False,
        for_forecasts: bool = False,
        given: int = 0,
        counts_steps: tuple[str, ...] = (),
    ) -> None:
        """`counts_steps` names what else was asked for that needs a grid."""
        check.one_of("bridge_gaps", bridge_gaps, (False, True))
        self.rule = rule if isinstance(rule, str) else tuple(rule)
        self.bins = check.whole("bins", bins, 2, MAX_BINS)
        self.every = str(every) if every in ("join", "tick") else seconds("every", every)
        self.stale_after = seconds("stale_after", stale_after)
        self.lateness = seconds("lateness", lateness, zero=True)
        self.period = seconds("period", period)
        self.bridge_gaps = bool(bridge_gaps)
        rules = [self.rule] * len(signals) if isinstance(self.rule, str) else self.rule
        if len(rules) != len(signals):
            raise ValueError(
                f"rule must be one rule, or one for each of the {len(signals)} signals"
            )
        grid = None if isinstance(self.every, str) else _microseconds(self.every)
        timing = Timing(
            *(grid, every == "join", _microseconds(self.stale_after), self.bridge_gaps, given),
            self._use_of_ticks(for_forecasts, counts_steps),
        )
        self._numbers = {name: number for number, name in enumerate(signals)}
        self._pipeline = Pipeline(
            signals,
            [parse_rule(text, self.bins) for text in rules],
            timing,
            self._take,
            lateness=_microseconds(self.lateness),
            period=self.period,
            longest_break=step_span(self.max_delay or self._recipe.near_reach) + self.depth + 4,
            notice_cycles=notice_cycles,
            with_levels=True,
            for_forecasts=for_forecasts,
            finest_phase=self._recipe.finest_phase,
            needs_times=f"window={self.window!r}" if isinstance(self.window, str) else None,
            deliver_ticks=self._take_ticks,
        )

    def _use_of_ticks(
        self, for_forecasts: bool, counts_steps: tuple[str, ...]
    ) -> Literal["never", "if_fit", "always"]:
        asked = [*counts_steps, *["rule, bins or model"] * (not for_forecasts)]
        asked += [n for n in ("max_delay", "period", "stale_after", "bridge_gaps") if vars(self)[n]]
        if self.every != "tick":
            return "never" if asked or self.every else "if_fit"
        if asked:
            raise ValueError(f'every="tick" uses no grid, and {asked[0]} needs one')
        return "always"

    @property
    def _tick_window(self) -> tuple[int | None, int | None]:
        """In ticks, or else in microseconds."""
        if isinstance(self.window, str):
            return None, _microseconds(seconds("window", self.window))
        return self.window, None

    def _steps_in_window(self) -> int | None:
        """For a window that is a duration, once the step is known."""
        plan = self._pipeline.plan
        if plan is None or not isinstance(self.window, str):
            return None
        return round(plan.steps_in((seconds("window", self.window) or 0) * SECOND))

    @property
    def _window_steps(self) -> int | None:
        """The step is known only after some readings, too late to refuse a duration."""
        if not isinstance(self.window, str):
            return self.window
        steps = self._steps_in_window()
        return None if steps is None else min(max(steps, MIN_WINDOW), check.MAX_WINDOW)

    def _setting_notes(self) -> tuple[str, ...]:
        if (plan := self._pipeline.plan) and plan.feeds:
            return (_RESTARTED,) * (self._pipeline.restarts > 0)
        is_finest = self._pipeline.step_seconds == 1 / SECOND
        has_restarted = self._pipeline.restarts > 0
        notes = (_FINEST_STEP,) * is_finest + (_RESTARTED,) * has_restarted
        return self._window_notes() + notes + (_EVENTS,) * bool(plan and self._pipeline.has_events)

    def _window_notes(self) -> tuple[str, ...]:
        asked, taken = self._steps_in_window(), self._window_steps
        if asked is None or asked == taken:
            return ()
        length = spell(seconds("window", self.window) or 0)
        limit = "fewest" if taken == MIN_WINDOW else "most"
        return (
            f"A window of {length} would hold {asked:,} sample{'s' * (asked != 1)}, "
            f"so it was set to {taken:,}, the {limit} that it may hold.",
        )

    def _timeline(self) -> Timeline:
        plan, timed = self._pipeline.plan, bool(self._pipeline.timed)
        if plan is None:
            raise ValueError("there are rows, but no plan of the steps")
        period = self.period and self.period * (SECOND if timed else 1) / plan.step
        return Timeline(timed, plan.step, period)

    def _take(self, rows: Rows) -> None:
        raise NotImplementedError

    def _take_ticks(self, values: check.Floats, times: NDArray[np.int64]) -> None:
        raise NotImplementedError

    def _number_of(self, signal: str) -> int:
        number = self._numbers.get(signal)
        if number is None:
            known = check.shown(list(self._numbers), 200)
            raise ValueError(f"there is no signal {check.shown(signal)}: the signals are {known}")
        return number

    def observe(self, signal: str, value: Any, time: Time) -> None:
        """Take one `signal`'s reading at `time`. The `value` is a number, a boolean, a label, or
        None for missing. The word "event" says only that something happened then."""
        self._pipeline.add_reading(self._number_of(signal), value, time)

    def observe_many(
        self, signal: str | Sequence[str], values: ArrayLike, times: ArrayLike
    ) -> None:
        """A loop of `observe` over `values` and `times`, all or nothing. `signal` is one name, or
        a name for each reading."""
        if isinstance(signal, str):
            numbers = np.full(np.size(times), self._number_of(signal), np.int64)
        else:
            numbers = np.array([self._number_of(name) for name in array_of(signal)], np.int64)
        self._pipeline.add_readings(numbers, values, times)

    def advance(self, time: Time) -> None:
        """Declare that no reading before `time` is still to come, so that a quiet signal does
        not hold up the others."""
        self._pipeline.advance(time)

    @property
    def _warden(self) -> Warden | None:
        raise NotImplementedError

    def _incidents(self, faults: Iterable[Fault]) -> tuple[Incident, ...]:
        names, step = list(self._numbers), self._pipeline.step_seconds
        return tuple(incident_of(fault, names, step) for fault in faults)

    def incident_changes(self) -> list[IncidentChange]:
        """The incidents that opened or closed since the last call; at most the last 1,000."""
        self._pipeline.drain()
        if not (self._warden and self._warden.unread):
            return []
        unread = self._incidents(self._warden.unread)
        self._warden.unread.clear()
        return list(map(change_of, unread))

    def flush(self) -> None:
        """Use every reading taken so far, ending any warm-up. Call it at the end of the data."""
        self._pipeline.flush()
