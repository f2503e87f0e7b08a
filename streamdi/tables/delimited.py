"""A table of delimited text: its dialect, its header, and its cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any

from streamdi.tables.numbers import is_missing, is_number
from streamdi.tables.table import COMMENT_MARKS, MAX_COLUMNS, Table
from streamdi.tables.text import MAX_LINE, TextFile
from streamdi.tables.times import is_clock, is_date

_WHITESPACE = " "
_CLUTTER = re.compile(r"\n(?:[\s#%/`,;|]|$)")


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


def _is_typed(cell: str) -> bool:
    return is_number(cell) or is_clock(cell) or is_date(cell)


def _pick_delimiter(lines: list[str]) -> str:
    """The one that gives the last lines one width, and cells that look like data."""
    body = lines[len(lines) // 3 :][-40:]

    def score(delimiter: str) -> float:
        rows = list(_split(body, delimiter))
        width, agreeing = Counter(map(len, rows)).most_common(1)[0]
        cells = [cell for row in rows for cell in row[:40]]
        tidy = sum(
            is_missing(c) or _is_typed(c) or not re.search(r"[\s,;|]", c.strip()) for c in cells
        )
        return agreeing / len(rows) * (1 + tidy / max(len(cells), 1)) if width > 1 else 0

    scores = {delimiter: score(delimiter) for delimiter in ("\t", ";", "|", ",", _WHITESPACE)}
    # A comma or a space may also sit inside a number or a time, so it must win clearly.
    words = body[-1].split()[:40]
    glued = any(re.search(r"[,;|].", word) and not _is_typed(word.strip('"')) for word in words)
    scores[_WHITESPACE] *= 0.4 if glued else 0.9
    scores[","] *= 0.99
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ","


class DelimitedTable(Table):
    def __init__(self, file: TextFile, lines: list[str]) -> None:
        super().__init__(file)
        content = [
            (number, line)
            for number, line in _whole_records(lines)
            if line.strip(' \t,;|"') and not line.lstrip().startswith(COMMENT_MARKS)
        ]
        if not content:
            raise file.error("it has no rows of data")
        try:
            self._delimiter = _pick_delimiter([line for _, line in content])
            rows = [self._cells(line) for _, line in content]
        except csv.Error as error:
            raise file.error(f"it cannot be read as a table ({error})") from None
        width = Counter(len(row) for row in reversed(rows[len(rows) // 3 :])).most_common(1)[0][0]
        if width > MAX_COLUMNS:
            raise file.error(f"it has more than {MAX_COLUMNS:,} columns")
        first = _first_data_row(rows, width)
        if first == len(rows):
            raise file.error("it has no rows of data")
        self._skipped_lines = content[first][0]
        self.head = [row for row in rows[first:] if len(row) == width]
        comments = [line.lstrip("#%/ \t") for line in lines[: self._skipped_lines] if line.strip()]
        above = rows[:first] or [self._cells(line) for line in comments[-1:]]
        self._name_columns(above, width)

    def _cells(self, line: str) -> list[str]:
        return [cell.strip() for cell in next(_split([line], self._delimiter), [])]

    def _name_columns(self, above: list[list[str]], width: int) -> None:
        blank = [not any(row[column] for row in self.head) for column in range(width)]
        for row in above:
            row = row[:width] if not any(row[width:]) else row
            if len(row) == width - 1 and len(row) > 1 and not blank[-1] and self.head:
                if is_date(self.head[0][0]) and is_clock(self.head[0][1]):
                    row = [row[0], "", *row[1:]]  # one name over a date and its clock
                else:
                    row, self.hidden = ["", *row], 1  # R's row names
            if len(row) <= width and all(blank[len(row) :]) and row:
                self.header_rows.append(row + [""] * (width - len(row)))
        self.header_rows.sort(key=lambda row: -len(set(row) - {""}))
        if len(self.header_rows) > 1 and self.header_rows[0][0]:
            self.hidden = 0
        names = self.header_rows[0] if self.header_rows else [""] * width
        while self.hidden < width - 1 and blank[self.hidden] and not names[self.hidden]:
            self.hidden += 1
        self.names = [name or f"column {c + 1 - self.hidden}" for c, name in enumerate(names)]

    def columns(self, chosen: Sequence[int], last_pass: bool = False) -> Iterator[list[list[Any]]]:
        width, self.bad_rows = len(self.names), 0
        lines_read, unfinished, broken = 0, list[str](), ""
        for block in self.file.line_blocks(last_pass):
            lines = unfinished + block[max(self._skipped_lines - lines_read, 0) :]
            lines_read += len(block)
            if not lines:
                continue
            cells = self._plain_cells(lines, width)
            if cells is None:
                try:
                    rows = list(_split(lines, self._delimiter, strict=True))
                except csv.Error as error:
                    broken = f"a quote or a cell is broken before line {lines_read + 1:,} ({error})"
                    if "end of data" not in str(error) or sum(map(len, lines)) > MAX_LINE:
                        raise self.file.error(broken) from None
                    unfinished = lines  # a quoted cell goes on in the next block
                    continue
                cells = [cell for row in rows for cell in self._tidy(row, width) or ()]
            unfinished = []
            if cells:
                yield [cells[column::width] for column in chosen]
        if unfinished:
            raise self.file.error(broken)

    def _plain_cells(self, lines: list[str], width: int) -> list[str] | None:
        """All cells at one stroke, unless there are quotes, comments, or blank or ragged rows."""
        delimiter, text = self._delimiter, "\n" + "\n".join(lines)
        if delimiter == _WHITESPACE or '"' in text or _CLUTTER.search(text):
            return None
        if set(map(str.count, lines, repeat(delimiter))) != {width - 1}:
            return None
        return text[1:].replace("\n", delimiter).split(delimiter)

    def _tidy(self, row: list[str], width: int) -> list[str] | None:
        """None for a blank row or a comment. A row whose cells may have shifted is left empty."""
        if len(row) == width and row[0][:1].isalnum():
            return row
        start = row[0].lstrip() if row else ""
        if not "".join(row).strip() or (start.startswith(COMMENT_MARKS) and not is_missing(start)):
            return None
        if any(row[width:]) or (len(row) < width and self._delimiter == _WHITESPACE):
            self.bad_rows += 1
            row = []
        return row[:width] + [""] * (width - len(row))


def _first_data_row(rows: list[list[str]], width: int) -> int:
    """The first row whose cells are numbers and dates where the later rows' are."""
    body = [row for row in rows[len(rows) // 3 :] if len(row) == width][-20:]
    typed = [
        column
        for column in range(min(width, 64))
        if (cells := [row[column] for row in body if not is_missing(row[column])])
        and 2 * sum(map(_is_typed, cells)) > len(cells)
    ]
    fitting = [number for number, row in enumerate(rows) if len(row) == width]
    if not typed:  # only labels: a header is a first row whose words do not come again
        top = rows[fitting[0]]
        recurs = any(
            row[c] == top[c] for row in map(rows.__getitem__, fitting[1:]) for c in range(width)
        )
        return fitting[0] + (not recurs)

    def is_data(row: list[str]) -> bool:
        cells = [row[column] for column in typed if not is_missing(row[column])]
        return bool(cells) and 2 * sum(map(_is_typed, cells)) >= len(cells) + (row is rows[0])

    first = next((number for number in fitting if is_data(rows[number])), len(rows))
    # Export details, such as "Rows,296", can look like data; the header then follows them.
    for number in fitting[:20]:
        words = [
            cell for cell in rows[number] if cell and not (_is_typed(cell) or is_missing(cell))
        ]
        details = all(not _is_typed(rows[n][0]) for n in fitting if n < number)
        if number > first and 0 in typed and details and len(words) == width:
            return next((n for n in fitting if n > number and is_data(rows[n])), len(rows))
    return first
