"""Numbers as people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamdi._checks import Floats, shown
from streamdi.prepare import MISSING_WORDS

_ORNAMENTS = str.maketrans("\u2212\u2013", "--", " '\u2019$€£¥%")
_DIGITS = re.compile(r"[-+]?(?=[.,]?\d)[\d.,]+(?:[eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{other}\d{{2,3}})*\{other}\d{{3}}(?:\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_WITH_UNIT = re.compile(r"[-+\u2212]?[\d.,]+( ?[^\d\s.,-][^\s]{0,7})")
_LONGEST = 64


def _bare(cell: str) -> str | None:
    """The cell with only its sign, digits and separators; None if it is no number."""
    if len(cell) > _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", cell).strip().translate(_ORNAMENTS)
    if text[:1] + text[-1:] == "()":
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return text if _DIGITS.fullmatch(text) else None


def _read(text: str, mark: str) -> float | None:
    other = "," if mark == "." else "."
    if other in text:
        if not _GROUPED[mark].fullmatch(text):
            return None
        text = text.replace(other, "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    text = _bare(cell)
    return text is not None and (_read(text, ".") is not None or _read(text, ",") is not None)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING_WORDS


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these cells show to be the decimal one; None if they show nothing."""
    votes: Counter[str] = Counter()
    for text in filter(None, map(_bare, cells)):
        possible = [mark for mark in ".," if _read(text, mark) is not None]
        votes.update(possible if len(possible) == 1 else ())
    return votes.most_common(1)[0][0] if votes else None


class NumberReader:
    """Reads one column. What is not a number stays as it is, for the monitor to judge."""

    def __init__(self, sample: Sequence[str], mark: str | None) -> None:
        self._mark = mark
        units = Counter(
            match[1] for cell in sample if (match := _WITH_UNIT.fullmatch(cell.strip()))
        )
        unit, cells = units.most_common(1)[0] if units else ("", 0)
        self._unit = unit if 2 * cells > len(sample) else ""

    def read(self, cells: Sequence[Any]) -> Floats | list[Any]:
        try:
            plain = cells
            if self._mark == ",":
                joined = "\n".join(cells)
                plain = [None] if "." in joined else joined.replace(",", ".").split("\n")
            return np.fromiter(map(float, plain), float, len(cells))
        except (ValueError, TypeError, OverflowError):
            return [self._read_cell(cell) if type(cell) is str else cell for cell in cells]

    def _read_cell(self, cell: str) -> Any:
        if self._mark != ",":
            try:
                return float(cell)
            except ValueError:
                pass
        if not cell:
            return math.nan
        text = _bare(cell.strip().removesuffix(self._unit))
        if text is None:
            return cell
        by_point, by_comma = _read(text, "."), _read(text, ",")
        if by_point is None or by_comma is None:
            return next((number for number in (by_point, by_comma) if number is not None), cell)
        if self._mark is None and "," in text:
            raise ValueError(
                f"{shown(cell)} may be {by_comma:g} or {by_point:g}: "
                "settle it with --decimal comma or --decimal point"
            )
        return by_comma if self._mark == "," else by_point
