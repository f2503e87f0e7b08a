"""Schedules by the month, such as a pay day. Months differ in length, so no period fits them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.prepare.clock import DAY
from streamdi.prepare.schedule import (
    DAYS_A_WEEK,
    FEWEST_PHASES,
    MOST_PHASES,
    schedule_of,
    shared_schedules,
)

_LONGEST_MONTH = 31


def _calendars(times: NDArray[np.int64], step: int) -> Iterator[tuple[Floats, float]]:
    """Positions at which every month is as long as the longest, and that length, in steps.

    Days are counted from the month's start and from its end; and if some days of the week have no
    rows, as on an exchange, also without those.
    """
    days = (times // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    weekdays = (times // DAY + 3) % DAYS_A_WEEK  # 1970 began on a Thursday
    in_use = tuple((np.bincount(weekdays, minlength=DAYS_A_WEEK) > 0).tolist())
    for counted in sorted({in_use, (True,) * DAYS_A_WEEK}):
        length = 4 * sum(counted) + min(sum(counted), _LONGEST_MONTH % DAYS_A_WEEK)
        gone = np.busday_count(months.astype(days.dtype), days, weekmask=counted)
        left = np.busday_count(days, (months + 1).astype(days.dtype), weekmask=counted)
        for day in gone, -left:
            padded = (months - months[0]).astype(np.int64) * length + day + times % DAY / DAY
            yield (padded - padded[0]) * (DAY / step), length * DAY / step


def _unrest(values: Floats) -> Floats:
    unrest: Floats = np.nansum(np.abs(np.diff(values, axis=0)), axis=0)
    return unrest


def monthly_levels(values: Floats, times: NDArray[np.int64], step: int) -> Floats | None:
    """[row, signal]: what the month and the week add to the signals that share a monthly schedule,
    and 0 for the others. None if none do. Times are in microseconds."""
    if not FEWEST_PHASES <= _LONGEST_MONTH * DAY / step <= MOST_PHASES:
        return None
    # A strong week would drown the month.
    positions, week = (times - times[0]) / step, DAYS_A_WEEK * DAY / step
    weekly = schedule_of(values, positions, week).at(positions)
    values = values - weekly
    calendars = list(_calendars(times, step))
    keeps = np.any([shared_schedules(values, at, (), [month]) for at, month in calendars], axis=0)
    if not keeps.any():
        return None
    # Each takes its own calendar: one may fall on a month's last day, and the other on its second.
    tried = np.array([schedule_of(values, at, month).at(at) for at, month in calendars])
    best = np.argmin([_unrest(values - levels) for levels in tried], axis=0)
    levels: Floats = (weekly + tried[best, :, np.arange(len(best))].T) * keeps
    return levels
