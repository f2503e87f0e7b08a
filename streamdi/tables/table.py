"""What every kind of table has: columns, found by name or number."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from streamdi._checks import shown
from streamdi.tables.numbers import is_missing
from streamdi.tables.text import TextFile

MAX_COLUMNS = 4096
COMMENT_MARKS = ("#", "%", "//", "```")
_UNITS = re.compile(r"\s*[(\[].{0,40}[)\]]$")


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


class Table:
    """`head` holds the first data rows as text. A column may be named in several header rows."""

    names: list[str]
    head: list[list[str]]

    def __init__(self, file: TextFile) -> None:
        self.file, self.bad_rows = file, 0
        self.header_rows: list[list[str]] = []
        self.hidden = 0  # leading columns that the header leaves out, and that have no number

    def columns(self, chosen: Sequence[int], last_pass: bool = False) -> Iterator[list[list[Any]]]:
        raise NotImplementedError

    def sample(self, column: int) -> list[str]:
        return [row[column] for row in self.head if not is_missing(row[column])]

    def find(self, wanted: str) -> int | None:
        """By name, ever more loosely, then by number from 1."""
        for spell in str.strip, _folded, lambda name: _folded(_UNITS.sub("", name.strip()[:200])):
            for row in self.header_rows:
                found = [column for column, name in enumerate(row) if spell(name) == spell(wanted)]
                if len(found) > 1 and spell(wanted):
                    numbers = " or ".join(str(column + 1 - self.hidden) for column in found[:5])
                    raise self.file.error(
                        f"{shown(wanted)} could be column {numbers}: give its number"
                    )
                if len(found) == 1:
                    return found[0]
        if wanted.isdecimal() and len(wanted) < 9:
            column = int(wanted) - 1 + self.hidden
            return column if self.hidden <= column < len(self.names) else None
        return None

    def require(self, wanted: str) -> int:
        column = self.find(wanted)
        if column is not None:
            return column
        if self.header_rows:
            known = f"the columns are {listed(self.names[self.hidden :])}"
        else:
            known = f"it has no header, so give a number from 1 to {len(self.names) - self.hidden}"
        raise self.file.error(f"there is no column {shown(wanted)}: {known}")


def _folded(name: str) -> str:
    return " ".join(composed(name).casefold().split())
