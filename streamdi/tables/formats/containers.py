"""What kind of file it is, and which of its tables is meant."""

from __future__ import annotations

import os
import re
import zipfile
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import IO, TypeAlias

from streamdi._checks import shown
from streamdi.tables.formats.delimited import DelimitedTable
from streamdi.tables.formats.json_document import document_tables
from streamdi.tables.formats.json_lines import JsonTable, is_json_lines
from streamdi.tables.formats.text import Text
from streamdi.tables.options import FileOptions
from streamdi.tables.source import FileError, InputFile
from streamdi.tables.table import COMMENT_MARKS, Table, composed, listed

Openers: TypeAlias = dict[str, Callable[[], Table]]

MAX_ZIP_INDEX = 1 << 24
_MOST_TRIED = 32
_ARROW = b"ARROW1", b"\xff\xff\xff\xff"
_JSON_START = re.compile(r'\{|\[\s*($|[\]"{\[]|-?[\d.]+\s*($|[],]))')


def _text_tables(text: Text) -> Openers:
    lines = (line.strip() for block in islice(text.blocks(), 2) for line in block.split("\n"))
    start = next((line for line in lines if line and not line.startswith(COMMENT_MARKS)), "")
    if not _JSON_START.match(start):
        return {"": partial(DelimitedTable, text.file, text.line_blocks)}
    return {"": partial(JsonTable, text)} if is_json_lines(text) else document_tables(text)


def _index_size(stream: IO[bytes]) -> int:
    """`zipfile` reads all of an archive's index. The record at the end says how long that is."""
    stream.seek(max(stream.seek(0, os.SEEK_END) - (1 << 16) - 22, 0))
    _, found, record = stream.read().rpartition(b"PK\x05\x06")
    return int.from_bytes(record[8:12], "little") if found else 0


def _zip_tables(file: InputFile, encoding: str | None, wanted: Sequence[str]) -> Openers:
    stream = file.whole()
    if _index_size(stream) > MAX_ZIP_INDEX:
        raise file.error(f"its list of members is over {MAX_ZIP_INDEX >> 20} MiB: unpack it")
    try:
        archive = zipfile.ZipFile(stream)
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError) as error:
        raise file.error(f"it is a damaged zip archive or workbook ({error})") from None
    members = archive.namelist()
    if "xl/workbook.xml" in members:
        from streamdi.tables.formats.workbook import sheet_tables

        return sheet_tables(file, archive)
    if "xl/workbook.bin" in members or {"mimetype", "content.xml"} <= set(members):
        raise file.error("it is a workbook of another kind than xlsx: save it as xlsx or CSV")

    def opened(name: str) -> IO[bytes]:
        try:
            if archive.getinfo(name).compress_type not in (
                zipfile.ZIP_STORED,
                zipfile.ZIP_DEFLATED,
            ):
                raise NotImplementedError  # zipfile unpacks the others with no limit on a block
            return archive.open(name)
        except (RuntimeError, ValueError):
            raise file.error(
                f"{shown(name)} is encrypted, or packed by a rare method: unpack it"
            ) from None

    def table(name: str) -> Table:
        return _chosen(
            file, _text_tables(Text(file, partial(opened, name), encoding)), wanted, None
        )

    is_clutter = re.compile(r"/$|(^|/)(\.[^/.]|__MACOSX/)").search
    return {name: partial(table, name) for name in members if not is_clutter(name)}


def _chosen(file: InputFile, openers: Openers, wanted: Sequence[str], told: str | None) -> Table:
    """The only table, or the one that was named, or the only one that has the wanted signals."""
    if not openers:
        raise file.error("it holds no table")
    names, problem = list(openers), ""
    if told is not None and names != [""]:
        told = composed(told).casefold()
        names = [n for n in names if told in (composed(n).casefold(), n.casefold().split("/")[-1])]
        problem = f"there is no one table {shown(told)}"
    elif 1 < len(names) <= _MOST_TRIED:
        fitting = []
        for name in names:
            try:
                table = openers[name]()
            except FileError as error:
                problem = problem or f"; {shown(name)}{str(error).removeprefix(file.name)}"
                continue
            if all(table.holds(signal) for signal in wanted) and len(table.names) > 1:
                fitting.append(name)
            del table  # a sheet is held whole, so let it go before the next
        names, problem = fitting, "" if fitting else f"none is seen to have those columns{problem}"
    if len(names) != 1:
        raise file.error(
            f"it holds the tables {listed(names or openers)}: pick one with --table"
            + f" ({problem})" * bool(problem)
        )
    table = openers[names[0]]()
    table.part = names[0] or table.part
    return table


def open_table(file: InputFile, wanted: Sequence[str], options: FileOptions) -> Table:
    table = _table_in(file, options.encoding, wanted, next(iter(options.table), None))
    found = table.reopened(next(iter(options.header), None), wanted)
    found.part = table.part
    return found


def _table_in(
    file: InputFile, encoding: str | None, wanted: Sequence[str], part: str | None
) -> Table:
    start = file.start(8)
    if start.startswith((b"PAR1\x15", *_ARROW)):
        from streamdi.tables.formats.columnar import ArrowTable, ParquetTable

        return ArrowTable(file) if start.startswith(_ARROW) else ParquetTable(file)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _chosen(file, _zip_tables(file, encoding, wanted), wanted, part)
    return _chosen(file, _text_tables(Text(file, file.rewound, encoding)), wanted, part)
