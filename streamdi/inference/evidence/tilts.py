"""A tilt as Python describes it, and the limits on the tables that tilts need."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from streamdi.ctw import Variable

MAX_TABLE = 1 << 16
"""The most (context, symbol) cells of a tilt that reads more than one symbol."""
MAX_CELLS = 1 << 24
"""The most cells of all the tilts in one list: 256 MiB."""


class Tilt(NamedTuple):
    context: Variable
    prior: float = 1.0
    memory: float = 0.0
    """About how many visits a cell remembers; 0 for all of them."""
    flat: bool = False
    prior_count: float = 2.0
    """The prior count in O and E. A larger one makes the tilt slower to act."""


def cells(context: Variable, alphabets: Sequence[int]) -> int:
    return math.prod(alphabets[stream] for stream, _ in context)


def affordable(tilts: Iterable[Tilt], alphabets: Sequence[int], target: int) -> list[Tilt]:
    kept = [
        tilt
        for tilt in dict.fromkeys(tilts)
        if len(tilt.context) <= 1 or cells(tilt.context, alphabets) * alphabets[target] <= MAX_TABLE
    ]
    if sum(cells(tilt.context, alphabets) for tilt in kept) * alphabets[target] > MAX_CELLS:
        raise ValueError("the alphabets and lags need over 256 MiB of tables: use fewer of either")
    return kept
