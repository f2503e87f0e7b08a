"""How readings become rows, decided from the first readings' times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.prepare.clock import DAY, SECOND, UNITS
from streamdi.prepare.values import LARGEST_NUMBER

Readings: TypeAlias = tuple[NDArray[np.int64], Floats]

NO_GAPS = 1 << 61
MEASURED_TIMES = 64
"""Fewer than any plan waits for, so that batches change nothing."""
_LONGEST_STEP = round(10 * UNITS["y"] * SECOND)
_MONTH = UNITS["mo"] * SECOND
_LONGEST_HOLD_STEPS = 10_000
_LONGEST_HOLIDAY = 8 * DAY
_OFF_STEP = 0.75  # of a step: nearer rows are not each a sample
_STRAY_ROWS = 0.1  # of the readings: fewer such rows hardly move the step
_IN_STEP = 0.95  # of the pair's readings: a given signal that lacks more would spoil most rows
_TRADED = 0.75  # of the pair's trading days: another market shares more, and a slower signal fewer
_ROUNDING = 1e-3  # of a step: less does not show in a delay
_SURE = 0.02  # of a step: the most that a measured one may be off
_HELD = 0.2  # of a signal's rows repeat the one before, which a measurement's hardly do
_HELD_LEVELS = 5
_CHANGED = 0.99  # of the rows differ from the one before: by chance, two held signals' do not
_STEADY = 0.6  # of the spacings are near the usual one
_FINEST_SHARE = 32  # of the usual time between changes: a finer grid costs rows and delays
_FROM_EACH, _FROM_ANY, _AT_MOST = 16, 100, 20_000
_ROUND_STEPS = np.array(
    [m * 10**p for p in range(7) for m in (1, 2, 5)]
    + [s * SECOND for s in (10, 15, 20, 30, 60, 120, 300, 600, 900, 1_800, 3_600, 7_200)]
    + [h * DAY // 24 for h in (3, 6, 12, 24, 168)]
)


@dataclass(frozen=True)
class Timing:
    """What the user asked for, in microseconds."""

    every: int | None = None
    join: bool = False
    stale_after: int | None = None
    bridge_gaps: bool = False
    given: int = 0
    """The last so many signals are only conditioned on, and do not set the pace."""
    ticks: Literal["never", "if_fit", "always"] = "never"


FeedKind: TypeAlias = Literal["values", "held", "events", "changes"]


@dataclass(frozen=True)
class Feed:
    """A signal that is taken tick by tick."""

    kind: FeedKind
    """Numbers; numbers of which a repeat is no new sight; bare times; or a switch's changes."""
    size: float
    """Of its first moves."""
    grain: int
    """Of its stamps."""
    keeps_time: bool = False
    """Whether it ticks at a steady beat."""

    def __post_init__(self) -> None:
        if not (0 < self.size < np.inf and 0 < self.grain <= DAY):
            raise ValueError("a feed's size or grain is out of range")


@dataclass(frozen=True)
class Plan:
    mode: Literal["rows", "join", "grid", "ticks"]
    step: int
    gap_after: int
    stale_after: tuple[int, ...]
    ignores_missing: tuple[bool, ...]
    skips_unmatched: bool = False
    exact_step: float = 0.0
    """Where `step` is too far from the truth, as 2 is from 2.5; otherwise 0."""
    feeds: tuple[Feed, ...] = ()
    """For ticks."""
    ages: tuple[int, ...] = ()
    """How old each measurement's value is at a step, on average."""

    def steps_in(self, microseconds: float) -> float:
        """A trading calendar has no steps at the weekend."""
        is_trading = self.skips_unmatched and self.gap_after == _LONGEST_HOLIDAY
        return microseconds / (self.exact_step or self.step) * (5 / 7 if is_trading else 1)


def untimed_plan(width: int, timing: Timing) -> Plan:
    bridged = timing.bridge_gaps
    return Plan("rows", 1, NO_GAPS, (0,) * width, (bridged,) * width, bridged)


def _from_common_start(queues: Sequence[Readings]) -> list[Readings]:
    """Once every signal has begun, and two have had a value: blanks show no pace."""
    firsts = sorted(
        int(times[~np.isnan(values)][:1].min(initial=NO_GAPS)) for times, values in queues
    )
    start = max([firsts[:2][-1], *(times[0] for times, _ in queues if len(times))])
    return [(times[times >= start], values[times >= start]) for times, values in queues]


