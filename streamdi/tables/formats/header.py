"""Where a table's rows start, and which of the lines above them name its columns."""

from __future__ import annotations

import re
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from streamdi.tables.names import names_a_time, part_named
from streamdi.tables.numbers import is_missing, is_number
from streamdi.tables.time import is_clock, is_date

MOST_HEADER_ROWS = 12
FEWEST_ROWS = 8
"""Fewer, under a header of their own, describe the site or the settings."""
_COMMENT_START = re.compile(r"^(?:[#%!*]+|//+|;+ )[ \t]*(?:(?i:fields|columns):\s*)?")


@lru_cache(maxsize=4096)
def is_typed(cell: str) -> bool:
    """A number, a date or a clock, which a name is not."""
    return is_number(cell) or (bool(re.search(r"\d", cell)) and (is_clock(cell) or is_date(cell)))


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_typed(cell))


def unmarked(row: list[str]) -> list[str]:
    """Without the comment mark that a header may stand behind."""
    if not (row and (mark := _COMMENT_START.match(row[0] + " "))):
        return row
    start = row[0][mark.end() :]
    return [start, *row[1:]] if start else row[1 + (row[1:2] in (["Fields:"], ["Columns:"])) :]


def is_wordy(row: list[str]) -> bool:
    return sum(map(bool, row)) > 1 and not any(map(is_typed, row[:64]))


def is_timed(row: list[str]) -> bool:
    return any(names_a_time(name) or part_named(name) == "year" for name in row[:8])


def first_data_row(rows: list[list[str]], body: list[list[str]], width: int, is_told: bool) -> int:
    """The first row whose cells are numbers and dates where those of the `body` are."""
    samples = [[row[c] for row in body if not is_missing(row[c])] for c in range(min(width, 64))]
    typed = [c for c, cells in enumerate(samples) if 2 * sum(map(is_typed, cells)) > len(cells)]
    dated = [c for c in typed if not is_number(samples[c][-1])][:1]
    fitting = [number for number, row in enumerate(rows) if len(row) == width]
    if not typed:  # only labels: a header is a first row whose words do not come again
        top = rows[fitting[0]]
        recurs = any(
            row[c] == top[c] for row in map(rows.__getitem__, fitting[1:]) for c in range(width)
        )
        return fitting[0] + (not (recurs or is_told))

    def is_data(row: list[str]) -> bool:
        if any(is_typed(row[c]) and not is_number(row[c]) for c in dated):
            return True  # whatever status text stands beside it
        if names_a_time(row[typed[0]]) or (row is rows[0] and dated and not row[dated[0]]):
            return False  # though the other names are numbers
        cells = [row[column] for column in typed if not is_missing(row[column])]
        return bool(cells) and 2 * sum(map(is_typed, cells)) >= len(cells) + (row is rows[0])

    first = next((number for number in fitting if is_data(rows[number])), len(rows))
    # Export details, such as "Rows,296" or a site's place, can look like data. The header follows.
    start, seen = first, 0
    for number in fitting:
        row, cells = rows[number], [rows[number][column] for column in typed]
        is_named = all(map(_is_word, cells)) and len(set(cells)) == len(cells)
        if number > start and is_named and not (seen and _is_known(row, rows[:first])):
            start = next((n for n in fitting if n > number and is_data(rows[n])), len(rows))
        seen += number >= first and is_typed(cells[0])
        if seen == FEWEST_ROWS:
            break
    return start


def _is_known(row: list[str], above: list[list[str]]) -> bool:
    """Whether words among the first rows of data are a status, or the header once more."""
    return not is_timed(row) or any(len(set(row) & set(earlier) - {""}) > 1 for earlier in above)


class _Line(NamedTuple):
    """Of several above the data, the greatest gives the names."""

    is_full: bool
    is_timed: bool
    is_last: bool
    """Otherwise it has values of its own under it, and may head a table of the site."""
    distinct: int
    is_no_wider: bool
    written: list[str]


class Header:
    """`rows` are as wide as the data, with the names first; `written` is how those stood."""

    def __init__(
        self,
        plain: list[list[str]],
        marked: list[list[str]],
        head: list[list[str]],
        is_spaced: bool,
    ) -> None:
        self._top, self._blank = head[0], [not any(cells) for cells in zip(*head, strict=True)]
        # It may name last columns, such as a comment, that most rows leave out.
        width = len(self._top)
        found = self._ranked(plain, width if is_spaced else 2 * width)
        if not (found and found[0].is_full):
            # Names come above their units. But with no time among them, trust the nearest line.
            behind_marks = self._ranked(marked, width)
            if behind_marks and not behind_marks[0].is_timed:
                behind_marks = self._ranked(marked[: -MOST_HEADER_ROWS - 1 : -1], width)
            found = [line for line in behind_marks if not found or line.is_full] + found
        self.written = found[0].written if found else []
        is_clear = found and found[0].is_last and found[0].distinct == width
        self.rows = [self.fitted(line.written) for line in found if line.is_last or not is_clear]
        self.own = self.rows[0] if found else [""] * width
        self.hidden = int(self.own[1:] == self.written)  # R's row names
        while self.hidden < width - 1 and self._blank[self.hidden] and not self.own[self.hidden]:
            self.hidden += 1

    def names(self) -> list[str]:
        first = next(filter(names_a_time, (row[0] for row in self.rows)), self.own[0])
        names = enumerate([first, *self.own[1:]], 1 - self.hidden)
        return [name or f"column {number}" for number, name in names]

    def fitted(self, row: list[str]) -> list[str]:
        """A name for each column; empty if the row cannot be that."""
        width, top = len(self._top), self._top
        if 1 < len(row) < width and not self._blank[-1]:
            # One name may stand over a date, its clock and its zone.
            spanned = 1 + width - len(row)
            if spanned <= 4 and is_date(top[0]) and is_date(" ".join(top[:spanned])):
                return [row[0], *[""] * (spanned - 1), *row[1:]]
            if spanned == 2:
                return ["", *row]
        return (row + [""] * width)[:width] if row and all(self._blank[len(row) :]) else []

    def _ranked(self, rows: list[list[str]], widest: int) -> list[_Line]:
        rows = list({tuple(row): row for row in rows}.values())[-MOST_HEADER_ROWS:]  # some repeat
        found = []
        for written, below in pairwise([*rows, []]):
            if (row := self.fitted(written)) and not any(written[widest:]):
                gaps = sum(
                    not (name or blank) for name, blank in zip(row, self._blank, strict=True)
                )
                is_full = gaps <= 1 and (not _are_values(row) or is_timed(row) or not row[0])
                marks = is_full, is_full and is_timed(row), not _are_values(below)
                found.append(_Line(*marks, len({*row} - {""}), len(written) <= len(row), written))
        return sorted(found, key=lambda line: line[:-1], reverse=True)


def _are_values(row: list[str]) -> bool:
    return bool(row) and 2 * sum(map(is_typed, row[:64])) >= len(row[:64])
