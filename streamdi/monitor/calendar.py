"""Which cycles a pair's forecasts allow for: the calendar's, the user's, and those in the data."""

from __future__ import annotations

from collections.abc import Sequence

from streamdi.forecast import SHORTEST_CYCLE, Cycle
from streamdi.monitor.engine import Clock
from streamdi.prepare import UNITS, Line, cycles_among

MAX_FOUND_CYCLES = 3
_LONGEST_STEPS, _LONGEST_WINDOWS = 20_000, 4
"""A longer cycle moves so slowly that the trend and the running means follow it."""
_ROOMY_WINDOW = 256  # a shorter one has no rows to spare for cycles that may not be there
_SAME_PERIOD = 1e-3
_MOST_SLIP = 0.06
"""In turns, over the whole record. Less than this leaves under 1% of the cycle's power unfitted."""


def known_cycles(clock: Clock, window: int | None) -> tuple[Cycle, ...]:
    longest = min(_LONGEST_STEPS, _LONGEST_WINDOWS * (window or _LONGEST_STEPS))
    step, given = clock.step_seconds, [clock.period] if clock.period else []
    has_room = not window or window >= _ROOMY_WINDOW
    periods = [UNITS[unit] / step for unit in "dwy"] if step and has_room else []
    periods = [
        p for p in periods if p <= longest and all(abs(p / g - 1) > _SAME_PERIOD for g in given)
    ]
    return tuple(Cycle(period) for period in given + periods if period >= SHORTEST_CYCLE)


def calendar_periods(clock: Clock) -> list[float]:
    """The day, the week and the user's, in steps, however long they are."""
    step = clock.step_seconds
    return [UNITS[unit] / step for unit in "dw" if step] + ([clock.period] if clock.period else [])


def _slip(line: Line, period: float) -> float:
    """The turns by which a cycle of that period would leave the line, over the line's span."""
    return abs(1 / line.period - 1 / period) * line.span


def _near_twin(period: float, lines: Sequence[Line], periods: Sequence[float]) -> list[Line]:
    """Two signals' cycles can be told apart long before two cycles in one signal can."""
    near = sorted((k for k in lines if _slip(k, period) < 1), key=lambda k: _slip(k, period))
    return [
        line
        for line in near[1:2]
        if line.signal != near[0].signal
        and min(_slip(line, other) for other in (near[0].period, *periods)) > 2 * _MOST_SLIP
    ]


def with_found_cycles(cycles: Sequence[Cycle], lines: Sequence[Line]) -> tuple[Cycle, ...] | None:
    """The cycles to go on with, or None if the lines hold no new one that there is room for."""
    fresh = [line for line in lines if not any(line.belongs_to(c.period) for c in cycles)]
    fresh = [line for line in cycles_among(fresh) if line.period >= SHORTEST_CYCLE]
    for period in [c.period for c in cycles if c.tracked] + [line.period for line in fresh]:
        fresh += _near_twin(period, lines, [c.period for c in cycles] + [k.period for k in fresh])
    fresh.sort(key=lambda line: -line.prominence)
    fixed, tracked = ([c for c in cycles if c.tracked == flag] for flag in (False, True))
    if len(tracked) + len(fresh) > MAX_FOUND_CYCLES:
        tracked = [c for c in tracked if any(line.belongs_to(c.period) for line in lines)]
    new = [Cycle(line.period, tracked=True) for line in fresh[: MAX_FOUND_CYCLES - len(tracked)]]
    return (*fixed, *tracked, *new) if new else None


def with_finer_periods(cycles: Sequence[Cycle], lines: Sequence[Line]) -> tuple[Cycle, ...] | None:
    """The cycles with newer estimates of their periods, and without those that proved not to last.

    None if nothing has gone, or slipped out of phase.
    """
    finer = []
    for cycle in cycles:
        slips = {_slip(line, cycle.period): line for line in lines}
        least = min(slips, default=1)
        if cycle.tracked and _MOST_SLIP < least < 1:
            finer.append(cycle._replace(period=slips[least].period))
        elif not cycle.tracked or any(line.belongs_to(cycle.period) for line in lines):
            finer.append(cycle)
    return tuple(finer) if finer != list(cycles) else None
