"""From raw readings to aligned rows, and to symbols."""

from streamdi.prepare.clock import (
    FIRST_DATE,
    LARGEST_SECONDS,
    SECOND,
    UNITS,
    Duration,
    Time,
    is_bare,
    seconds,
    spell,
)
from streamdi.prepare.cycles import (
    Line,
    cycles_among,
    find_lines,
    on_even_steps,
    rounded_period,
    shared_cycle,
)
from streamdi.prepare.discretiser import Discretiser, peek_symbol
from streamdi.prepare.months import monthly_levels
from streamdi.prepare.pipeline import Pipeline
from streamdi.prepare.plan import Timing
from streamdi.prepare.record import Record
from streamdi.prepare.rules import MAX_BINS, WARM_UP, parse_rule
from streamdi.prepare.schedule import (
    DAYS_A_WEEK,
    MOST_PHASES,
    SCHEDULE_TURNS,
    Schedule,
    calmest_run,
    less_last_turn,
    loaded_schedule,
    repeats,
    schedule_of,
    shared_schedules,
    surprise_sizes,
)
from streamdi.prepare.symbols import MAX_HELD_ROWS, RowCutter, Rows
from streamdi.prepare.values import (
    LABEL_UNIT,
    LARGEST_NUMBER,
    MISSING_WORDS,
    ValueCoder,
    code_columns,
    code_row,
)
from streamdi.prepare.zones import (
    LARGEST_OFFSET,
    ZONE_OFFSET,
    ZONE_PLACE,
    find_zone,
    is_zone,
    zone_named,
)

__all__ = [
    "DAYS_A_WEEK",
    "FIRST_DATE",
    "LABEL_UNIT",
    "LARGEST_NUMBER",
    "LARGEST_OFFSET",
    "LARGEST_SECONDS",
    "MAX_BINS",
    "MAX_HELD_ROWS",
    "MISSING_WORDS",
    "MOST_PHASES",
    "SCHEDULE_TURNS",
    "SECOND",
    "UNITS",
    "WARM_UP",
    "ZONE_OFFSET",
    "ZONE_PLACE",
    "Discretiser",
    "Duration",
    "Line",
    "Pipeline",
    "Record",
    "RowCutter",
    "Rows",
    "Schedule",
    "Time",
    "Timing",
    "ValueCoder",
    "calmest_run",
    "code_columns",
    "code_row",
    "cycles_among",
    "find_lines",
    "find_zone",
    "is_bare",
    "is_zone",
    "less_last_turn",
    "loaded_schedule",
    "monthly_levels",
    "on_even_steps",
    "parse_rule",
    "peek_symbol",
    "repeats",
    "rounded_period",
    "schedule_of",
    "seconds",
    "shared_cycle",
    "shared_schedules",
    "spell",
    "surprise_sizes",
    "zone_named",
]