def opening_readings(
    queues: Sequence[Readings],
    horizon: int | None,
    from_each: int = _FROM_EACH,
    from_any: int = _FROM_ANY,
) -> list[Readings] | None:
    """The readings that the plan rests on; None while more of them may come.

    They are picked by event time alone, so the plan is the same however the signals interleave.
    With no `horizon`, whatever has come must do.
    """
    shared = _from_common_start(queues)

    def nth(count: int) -> list[int]:
        return [int(times[count]) if len(times) > count else NO_GAPS for times, _ in shared]

    end = min(max(*nth(from_each), min(nth(from_any))), *nth(_AT_MOST))
    if end == NO_GAPS and not any(len(times) for times, _ in shared):
        end = min(int(times[_AT_MOST:][:1].min(initial=NO_GAPS)) for times, _ in queues)
    if horizon is not None and horizon <= end:
        return None
    if sum(len(times) > 1 for times, _ in shared) < min(2, len(queues)):
        return [(times[:_AT_MOST], values[:_AT_MOST]) for times, values in queues]
    return [(times[times <= end], values[times <= end]) for times, values in shared]


def _spacings(times: NDArray[np.int64]) -> NDArray[np.int64]:
    apart = np.diff(times)
    return apart[apart > 0]


def is_state(values: Floats) -> bool:
    """A switch or a label, which is commonly sent only when it changes."""
    return bool((values > LARGEST_NUMBER).any()) or set(values.tolist()) <= {0.0, 1.0}


def _round_step(step: float) -> int:
    if step > _ROUND_STEPS[-1]:
        return min(round(step), _LONGEST_STEP)
    return int(_ROUND_STEPS[np.searchsorted(_ROUND_STEPS, 0.85 * step)])


def _calendar_step(step: float, apart: NDArray[np.int64]) -> float:
    """A month, a quarter or a year at its mean length, which the first few need not show."""
    mean = min((months * _MONTH for months in (1, 3, 6, 12)), key=lambda m: abs(m - step))
    is_uneven = ((apart != step) & (np.abs(apart - step) <= DAY)).any()
    return mean if is_uneven and abs(mean - step) < 1.5 * DAY else step


