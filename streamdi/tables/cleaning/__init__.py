"""One pass into a spool, and what is then judged from the whole file: values, order and pace."""

from streamdi.tables.cleaning.clocks import (
    ClockDoubt,
    date_doubts,
    period_doubts,
    unknown_zones,
    zone_doubts,
)
from streamdi.tables.cleaning.pace import (
    OTHER_PACE,
    Pace,
    on_dates,
    on_month_starts,
    without_jitter,
)
from streamdi.tables.cleaning.signal_file import Batch, SignalFile
from streamdi.tables.cleaning.stretches import end_to_end

__all__ = [
    "OTHER_PACE",
    "Batch",
    "ClockDoubt",
    "Pace",
    "SignalFile",
    "date_doubts",
    "end_to_end",
    "on_dates",
    "on_month_starts",
    "period_doubts",
    "unknown_zones",
    "without_jitter",
    "zone_doubts",
]
