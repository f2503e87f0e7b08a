"""Recorded rows as the forecasts take them: with the given signals' channels, and off schedule."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import msgspec
import numpy as np

from streamdi._checks import Floats
from streamdi._state import State, fill, real
from streamdi.forecast import Cycle, checked_channels, plain_channels, with_channels
from streamdi.prepare import (
    MOST_PHASES,
    SCHEDULE_TURNS,
    Record,
    Schedule,
    schedule_of,
    shared_schedules,
    whole_multiples,
)

Trial: TypeAlias = Callable[[Floats], list[float]]
"""From rows to the evidence that they hold for a lead, by target."""

_POSITION = 2


def _schedule_of(rows: Floats, period: float) -> Schedule | None:
    if not period:
        return None
    levels = schedule_of(np.delete(rows, _POSITION, axis=1), rows[:, _POSITION], period).levels
    return Schedule(period, np.insert(levels, _POSITION, 0, axis=1))


def _less(rows: Floats, schedule: Schedule | None) -> Floats:
    return rows if schedule is None else rows - schedule.at(rows[:, _POSITION])


def _shared_period(rows: Floats, cycles: Sequence[Cycle], tried: Sequence[float]) -> float:
    if not tried:
        return 0
    smooth = [cycle.period for cycle in cycles]
    return max(shared_schedules(rows[:, :_POSITION], rows[:, _POSITION], smooth, tried))


class Inputs:
    def __init__(self, record: Record, given: int) -> None:
        self._record, self._given = record, given
        self.channels = plain_channels(given)
        self.schedule_period = 0.0
        """Of the schedule that is taken off; 0 if none is."""
        self.needs_schedule = [False, False]
        """By target: whether a lead may rest on a schedule that is still in the rows."""
        self._schedule: Schedule | None = None

    def of(self, rows: Floats) -> Floats:
        """For the rows that follow the record's."""
        if self._given:
            earlier = self._record.last(max(channel.behind for channel in self.channels))
            rows = with_channels(np.concatenate([earlier, rows]), self.channels)[len(earlier) :]
        return _less(rows, self._schedule)

    def _recorded(self) -> Floats:
        return with_channels(self._record.recent(), self.channels)

    def recent(self) -> Floats:
        """The record's own rows. The schedule is taken from them anew."""
        rows = self._recorded()
        self._schedule = _schedule_of(rows, self.schedule_period)
        return _less(rows, self._schedule)

    def review(self, cycles: Sequence[Cycle], trial: Trial, needed: float) -> None:
        """Decide whether a schedule is to be taken off. It counts from the next call of `recent`.

        It is left in if the lead also shows without it, since a real link is then measured and
        watched far better. It is also left in on a cycle that was only found in the data: that may
        be an experiment's, with the source as its cause.
        """
        if not (cycles or self.schedule_period):
            self.needs_schedule = [False, False]
            return
        known = [cycle.period for cycle in cycles if not cycle.tracked]
        found = whole_multiples(cycle.period for cycle in cycles if cycle.tracked)
        rows, was_off = self._recorded(), self.schedule_period
        # Putting one back costs the history, and taking off one that has ended does no harm.
        period = max(_shared_period(rows, cycles, known), was_off)
        self.schedule_period, self.needs_schedule = 0, [False, False]
        if not (schedule := _schedule_of(rows, period or _shared_period(rows, cycles, found))):
            return
        off = trial(_less(rows, schedule))
        bar = needed * (2 if was_off else 1)
        if period and not (max(off) > bar and off[int(np.argmax(trial(rows)))] > bar):
            self.schedule_period = period
        # Until the week has come round twice, a weekend off is as good as a shared event.
        is_early = any(
            schedule.period < longer <= MOST_PHASES
            and len(rows) <= SCHEDULE_TURNS * longer < self._record.size
            for longer in known
        )
        is_in = not self.schedule_period
        self.needs_schedule = [is_early or (is_in and evidence < needed) for evidence in off]

    def dump(self) -> State:
        return {
            "channels": self.channels,
            "schedule": self._schedule and list(self._schedule),
            "needs_schedule": self.needs_schedule,
        }

    def load(self, state: State, reach: int) -> None:
        self.channels = checked_channels(state["channels"], self._given, reach)
        self.needs_schedule = list(msgspec.convert(state["needs_schedule"], tuple[bool, bool]))
        if state["schedule"]:
            self.schedule_period = period = real(state["schedule"][0], 2, MOST_PHASES)
            levels = np.empty((round(period), _POSITION + 1 + len(self.channels)))
            fill(levels, state["schedule"][1], -1e155, 1e155)
            levels[:, _POSITION] = 0
            self._schedule = Schedule(period, levels)
