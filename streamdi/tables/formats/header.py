"""Where a table's rows start, and which of the lines above them name its columns."""

from __future__ import annotations

import re
from functools import lru_cache

from streamdi.tables.names import names_a_time, part_named
from streamdi.tables.numbers import is_missing, is_number
from streamdi.tables.time import is_clock, is_date

MOST_HEADER_ROWS = 12


@lru_cache(maxsize=4096)
def is_typed(cell: str) -> bool:
    """A number, a date or a clock, which a name is not."""
    return is_number(cell) or (bool(re.search(r"\d", cell)) and (is_clock(cell) or is_date(cell)))


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_typed(cell))


def first_data_row(rows: list[list[str]], body: list[list[str]], width: int) -> int:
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
        return fitting[0] + (not recurs)

    def is_data(row: list[str]) -> bool:
        if any(is_typed(row[c]) and not is_number(row[c]) for c in dated):
            return True  # whatever status text stands beside it
        cells = [row[column] for column in typed if not is_missing(row[column])]
        return bool(cells) and 2 * sum(map(is_typed, cells)) >= len(cells) + (row is rows[0])

    first = next((number for number in fitting if is_data(rows[number])), len(rows))
    # Export details, such as "Rows,296", can look like data; the header then follows them.
    start = first
    for number in fitting:
        cells = [rows[number][column] for column in typed]
        if number >= first and is_typed(cells[0]):
            break
        if number > start and all(map(_is_word, cells)) and len(set(cells)) == len(cells):
            start = next((n for n in fitting if n > number and is_data(rows[n])), len(rows))
    return start


def header_rank(row: list[str], blank: list[bool]) -> tuple[bool, bool, int]:
    """Of several rows above the data, the one with the highest gives the names."""
    gaps = sum(not name and not is_blank for name, is_blank in zip(row, blank, strict=True))
    is_full = gaps <= 1 and 2 * sum(map(is_typed, row[:64])) < len(row[:64])
    is_timed = any(names_a_time(name) or part_named(name) == "year" for name in row[:8])
    return is_full, is_full and is_timed, len(set(row) - {""})
