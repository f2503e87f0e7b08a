"""Which of a target's candidate parents still tell something once the others are known.

Symbols are too coarse to condition on: three bins of a mediator leave enough of it unexplained
for its own parent to look direct. So this step fits an additive regression to the uncut values.
It only ever removes links that the pairwise tests have already passed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats, Symbols
from streamdi.ctw import Variable

MAX_CANDIDATES = 12
"""Only the strongest candidates of one target are weighed; the rest are dropped."""

_LEAST_ROWS_PER_LAG = 10
_KNOTS = (0.5, 0.1, 0.3, 0.7, 0.9)
_LEAST_OWN_SHARE = 0.05
_MOST_CELLS = 81


class Candidate(NamedTuple):
    source: int
    lag: int
    joint_context: Variable
    """The symbols that inform only together, if the link is of that kind; else empty."""


# A basis is an array with a row for each function, and a column for each step.


def _standardised(basis: np.ndarray, known: np.ndarray) -> Floats:
    basis = np.where(known, basis, 0.0)
    steps = max(np.count_nonzero(known), 1)
    basis -= basis.sum(axis=1, keepdims=True) / steps
    basis *= known
    spread = np.sqrt(np.einsum("ij,ij->i", basis, basis) / steps)[:, None]
    basis /= np.where(spread > 0, spread, 1)
    return basis


def _indicators(symbols: np.ndarray, size: int) -> Floats:
    return _standardised(symbols == np.arange(1, size)[:, None], symbols >= 0)


class Pruner:
    def __init__(
        self,
        values: Floats,
        symbols: Symbols,
        alphabets: Sequence[int],
        streams: Sequence[Sequence[int]],
        max_delay: int,
    ) -> None:
        self._values, self._symbols, self._alphabets = values.T.copy(), symbols.T.copy(), alphabets
        self._streams, self._max_delay = streams, max_delay
        self._nominal = ((values == symbols) | (symbols < 0)).all(axis=0)
        self._bases: dict[int, tuple[Floats, Floats]] = {}

    def _basis(self, stream: int) -> tuple[Floats, Floats]:
        """A rough basis for functions of the stream, and what makes it a fine one."""
        if stream not in self._bases:
            values = self._values[stream]
            known = ~np.isnan(values)
            if self._nominal[stream]:
                rough = _indicators(self._symbols[stream], self._alphabets[stream])
                self._bases[stream] = rough, rough[:0]
            else:
                low, high, *knots = np.quantile(values[known], (0.002, 0.998, *_KNOTS))
                clipped = np.clip(values, low, high)
                basis = _standardised(np.vstack([clipped, np.abs(clipped - np.c_[knots])]), known)
                self._bases[stream] = basis[:2], basis[2:]
        return self._bases[stream]

    def _lagged(self, basis: Floats, lag: int) -> Floats:
        return basis[:, self._max_delay - lag : basis.shape[1] - lag]

    def _rough(self, signal: int) -> list[Floats]:
        return [self._basis(stream)[0] for stream in self._streams[signal]]

    def _block(self, candidate: Candidate) -> list[Floats]:
        lags, fine = (
            range(1, self._max_delay + 1),
            self._basis(self._streams[candidate.source][-1])[1],
        )
        parts = [
            self._lagged(rough, lag) for lag in lags for rough in self._rough(candidate.source)
        ]
        parts.append(self._lagged(fine, candidate.lag))
        cells, size = np.zeros(fine.shape[1], int), 1
        for stream, lag in candidate.joint_context:
            cells += size * np.maximum(np.roll(self._symbols[stream], lag), 0)
            size *= self._alphabets[stream]
        if 1 < size <= _MOST_CELLS:
            parts.append(self._lagged(_indicators(cells, size), 0))
        return parts

    def parents(self, target: int, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Those that survive, each with the lag that tells most given the rest."""
        candidates = candidates[:MAX_CANDIDATES]
        known = self._symbols[target, self._max_delay :] >= 0
        if np.count_nonzero(known) < _LEAST_ROWS_PER_LAG * self._max_delay:
            return list(candidates)
        blocks = [self._block(c) for c in (Candidate(target, 1, ()), *candidates)]
        response = self._basis(target)[0]
        if not self._nominal[target]:
            response = np.vstack(
                [response, _indicators(self._symbols[target], self._alphabets[target])]
            )
        design = np.vstack(
            [*(part for block in blocks for part in block), self._lagged(response, 0)]
        )
        widths = [sum(map(len, block)) for block in blocks]
        fit = _Fit(design if known.all() else design[:, known], widths, len(response))
        everyone = list(range(1, len(blocks)))
        alone = {n: fit.gain(fit.columns([n]), fit.columns([0])) for n in everyone}
        # A numeric target is judged by its mean, unless that does not respond.
        judged_by = {
            n: slice(None) if self._nominal[target] or gain[0] <= 0 else slice(1)
            for n, gain in alone.items()
        }
        # A link that the regression cannot see cannot be told from another that it cannot see.
        kept = [n for n in everyone if n == 1 or alone[n].max() > 0]
        while kept:
            margins = {}
            for n in kept:
                whole = alone[n][judged_by[n]].max()
                rest = fit.columns([0, *(other for other in kept if other != n)])
                own = fit.gain(fit.columns([n]), rest)[judged_by[n]].max()
                if whole > 0 and own < _LEAST_OWN_SHARE * whole:
                    margins[n] = own
            if not margins:
                break
            kept.remove(min(margins, key=margins.__getitem__))
        return [self._best_lag(fit, n, kept, candidates[n - 1], judged_by[n]) for n in kept]

    def _best_lag(
        self, fit: _Fit, number: int, kept: list[int], candidate: Candidate, judged_by: slice
    ) -> Candidate:
        if len(kept) == 1:
            return candidate
        rest = fit.columns([0, *(other for other in kept if other != number)])
        width = sum(map(len, self._rough(candidate.source)))
        by_lag = fit.columns([number])[: width * self._max_delay].reshape(-1, width)
        gains = [fit.gain(columns, rest)[judged_by].max() for columns in by_lag]
        return candidate._replace(lag=int(np.argmax(gains)) + 1) if max(gains) > 0 else candidate


