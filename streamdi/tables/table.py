"""What every kind of table has: columns, found by name or number."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, chain, islice, permutations
from typing import TYPE_CHECKING, Any

from streamdi._checks import shown
from streamdi.tables.numbers import is_missing
from streamdi.tables.source import FileError, Origin

if TYPE_CHECKING:
    from streamdi.tables.options import FileOptions

MAX_COLUMNS = 4096
HEAD_ROWS = 400
COMMENT_MARKS = ("#", "%", "//", "```")
_HEAD_CHARACTERS = 1 << 20
_UNIT = re.compile(r"\s*[(\[](?!\d+[)\]])[^()\[\]]{0,40}[)\]]$")  # but [2] is an index
_JOINTS = re.compile(r"[\s._/,:|-]+")


def composed(name: str) -> str:
    """One spelling for accents, and for an argument that an ASCII locale left undecoded."""
    if not name.isascii():
        with suppress(UnicodeError):
            name = name.encode(errors="surrogateescape").decode()
        name = unicodedata.normalize("NFC", name)
    return name.strip()


def listed(names: Iterable[str], most: int = 30) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(shown(name) for name in names[:most]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def head_lines(blocks: Iterable[Iterable[str]], most: int) -> list[str]:
    """The first lines: `most` that hold something, unless they are very long."""
    lines, size = [], 0
    for line in chain.from_iterable(blocks):
        lines.append(line)
        is_content = bool(line.strip()) and not line.lstrip().startswith(COMMENT_MARKS)
        size += max(len(line), _HEAD_CHARACTERS // most) if is_content else 16 + len(line) // 8
        if size > _HEAD_CHARACTERS and len(lines) > 8:
            break
    return lines


def mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    """Whether it holds for a column's first cells, but for a few broken ones."""
    return bool(cells) and sum(bool(test(cell)) for cell in cells[:40]) >= 0.7 * len(cells[:40])


class Table:
    """`head` holds the first data rows as text. A column may be named in several header rows."""

    names: list[str]
    head: list[list[str]]
    decimal: str | None = None
    """The decimal mark, if the format fixes it."""
    is_in_memory = False
    order_doubt: str | None = None
    """What to say if the rows have no time."""

    def __init__(self, file: Origin) -> None:
        self.file, self.bad_rows = file, 0
        self.notes: list[str] = []
        self.remarks: dict[int, str] = {}  # a note of each kind, from the last pass
        self.categorical: set[int] = set()  # columns whose numbers are only labels
        self.part: str | None = None  # its name, in a file that holds several
        self._samples: dict[int, list[str]] = {}
        self.header_rows: list[list[str]] = []
        self.preamble: list[list[str]] = []  # the cells of whatever else stands above the rows
        self.asides: list[list[str]] = []  # and of the first remarks among them, or below
        self.hidden = 0  # leading columns that the header leaves out, and that have no number

    def columns(self, chosen: Sequence[int]) -> Iterator[list[list[Any]]]:
        raise NotImplementedError

    def fitted(self, options: FileOptions) -> FileOptions:
        """With what the table itself knows of its time."""
        return options

    def reopened(self, header: str | None, wanted: Sequence[str]) -> Table:
        """Under the header that the user named; or else under one that has the wanted columns."""
        if header:
            raise self.file.error("it names its own columns, and takes no --header")
        return self

    def lists(self, name: str) -> bool:
        """Whether it is among the first cells, as a signal of a long table is."""
        return any(name in row for row in self.head)

    def has(self, name: str) -> bool:
        try:
            return self.find(name) is not None
        except FileError:  # more than once
            return True

    def holds(self, name: str) -> bool:
        return self.has(name) or self.lists(name)

    def signal_column(self) -> int | None:
        """The one that names each row's signal, if the format shows that."""
        return None

    def sample(self, column: int) -> list[str]:
        if column not in self._samples:
            self._samples[column] = [
                row[column] for row in self.head if not is_missing(row[column])
            ]
        return self._samples[column]

    def is_named(self, column: int) -> bool:
        return any(row[column] for row in self.header_rows)

    def labels(self, column: int) -> list[str]:
        """All that the header's rows say of it."""
        return list(dict.fromkeys(filter(None, (row[column] for row in self.header_rows))))

    def title(self, column: int) -> str:
        """A name that no other column has."""
        name = self.names[column]
        twins = [c for c, other in enumerate(self.names) if other == name and c != column]
        for row in self.header_rows if twins else ():
            if row[column] and all(row[twin] != row[column] for twin in twins):
                return f"{name} {row[column]}"
        return f"{name} ({column + 1 - self.hidden})" if twins else name

    def flag_for(self, column: int) -> str:
        return self.names[column] if self.is_in_memory else str(column + 1 - self.hidden or 1)

    def set_head(self, names: list[str], columns: Sequence[Sequence[Any]]) -> None:
        """For a table whose cells have types of their own."""
        if len(names) > MAX_COLUMNS:
            raise self.file.error(f"it has more than {MAX_COLUMNS:,} columns")
        self.names, self.header_rows = names, [names]
        rows = islice(zip(*columns, strict=True), HEAD_ROWS)
        self.head = [["" if cell is None else str(cell) for cell in row] for row in rows]
        if not self.head:
            raise self.file.error("it has no rows of data")

    def find(self, wanted: str) -> int | None:
        """By name, then by number from 1. A column's name may say more than is asked for, such
        as a unit, but never less."""
        rows, folded = self.header_rows, _folded(wanted)
        for asked, spelled in chain(
            [(wanted.strip(), [[name.strip() for name in row] for row in rows])],
            ((folded, [[_folded(name, n) for name in row] for row in rows]) for n in range(3)),
            [(_JOINTS.sub(" ", folded), self._paired_rows())],
        ):
            for row in spelled:
                found = [column for column, name in enumerate(row) if name == asked]
                if len(found) > 1 and asked:
                    numbers = " or ".join(str(column + 1 - self.hidden) for column in found[:5])
                    titles = listed(map(self.title, found[:5]))
                    advice = "its whole name" if self.is_in_memory else "its number"
                    said = f"{shown(wanted)} could be column {numbers} ({titles}): give {advice}"
                    raise self.file.error(said)
                if len(found) == 1:
                    return found[0]
        if wanted.isdecimal() and len(wanted) < 9:
            column = int(wanted) - 1 + self.hidden
            return column if self.hidden <= column < len(self.names) else None
        return None

    def _paired_rows(self) -> Iterator[list[str]]:
        """Names out of two rows, as "Close AAA". One name may span the blanks after it."""
        for first, second in permutations(self.header_rows[:3], 2):
            spans = [[*accumulate(row, _spanning)] for row in (first, second)]
            yield [_JOINTS.sub(" ", _folded(f"{a} {b}")) for a, b in zip(*spans, strict=True)]

    def require(self, wanted: str) -> int:
        column = self.find(wanted)
        if column is not None:
            return column
        if self.header_rows:
            known = f"the columns are {listed(self.names[self.hidden :])}"
        else:
            known = f"it has no header, so give a number from 1 to {len(self.names) - self.hidden}"
        raise self.file.error(f"there is no column {shown(wanted)}: {known}")


def _spanning(last: str, name: str) -> str:
    return name or last


def _folded(name: str, units_cut: int = 0) -> str:
    for _ in range(units_cut):
        name = _UNIT.sub("", name.strip()[:200])
    return " ".join(composed(name).casefold().split())
