"""A clock that signals share: maps from time to phase, and the means at each phase."""

from streamdi.rhythm.maps import (
    MOST_PHASES,
    SHORTEST_CYCLE,
    Rhythm,
    calendar,
    calendar_cycles,
    months,
    waves,
)
from streamdi.rhythm.proposals import (
    Line,
    fundamentals,
    on_even_steps,
    onset,
    repeats,
    shared_line,
    slow_wave,
    spectral_lines,
)
from streamdi.rhythm.schedules import Schedule, from_other_turns, schedule_of, taken_off, without

__all__ = [
    "MOST_PHASES",
    "SHORTEST_CYCLE",
    "Line",
    "Rhythm",
    "Schedule",
    "calendar",
    "calendar_cycles",
    "from_other_turns",
    "fundamentals",
    "months",
    "on_even_steps",
    "onset",
    "repeats",
    "schedule_of",
    "shared_line",
    "slow_wave",
    "spectral_lines",
    "taken_off",
    "waves",
    "without",
]
