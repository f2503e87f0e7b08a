"""The sheets of an xlsx workbook, as tables of text."""

from __future__ import annotations

import re
import zlib
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from typing import Any
from zipfile import BadZipFile, ZipFile

from streamdi._extras import require
from streamdi.tables.formats.delimited import DelimitedTable
from streamdi.tables.source import InputFile
from streamdi.tables.table import Table

require("xlsx", "python_calamine")

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum  # noqa: E402

MAX_UNPACKED = 1 << 28
MAX_CELLS = 8_000_000
"""A sheet is held whole, as the rectangle up to its last row and column."""

_PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,7})(\d{1,10})["']""")
_BLOCK = 1 << 20


def _check_size(file: InputFile, archive: ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
        raise file.error(f"it unpacks to over {MAX_UNPACKED >> 20} MiB: save the sheet as CSV")
    for name in archive.namelist():
        rows, columns, tail = 0, 0, b""
        with archive.open(name) as member:
            while "sheet" in name.lower() and (block := member.read(_BLOCK)):
                letters, digits = zip((b"", b"0"), *_PLACE.findall(tail + block), strict=True)
                rows, tail = max(rows, *map(int, set(digits))), block[-64:]
                columns = max(columns, *map(_column_number, set(letters)))
        if rows * columns > MAX_CELLS:
            raise file.error(
                f"a sheet spans {rows:,} rows and {columns:,} columns, which is over "
                f"{MAX_CELLS:,} cells: save it as CSV"
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _spelled(cell: Any) -> str:
    if type(cell) is float:
        # Three decimals could be taken for a group of thousands.
        text = repr(cell).removesuffix(".0")
        return text + "0" * (text[-4:-3] == ".")
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(cell).replace('"', "'").split())


def _line_blocks(sheet: Any) -> Iterator[list[str]]:
    rows = sheet.iter_rows() if sheet.height else iter(())
    while block := [
        "\t".join(map(_spelled, row)) for row in islice(rows, 1 + 16_384 // (sheet.width + 1))
    ]:
        yield block


def sheet_tables(file: InputFile, archive: ZipFile) -> dict[str, Callable[[], Table]]:
    try:
        _check_size(file, archive)
        book = CalamineWorkbook.from_filelike(file.whole())
    except (CalamineError, BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise file.error(f"it is a damaged workbook ({error})") from None

    def table(name: str) -> Table:
        try:
            sheet = book.get_sheet_by_name(name)
        except CalamineError as error:
            raise file.error(f"it is a damaged workbook ({error})") from None
        # A CSV file that was opened with the wrong separator has all its cells in one column.
        return DelimitedTable(file, partial(_line_blocks, sheet), "\t" if sheet.width > 1 else None)

    sheets = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return {name: partial(table, name) for name in sheets}
