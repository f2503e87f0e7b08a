"""One signal's raw values to symbols."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamdi import _checks as check
from streamdi._checks import Floats
from streamdi._state import Saveable, State
from streamdi.prepare.rules import MAX_BINS, parse_rule
from streamdi.prepare.symbols import RowCutter
from streamdi.prepare.values import ValueCoder


class Discretiser(Saveable):
    """Turns numbers, booleans or labels into symbols, never using a later value.

    Each value gets one symbol, in order; None stands for missing. Under the rule "auto" the first
    128 values are held back, and their symbols come together once the rule is chosen.

    Parameters
    ----------
    rule
        "auto" chooses from the first values. "levels", "changes" and "returns" give the quantile
        bin of the value, of its difference or of its relative change. "changes:0.5" and
        "returns:0.8%" give down, flat or up by that threshold; "edges:18,22" fixed bins;
        "ordinal:3" the rank order of the last values; "labels" or "labels:8" one for each value.
    bins
        The number of quantile bins.

    Examples
    --------
    >>> from streamdi import Discretiser
    >>> Discretiser("returns:0.8%").update_many([100, 101, 101.5, None, 99, 97])
    [None, 2, 1, None, None, 0]
    """

    _kind = "Discretiser"

    def __init__(self, rule: str = "auto", bins: int = 3) -> None:
        self.rule, self.bins = rule, check.whole("bins", bins, 2, MAX_BINS)
        self._rule = parse_rule(rule, self.bins)
        self._coder = ValueCoder()
        self._cutter = RowCutter([self._rule], fixed_alphabet=True)

    @property
    def alphabet(self) -> int:
        """How many symbols there are."""
        return self._rule.alphabet

    @property
    def chosen_rule(self) -> str | None:
        """The rule in force; None during the warm-up."""
        return next(map(str, self._cutter.rules), None)

    def update(self, value: Any) -> list[int | None]:
        """Take the next `value`, and return the symbols that are now settled."""
        return self._cut(np.array([self._coder.code(value, "the value")]))

    def update_many(self, values: ArrayLike) -> list[int | None]:
        """The same as a loop of `update` over `values`. A bad batch is refused whole."""
        trial = self._coder.copy()
        coded = trial.code_many(values, "a value")
        self._coder = trial
        return self._cut(coded)

    def flush(self) -> list[int | None]:
        """End the warm-up, and return the symbols of the values held back."""
        return self._cut(np.empty(0), final=True)

    def _cut(self, coded: Floats, final: bool = False) -> list[int | None]:
        rows = self._cutter.cut(coded[:, None], np.zeros(len(coded), np.int64), final)
        return [None if symbol < 0 else symbol for symbol in rows.symbols[:, 0].tolist()]

    def _dump(self) -> State:
        return {"coder": self._coder.dump(), "cutter": self._cutter.dump()}

    def _load(self, state: State) -> None:
        self._coder.load(state["coder"])
        self._cutter.load(state["cutter"])


def peek_symbol(discretiser: Discretiser, value: Any, name: str) -> int:
    """The symbol that `value` would get, or -1. Raises if `update` would."""
    return discretiser._cutter.peek(0, discretiser._coder.copy().code(value, name))
