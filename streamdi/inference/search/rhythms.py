"""Which of the proposed rhythms the signals have.

There is one score: the log Bayes factor for adding the rhythm to a signal's forecast from its own
past. That bounds what another signal could win by telling the time.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import Design, smooth_columns, trace_of
from streamdi.prepare import Excerpt
from streamdi.rhythm import (
    MOST_PHASES,
    Line,
    Rhythm,
    calendar,
    from_other_turns,
    fundamentals,
    months,
    on_even_steps,
    repeats,
    slow_wave,
    spectral_lines,
    taken_off,
    waves,
)

SHOWN_NATS = 5.0
"""A false lead would need twice this."""
MOST_FOUND = 3
"""Cycles beside the calendar's; and schedules."""


def _design(rows: Excerpt, signal: int, cycles: Sequence[Rhythm]) -> Design:
    trace = trace_of(rows.values[:, signal])
    return Design(trace, smooth_columns(rows.positions, tuple(cycles)), trace.sound)


def _nats(design: Design, weighted: Floats, inflation: float = 1.0) -> float:
    """For these columns, or minus infinity if nothing is left for them to explain."""
    if not design.has_rows_for(len(design.own)) or design.is_determined:
        return -np.inf
    left = design.surprises(design.own)
    explained = design.trial(design.own, design.unweighted(weighted)).fit(range(len(weighted)))[1]
    return design.nats(explained / float(left @ left), len(weighted), design.own, inflation)


def lines_in(scales: Sequence[Excerpt], young: bool = False) -> list[Line]:
    """With `young`, also waves that have not yet had the turns to show in a spectrum."""
    series = [
        (rows.timeline.step // scales[0].timeline.step, on_even_steps(rows)) for rows in scales
    ]
    lines = spectral_lines(series)
    for signal, values in enumerate(series[0][1].T if young else ()):
        lines += [] if any(k.signal == signal for k in lines) else slow_wave(values, signal)
    return lines


def with_cycles(
    cycles: tuple[Rhythm, ...], lines: Sequence[Line], scales: Sequence[Excerpt], twins: bool
) -> tuple[Rhythm, ...]:
    """And those that the lines add. Two signals' cycles can be told apart long before two cycles
    in one signal can; with `twins`, each signal's line is tried for itself."""
    by_stride = {rows.timeline.step // scales[0].timeline.step: rows for rows in scales}
    signals = [{line.signal} for line in lines] if twins else [{line.signal for line in lines}]
    proposed = {k for among in signals for k in fundamentals(k for k in lines if k.signal in among)}
    for line in sorted(proposed, key=lambda line: (-line.prominence, line.signal)):
        own = [c for c in cycles if line.belongs_to(c.period)]
        is_twin = twins and all(c.is_tracked and abs(c.period / line.period - 1) < 0.5 for c in own)
        if (own and not is_twin) or sum(c.is_tracked for c in cycles) == MOST_FOUND:
            continue
        rows, new = by_stride[line.stride], Rhythm(line.period, "spectrum")
        *beside, scaled = (c._replace(period=c.period / line.stride) for c in (*cycles, new))
        design = _design(rows, line.signal, [c for c in beside if c.period > 2])
        if _nats(design, design.weights * waves(rows.positions, (scaled,))[:2]) > SHOWN_NATS:
            cycles += (new,)
    return cycles


def _best_schedule(
    rows: Excerpt,
    signal: int,
    cycles: Sequence[Rhythm],
    proposed: Sequence[Rhythm],
    is_further: bool = False,
) -> Rhythm | None:
    """By how well each turn's surprises are forecast from the other turns'. A table on few turns
    is mostly noise, so one that `is_further` must also take more out than it puts in."""
    longest = min(MOST_PHASES, np.ptp(rows.positions) / 2)
    if not (proposed := [r for r in proposed if 2 < r.period <= longest]):
        return None
    design = _design(rows, signal, cycles)
    surprises, scores = design.surprises(design.own), {}
    for rhythm in proposed:
        forecasts = from_other_turns(surprises, rhythm.phases(rows))
        pays = 2 * forecasts @ surprises > is_further * (forecasts @ forecasts)
        # Each couple of turns is counted twice.
        if pays and (nats := _nats(design, forecasts[None], 2)) > SHOWN_NATS:
            scores[rhythm] = nats
    return max(scores, key=scores.__getitem__, default=None)


def schedules_of(rows: Excerpt, signal: int, cycles: Sequence[Rhythm]) -> list[Rhythm]:
    """The sharp rhythms of one signal, beyond what the harmonics of the `cycles` draw. The
    calendar's are tried first."""
    rows, found = rows._replace(values=rows.values[:, signal : signal + 1]), list[Rhythm]()
    known = calendar(rows.timeline) + months(rows)
    while len(found) < MOST_FOUND:
        best = _best_schedule(rows, 0, cycles, [r for r in known if r not in found], bool(found))
        best = best or _best_schedule(
            rows, 0, cycles, repeats(on_even_steps(rows)[:, 0]), bool(found)
        )
        if best is None or round(best.period) in [round(r.period) for r in found]:
            break
        found.append(best)
        rows = taken_off(rows, [best])[0]
    return found


def long_schedules(scales: Sequence[Excerpt]) -> list[Rhythm]:
    """The calendar's that have too many phases for a table, and that both signals keep."""
    found = []
    for rhythm in (r for r in calendar(scales[0].timeline) if r.period > MOST_PHASES):
        for rows in scales[1:]:
            coarse = [Rhythm(rhythm.period * scales[0].timeline.step / rows.timeline.step)]
            found += [rhythm] * all(_best_schedule(rows, s, coarse, coarse) for s in (0, 1))
    return found[:1]
