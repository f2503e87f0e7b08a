"""What a pair does about rhythms.

A cycle becomes part of both forecasts. A schedule is tried by one rule: does the lead survive
without it? If so nothing changes, since a real link is measured and watched far better with the
schedule left in. If not, the lead is in doubt; and the calendar's schedule is then taken off, while
one that was only found in the data stays, since it may be an experiment's.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdi.ctw import X, Y
from streamdi.forecast import Specification
from streamdi.inference import (
    MOST_FOUND,
    Learner,
    Settings,
    lines_in,
    long_schedules,
    schedules_of,
    with_cycles,
)
from streamdi.prepare import FEWEST_ROWS, WARM_UP, Excerpt, Record
from streamdi.rhythm import (
    MOST_PHASES,
    Line,
    Rhythm,
    fundamentals,
    on_even_steps,
    onset,
    shared_line,
    taken_off,
    without,
)


class Rhythms(NamedTuple):
    seen: tuple[float, ...] = ()
    """The periods of the cycles that are allowed for and that show, strongest first."""
    unhandled: Line | None = None
    """One that both signals follow, and that there was no room for."""
    needed_by: tuple[bool, bool] = (False, False)
    """By target: whether no lead shows without a schedule."""


def reviewed_cycles(
    record: Record, cycles: tuple[Rhythm, ...], was: Rhythms, young: bool
) -> tuple[tuple[Rhythm, ...], int, Rhythms]:
    """The cycles to go on with, and the first row to replay if they are others."""
    scales = [rows._replace(values=rows.values[:, :2]) for rows in record.scales()]
    young |= any(cycle.is_tracked for cycle in cycles)  # or one that was found young would be lost
    lines, kept = lines_in(scales, young and record.holds_all), cycles
    if record.holds_all:
        kept = tuple(cycle for cycle in cycles if not cycle.is_tracked)
    elif sum(cycle.is_tracked for cycle in cycles) == MOST_FOUND:
        kept = tuple(
            c for c in cycles if not c.is_tracked or any(k.belongs_to(c.period) for k in lines)
        )
    found = with_cycles(kept, lines, scales, twins=record.holds_all)
    new = [line for line in lines if Rhythm(line.period, "spectrum") in found[len(kept) :]]
    cycles = found if new or record.holds_all else cycles
    # Rows from before a new cycle set in would misfit, and each signal explain the other's.
    series = on_even_steps(scales[0])
    before = max((onset(series[:, line.signal], line.period) for line in new), default=0)
    start = (
        record.rows - max(len(series) - before, WARM_UP)
        if before and record.rows > FEWEST_ROWS
        else 0
    )
    periods = sorted(cycle.period for cycle in cycles)
    strongest_first = sorted(fundamentals(lines), key=lambda line: -line.prominence)
    seen = dict.fromkeys(next(filter(line.belongs_to, periods), 0.0) for line in strongest_first)
    rounded = (
        Line(p, record.rows, 1, 0, 0).rounded(record.timeline.step_seconds) for p in seen if p
    )
    seen_now = tuple(rounded) or was.seen * (not record.holds_all)
    return cycles, start, was._replace(seen=seen_now, unhandled=shared_line(lines, periods))


def reviewed_schedules(
    record: Record,
    specifications: Sequence[Specification],
    settings: Settings,
    evidence: Sequence[float],
) -> tuple[tuple[Rhythm, ...], tuple[bool, bool]]:
    """The schedules to take off; and by target, whether no lead shows without them."""
    scales, (_, _, _, _, cycles, off) = record.scales(), specifications[X]
    rows, has_lead = scales[0], max(evidence) > settings.needed
    of_x, of_y = (schedules_of(specifications[X].channelled(rows), s, cycles) for s in (X, Y))
    # One that is too faint to show in the other signal can still make a lead.
    found = {*of_x, *of_y} if has_lead or (of_x and of_y) else set()
    # Putting one back costs the history, and taking off one that has ended does no harm.
    shared = _longest({*found, *off, *(long_schedules(scales) if has_lead else ())})
    if not shared:
        return (), (False, False)

    def evidence_in(rows: Excerpt) -> list[float]:
        plain = [s._replace(schedules=()) for s in specifications]
        trial = Learner.replaying(plain, settings._replace(window=None), rows, len(rows.positions))
        return [weighing.window.past for weighing in trial.weigh()]

    bar = settings.needed * (2 if off else 1)
    # Less its last turn, a shorter rhythm would have a new shape in every turn.
    shorter = {r for r in (*shared, *cycles) if not r.is_tracked and r.period < shared[-1].period}
    tabled = taken_off(rows, sorted(r for r in shorter if r.period <= MOST_PHASES))[0]
    shows = [found > bar for found in evidence_in(without(tabled, shared[-1]))]
    with_it = evidence if record.holds_all and not off else evidence_in(rows)
    # A lead that is too faint for the record is in doubt, but not worth the history.
    is_kept_in = shows[int(np.argmax(with_it))] or not (
        off or record.holds_all or max(with_it) > bar
    )
    # Until the week has come round twice, a weekend off is as good as a shared event.
    is_early = any(
        shared[0].period < c.period <= MOST_PHASES and record.rows <= 2 * c.period < record.size
        for c in cycles
        if c.is_known
    )
    known = tuple(r for r in shared if r.is_known and r.period <= MOST_PHASES)
    return () if is_kept_in else known, (is_early or not shows[X], is_early or not shows[Y])


def _longest(rhythms: set[Rhythm]) -> list[Rhythm]:
    """Shortest first, and without those that a longer one holds a whole number of times."""

    def is_within(short: Rhythm, long: Rhythm) -> bool:
        is_alike = short.origin == long.origin and not long.origin.startswith("month")
        return (
            is_alike
            and long.period <= MOST_PHASES
            and short != long
            and not long.period % short.period
        )

    return sorted(r for r in rhythms if not any(is_within(r, other) for other in rhythms))
