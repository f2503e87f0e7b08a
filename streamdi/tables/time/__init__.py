"""Which columns hold a table's time, and what it is in UTC."""

from streamdi.tables.time.cells import numbers_in
from streamdi.tables.time.column import TimeColumn
from streamdi.tables.time.dates import DAY
from streamdi.tables.time.search import find_time
from streamdi.tables.time.times import (
    as_number,
    check_time_format,
    is_clock,
    is_date,
    time_parser,
    writes_a_zone,
)

__all__ = [
    "DAY",
    "TimeColumn",
    "as_number",
    "check_time_format",
    "find_time",
    "is_clock",
    "is_date",
    "numbers_in",
    "time_parser",
    "writes_a_zone",
]
