"""Files in: containers, dialects, numbers and times."""

from streamdi.tables.documents import FieldPath, Filter, decode_json, leaf_paths
from streamdi.tables.files import Readable, SignalFiles
from streamdi.tables.frames import FrameTable, column_name, holds_times
from streamdi.tables.options import FileOptions
from streamdi.tables.signal_file import Batch
from streamdi.tables.summary import FileSummary
from streamdi.tables.table import listed
from streamdi.tables.times import check_time_format, time_parser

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
]
