"""A header further down a file: the same again, with other columns, or of another table."""

from __future__ import annotations

import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence

from streamdi.tables.formats.header import (
    FEWEST_ROWS,
    MOST_HEADER_ROWS,
    Header,
    is_typed,
    is_wordy,
    unmarked,
)
from streamdi.tables.names import names_a_time
from streamdi.tables.numbers import STATUS, is_missing, is_number
from streamdi.tables.table import Table, listed, mostly
from streamdi.tables.time import is_date

_MOST_ASIDES = 256
_MARKS = {"#", "%", "/"}
_NAME = re.compile(r" ?[^\W\d].{0,63}")
_WORD = re.compile(r"\w+")


def _keys(names: Sequence[str]) -> list[tuple[str, int]]:
    """Each name, and how often it has come before. Any word for the time will do."""
    seen, keys = Counter[str](), []
    for name in names:
        key = "time" if _WORD.fullmatch(name) and names_a_time(name) else name.casefold()
        keys.append((key, seen[key]))
        seen[key] += 1
    return keys


def is_header(row: list[str], names: Sequence[str]) -> bool:
    """Whether a row is another header, in a table with these `names`, and not a remark."""
    own, known = ({key for key, _ in _keys(cells) if key} for cells in (row, names))
    shared = {key for key in own & known if not is_typed(key)}
    if not shared or any(is_typed(cell) for cell in row[:64] if cell not in names):
        return False
    is_alike = 2 * len(shared) >= len(own) and (len(shared) > 1 or len(row) == len(names))
    is_by_time = any(map(names_a_time, shared)) and not any(map(is_missing, filter(None, row)))
    return len(own) > 1 and (is_alike or is_by_time)


def first_table(rows: list[list[str]]) -> int:
    """How many of the rows come before a second table, which must not shape the first."""
    headers, firsts = deque[tuple[int, list[str]]](maxlen=MOST_HEADER_ROWS), list[str]()
    for number, row in enumerate(rows):
        if is_wordy(row):
            for start, names in headers:
                own = firsts[start:]
                is_long = len(own) >= FEWEST_ROWS and 2 * len(set(own)) < len(own)
                are_rows = is_long or mostly(is_typed, own)
                if are_rows and is_header(row, names):
                    return number
            headers.append((len(firsts), row))
        else:
            firsts += row[:1]
    return len(rows)


class Section:
    """Follows the headers of one pass over a table, to keep the `chosen` columns in their place."""

    def __init__(self, table: Table, header: Header, chosen: Sequence[int], is_told: bool) -> None:
        self._table, self._header, self._chosen, table.remarks = table, header, chosen, {}
        is_bare = not header.written
        # Only a row that has no numeral in this column, as the rest do, need be looked at.
        named = (column for column, name in enumerate(header.own[:64]) if name > ":" or is_bare)
        numeric = [c for c in named if mostly(lambda cell: cell < ":", table.sample(c))][:1]
        self._probe, self._is_numeric = sum(numeric), bool(numeric)
        self._asks = not is_told and (is_bare or all(map(is_number, table.head[0])))
        self.begin(header.written, 0)

    def begin(self, written: list[str], line: int) -> None:
        header, table = self._header, self._table
        names = header.own if written == header.written else written
        names = header.fitted(written) if names and len(written) == len(header.written) else names
        places = {key: place for place, key in enumerate(_keys(names or header.own))}
        self._places = [places.get(key) for key in _keys(header.own)]
        self.width, self.widest = len(places), max(len(places), len(written))
        said = f"The header at line {line:,}"
        if lacking := listed(table.names[c] for c in self._chosen if self._places[c] is None):
            table.remarks.setdefault(0, f"{said} lacks {lacking}, so its rows were left out.")
        elif written != header.written:
            table.remarks.setdefault(1, f"{said} differs, and its columns were matched by name.")

    def _is_suspect(self, cell: str) -> bool:
        cell = cell.strip()
        is_word = cell > ":" and not is_missing(cell)
        return is_word if self._is_numeric else cell in self._header.written

    def may_end_in(self, cells: list[str]) -> bool:
        cells = cells[self._places[self._probe] or 0 :: self.width]
        is_plain = self._is_numeric and max(cells, default="").lstrip() < ":"
        return not is_plain and any(map(self._is_suspect, set(cells)))

    def headers_in(self, rows: list[list[str]]) -> Iterator[tuple[int, list[str]]]:
        numerals = set("0123456789-" * self._is_numeric)
        others, probe = self._header.rows[1:], self._places[self._probe] or 0
        asides = self._table.asides
        for number, row in enumerate(rows):
            is_plain = len(row) > probe and row[0][:1] not in _MARKS
            if is_plain and (row[probe][:1] in numerals or not self._is_suspect(row[probe])):
                continue
            row = unmarked([cell.strip() for cell in row])
            if row in others:
                continue
            if len(asides) < _MOST_ASIDES and row not in asides and not any(map(is_date, row[:8])):
                asides.append(row)
            is_shuffled = sorted(row) in map(sorted, others) and len({*self._header.own}) < len(row)
            if is_header(row, self._header.written) and not is_shuffled:
                yield number, row
                probe = self._places[self._probe] or 0
            elif is_shuffled or self._is_unknown(
                rows[number], rows[number + 1 : number + 1 + FEWEST_ROWS]
            ):
                raise ValueError(
                    f"the row {listed(row, 6)} looks like another header, and fits no columns: "
                    "name the line of the one to go by with --header, or give --header none"
                )

    def _is_unknown(self, row: list[str], below: list[list[str]]) -> bool:
        """With no date to show it, other names among numbers may head other numbers."""
        is_named = len(set(row)) == self.width and all(map(_NAME.fullmatch, row))
        is_named = is_named and not any(is_missing(c) or STATUS.search(c) for c in row)
        is_over_rows = len(below) == FEWEST_ROWS and not any(map(is_wordy, below))
        return self._asks and self.width > 1 and is_named and is_over_rows

    def columns(self, cells: list[str]) -> Iterator[list[list[str]]]:
        """Blank, unless the section has all of them: it is then another table."""
        places = [self._places[column] for column in self._chosen]
        if cells and None in places:
            yield [[""] * (len(cells) // self.width) for _ in places]
        elif cells:
            yield [cells[place :: self.width] for place in places]
