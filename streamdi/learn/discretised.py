"""Raw values for the classes that take symbols."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from river.stats.base import Bivariate

from streamdi._checks import Floats
from streamdi._state import Saveable, State
from streamdi.ctw import PairStream, history_of, run_rows
from streamdi.inference import ResetOnDrift
from streamdi.prepare import MAX_BINS, RowCutter, ValueCoder, code_columns, code_row, parse_rule

Inner = TypeVar("Inner", bound=PairStream | ResetOnDrift)


class Discretised(Saveable, Bivariate[float], Generic[Inner]):
    """Feeds raw numbers, booleans or labels to a measure, test or detector.

    Each signal is cut into as many bins as `statistic` has symbols for it. Under the rule "auto",
    the first 128 pairs reach `statistic` together, once the rules are chosen.

    Parameters
    ----------
    statistic
        Any class that takes two streams of symbols, such as a `TransferEntropy`.
    rule
        How values are cut into symbols: one of `Discretiser`'s rules, or a pair for x and y.

    Examples
    --------
    >>> import numpy as np
    >>> from streamdi import Discretised, TransferEntropy
    >>> price = np.random.default_rng(1).normal(size=2_000).cumsum()
    >>> te = Discretised(TransferEntropy())
    >>> te.update_many(price[1:], price[:-1])
    >>> te.rules, te.get() > 1
    (('changes', 'changes'), True)
    """

    _kind = "Discretised"

    def __init__(self, statistic: Inner, rule: str | Sequence[str] = "auto") -> None:
        if not isinstance(statistic, PairStream | ResetOnDrift) or history_of(statistic).width != 2:
            raise TypeError("statistic must be a streamdi class that takes just x and y")
        self.statistic: Inner = statistic
        self.rule = rule if isinstance(rule, str) else tuple(rule)
        texts = [rule] * 2 if isinstance(rule, str) else rule
        if len(texts) != 2:
            raise ValueError("rule must be one rule, or a pair of them")
        alphabets = history_of(statistic).alphabets
        rules = [parse_rule(t, min(a, MAX_BINS)) for t, a in zip(texts, alphabets, strict=True)]
        for parsed, alphabet in zip(rules, alphabets, strict=True):
            if parsed.alphabet > alphabet:
                raise ValueError(f"the rule {parsed} needs an alphabet of {parsed.alphabet}")
        self._coders = [ValueCoder(), ValueCoder()]
        self._cutter = RowCutter(rules, fixed_alphabet=True)

    @property
    def rules(self) -> tuple[str, ...]:
        """The rules in force for x and y; empty during the warm-up."""
        return tuple(map(str, self._cutter.rules))

    def update(self, x: Any, y: Any) -> None:
        """Take the next values of `x` and `y`: numbers, booleans, labels, or None for missing."""
        self._take(np.array([code_row(self._coders, (x, y), "xy")]))

    def update_many(self, xs: ArrayLike, ys: ArrayLike) -> None:
        """The same as a loop of `update` over `xs` and `ys`. A bad batch is refused whole."""
        self._take(code_columns(self._coders, (xs, ys), "xy"))

    def flush(self) -> None:
        """End the warm-up early."""
        self._take(np.empty((0, 2)), final=True)

    def _check(self, values: tuple[Any, Any], names: list[str]) -> None:
        code_row([coder.copy() for coder in self._coders], values, names)

    def _take(self, coded: Floats, final: bool = False) -> None:
        run_rows(
            self.statistic, self._cutter.cut(coded, np.zeros(len(coded), np.int64), final).symbols
        )

    def get(self) -> float:
        """The statistic's `get`. Read a test or a detector through `statistic`."""
        read = getattr(self.statistic, "get", None)
        if read is None:
            raise NotImplementedError(f"read a {type(self.statistic).__name__} through .statistic")
        return float(read())

    def _dump(self) -> State:
        return {"coders": [coder.dump() for coder in self._coders], "cutter": self._cutter.dump()}

    def _load(self, state: State) -> None:
        for coder, saved in zip(self._coders, state["coders"], strict=True):
            coder.load(saved)
        self._cutter.load(state["cutter"])
