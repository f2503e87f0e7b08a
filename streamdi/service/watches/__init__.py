"""What to watch on a feed, the live monitor that does it, and the records that it sends out."""

from streamdi.service.watches.live import EVENTS_TAKEN, Arrival, Entry, LiveMonitor, Unused
from streamdi.service.watches.records import Record, heading, loss_record
from streamdi.service.watches.settings import Settings, Watch, read_settings, settings_from

__all__ = [
    "EVENTS_TAKEN",
    "Arrival",
    "Entry",
    "LiveMonitor",
    "Record",
    "Settings",
    "Unused",
    "Watch",
    "heading",
    "loss_record",
    "read_settings",
    "settings_from",
]
