"""A table of delimited text: its dialect, its header, and its cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from streamdi._checks import shown
from streamdi.tables.formats.header import MOST_HEADER_ROWS, first_data_row, header_rank, is_typed
from streamdi.tables.formats.text import MAX_LINE
from streamdi.tables.numbers import is_missing
from streamdi.tables.source import InputFile
from streamdi.tables.table import COMMENT_MARKS, HEAD_ROWS, MAX_COLUMNS, Table, head_lines
from streamdi.tables.time import is_date

MAX_PREAMBLE = 2_000
"""Lines above the header, besides comments."""

_BODY_LINES = 40
_DIGITS = re.compile(r"\d+")
_COMMENT_START = re.compile(r"^\s*(?:[#%!*]+|//+|;+ )[ \t]*(?:(?i:fields|columns):\s*)?")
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


class DelimitedTable(Table):
    def __init__(
        self,
        file: InputFile,
        line_blocks: Callable[[], Iterator[list[str]]],
        delimiter: str | None = None,
    ) -> None:
        super().__init__(file)
        self._line_blocks = line_blocks
        lines = head_lines(line_blocks(), MAX_PREAMBLE + HEAD_ROWS)
        content = {
            number: line
            for number, line in _whole_records(lines)
            if line.strip(' \t,;|"') and not line.lstrip().startswith(COMMENT_MARKS)
        }
        if not content:
            raise file.error("it has no rows of data")
        self._is_long = len(content) > MAX_PREAMBLE
        last_lines = _body(list(content.values()))
        try:
            self._delimiter = delimiter or _pick_delimiter(last_lines)
            rows, body = (
                list(map(self._cells, content.values())),
                list(map(self._cells, last_lines)),
            )
            width = Counter(map(len, reversed(body))).most_common(1)[0][0]
            if width > MAX_COLUMNS:
                raise file.error(f"it has more than {MAX_COLUMNS:,} columns")
            first = first_data_row(rows, [row for row in body if len(row) == width], width)
            if first == len(rows):
                raise file.error("it has no rows of data")
            self._skipped_lines = list(content)[first]
            self.head = [row for row in rows[first:] if len(row) == width][:HEAD_ROWS]
            comments = [
                self._cells(_COMMENT_START.sub("", line))
                for line in lines[: self._skipped_lines]
                if _COMMENT_START.match(line) and re.search(r"[^\W\d_]", line)
            ]
        except csv.Error as error:
            raise file.error(f"it cannot be read as a table ({error})") from None
        self._widest = width
        above = [
            row
            for row, line in zip(rows[:first], content.values(), strict=False)
            if not _COMMENT_START.match(line) or line[0] == self._delimiter
        ]
        self._name_columns(above, comments, width)

    def require(self, wanted: str) -> int:
        if len(self.names) == 1 and self._is_long and self.find(wanted) is None:
            raise self.file.error(
                f"there is no column {shown(wanted)}: its first {MAX_PREAMBLE:,} lines have only "
                f"one, {shown(self.names[0])}. If its table starts further down, cut them off"
            )
        return super().require(wanted)

    def _cells(self, line: str) -> list[str]:
        is_plain = '"' not in line and self._delimiter != _WHITESPACE
        cells = (
            line.split(self._delimiter) if is_plain else next(_split([line], self._delimiter), [])
        )
        return list(map(str.strip, cells))

    def _fitted(self, row: list[str], blank: list[bool]) -> tuple[list[str], int] | None:
        """A row above the data as a name for each column, and how many columns it hides."""
        width, top = len(blank), self.head[0]
        row = row[:width] if not any(row[width:]) else row
        if 1 < len(row) < width and not blank[-1]:
            # One name may stand over a date, its clock and its zone.
            spanned = 1 + width - len(row)
            if spanned <= 4 and is_date(top[0]) and is_date(" ".join(top[:spanned])):
                return [row[0], *[""] * (spanned - 1), *row[1:]], 0
            if spanned == 2:
                return ["", *row], 1  # R's row names
        if row and len(row) <= width and all(blank[len(row) :]):
            return row + [""] * (width - len(row)), 0
        return None

    def _name_columns(self, above: list[list[str]], comments: list[list[str]], width: int) -> None:
        blank = [not any(row[column] for row in self.head) for column in range(width)]
        # The header may name last columns, such as a comment, that most rows leave out.
        last = above[-1] if above and self._delimiter != _WHITESPACE else []
        if width < len(last) <= 2 * width and not any(map(is_typed, last)):
            above, self._widest = [*above[:-1], last[:width]], len(last)

        def ranked(rows: list[list[str]]) -> list[tuple[list[str], int]]:
            fitted = (self._fitted(row, blank) for row in rows)
            return sorted(
                filter(None, fitted), key=lambda f: header_rank(f[0], blank), reverse=True
            )

        distinct = list({tuple(row): row for row in above}.values())  # status rows repeat
        found = ranked(distinct[-MOST_HEADER_ROWS:])
        if not (found and header_rank(found[0][0], blank)[0]):
            # Names come above their units. But with no time among them, trust the nearest line.
            behind_marks = ranked(comments[-MOST_HEADER_ROWS:])
            if behind_marks and not header_rank(behind_marks[0][0], blank)[1]:
                behind_marks = ranked(comments[: -MOST_HEADER_ROWS - 1 : -1])
            found = [f for f in behind_marks if not found or header_rank(f[0], blank)[0]] + found
        self.header_rows = [row for row, _ in found]
        names, self.hidden = found[0] if found else ([""] * width, 0)
        while self.hidden < width - 1 and blank[self.hidden] and not names[self.hidden]:
            self.hidden += 1
        self.names = [name or f"column {c + 1 - self.hidden}" for c, name in enumerate(names)]

    def columns(self, chosen: Sequence[int]) -> Iterator[list[list[Any]]]:
        width, self.bad_rows = len(self.names), 0
        lines_read, unfinished, broken = 0, list[str](), ""
        for block in self._line_blocks():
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

    def _tidy(self, row: list[str], width: int) -> list[str] | None:
        """None for a blank row or a comment. A row whose cells may have shifted is left empty."""
        if len(row) == width and row[0][:1].isalnum():
            return row
        start = row[0].lstrip() if row else ""
        if not "".join(row).strip() or (start.startswith(COMMENT_MARKS) and not is_missing(start)):
            return None
        if any(row[self._widest :]) or (len(row) < width and self._delimiter == _WHITESPACE):
            self.bad_rows += 1
            row = []
        return row[:width] + [""] * (width - len(row))
