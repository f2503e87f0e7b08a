"""Searches of the record for what a mechanism lacks: rhythms, curves and delays."""

from streamdi.inference.search.bends import BendSearch
from streamdi.inference.search.given import MAX_GIVEN, GivenSearch
from streamdi.inference.search.rhythms import (
    MOST_FOUND,
    lines_in,
    long_schedules,
    schedules_of,
    with_cycles,
)
from streamdi.inference.search.shapes import WORTH_A_FIT
from streamdi.inference.search.signals import Signal, design_of, is_interpolated, sizes_of

__all__ = [
    "MAX_GIVEN",
    "MOST_FOUND",
    "WORTH_A_FIT",
    "BendSearch",
    "GivenSearch",
    "Signal",
    "design_of",
    "is_interpolated",
    "lines_in",
    "long_schedules",
    "schedules_of",
    "sizes_of",
    "with_cycles",
]
