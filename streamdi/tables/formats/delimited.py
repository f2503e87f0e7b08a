"""A table of delimited text: its dialect, its header, and its cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np

from streamdi._checks import shown
from streamdi.tables.formats.header import (
    FEWEST_ROWS,
    MOST_HEADER_ROWS,
    Header,
    first_data_row,
    is_typed,
    is_wordy,
    unmarked,
)
from streamdi.tables.formats.sections import Section, first_table, is_header
from streamdi.tables.formats.text import MAX_LINE
from streamdi.tables.numbers import is_missing
from streamdi.tables.source import FileError, InputFile
from streamdi.tables.table import COMMENT_MARKS, HEAD_ROWS, MAX_COLUMNS, Table, head_lines
from streamdi.tables.time import is_date

MAX_PREAMBLE = 2_000
"""Lines above the header, besides comments."""

_BODY_LINES, _MOST_TRIED = 40, 8
_DIGITS = re.compile(r"\d+")
_LETTER = re.compile(r"[^\W\d_]")
_WHITESPACE = " "
_NEWLINE = ord("\n")
_IS_CLUTTER = np.array([bytes([byte]) in b" \t\n#%/`,;|" for byte in range(256)])
"""By a line's first byte: whether the line may be blank, or a comment."""


def _split(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    if delimiter == _WHITESPACE:
        return (
            next(csv.reader([" ".join(line.split())], delimiter=" "))
            if '"' in line
            else line.split()
            for line in lines
        )
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _whole_records(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines, with those that one quoted cell spans joined together."""
    number = 0
    while number < len(lines):
        line, end = lines[number], number + 1
        if line.count('"') % 2 and re.search(r'(^|[,;|\t]) ?"[^"]*$', line.replace('""', "")):
            end = next((n + 1 for n in range(end, len(lines)) if lines[n].count('"') % 2), 0)
            if not end:  # it closes past these lines, or never
                return
        yield number, " ".join(lines[number:end])
        number = end


def _body(lines: list[str]) -> list[str]:
    """The last lines, but for a footer: they are the likeliest to be rows of data."""
    late = lines[len(lines) // 3 :][-300:]
    full = [line for line in late if len(_DIGITS.findall(line[:400])) > 1]
    return (full if 2 * len(full) > len(late) else late)[-_BODY_LINES:]


def _only_spaces_words(lines: list[str]) -> bool:
    """Whether tabs give every line one width, and any spaces are inside words or times."""
    rows = [line.split("\t") for line in lines]
    spaced = {cell.strip() for row in rows for cell in row[:40] if " " in cell.strip()}
    is_even = Counter(map(len, rows)).most_common(1)[0][1] > 0.8 * len(rows)
    is_split = all(sum(map(bool, row)) > 1 for row in rows[-3:])
    return is_even and is_split and all(is_typed(c) or re.search(r"[^\W\deE]", c) for c in spaced)


def _pick_delimiter(body: list[str]) -> str:
    """The one that gives the last lines one width, and cells that look like data."""

    def score(delimiter: str) -> float:
        rows = list(_split(body, delimiter))
        width, agreeing = Counter(map(len, rows)).most_common(1)[0]
        cells = [cell for row in rows for cell in row[:40]] if width > 1 else []
        tidy = sum(not re.search(r"[\s,;|]", c.strip()) or is_typed(c) for c in cells)
        return agreeing / len(rows) * (1 + tidy / max(len(cells), 1)) if width > 1 else 0

    scores = {delimiter: score(delimiter) for delimiter in ("\t", ";", "|", ",", _WHITESPACE)}
    # A comma or a space may also sit inside a number or a time, so it must win clearly.
    words = body[-1].split()[:40]
    glued = any(re.search(r"[,;|].", word) and not is_typed(word.strip('"')) for word in words)
    scores[_WHITESPACE] *= 0 if _only_spaces_words(body) else 0.4 if glued else 0.9
    scores[","] *= 0.99
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ","


def _header_lines(header: str | None) -> range:
    """Counted from 0. Empty for "none", or if nothing was said."""
    match = re.fullmatch(r"([1-9]\d{0,11})(?:[-,]([1-9]\d{0,11}))?", header or "")
    lines = range(int(match[1]) - 1, int(match[2] or match[1])) if match else range(0)
    if header not in (None, "none") and not 0 < len(lines) <= MOST_HEADER_ROWS:
        raise ValueError(
            f"--header takes a line's number, such as 3, or 3-4, or none: {shown(header)}"
        )
    return lines


class DelimitedTable(Table):
    def __init__(
        self,
        file: InputFile,
        line_blocks: Callable[[], Iterator[list[str]]],
        delimiter: str | None = None,
        header: str | None = None,
    ) -> None:
        super().__init__(file)
        self._source = file, line_blocks, delimiter
        told, rest = _header_lines(header), chain.from_iterable(line_blocks())
        before = [line for n, line in enumerate(islice(rest, told.start)) if n < MAX_PREAMBLE]
        named = list(islice(rest, len(told)))
        lines = head_lines([rest], MAX_PREAMBLE + HEAD_ROWS)
        records = {n: line for n, line in _whole_records(lines) if line.strip(' \t,;|"')}
        content = {n: s for n, s in records.items() if not s.lstrip().startswith(COMMENT_MARKS)}
        if not content:
            raise file.error("it has no rows of data")
        self._is_long = len(content) > MAX_PREAMBLE
        try:
            self._delimiter = delimiter or _pick_delimiter(_body(list(content.values())))
            cells = {number: self._cells(line) for number, line in records.items()}
            names = [unmarked(self._cells(line)) for line in named]
            end = first_table([*names, *map(unmarked, cells.values())]) - len(names)
            end = [*cells, len(lines)][end]
            content = {n: line for n, line in content.items() if n < end} or content
            start = self._find_rows(content, cells, bool(header))
            over = {n: unmarked(row) for n, row in cells.items() if n < start}
            preamble = [*(unmarked(self._cells(line)) for line in before), *over.values()]
        except csv.Error as error:
            raise file.error(f"it cannot be read as a table ({error})") from None
        self._skipped_lines = told.stop + start
        plain = [over[n] for n in over if over[n] == cells[n] and n in content]
        marked = [over[n] for n in over if over[n] != cells[n] and _LETTER.search(records[n])]
        is_spaced = self._delimiter == _WHITESPACE
        self._header = Header(*((names, []) if header else (plain, marked)), self.head, is_spaced)
        self.names, self.hidden = self._header.names(), self._header.hidden
        self.header_rows, written = self._header.rows, self._header.written
        self.preamble = [row for row in preamble if row and row != written]
        if not header and sum(is_date(row[0][:19]) for row in self.preamble) >= FEWEST_ROWS:
            self.notes.append(f"Dated lines above line {start:,} were left out, as a preamble.")
        self._is_told = bool(header)
        self.head[1:] = takewhile(lambda row: not is_header(row, written), self.head[1:])

    def _find_rows(
        self, content: dict[int, str], cells: dict[int, list[str]], is_told: bool
    ) -> int:
        """Sets the head, and returns the number of its first line."""
        rows = [cells[number] for number in content]
        body = list(map(self._cells, _body(list(content.values()))))
        width = Counter(map(len, reversed(body))).most_common(1)[0][0]
        if width > MAX_COLUMNS:
            raise self.file.error(f"it has more than {MAX_COLUMNS:,} columns")
        first = first_data_row(rows, [row for row in body if len(row) == width], width, is_told)
        if first == len(rows):
            raise self.file.error("it has no rows of data")
        self.head = [row for row in rows[first:] if len(row) == width][:HEAD_ROWS]
        return list(content)[first]

    def reopened(self, header: str | None, wanted: Sequence[str]) -> Table:
        if header:
            return DelimitedTable(*self._source, header)
        absent = [name for name in wanted if not self.has(name)]
        if not absent or any(map(self.lists, wanted)):
            return self
        folded, lines = absent[0].casefold(), enumerate(chain.from_iterable(self._source[1]()), 1)
        for number in list(islice((n for n, s in lines if folded in s.casefold()), _MOST_TRIED)):
            try:
                table = DelimitedTable(*self._source, str(number))
            except FileError:
                continue
            is_table = is_wordy(table.names) and len(table.head) >= FEWEST_ROWS
            if number > self._skipped_lines and is_table and table.has(absent[0]):
                if not all(map(table.has, wanted)):
                    raise self.file.error(
                        f"{shown(absent[0])} is in another table, at line {number:,}: name the "
                        "file once for each signal, with a --header for each"
                    )
                table.notes.append(f"Only the table from line {number:,} on has those columns.")
                return table
        return self

    def require(self, wanted: str) -> int:
        if len(self.names) == 1 and self._is_long and self.find(wanted) is None:
            raise self.file.error(
                f"there is no column {shown(wanted)}: its first {MAX_PREAMBLE:,} lines have only "
                f"one, {shown(self.names[0])}. If its table starts further down, give --header"
            )
        return super().require(wanted)

    def _cells(self, line: str) -> list[str]:
        is_plain = '"' not in line and self._delimiter != _WHITESPACE
        cells = (
            line.split(self._delimiter) if is_plain else next(_split([line], self._delimiter), [])
        )
        return list(map(str.strip, cells))

    def columns(self, chosen: Sequence[int]) -> Iterator[list[list[Any]]]:
        section, self.bad_rows = Section(self, self._header, chosen, self._is_told), 0
        lines_read, unfinished, broken = 0, list[str](), ""
        for block in self._source[1]():
            lines = unfinished + block[max(self._skipped_lines - lines_read, 0) :]
            lines_read += len(block)
            cells = self._plain_cells(lines, section.width) if lines else []
            if cells is None or section.may_end_in(cells):
                try:
                    rows = list(_split(lines, self._delimiter, strict=True))
                except csv.Error as error:
                    broken = f"a quote or a cell is broken before line {lines_read + 1:,} ({error})"
                    if "end of data" not in str(error) or sum(map(len, lines)) > MAX_LINE:
                        raise self.file.error(broken) from None
                    unfinished = lines  # a quoted cell goes on in the next block
                    continue
                start = 0
                for end, header in section.headers_in(rows):
                    yield from section.columns(self._tidied(rows[start:end], section))
                    section.begin(header, lines_read - len(rows) + (start := end + 1))
                cells = self._tidied(rows[start:], section)
            unfinished = []
            yield from section.columns(cells)
        if unfinished:
            raise self.file.error(broken)

    def _plain_cells(self, lines: list[str], width: int) -> list[str] | None:
        """All cells at one stroke, unless there are quotes, comments, or blank or ragged rows."""
        delimiter, text = self._delimiter, "\n".join(lines) + "\n"
        if delimiter == _WHITESPACE or '"' in text:
            return None
        data = np.frombuffer(text.encode(errors="replace"), np.uint8)
        ends = np.flatnonzero((data == ord(delimiter)) | (data == _NEWLINE))
        line_ends = ends[width - 1 :: width]
        if len(ends) != width * len(lines) or (data[line_ends] != _NEWLINE).any():
            return None
        if _IS_CLUTTER[data[np.append(0, line_ends[:-1] + 1)]].any():
            return None
        return text[:-1].replace("\n", delimiter).split(delimiter)

    def _tidied(self, rows: list[list[str]], section: Section) -> list[str]:
        """Without blank rows and comments. A row whose cells may have shifted is left empty."""
        cells, width = list[str](), section.width
        for row in rows:
            if len(row) != width or not row[0][:1].isalnum():
                start = row[0].lstrip() if row else ""
                is_comment = start.startswith(COMMENT_MARKS) and not is_missing(start)
                if is_comment or not "".join(row).strip():
                    continue
                is_short = len(row) < width and self._delimiter == _WHITESPACE
                if is_short or any(row[section.widest :]):
                    self.bad_rows += 1
                    row = []
                row = row[:width] + [""] * (width - len(row))
            cells += row
        return cells
