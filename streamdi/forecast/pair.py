"""The forecasts of two signals, and the sums that they rest on."""

from __future__ import annotations

import math

import numpy as np

from streamdi._checks import Floats, Symbols
from streamdi._state import State, count, fill, real
from streamdi.forecast._forecaster import (
    AGREEMENT_SIZE,
    GATE_FIELDS,
    KEPT_SURPRISES,
    SENTRY_FIELDS,
    SENTRY_SIZE,
    SYMBOL_COLUMNS,
    Forecaster,
)
from streamdi.forecast.columns import Columns, terms_of
from streamdi.forecast.regression import regress, unit_ratio
from streamdi.forecast.sums import ROWS
from streamdi.forecast.traces import unit_and_record

WINDOW_BLOCKS = 4
REGIME_MEMORY = 8192
"""Without a window, the forecasts follow about this many rows, and the evidence all of them."""
LEAST_ROWS = 32
"""Until a regime has this many, the coefficients of the last one are better."""

_GATE = {name: place for place, name in enumerate(GATE_FIELDS)}
_SENTRY = {name: len(GATE_FIELDS) + place for place, name in enumerate(SENTRY_FIELDS)}
_AGREEMENTS = slice(len(_GATE) + SENTRY_SIZE - 2 * AGREEMENT_SIZE, len(_GATE) + SENTRY_SIZE)
_CUSUMS = slice(len(_GATE) + len(_SENTRY), _AGREEMENTS.start)
_LOOP_TURNS, _LEAST_LOOP_STEPS = 16, 2048
_BOTH = slice(None)


