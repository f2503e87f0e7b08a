"""A rhythm is a map from time to phase: a day, a spectral line, a day of the month."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.prepare import DAY, UNITS, Excerpt, Timeline

HARMONICS = 3
"""A forecast follows a cycle by so many. What they cannot draw is a schedule."""
SHORTEST_CYCLE = 2.2
"""In steps. A shorter one cannot be told from its alias."""
MOST_PHASES = 2048
_LONGEST_CYCLE = 20_000  # steps: a longer one is so slow that the trend and the means follow it


class Rhythm(NamedTuple):
    period: float
    """In steps."""
    origin: Literal["calendar", "spectrum", "repeats", "month", "month's end"] = "calendar"
    weekdays: str = "1111111"
    """Those that a month counts, from Monday."""

    @property
    def is_known(self) -> bool:
        """Otherwise it was found in the data, and may be an experiment's."""
        return self.origin not in ("spectrum", "repeats")

    @property
    def is_tracked(self) -> bool:
        """Its period is an estimate, which a forecast goes on correcting."""
        return self.origin == "spectrum"

    @property
    def harmonics(self) -> int:
        return max(min(HARMONICS, int(self.period / 2)), 1)

    @property
    def has_profile(self) -> bool:
        """Whether it has more phases than its harmonics can draw, and few enough to table."""
        return 2 * self.harmonics + 1.5 < self.period <= MOST_PHASES

    def positions(self, rows: Excerpt) -> Floats:
        """In steps, on a line along which every turn is `period` long."""
        if not self.origin.startswith("month"):
            return rows.positions
        times = rows.times
        days = (times // DAY).astype("datetime64[D]")
        months = days.astype("datetime64[M]")
        first, following = ((months + np.timedelta64(n, "M")).astype(days.dtype) for n in (0, 1))
        day = np.busday_count(first, days, self.weekdays)
        if self.origin != "month":
            day -= np.busday_count(first, following, self.weekdays)
        within = (day * DAY + times % DAY) / rows.timeline.step
        positions: Floats = months.astype(np.int64) * self.period + within
        return positions

    def phases(self, rows: Excerpt) -> NDArray[np.intp]:
        count = round(self.period)
        return np.rint(self.positions(rows) * (count / self.period)).astype(np.intp) % count


def calendar(timeline: Timeline) -> list[Rhythm]:
    """The user's period; and from the times the day, the week and the year."""
    step, own = timeline.step_seconds, [timeline.period] if timeline.period else []
    periods = [UNITS[unit] / step for unit in "dwy" if step]
    periods = own + [p for p in periods if all(abs(p / other - 1) > 1e-3 for other in own)]
    return [Rhythm(period) for period in periods if period >= SHORTEST_CYCLE]


def calendar_cycles(timeline: Timeline, window: int | None) -> tuple[Rhythm, ...]:
    """Those that every forecast allows for unasked. A window must have the rows to spare."""
    longest = min(_LONGEST_CYCLE, 4 * window * (window >= 256)) if window else _LONGEST_CYCLE
    return tuple(
        r for r in calendar(timeline) if r.period <= longest or r.period == timeline.period
    )


def months(rows: Excerpt) -> list[Rhythm]:
    """Days are counted from the month's start and from its end; and if some days of the week have
    no rows, as on an exchange, also without those."""
    if not (rows.timeline.timed and MOST_PHASES * rows.timeline.step >= 31 * DAY):
        return []
    # 1970 began on a Thursday.
    in_use = "".join(map(str, np.isin(range(7), (rows.times // DAY + 3) % 7).astype(int)))
    return [
        Rhythm(days * DAY / rows.timeline.step, origin, weekdays)
        for weekdays in sorted({in_use, "1111111"})
        for days in [4 * weekdays.count("1") + min(weekdays.count("1"), 3)]
        for origin in ("month", "month's end")
    ]


def waves(positions: Floats, cycles: tuple[Rhythm, ...]) -> Floats:
    """[column, row]: the sine and cosine of each cycle's harmonics."""
    turns = [h / cycle.period for cycle in cycles for h in range(1, cycle.harmonics + 1)]
    angles = 2 * np.pi * np.outer(turns, positions - positions[0])
    return np.stack([np.sin(angles), np.cos(angles)], axis=1).reshape(-1, len(positions))
