"""Ways in which two signals' times may not mean the same."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamdi._checks import shown
from streamdi.prepare import LARGEST_OFFSET, UNITS, spell
from streamdi.tables.cleaning.pace import Pace
from streamdi.tables.cleaning.signal_file import SignalFile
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
    """A figure for a month, a week or a day may be stamped anywhere in it."""
    periods = [
        p.months * UNITS["mo"] or (p.step if p.step in (DAY, _WEEK) else 0) or 0 for p in paces
    ]
    stamps = {
        (period, pace.walls[0] // DAY % 7 if period == _WEEK else 0)
        for period, pace in zip(periods, paces, strict=True)
    }
    if len(stamps) > 1:
        longest = max(periods)
        yield ClockDoubt(
            1.1 * longest,  # months differ in length
            f"{names[periods.index(longest)]} has a value every {spell(longest)}, at other times "
            "than the rest. If a value sums up its period, a lead that short may be no lead.",
        )


def date_doubts(names: Sequence[str], hours: Sequence[float]) -> Iterator[ClockDoubt]:
    """`hours` are the seconds from each signal's date to its stamp."""
    if max(hours) - min(hours) > 3_600:
        early, late = (names[hours.index(end(hours))] for end in (min, max))
        yield ClockDoubt(
            DAY,
            f"{early} is stamped {spell(max(hours) - min(hours))} earlier in the day than {late}, "
            "and they were matched by date. A lead of one day may be no lead.",
        )


def unknown_zones(files: Sequence[SignalFile]) -> Iterator[ClockDoubt]:
    """A name such as IST cannot matter if every time has it. Otherwise the user must say."""
    times = [(file, file.time) for file in files if file.time]
    written = {zone for _, time in times for zone in time.written_zones}
    for file, time in times:
        # CST beside CDT is the American one.
        for name in time.unknown_zones - {"CST" * ("CDT" in time.written_zones)}:
            if len(written) > 1:
                raise file.file.error(
                    f"the time zone {shown(name)} is ambiguous or unknown: "
                    "name the place with --timezone, such as --timezone Asia/Kolkata"
                )
            said = f"The zone {shown(name)} is ambiguous, and was taken as {time.zone or 'UTC'}"
            if len({other.file for other in files}) == 1:
                file.notes.append(f"{said}. That changes no lead. --timezone names the place.")
            elif file is files[0]:
                yield ClockDoubt(LARGEST_OFFSET, f"{said}. If the places differ, give --timezone.")
