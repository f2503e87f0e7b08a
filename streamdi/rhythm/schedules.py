"""A schedule is each signal's mean at each phase of a rhythm, such as office hours.

A forecast learns a sharp shape only turn by turn, and meanwhile any signal that follows it too
would pass for a cause. Once it is taken off, what is left of two unrelated signals is unrelated,
and a linear link is the same link.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.prepare import Excerpt
from streamdi.rhythm.maps import MOST_PHASES, Rhythm

_MOST_STEPS = 6  # of a long schedule within a record, which holds under two turns of it


class Schedule(NamedTuple):
    rhythm: Rhythm
    means: Floats
    """[phase, signal]"""

    def at(self, rows: Excerpt) -> Floats:
        return self.means[self.rhythm.phases(rows)]


def _means_by(groups: NDArray[np.intp], series: Floats, size: int = 0) -> Floats:
    counts = np.bincount(groups, minlength=size)
    return np.bincount(groups, series, size) / np.maximum(counts, 1)


def from_other_turns(series: Floats, phases: NDArray[np.intp]) -> Floats:
    """Each row's forecast by the mean of the others at its phase."""
    others = np.maximum(np.bincount(phases) - 1, 1)[phases]
    forecasts: Floats = (np.bincount(phases, series)[phases] - series) / others
    return forecasts


def _phase_means(series: Floats, turns: Floats, phases: NDArray[np.intp], size: int) -> Floats:
    """The classical decomposition, with a trend drawn through the means of the turns."""
    turn = np.unique(np.floor(turns - turns[0]), return_inverse=True)[1]
    rank = min(turn[-1] // 2 + 1, len(series) // 2)

    def tamed(values: Floats, room: float) -> Floats:
        """What lies beyond the values that come again in half the turns is a spike."""
        low, high = np.partition(values, (rank, -1 - rank))[[rank, -1 - rank]]
        return np.clip(values, low - room * (high - low), high + room * (high - low))

    series, middles, means = tamed(series, 1), _means_by(turn, turns), np.zeros(size)
    for _ in range(3):  # a part of a turn has a mean of its own until the shape is known
        trend = np.interp(turns, middles, _means_by(turn, series - means[phases]))
        means = _means_by(phases, tamed(series - trend, 0), size)
    return means


def schedule_of(rows: Excerpt, rhythm: Rhythm) -> Schedule:
    turns, phases = rhythm.positions(rows) / rhythm.period, rhythm.phases(rows)
    means = np.zeros((round(rhythm.period), rows.values.shape[1]))
    for own, series in zip(means.T, rows.values.T, strict=True):
        if (known := ~np.isnan(series)).any():
            own[:] = _phase_means(series[known], turns[known], phases[known], len(own))
    return Schedule(rhythm, means)


def taken_off(rows: Excerpt, rhythms: Iterable[Rhythm]) -> tuple[Excerpt, list[Schedule]]:
    schedules = []
    for rhythm in rhythms:
        schedules.append(schedule_of(rows, rhythm))
        rows = rows._replace(values=rows.values - schedules[-1].at(rows))
    return rows, schedules


def without(rows: Excerpt, rhythm: Rhythm) -> Excerpt:
    """Rows in which nothing of the rhythm is left, even if its shape changes from turn to turn."""
    if rhythm.period > MOST_PHASES:  # they hold only a few of its steps: take the run between two
        sizes = np.nan_to_num(np.abs(np.diff(rows.values, axis=0)))
        steps = 1 + np.argsort(sizes, axis=0, kind="stable")[-_MOST_STEPS:].ravel()
        ends = np.sort([0, *steps, len(rows.values)])
        return rows.part(slice(*ends[np.diff(ends).argmax() :][:2]))
    positions = rhythm.positions(rows)
    before = np.searchsorted(positions, positions - rhythm.period - 0.5).clip(0, len(positions) - 1)
    is_there = np.abs(positions - positions[before] - rhythm.period) <= 0.5
    less = rows.values - rows.values[before]
    return rows._replace(values=np.where(is_there[:, None], less, np.nan))
