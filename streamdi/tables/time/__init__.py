"""Which columns hold a table's time, and what it is in UTC."""

from streamdi.tables.time.cells import numbers_in
from streamdi.tables.time.column import TimeColumn
from streamdi.tables.time.dates import DAY
from streamdi.tables.time.owners import others_columns, time_columns
from streamdi.tables.time.parts import part_numbers
from streamdi.tables.time.search import find_time
from streamdi.tables.time.times import (
    AGE,
    as_number,
    check_time_format,
    is_clock,
    is_date,
    time_parser,
    writes_a_zone,
)

__all__ = [
    "AGE",
    "DAY",
    "TimeColumn",
    "as_number",
    "check_time_format",
    "find_time",
    "is_clock",
    "is_date",
    "numbers_in",
    "others_columns",
    "part_numbers",
    "time_columns",
    "time_parser",
    "writes_a_zone",
]
