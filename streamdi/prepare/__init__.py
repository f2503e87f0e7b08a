"""From raw readings to aligned rows, and to symbols."""

from streamdi.prepare.clock import (
    DAY,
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
from streamdi.prepare.discretiser import Discretiser, peek_symbol
from streamdi.prepare.feeds import EVENT
from streamdi.prepare.pipeline import Pipeline
from streamdi.prepare.plan import Feed, Plan, Timing
from streamdi.prepare.record import FEWEST_ROWS, MOST_ROWS, Excerpt, Record, Timeline
from streamdi.prepare.rules import MAX_BINS, WARM_UP, parse_rule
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
    "DAY",
    "EVENT",
    "FEWEST_ROWS",
    "FIRST_DATE",
    "LABEL_UNIT",
    "LARGEST_NUMBER",
    "LARGEST_OFFSET",
    "LARGEST_SECONDS",
    "MAX_BINS",
    "MAX_HELD_ROWS",
    "MISSING_WORDS",
    "MOST_ROWS",
    "SECOND",
    "UNITS",
    "WARM_UP",
    "ZONE_OFFSET",
    "ZONE_PLACE",
    "Discretiser",
    "Duration",
    "Excerpt",
    "Feed",
    "Pipeline",
    "Plan",
    "Record",
    "RowCutter",
    "Rows",
    "Time",
    "Timeline",
    "Timing",
    "ValueCoder",
    "code_columns",
    "code_row",
    "find_zone",
    "is_bare",
    "is_zone",
    "parse_rule",
    "peek_symbol",
    "seconds",
    "spell",
    "zone_named",
]