class _Fit:
    """Least squares on any subset of blocks of columns, from one Gram matrix."""

    def __init__(self, design: Floats, widths: list[int], responses: int) -> None:
        self._rows = design.shape[1]
        sums = design.sum(axis=1)
        self._gram = design @ design.T - np.outer(sums, sums) / self._rows
        self._gram += 1e-6 * self._rows * np.eye(len(design))
        self._starts = np.cumsum([0, *widths])
        self._responses = np.arange(self._starts[-1], self._starts[-1] + responses)
        self._residuals: dict[bytes, Floats] = {}

    def columns(self, blocks: list[int]) -> np.ndarray:
        return np.concatenate([np.arange(self._starts[b], self._starts[b + 1]) for b in blocks])

    def _residual(self, columns: np.ndarray) -> Floats:
        columns = np.sort(columns)
        key = columns.tobytes()
        if key not in self._residuals:
            cross = self._gram[np.ix_(columns, self._responses)]
            explained = cross * np.linalg.solve(self._gram[np.ix_(columns, columns)], cross)
            total = self._gram[self._responses, self._responses]
            self._residuals[key] = np.maximum(total - explained.sum(axis=0), 1e-9 * total)
        return self._residuals[key]

    def gain(self, added: np.ndarray, given: np.ndarray) -> Floats:
        """Bits saved on each response by the added columns, less the price of fitting them."""
        ratio = self._residual(given) / self._residual(np.concatenate([given, added]))
        price = 0.25 * len(added) * math.log2(self._rows)
        saved: Floats = self._rows / 2 * np.log2(ratio)
        return saved - price
