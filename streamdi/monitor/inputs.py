"""Recorded rows as the forecasts take them: with the given signals' channels, and off schedule."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import msgspec
import numpy as np

from streamdi._checks import Floats
from streamdi._state import State
from streamdi.ctw import X, Y
from streamdi.forecast import Cycle, checked_channels, plain_channels, with_channels
from streamdi.prepare import (
    MOST_PHASES,
    SCHEDULE_TURNS,
    Record,
    Schedule,
    calmest_run,
    less_last_turn,
    loaded_schedule,
    repeats,
    schedule_of,
    shared_schedules,
    surprise_sizes,
)

Trial: TypeAlias = Callable[[Floats], list[float]]
"""From rows to the evidence that they alone hold for a lead, by target."""

_POSITION = 2


def _schedule_of(rows: Floats, period: float) -> Schedule:
    levels = schedule_of(np.delete(rows, _POSITION, axis=1), rows[:, _POSITION], period).levels
    return Schedule(period, np.insert(levels, _POSITION, 0, axis=1))


def _less(rows: Floats, schedule: Schedule | None) -> Floats:
    return rows if schedule is None else rows - schedule.at(rows[:, _POSITION])


def _shared_period(rows: Floats, cycles: Sequence[Cycle], tried: Sequence[float]) -> float:
    if not tried:
        return 0
    smooth = [cycle.period for cycle in cycles]
    return max(shared_schedules(rows[:, :_POSITION], rows[:, _POSITION], smooth, tried))


def _repeats(rows: Floats) -> list[float]:
    return sorted({lag for own in repeats(rows[:, :_POSITION], rows[:, _POSITION]) for lag in own})


class Inputs:
    def __init__(self, record: Record, given: int, calendar: Sequence[float]) -> None:
        self._record, self._given, self._calendar = record, given, calendar
        self.channels = plain_channels(given)
        self.needs_schedule = [False, False]
        """By target: whether the pair shares a schedule, without which no lead shows."""
        self._schedule: Schedule | None = None

    @property
    def schedule_period(self) -> float:
        """Of the schedule that is taken off; 0 if none is."""
        return self._schedule.period if self._schedule else 0.0

    def take_off(self, period: float) -> None:
        """From now on, the schedule that the record shows at that period; none for 0."""
        self._schedule = _schedule_of(self._recorded(), period) if period else None

    def of(self, rows: Floats) -> Floats:
        """For the rows that follow the record's."""
        if self._given:
            earlier = self._record.last(max(channel.behind for channel in self.channels))
            rows = with_channels(np.concatenate([earlier, rows]), self.channels)[len(earlier) :]
        return _less(rows, self._schedule)

    def _recorded(self) -> Floats:
        return with_channels(self._record.recent(), self.channels)

    def recent(self) -> Floats:
        """The record's own rows."""
        return _less(self._recorded(), self._schedule)

    def review(self, cycles: Sequence[Cycle], trial: Trial, needed: float) -> float:
        """The period of a schedule that should be taken off, or 0. Also sets `needs_schedule`.

        It is left in if the lead also shows without it, since a real link is then measured and
        watched far better. It is also left in on a cycle that was only found in the data: that may
        be an experiment's, with the source as its cause.
        """
        known = [cycle.period for cycle in cycles if not cycle.tracked]
        rows, was_off = self._recorded(), self.schedule_period
        # Putting one back costs the history, and taking off one that has ended does no harm.
        on_known = max(_shared_period(rows, cycles, known), was_off)
        period = on_known or _shared_period(rows, cycles, _repeats(rows))
        without = [trial(apart) for apart in self._without_long_schedules(rows)]
        self.needs_schedule = [any(found[t] < needed for found in without) for t in (X, Y)]
        if not period:
            return 0
        apart = less_last_turn(rows, rows[:, _POSITION], period)
        apart[:, _POSITION] = rows[:, _POSITION]
        bar = needed * (2 if was_off else 1)
        shows = [evidence > bar for evidence in trial(apart)]
        # Until the week has come round twice, a weekend off is as good as a shared event.
        is_early = any(
            period < longer <= MOST_PHASES
            and len(rows) <= SCHEDULE_TURNS * longer < self._record.size
            for longer in known
        )
        self.needs_schedule = [
            is_early or needs or not is_shown
            for needs, is_shown in zip(self.needs_schedule, shows, strict=True)
        ]
        return period if on_known and not (any(shows) and shows[np.argmax(trial(rows))]) else 0

    def _without_long_schedules(self, rows: Floats) -> Iterator[Floats]:
        """For each shared schedule that cannot be taken off live: rows that are free of it."""
        if self._record.shares_a_long_schedule(self._calendar):
            # The rows then hold only a few of its steps, and a real link shows between them.
            yield rows[calmest_run(rows[:, :_POSITION])]
        if (levels := self._record.monthly_levels(rows)) is not None:
            yield rows - levels

    def spreads(self, cycles: Sequence[Cycle], classes: int) -> Schedule | None:
        """The schedule that the sizes of both signals' surprises keep to, if any, in classes."""
        rows = self.recent()
        sizes = np.column_stack([surprise_sizes(rows[:, :_POSITION]), rows[:, _POSITION]])
        tried = [cycle.period for cycle in cycles if not cycle.tracked] + _repeats(sizes)
        period = _shared_period(sizes, (), tried)
        if not period:
            return None
        return schedule_of(sizes[:, :_POSITION], sizes[:, _POSITION], period).in_classes(classes)

    def dump(self) -> State:
        return {
            "channels": self.channels,
            "schedule": self._schedule,
            "needs_schedule": self.needs_schedule,
        }

    def load(self, state: State, reach: int) -> None:
        self.channels = checked_channels(state["channels"], self._given, reach)
        self.needs_schedule = list(msgspec.convert(state["needs_schedule"], tuple[bool, bool]))
        width = _POSITION + 1 + len(self.channels)
        self._schedule = loaded_schedule(state["schedule"], width, -1e155, 1e155)
        if self._schedule:
            self._schedule.levels[:, _POSITION] = 0
