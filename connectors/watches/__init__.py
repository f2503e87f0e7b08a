"""What to watch on a feed, and the records that a watch sends out."""

from streamdi.connectors.watches.records import Record, event_record, heading, report_record
from streamdi.connectors.watches.settings import Settings, Watch, read_settings, settings_from

__all__ = [
    "Record",
    "Settings",
    "Watch",
    "event_record",
    "heading",
    "read_settings",
    "report_record",
    "settings_from",
]
