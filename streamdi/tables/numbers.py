"""Numbers as people write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from streamdi._checks import Floats, shown
from streamdi.prepare import LARGEST_NUMBER, MISSING_WORDS, seconds
from streamdi.tables.units import COUNTS, common_sizes

FEW_VALUES = 16
"""A signal with no more than this has states or settings, which may lie far apart."""
STATUS = re.compile(
    r"(?i)time ?out|bad|err|fail|no ?(data|result|value|sample)|invalid|comm|offline|connect"
    r"|configure|created|range|scan off|shutdown|i/o|^#"
)

_ORNAMENTS = str.maketrans("\u2212\u2013", "--", " '\u2019$€£¥%*")
_DIGITS = re.compile(r"[-+]?(?=[.,]?\d)[\d.,]+(?:[eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{other}\d{{2,3}})*\{other}\d{{3}}(?:\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_WITH_UNIT = re.compile(r"([-+\u2212$€£¥]{0,2}[\d.,]+(?:\s\d{3}[\d.,]*)*)\s?([^\d\s.,+*-]\S{0,7})")
_SIXTIES = re.compile(
    r"([-+]?)(?:(\d+) days?,? )?(?:(\d+):)?(\d+)[:'\u2032]([0-5]\d(?:[.,]\d+)?)"
    r"\W{0,2}(?:min)?(?:/\w+)?"
)
_UNITS_OF_TIME = re.compile(
    r"(?:\d+ ?(?:d|h|m|min) ?)+[\d.]+ ?(?:h|m|min|s|sec)|PT(?:[\d.]+[HMS])+"
)
_PREFIXED = re.compile(r"(?i)-?(?:0x|16#|&h)([\da-f]{1,16})|0b([01]{1,64})")
_HEX = re.compile(r"(?i)[$#]?([\da-f]{1,8})h?")
_LONGEST = 64
_SAMPLED = 400
_MOST_UNITS = 64
_ENOUGH_VOTES = 20
_decode_numbers = msgspec.json.Decoder(list[float]).decode


def _without_unit(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell) if len(cell) <= _LONGEST else None
    if not match or _bare(cell):  # a percent sign is only an ornament
        return cell, ""
    return match[1], unicodedata.normalize("NFKC", match[2])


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


def respelled(cell: str) -> float | None:
    """0x1F as 31; and 4:53, 4'53" or 4m 53s as 293 seconds."""
    if len(cell) > _LONGEST:
        return None
    if match := _SIXTIES.fullmatch(cell):
        days, hours, minutes, rest = (float(n.replace(",", ".")) for n in match.groups("0")[1:])
        size = 60 * (60 * (24 * days + hours) + minutes) + rest
        return -size if match[1] == "-" else size
    if match := _PREFIXED.fullmatch(cell):
        size = int(match[1], 16) if match[1] else int(match[2], 2)
        return -size if cell[0] == "-" else size
    if _UNITS_OF_TIME.fullmatch(cell := re.sub(r"^\d+h[0-5]\d$", r"\g<0>m", cell)):
        with suppress(ValueError):
            return seconds("", cell, zero=True)
    return None


def are_hexadecimal(cells: Sequence[str]) -> bool:
    """With no prefix. 25C is a temperature, and a few such cells are labels."""
    letters = set("".join(cells[:_SAMPLED]).lower()) & set("abcdef")
    return len(letters) > 3 and len(set(cells)) > FEW_VALUES and all(map(_HEX.fullmatch, cells))


def is_number(cell: str) -> bool:
    text = _bare(cell)
    return text is not None and (_read(text, ".") is not None or _read(text, ",") is not None)


