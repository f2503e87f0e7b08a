"""One pass into a spool, and what is then judged from the whole file: values, order and pace."""

from streamdi.tables.cleaning.clocks import ClockDoubt, period_doubts, zone_doubts
from streamdi.tables.cleaning.pace import OTHER_PACE, Pace, on_month_starts, without_jitter
from streamdi.tables.cleaning.signal_file import Batch, SignalFile

__all__ = [
    "OTHER_PACE",
    "Batch",
    "ClockDoubt",
    "Pace",
    "SignalFile",
    "on_month_starts",
    "period_doubts",
    "without_jitter",
    "zone_doubts",
]
