"""Rows of values to rows of symbols, holding the first rows back until the rules are chosen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats, Symbols
from streamdi._state import State, StateError, count, fill
from streamdi.prepare._cutter import Cutter
from streamdi.prepare.rules import (
    LEVEL_BINS,
    VALUES,
    WARM_UP,
    Rule,
    as_values,
    choose_rule,
    needs_warm_up,
)
from streamdi.prepare.values import LARGEST_NUMBER

MAX_HELD_ROWS = 4096
_DROPPED = MAX_HELD_ROWS // 4


class Rows(NamedTuple):
    symbols: Symbols
    times: NDArray[np.int64]
    uncut: Floats
    """The numbers that the symbols were cut from; for labels and patterns, the symbols."""
    phases: NDArray[np.int64] | None = None
    values: Floats | None = None
    """For forecasts: the numbers themselves, and for text the label's number."""
    opening: int = 0
    """In the first delivery, how many of its rows the rules were chosen on."""


class Season(NamedTuple):
    """A cycle of `period` microseconds, cut into equal phases."""

    period: float
    phases: int

    def phase_of(self, times: NDArray[np.int64], origin: int) -> NDArray[np.int64]:
        turns = np.mod(times - origin, self.period) / self.period
        return np.rint(turns * self.phases).astype(np.int64) % self.phases


class RowCutter:
    """With `with_levels`, rows get a further column for each signal that "auto" cuts by its
    changes: the quantile of its level. With `for_forecasts`, "auto" keeps numbers as they are,
    unless all signals are symbols already and none is `given`. Those are the last so many."""

    def __init__(
        self,
        rules: Sequence[Rule],
        fixed_alphabet: bool = False,
        season: Season | None = None,
        with_levels: bool = False,
        for_forecasts: bool = False,
        given: int = 0,
    ) -> None:
        self._given = given
        self._asked, self._fixed_alphabet, self.season = list(rules), fixed_alphabet, season
        self._with_levels, self._for_forecasts, self._opening = with_levels, for_forecasts, 0
        self.levelled: list[int] = []
        self._held = np.empty((0, len(rules)))
        self._held_times = np.empty(0, np.int64)
        self.chosen: list[Rule] = []
        self.keeps_values = False
        self._cutters: list[Cutter] = []
        self.origin: int | None = None
        if not any(map(needs_warm_up, rules)):
            self._adopt(rules)

    def _adopt(self, rules: Sequence[Rule]) -> None:
        if self._with_levels:
            self.levelled = [
                signal
                for signal, (asked, rule) in enumerate(zip(self._asked, rules, strict=False))
                if (asked.kind, rule.kind) == ("auto", "changes")
            ]
        every_rule = [*rules, *(Rule("levels", LEVEL_BINS) for _ in self.levelled)]
        self.chosen = list(rules)
        self.keeps_values = any(self._given or VALUES in (r.kind, r.fallback) for r in rules)
        phases = self.season.phases if self.season and not self.keeps_values else 0
        self._cutters = [Cutter(rule, phases) for rule in every_rule]

    @property
    def rules(self) -> list[Rule]:
        """The rules in force; none during the warm-up."""
        return [
            replace(rule, kind=rule.fallback) if rule.fallback and not cutter.is_labels else rule
            for rule, cutter in zip(self.chosen, self._cutters, strict=False)
        ]

    @property
    def alphabets(self) -> tuple[int, ...]:
        return (*(rule.alphabet for rule in self.chosen), *(LEVEL_BINS for _ in self.levelled))

    @property
    def streams(self) -> tuple[tuple[int, ...], ...]:
        """Each signal's columns: its own, and perhaps its level's."""
        further = {signal: (len(self.chosen) + n,) for n, signal in enumerate(self.levelled)}
        return tuple((signal, *further.get(signal, ())) for signal in range(len(self.chosen)))

    @property
    def bad(self) -> int:
        return sum(cutter.bad for cutter in self._cutters[: len(self.chosen)])

    def cut(self, values: Floats, times: NDArray[np.int64], final: bool = False) -> Rows:
        """The symbols of every row that can now be cut; with `final`, of every row.

        `values` is overwritten.
        """
        if not self._cutters:
            self._held = np.concatenate([self._held, values])
            self._held_times = np.concatenate([self._held_times, times])
            if not self._choose_rules(final):
                return Rows(np.empty((0, values.shape[1]), np.int16), times[:0], values[:0])
            values, self._held = self._held, self._held[:0].copy()
            times, self._held_times = self._held_times, self._held_times[:0].copy()
        if self.origin is None and len(times):
            self.origin = int(times[0])
        phases = self.season.phase_of(times, self.origin or 0) if self.season else None
        if self.levelled:
            values = np.hstack([values, values[:, self.levelled]])
        symbols = np.empty(values.shape, np.int16)
        numbers = np.where(values > LARGEST_NUMBER, np.nan, values) if self.keeps_values else None
        for index, cutter in enumerate(self._cutters):
            cutter.cut(values[:, index], phases, symbols[:, index])
            if numbers is not None and self.chosen[index].is_text:
                numbers[:, index] = np.where(symbols[:, index] < 0, np.nan, symbols[:, index])
        opening, self._opening = self._opening, 0
        return Rows(symbols, times, values, phases, numbers, opening)

    def _choose_rules(self, final: bool) -> bool:
        while True:
            present = np.cumsum(~np.isnan(self._held[:MAX_HELD_ROWS]), axis=0)
            rows = int(np.searchsorted(present.min(axis=1), WARM_UP)) + 1
            is_full = len(present) == MAX_HELD_ROWS
            if not is_full or len(self._asked) == 1 or (present[-1] >= WARM_UP).sum() >= 2:
                break
            # One signal began long after the other. Its rule should rest on its own values.
            self._held, self._held_times = self._held[_DROPPED:], self._held_times[_DROPPED:]
        if rows > len(present) and not is_full and not (final and len(present)):
            return False
        columns = self._held[: min(rows, MAX_HELD_ROWS)].T
        rules = [
            choose_rule(rule, column, self._fixed_alphabet) if needs_warm_up(rule) else rule
            for rule, column in zip(self._asked, columns, strict=True)
        ]
        if self._for_forecasts and (self._given or not all(len(r.labels) > 1 for r in rules)):
            rules = [as_values(rule) for rule in rules]
        self._adopt(rules)
        self._opening = columns.shape[1]
        return True

    def peek(self, signal: int, value: float) -> int:
        return self._cutters[signal].peek(value) if self._cutters else -1

    def dump(self) -> State:
        return {
            "held": self._held,
            "held_times": self._held_times,
            "origin": self.origin,
            "rules": self.chosen,
            "cutters": [cutter.dump() for cutter in self._cutters],
        }

    def load(self, state: State) -> None:
        held = min(len(state["held_times"]), MAX_HELD_ROWS)
        self._held, self._held_times = np.empty((held, len(self._asked))), np.empty(held, np.int64)
        fill(self._held, state["held"], allow_nan=True)
        fill(self._held_times, state["held_times"], -1e18, 1e18)
        self.origin = None if state["origin"] is None else count(state["origin"], 10**18, -(10**18))
        self._adopt(msgspec.convert(state["rules"], list[Rule]))
        if len(self.chosen) not in (0, len(self._asked)):
            raise StateError("the rules do not match the signals")
        if self._fixed_alphabet and any(
            rule.alphabet != asked.alphabet
            for rule, asked in zip(self.chosen, self._asked, strict=False)
        ):
            raise StateError("a rule does not fit its alphabet")
        for cutter, saved in zip(self._cutters, state["cutters"], strict=True):
            cutter.load(saved)
