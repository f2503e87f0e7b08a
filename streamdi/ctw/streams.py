"""What other packages may do with a stream of symbols, beyond what its user may."""

from __future__ import annotations

from typing import Protocol

from numpy.typing import ArrayLike

from streamdi._checks import Symbols
from streamdi.ctw._history import History
from streamdi.ctw._stream import PairStream


class TakesRows(Protocol):
    @property
    def _history(self) -> History: ...

    def _run(self, rows: Symbols) -> None: ...


def history_of(stream: TakesRows) -> History:
    return stream._history


def checked_rows(stream: PairStream, xs: ArrayLike, ys: ArrayLike) -> Symbols:
    return stream._rows(xs, ys, None)


def run_rows(stream: TakesRows, rows: Symbols) -> None:
    """Feed rows that are already checked. -1 stands for missing."""
    stream._run(rows)
