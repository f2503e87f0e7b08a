"""What to watch on a feed, and the records that a watch sends out."""

from streamdi.connectors.watches.clocks import Clocks
from streamdi.connectors.watches.records import Record, heading, loss_record
from streamdi.connectors.watches.settings import Settings, Watch, read_settings, settings_from

__all__ = [
    "Clocks",
    "Record",
    "Settings",
    "Watch",
    "heading",
    "loss_record",
    "read_settings",
    "settings_from",
]
