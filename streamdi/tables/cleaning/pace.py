"""How far apart a signal's readings are, and the rows that would hide that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from streamdi._checks import Floats
from streamdi.tables.cleaning.spool import Chunk, Spool
from streamdi.tables.time import DAY

OTHER_PACE = 1.8
"""A spacing this many times another is another pace: a doubled one is, and jitter is not."""
_STEADY = 0.2  # how far from their median most spacings of a steady pace are
_JITTER = 0.01
_FEWEST_SLOW = 12  # spacings in a row; fewer are outages
_FEWEST_FAST = 0.03  # of the spacings; fewer are stray rows
_OFF_STEP = 0.75  # of a step: a blank row that is nearer than this to another is not a sample
_SAMPLED = 8192
_MOST_MONTHS = 12_000
_FEWEST_MONTHS = 6
_SAME_HOUR = 2 * 3_600  # daylight saving moves a stamp by one, and a late run by a little more
_ON_THE_HOUR = 0.95  # of the stamps: a market closes early on some days
_EARLIEST_MIDNIGHT = 11 * 3_600  # in UTC; New Zealand's, in summer


def _is_steady(spacings: Floats) -> bool:
    return bool((np.abs(spacings / np.median(spacings) - 1) <= _STEADY).mean() >= 0.6)


def without_jitter(step: float) -> float:
    """The whole minutes, or else the two digits, that a measured step is close to."""
    nearby = 60.0 * round(step / 60), float(f"{step:.2g}")
    return next((near for near in nearby if abs(near - step) <= _JITTER * step), step)


@dataclass
class Pace:
    """Of one signal's usable readings."""

    first: float = np.inf
    last: float = -np.inf
    readings: int = 0
    longest: float = 0
    spacings: Floats = field(default_factory=lambda: np.empty(0))
    """A sample of those above zero."""
    walls: Floats = field(default_factory=lambda: np.empty(0))
    """The first wall times."""

    @property
    def step(self) -> float | None:
        if not len(self.spacings):
            return None
        step = float(np.quantile(self.spacings, 0.5, method="lower"))
        return round(step, 6) if step > 1e-3 else float(f"{step:.4g}")

    @property
    def months(self) -> int:
        """How many calendar months make its step; 0 if it is no calendar step."""
        walls = np.unique(self.walls)
        if not _FEWEST_MONTHS <= len(walls) < _MOST_MONTHS or (self.step or 0) < 27 * DAY:
            return 0
        apart = np.diff(_month_numbers(walls))
        months = int(np.median(apart))
        return months if months in (1, 3, 6, 12) and (apart >= months).all() else 0

    @property
    def skips_weekends(self) -> bool:
        weekdays = np.unique(np.round((self.walls - self.walls[:1]) / DAY) % 7)
        return self.step == DAY and len(weekdays) <= 5 and len(self.walls) > 7

    @property
    def time_of_day(self) -> float | None:
        """When its readings are stamped, if there is one a day at most, and always about then."""
        if (self.step or 0) < DAY - _SAME_HOUR or len(self.walls) < _FEWEST_MONTHS:
            return None
        apart = (self.walls - self.walls[0] + DAY / 2) % DAY - DAY / 2
        usual = float(np.quantile(apart, 0.5, method="lower"))
        is_fixed = (np.abs(apart - usual) <= _SAME_HOUR).mean() >= _ON_THE_HOUR
        return float(self.walls[0] + usual) % DAY if is_fixed else None

    def day_start(self, is_utc: bool) -> float:
        """Its stamps less this are its dates. In UTC, a midnight in the east is the day before."""
        hour = self.time_of_day or 0
        days = np.round((self.walls - hour) / DAY)

        def fits(days: Floats) -> bool:
            weekdays, dates = (days + 3) % 7, days.astype(np.int64).astype("datetime64[D]")
            is_first = dates == dates.astype("datetime64[M]")
            return bool((weekdays < 5).all() if self.skips_weekends else is_first.all())

        may_be_midnight = is_utc and hour >= _EARLIEST_MIDNIGHT and not hour % 900
        is_unruled = not self.skips_weekends and (self.step or 0) < 27 * DAY
        return hour - DAY * (may_be_midnight and (is_unruled or fits(days + 1)))

    def quickens_from(self, step: float) -> bool:
        """Whether it keeps to this step, but for a stretch that is faster."""
        is_fast = self.spacings * OTHER_PACE <= step
        rest = self.spacings[~is_fast & (self.spacings < OTHER_PACE * step)]
        is_enough = min(is_fast.sum(), len(rest)) >= _FEWEST_SLOW
        return bool(is_enough and is_fast.mean() >= _FEWEST_FAST and _is_steady(rest))