def _is_trading_calendar(times: NDArray[np.int64]) -> bool:
    is_daily = len(times) > 7 and abs(np.median(np.diff(times)) - DAY) < DAY / 20
    return bool(is_daily and len(np.unique(times // DAY % 7)) <= 5)


def _join_plan(times: NDArray[np.int64], width: int, timing: Timing) -> Plan:
    apart = np.diff(times) if len(times) > 1 else np.array([SECOND])
    step, skips_unmatched = float(np.median(apart)), timing.bridge_gaps
    if _is_trading_calendar(times):
        gap_after, skips_unmatched = float(_LONGEST_HOLIDAY), True
    elif (
        step > 0 and (apart > 0.7 * step).mean() >= 0.97 and (apart < 1.3 * step).mean() >= _STEADY
    ):
        step = _calendar_step(step, apart)
        gap_after = 1.5 * step
    else:
        usual = float(np.quantile(_spacings(times), 0.9)) if apart.any() else SECOND
        step, gap_after = max(float(np.minimum(apart, 3 * usual).mean()), 1), 20 * usual
    if timing.stale_after is not None:
        gap_after = timing.stale_after
    return Plan(
        "join",
        min(round(step), _LONGEST_STEP),
        NO_GAPS if timing.bridge_gaps else min(round(gap_after), NO_GAPS),
        (0,) * width,
        (timing.bridge_gaps,) * width,
        skips_unmatched,
    )


def _fresh_times(times: NDArray[np.int64], values: Floats) -> NDArray[np.int64]:
    """Without the repeats of a value that was filled forward. A signal that rests at one level, or
    is coarsely rounded, repeats itself too, and truly."""
    changes = np.abs(np.diff(values, prepend=np.nan))
    sizes, is_repeat = changes[changes > 0], changes == 0
    if is_repeat.sum() <= _HELD * len(values) or len(np.unique(values[is_repeat])) < _HELD_LEVELS:
        return times
    return times[~is_repeat] if np.median(sizes) > 1.5 * sizes.min() else times


def _with_ages(plan: Plan, usable: Sequence[Readings]) -> Plan:
    """For a join."""
    ages = []
    for times, values in usable:
        fresh = times if is_state(values) else _fresh_times(times, values)
        held = times - fresh[np.searchsorted(fresh, times, "right") - 1]
        ages.append(round(float(held.sum()) / max(len(held), 1)))
    return replace(plan, ages=tuple(ages))


def _mean_age(times: NDArray[np.int64], step: int, stale_after: int) -> int:
    """Of the value that is held at each step."""
    first, until = -(-times[:-1] // step), -(-times[1:] // step)
    steps = np.where(np.diff(times) <= stale_after, until - first, 0)
    ages = first * step - times[:-1] + (steps - 1) * (step / 2)
    return round(float(ages @ steps) / max(int(steps.sum()), 1))


def _grid_plan(queues: Sequence[Readings], usable: Sequence[Readings], timing: Timing) -> Plan:
    spacings = [_spacings(times) for times, _ in usable]
    states = [is_state(values) for _, values in usable]
    step = timing.every
    if step is None:
        usual = [
            (float(np.median(s)), state)
            for s, state in zip(spacings[: len(queues) - timing.given], states, strict=False)
            if len(s)
        ]
        sampled = [spacing for spacing, state in usual if not state]
        # The slower of two signals sets the pace; among many, one laggard should not.
        pace = (
            np.quantile(sampled, 0.8, method="higher")
            if sampled
            else min(usual, default=(SECOND,))[0]
        )
        step = _round_step(float(pace))
    longest = min(_LONGEST_HOLD_STEPS * step, 1 << 58)
    stale_after = [
        longest
        if state or not len(apart) or timing.bridge_gaps
        else min(max(10 * step, 10 * round(np.quantile(apart, 0.9))), longest)
        for apart, state in zip(spacings, states, strict=True)
    ]
    if timing.stale_after is not None:
        stale_after = [timing.stale_after] * len(queues)
    # Two clocks in one table leave each column blank on the other's rows. That is no outage.
    sparse = [len(kept[0]) < 0.75 * len(all_[0]) for kept, all_ in zip(usable, queues, strict=True)]
    ignores = tuple(timing.bridge_gaps or blank for blank in sparse)
    ages = tuple(
        0 if state else _mean_age(_fresh_times(*own), step, most)
        for own, state, most in zip(usable, states, stale_after, strict=True)
    )
    return Plan("grid", step, NO_GAPS, tuple(stale_after), ignores, ages=ages)


def _has_rows_between(rows: NDArray[np.int64], readings: NDArray[np.int64]) -> bool:
    """Whether blank rows lie between the steps, as those of another sensor in the table do."""
    if len(readings) <= _FROM_EACH:
        return False
    near = (_spacings(rows) < _OFF_STEP * np.median(np.diff(readings))).sum()
    own = (np.diff(readings) < _OFF_STEP * np.median(np.diff(readings))).sum()
    return bool(near - own > _STRAY_ROWS * len(readings))


def _keeps_step(pair: NDArray[np.int64], given: NDArray[np.int64]) -> bool:
    shared = np.isin(pair, given).sum()
    if _is_trading_calendar(pair) and len(given):  # a grid would make samples of the weekends
        return bool(shared >= _TRADED * max((pair >= given[0]).sum(), 1))
    return bool(shared >= _IN_STEP * max(len(pair), len(given)))


def _step_of_changes(usable: Sequence[Readings], share_rows: bool) -> int | None:
    """For signals that are written only when they change: a step that keeps the changes apart.

    Each value lasts until the next, so such rows are no even steps, and no gaps either.
    """
    times = np.unique(np.concatenate([times for times, _ in usable]))
    if len(times) <= _FROM_EACH or _is_trading_calendar(times):
        return None
    apart, changes = np.diff(times), [np.diff(values) != 0 for _, values in usable]
    usual = float(np.median(apart))
    is_even = np.abs(apart / usual - 1) < 1 - _OFF_STEP
    if share_rows:
        changed = np.concatenate([t[1:][c] for (t, _), c in zip(usable, changes, strict=True)])
        is_each_a_change = len(np.unique(changed)) >= _CHANGED * len(apart)
        are_states = all(is_state(values) for _, values in usable)
        # The changes of other switches in the table make rows too.
        is_on_change = is_each_a_change or (are_states and is_even.mean() < _STEADY)
        is_on_change &= all(c.sum() <= (1 - _HELD) * len(c) for c in changes)
    else:
        is_on_change = all(len(c) and c.mean() >= _CHANGED for c in changes)
        is_on_change &= all(is_state(values) for _, values in usable)
    if is_even.all() or not is_on_change:
        return None
    # The tick of the clock that was polled, or else the shortest spacing that is common.
    tick, short = int(np.gcd.reduce(apart)), float(np.quantile(apart, 0.1, method="lower"))
    step = tick if tick * _FINEST_SHARE >= usual else max(short, usual / _FINEST_SHARE)
    return min(tick if step == tick else round(float(f"{step:.2g}")), _LONGEST_STEP)


def with_exact_step(plan: Plan, first_times: Sequence[float]) -> Plan:
    """Times are rounded to microseconds, and steps capped. The unrounded times show the truth."""
    apart = np.diff(first_times) * SECOND
    if plan.mode != "join" or not len(apart):
        return plan
    # A float keeps an epoch time to a quarter of a microsecond, and a file may give whole ones.
    grain = max(SECOND * float(np.spacing(np.abs(first_times).max())), 1e-9)
    grain = 1 if (np.abs(apart - np.round(apart)) <= grain).all() else grain
    usual = float(np.median(apart))
    even = apart[np.abs(apart - usual) <= 1.5 * grain + (1 - _OFF_STEP) * usual]
    if len(even) < _STEADY * len(apart):
        return plan
    exact, error = float(f"{even.mean():.6g}"), grain / len(even)
    is_off = abs(exact - plan.step) > max(_ROUNDING * exact, error) and error < _SURE * exact
    is_rounded = abs(exact - plan.step) <= 1 or plan.step == _LONGEST_STEP
    return replace(plan, exact_step=exact) if is_off and is_rounded else plan


def choose_plan(queues: Sequence[Readings], timing: Timing) -> Plan:
    """Join if the signals share their timestamps; otherwise sample them on a grid."""
    usable = [(times[~np.isnan(values)], values[~np.isnan(values)]) for times, values in queues]
    if not any(len(times) for times, _ in usable):  # blanks show a pace, if nothing else does
        usable = list(queues)
    if timing.given and timing.every is None and not timing.join:
        in_step = all(_keeps_step(usable[0][0], times) for times, _ in usable[-timing.given :])
        alone = choose_plan(queues[: -timing.given], replace(timing, given=0))
        if alone.mode != "join" or not in_step:
            every = alone.step if alone.mode == "join" else None
            return _grid_plan(queues, usable, replace(timing, every=every))
        return replace(
            alone,
            stale_after=(0,) * len(queues),
            ignores_missing=alone.ignores_missing[:1] * len(queues),
        )
    if timing.every is None:
        times, signals = np.unique(
            np.concatenate([np.unique(times) for times, _ in usable]), return_counts=True
        )
        together = np.array_equal(queues[0][0], queues[-1][0])
        shared = (signals - 1).sum() / max((len(queues) - 1) * len(times), 1)
        is_shared = shared >= (0.45 if together else 0.8)
        if not timing.join and (step := _step_of_changes(usable, is_shared)):
            return _grid_plan(queues, usable, replace(timing, every=step))
        if timing.join or is_shared:
            longest = max((times for times, _ in queues), key=len)
            # A holiday is left out, whether it has no row or a blank one. Among many signals, one
            # that is often blank would take the others' rows with it.
            has_holidays = len(queues) == 2 and _is_trading_calendar(times)
            if not (has_holidays or _has_rows_between(longest, times)):
                return _with_ages(_join_plan(longest, len(queues), timing), usable)
            plan = _join_plan(times, len(queues), timing)
            return replace(plan, ignores_missing=(True,) * len(queues))
    return _grid_plan(queues, usable, timing)
