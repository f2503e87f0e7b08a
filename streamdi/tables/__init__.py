"""Files in: containers, dialects, numbers and times."""

from streamdi.tables.cleaning import Batch
from streamdi.tables.files import Readable, SignalFiles
from streamdi.tables.formats import (
    FieldPath,
    Filter,
    FrameTable,
    column_name,
    decode_json,
    holds_times,
    leaf_paths,
)
from streamdi.tables.options import FileOptions
from streamdi.tables.summary import FileSummary
from streamdi.tables.table import listed
from streamdi.tables.time import check_time_format, time_parser, writes_a_zone

__all__ = [
    "Batch",
    "FieldPath",
    "FileOptions",
    "FileSummary",
    "Filter",
    "FrameTable",
    "Readable",
    "SignalFiles",
    "check_time_format",
    "column_name",
    "decode_json",
    "holds_times",
    "leaf_paths",
    "listed",
    "time_parser",
    "writes_a_zone",
]