def is_quantity(cell: str) -> bool:
    return is_number(_without_unit(cell)[0]) or bool(_PREFIXED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING_WORDS


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these cells show to be the decimal one; None if they show nothing."""
    votes: Counter[str] = Counter()
    for text in filter(None, (_bare(_without_unit(c)[0]) for c in cells if "." in c or "," in c)):
        possible = [mark for mark in ".," if _read(text, mark) is not None]
        if len(possible) == 1:
            votes[possible[0]] += 1
            if votes[possible[0]] == _ENOUGH_VOTES:
                break
    return votes.most_common(1)[0][0] if votes else None


def plain_numbers(cells: Sequence[Any]) -> Floats:
    """Raises as `float` does, unless every cell is a number."""
    with suppress(ValueError, TypeError):  # most are valid JSON, which is read twice as fast
        numbers = _decode_numbers(f"[{','.join(cells)}]")
        if len(numbers) == len(cells):
            return np.fromiter(numbers, float, len(cells))
    return np.fromiter(map(float, cells), float, len(cells))


class NumberReader:
    """Reads one signal's cells in one unit. `code_text` gives the number that stands for text."""

    def __init__(self, mark: str | None, code_text: Callable[[str], float]) -> None:
        self._mark, self._code_text = mark, code_text
        self._unit: str | None = None
        self._sizes: dict[str, float | None] = {}
        self.is_hexadecimal, self.example = False, ""
        """The first cell that was neither decimal nor text."""
        self.scale = 1.0
        """What takes the numbers read to their unit without a prefix, once prefixes are mixed."""

    @property
    def units(self) -> list[str]:
        return [unit for unit, size in self._sizes.items() if size]

    def read(self, cells: Sequence[Any]) -> Floats:
        """NaN for a missing value, and infinity for a number that is too large."""
        if self.is_hexadecimal:
            cells = [f"0x{m[1]}" if (m := _HEX.fullmatch(str(c).strip())) else c for c in cells]
        try:
            plain = ["nan" if cell == "" else cell for cell in cells] if "" in cells else cells
            if self._mark == ",":
                joined = "\n".join(plain)
                plain = (
                    [None]
                    if "." in joined or joined.count("\n") >= len(cells)
                    else joined.replace(",", ".").split("\n")
                )
            numbers = plain_numbers(plain)
        except (ValueError, TypeError, OverflowError):
            if self._unit is None:
                self._choose_unit(cells)
            return np.fromiter(map(self._read_cell, cells), float, len(cells))
        if self._unit is None and not np.isnan(numbers).all():
            self._unit = ""
        numbers[np.abs(numbers) >= LARGEST_NUMBER] = math.inf
        return numbers * (self._size_of("") or 1) if self._unit else numbers

    def _choose_unit(self, cells: Sequence[Any]) -> None:
        """The commonest. Zero is often written without one."""
        texts = [str(cell).strip() for cell in cells if cell not in ("0", "", None)][:_SAMPLED]
        texts = ["0" if respelled(text) is not None else text for text in texts]
        numbers = [(text, unit) for text, unit in map(_without_unit, texts) if _bare(text)]
        units = Counter(unit for _, unit in numbers if unit)
        if numbers:
            self._unit = units.most_common(1)[0][0] if 2 * units.total() > len(numbers) else ""
            # 1.2K is a count, but 300 K is a temperature.
            if self._unit in ("k", "K", "M", "B") and not any(t[-2:-1].isspace() for t in texts):
                self.scale = COUNTS[self._unit]

    def _size_of(self, unit: str) -> float | None:
        if unit not in self._sizes:
            sizes = common_sizes(unit, self._unit or "")
            if len(self._sizes) >= _MOST_UNITS and not sizes:
                return None
            self._sizes[unit] = sizes and sizes[0] / sizes[1]
            if sizes and unit != self._unit:
                self.scale = sizes[1]
        return self._sizes[unit]

    def _read_cell(self, cell: Any) -> float:
        if cell is None or cell == "":
            return math.nan
        unit = ""
        try:
            if type(cell) is str and self._mark == ",":
                raise ValueError
            number: float | None = float(cell)
        except OverflowError:
            return math.inf
        except (ValueError, TypeError):
            text, unit = _without_unit(cell := str(cell).strip())
            number = self.number_in(text)
            is_odd = number is None or len(unit) > 1 or "'" in cell
            if is_odd and (other := respelled(cell)) is not None:
                self.example = self.example or cell
                number, unit = other, "s" * (":" in cell and self._unit in ("s", "min"))
        size = self._size_of(unit) if number is not None and (unit or self._unit) else 1
        if number is None or (unit and not size):
            return self._code_text(str(cell).strip())
        return math.inf if abs(number) >= LARGEST_NUMBER else number * (size or 1)

    def number_in(self, cell: str) -> float | None:
        text = _bare(cell)
        if text is None:
            return None
        by_point, by_comma = _read(text, "."), _read(text, ",")
        if by_point is None or by_comma is None:
            return by_comma if by_point is None else by_point
        if self._mark is None and "," in text:
            raise ValueError(
                f"{shown(cell)} may be {by_comma:g} or {by_point:g}: "
                "settle it with --decimal comma or --decimal point"
            )
        return by_comma if self._mark == "," else by_point