def find_paces(spool: Spool, count: int) -> list[Pace]:
    paces = [Pace() for _ in range(count)]
    for chunk in spool:
        for signal, column, rows in chunk.signals():
            pace, usable = paces[signal], np.isfinite(chunk.values[column, rows])
            times = chunk.times[rows][usable]
            if len(times):
                apart = np.diff(times, prepend=pace.last if pace.readings else np.nan)
                pace.spacings = np.append(pace.spacings, spool.thinned(apart[apart > 0], _SAMPLED))
                pace.first, pace.last = min(pace.first, times.min()), max(pace.last, times.max())
                pace.readings += len(times)
                pace.longest = np.fmax.reduce(apart, initial=pace.longest)
                if room := _MOST_MONTHS - len(pace.walls):
                    pace.walls = np.append(pace.walls, (times + chunk.offsets[rows][usable])[:room])
    return paces


def _month_numbers(walls: Floats) -> Floats:
    return np.floor(walls).astype("datetime64[s]").astype("datetime64[M]").astype(float)


def on_dates(chunk: Chunk, day_starts: Sequence[float]) -> Chunk:
    starts = np.full(len(chunk.times), float(day_starts[0]))
    for signal, column, index in chunk.signals():
        rows = np.arange(len(starts))[index]
        is_own = np.isfinite(chunk.values[column, rows]) | (len(chunk.values) == 1)
        starts[rows[is_own]] = day_starts[signal]
    dates = DAY * np.round((chunk.times + chunk.offsets - starts) / DAY)
    return chunk._replace(times=dates, offsets=np.zeros(len(dates)))


def on_month_starts(chunk: Chunk, months: int) -> Chunk:
    numbers = _month_numbers(chunk.times + chunk.offsets) // months * months
    starts = numbers.astype(np.int64).astype("datetime64[M]").astype("datetime64[s]")
    return chunk._replace(times=starts.astype(float), offsets=np.zeros(len(starts)))


def without_others_rows(chunk: Chunk, step: float) -> Chunk:
    """A blank row on the step is a missing sample. Between steps, it is another sensor's row."""
    apart = np.abs(np.diff(chunk.times, prepend=-np.inf, append=np.inf))
    is_near = np.minimum(apart[:-1], apart[1:]) < _OFF_STEP * step
    return chunk.take(~(is_near & np.isnan(chunk.values).all(axis=0)))


class SlowStretches:
    """Takes out the readings of stretches at a steady pace that is slower than the step. Held on
    the step's grid, they would pass for many samples."""

    def __init__(self, steps: Sequence[float]) -> None:
        self._steps = steps
        self.found = Pace()

    def may_be_in(self, paces: Sequence[Pace]) -> bool:
        pairs = zip(paces, self._steps, strict=True)
        return any(pace.longest >= OTHER_PACE * step for pace, step in pairs)

    def removed(self, chunk: Chunk) -> Chunk:
        values, touched = chunk.values.copy(), np.zeros(len(chunk.times), bool)
        for signal, column, index in chunk.signals():
            rows = np.arange(len(touched))[index][np.isfinite(values[column, index])]
            apart = np.diff(chunk.times[rows])
            edges = np.flatnonzero(
                np.diff(apart >= OTHER_PACE * self._steps[signal], prepend=False, append=False)
            )
            runs = edges.reshape(-1, 2)
            for start, end in runs[runs[:, 1] - runs[:, 0] >= _FEWEST_SLOW]:
                if _is_steady(apart[start:end]):
                    # The reading at either end also belongs to the faster stretch beside it.
                    slow = rows[start + (start > 0) : end + (end == len(apart))]
                    values[column, slow], touched[slow] = np.nan, True
                    self._note(chunk.times[slow], apart[start:end])
        return chunk._replace(values=values).take(~(touched & np.isnan(values).all(axis=0)))

    def _note(self, times: Floats, spacings: Floats) -> None:
        found = self.found
        found.first, found.last = min(found.first, times[0]), max(found.last, times[-1])
        found.readings += len(times)
        found.spacings = np.append(found.spacings, spacings)[:_SAMPLED]
