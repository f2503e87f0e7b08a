"""Containers and dialects, each opened as a `Table`."""

from streamdi.tables.formats.across import ACROSS, upright
from streamdi.tables.formats.containers import open_table
from streamdi.tables.formats.documents import FieldPath, Filter, decode_json, leaf_paths
from streamdi.tables.formats.events import with_events
from streamdi.tables.formats.frames import FrameTable, column_name, holds_times

__all__ = [
    "ACROSS",
    "FieldPath",
    "Filter",
    "FrameTable",
    "column_name",
    "decode_json",
    "holds_times",
    "leaf_paths",
    "open_table",
    "upright",
    "with_events",
]