class PairForecast:
    """Rows are (x, y, position in steps, channels...), and are numbered from `first_row`.

    Sums are kept twice: over the window (or all rows), and over the regime, which is the rows since
    the last drift. Nothing is refitted except in `refit`, so the caller fixes when.
    """

    def __init__(self, columns: Columns, window: int | None, first_row: int = 0) -> None:
        self.columns, self._window = columns, window
        self._block_rows = (window or 0) // WINDOW_BLOCKS
        self._forecaster = Forecaster(columns)
        self._forecaster.rows = self.regime_start = self.first_row = self._settled_at = first_row
        self._arrays = self._forecaster.arrays
        self._signals, self._pending = self._arrays["signals"], self._arrays["sums"]
        self._kept = np.zeros((1 + (WINDOW_BLOCKS if window else 1), *self._pending.shape))
        self.terms = terms_of(columns, 0), terms_of(columns, 1)

    @property
    def _gates(self) -> list[Floats]:
        return [*self._signals, *self._arrays["channels"][: self.columns.channels]]

    def prime(self, opening: Floats, span: int) -> None:
        """Before any row: take units and first coefficients from the rows that are about to come.

        `span` is the number of steps on which the estimates of the cycles' periods rest.
        """
        for gate, values in zip(self._gates, np.delete(opening, 2, axis=1).T, strict=True):
            gate[[_GATE["unit"], _GATE["record"]]] = unit_and_record(values)
        for state, cycle in zip(self._arrays["cycles"], self.columns.cycles, strict=False):
            memory = max(_LOOP_TURNS * cycle.period, _LEAST_LOOP_STEPS) * cycle.tracked
            state[:] = 1 / cycle.period, 0, min(span, memory), memory
        self._forecaster.position = opening[0, 2]
        trial = PairForecast(self.columns, None)
        trial.load(trial.dump() | {"arrays": self._arrays, "position": float(opening[0, 2])})
        trial.run(opening, np.empty((len(opening), max(SYMBOL_COLUMNS) + 1), np.int16))
        for target in 0, 1:
            if trial._pending[target, ROWS] >= LEAST_ROWS:
                own = regress(trial._pending[target], self.terms[target]).coefficients
                self._arrays["own"][target] = self._arrays["informed"][target] = own

    def run(self, rows: Floats, symbols: Symbols, clock: int | None = None) -> int:
        """Returns how many rows were taken: fewer than all if an alarm's review is due.

        `symbols` gets each surprise's, and the phase of the cycle number `clock`.
        """
        return self._forecaster.run(
            rows, symbols, len(self.columns.cycles) if clock is None else clock
        )

    @property
    def rows(self) -> int:
        return self._forecaster.rows

    @property
    def is_alarmed(self) -> bool:
        return self._forecaster.is_alarmed

    @property
    def block_rows(self) -> float:
        return self._block_rows or math.inf

    @property
    def block_end(self) -> float:
        """`settle` must be called at this row."""
        return (self.rows // self._block_rows + 1) * self._block_rows if self._window else math.inf

    def settle(self) -> None:
        """Add the latest rows to the kept sums, and let the oldest leave."""
        kept, rows = self._kept, self.rows
        kept[0] *= math.exp((self._settled_at - rows) / (self._window or REGIME_MEMORY))
        kept[0] += self._pending
        if self._window:
            kept[1 + self._settled_at // self._block_rows % WINDOW_BLOCKS] += self._pending
            if rows % self._block_rows == 0 and rows > self._settled_at:
                kept[1 + rows // self._block_rows % WINDOW_BLOCKS] = 0
        else:
            kept[1] += self._pending
        self._pending.fill(0)
        self._settled_at = rows
        self._forecaster.recentre(kept)

    def start_regime(self) -> None:
        self.settle()
        self._kept[0] = 0
        self.regime_start = self.rows

    @property
    def spans_a_drift(self) -> bool:
        """Whether the window holds rows from before the regime."""
        oldest = self.rows - self._window if self._window else 0
        return self.regime_start > max(self.first_row, oldest)

    def window_sums(self, target: int | slice = _BOTH) -> Floats:
        """[target, :]"""
        total: Floats = self._kept[1, target] + self._pending[target]
        for block in range(2, len(self._kept)):
            total += self._kept[block, target]
        return total

    def regime_sums(self, target: int | slice = _BOTH) -> Floats:
        total: Floats = self._kept[0, target] + self._pending[target]
        return total

    def refit(self, target: int, present: bool, past: bool, unevenness: float) -> None:
        """Straight after `settle`. The informed forecast uses the source's `present` and `past`."""
        sums, terms = self._kept[0, target], self.terms[target]
        if sums[ROWS] >= LEAST_ROWS:
            own = informed = regress(sums, terms).coefficients
            if present or past:
                informed = regress(sums, terms, present, past, unevenness).coefficients
            self._arrays["own"][target], self._arrays["informed"][target] = own, informed

    def informed_coefficients(self, target: int) -> Floats:
        coefficients: Floats = self._arrays["informed"][target]
        return coefficients

    def unit_ratio(self, target: int) -> float | None:
        units = self._signals[:, _GATE["unit"]]
        return unit_ratio(units[target], units[1 - target])

    @property
    def wild_values(self) -> int:
        return int(self._signals[0, _GATE["wild"]] + self._signals[1, _GATE["wild"]])

    def take_new_zero(self) -> bool:
        """Whether either sensor's zero has jumped since the last call."""
        flags = self._signals[:, _GATE["rezeroed"]]
        has_jumped, flags[:] = bool(flags.any()), 0
        return has_jumped

    @property
    def constant(self) -> list[bool]:
        """For each signal, whether it has never changed."""
        return [not record for record in self._signals[:, _GATE["record"]].tolist()]

    @property
    def periods(self) -> list[float]:
        """Each cycle's period in steps, as now tracked."""
        return [1 / max(abs(f), 1e-12) for f in self._arrays["cycles"][:-1, 0].tolist()]

    def trail(self, signal: int, rows: int) -> Floats:
        """The latest own surprises (standardised), misses and changes, each oldest first."""
        first = max(self.rows - min(rows, KEPT_SURPRISES), self.first_row)
        trails: Floats = self._arrays["trails"][signal]
        return trails[np.arange(first, self.rows) % KEPT_SURPRISES].T.astype(float)

    @property
    def recent_products(self) -> Floats:
        """[target, lag - 1]: sums of products of surprises, which fade within tens of rows."""
        return self._arrays["recent"]

    def sentry(self, target: int, field: str) -> float:
        return float(self._signals[target, _SENTRY[field]])

    def set_sentry(self, target: int, **fields: float) -> None:
        for field, value in fields.items():
            self._signals[target, _SENTRY[field]] = value

    def quieten(self, target: int, forget: bool = False) -> None:
        """With `forget`, how well the link shows is learned anew."""
        agreements = self._signals[target, _AGREEMENTS].reshape(2, -1)
        agreements[:, : AGREEMENT_SIZE if forget else 1] = 0
        cusums = self._signals[target, _CUSUMS].reshape(2, -1)
        cusums[0], cusums[1] = 0, self.rows
        self.set_sentry(target, peak=0, lost=0)

    @property
    def review_at(self) -> int:
        """An alarm stops `run` only from this row on."""
        return self._forecaster.review_at

    @review_at.setter
    def review_at(self, row: int) -> None:
        self._forecaster.review_at = row

    def dump(self) -> State:
        return {
            "arrays": self._arrays,
            "kept": self._kept,
            "position": self._forecaster.position,
            "rows": [
                self.rows,
                self.first_row,
                self.regime_start,
                self._settled_at,
                self.review_at,
            ],
        }

    def load(self, state: State) -> None:
        for name, array in self._arrays.items():
            fill(array, state["arrays"][name], allow_nan=name in ("signals", "channels", "trails"))
        if not all(gate[_GATE["unit"]] > 0 for gate in self._gates):
            raise ValueError("a unit is not positive")
        fill(self._kept, state["kept"])
        self._forecaster.position = real(state["position"], -1e18, 1e18)
        rows, first_row, regime_start, settled_at, review_at = state["rows"]
        self._forecaster.rows, self.review_at = count(rows), count(review_at)
        self.first_row, self.regime_start = count(first_row, rows), count(regime_start, rows)
        self._settled_at = count(settled_at, rows)
