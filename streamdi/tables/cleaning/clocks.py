"""Ways in which two signals' times may not mean the same."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamdi.prepare import LARGEST_OFFSET, UNITS, spell
from streamdi.tables.cleaning.pace import Pace
from streamdi.tables.summary import FileSummary
from streamdi.tables.time import DAY

_WEEK = 7 * DAY


class ClockDoubt(NamedTuple):
    seconds: float
    """The longest lead that the doubt could explain."""
    note: str


def zone_doubts(
    summaries: Sequence[FileSummary], zoned: Sequence[str], step: float
) -> Iterator[ClockDoubt]:
    """`zoned` are the files in which any time has a zone."""
    for file in (summary.file for summary in summaries if zoned and not summary.zone):
        facts = f"{zoned[0]} gives its time zone, but {file} does not, and was"
        if file in zoned:
            facts = f"Only some of the times in {file} have a zone, and the rest were"
        # On a grid, an offset of less than a step can still cost a whole one.
        yield ClockDoubt(
            math.ceil(LARGEST_OFFSET / step) * step,
            f"{facts} taken as UTC. If that is wrong, so is the delay, by up to "
            f"{spell(LARGEST_OFFSET)}, and perhaps the direction: give the zone with --timezone.",
        )


def period_doubts(names: Sequence[str], paces: Sequence[Pace]) -> Iterator[ClockDoubt]:
    """A figure for a month or a week may be stamped anywhere in it."""
    periods = [p.months * UNITS["mo"] or (_WEEK if p.step == _WEEK else 0) for p in paces]
    stamps = {
        (period, pace.walls[0] // DAY % 7 if period == _WEEK else 0)
        for period, pace in zip(periods, paces, strict=True)
    }
    if len(stamps) > 1:
        longest = max(periods)
        yield ClockDoubt(
            1.1 * longest,  # months differ in length
            f"{names[periods.index(longest)]} has a value every {spell(longest)}, on other dates "
            "than the rest. If a value sums up its period, a lead that short may be no lead.",
        )
