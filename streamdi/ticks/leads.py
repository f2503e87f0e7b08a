"""From the sums of some stretches to each direction's evidence, delay, gain and bits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.prepare import DAY, Feed
from streamdi.ticks._tally import BANDS, CELLS, CELLS_PER_BAND
from streamdi.ticks.sums import (
    CELLS_AT,
    FIRST_BAND,
    KERNELS_AT,
    LAST_BAND,
    OVERLAP,
    Sums,
    evidence,
    z_scores,
)

_INVERSE_SHARE = 0.2  # of the prior
_LONG_MOVES = 4  # in the prior: moves last a while, so a lead shows at all the shorter lags too
_AGREES_Z, _CLEAR_Z = 2.0, 3.0
_BANDS_AROUND = 3
_SEARCHED_BANDS = 5  # beyond the telling run, which measures from one move's end to another's start
_PEAK_Z = 2.8  # the best of many cells is itself high by chance
_Z_95 = 2.1  # for the 20 or so stretches that a spread is taken over
_KERNEL_BANDS = 2  # so that the gain takes in four times the delay, and four spacings
_KERNELS = 6
_BY_CHANCE = 4  # chi-squared, of the best of the runs
_MOST_SHARE = 0.99


class Scale:
    """What is fixed for a pair of feeds: their kinds, and the lags in microseconds."""

    def __init__(self, feeds: Sequence[Feed], lags: NDArray[np.int64], grain: int) -> None:
        self.instants = sum(feed.kind in ("events", "changes") for feed in feeds)
        """How many of the two have times, and no sizes."""
        self.lags, self.grain = lags.astype(float), grain
        self.stamps = np.diff(np.ceil(self.lags / grain))
        """In each cell."""
        self.band_ends = self.lags[1::CELLS_PER_BAND]
        self.band_widths = np.diff(self.band_ends, prepend=grain * (self.instants == 2))
        is_tried = (self.band_ends[LAST_BAND] <= max(DAY, 1_024 * grain)) & (
            (np.arange(OVERLAP) < BANDS) | (np.arange(OVERLAP) // BANDS <= LAST_BAND)
        )
        prior = np.repeat([1, 1, 1 if self.instants else _LONG_MOVES], BANDS)
        self.log_prior = np.where(is_tried, np.log2(prior / (prior @ is_tried)), -np.inf)


def _spread(parts: Floats, shares: Floats) -> Floats:
    """The standard error of the sum of the parts, which hold these shares of the data."""
    off = parts - np.multiply.outer(shares, parts.sum(axis=0))
    found: Floats = np.sqrt((off**2).sum(axis=0) / max(1 - float(shares @ shares), 1e-9))
    return found


def _bits(share: float) -> float:
    return -math.log2(1 - min(max(share, 0.0), _MOST_SHARE)) / 2


class Weighing:
    """`parts` has a row of sums for each stretch."""

    def __init__(self, parts: Floats, scale: Scale) -> None:
        self.parts, self.scale, self.sums = parts, scale, Sums(parts.sum(axis=0))
        sums, runs = self.sums, slice(OVERLAP)
        difference, total = sums.difference[runs], sums.total[runs]
        if scale.instants == 2:
            total = total - 2 * self.chance * self._run_widths
        self.signs = np.where(total < 0, -1.0, 1.0)
        toward = np.array([[1.0], [-1.0]]) * self.signs * difference
        found = evidence(toward, sums.difference_squares[runs])
        if scale.instants == 1:
            # Run backwards, a move changes sign and an event does not. So the total is what a
            # bump around each event cancels in, and the difference what a trend cancels in.
            found = np.minimum(found, evidence(np.abs(total), sums.total_squares[runs])) - 1
        else:
            found += np.log2(np.where(self.signs < 0, _INVERSE_SHARE, 1 - _INVERSE_SHARE))
            found[:, ~self._is_taken_up(total)] = -np.inf
        self.run_evidence = found + scale.log_prior
        self.evidence: list[float] = np.logaddexp2.reduce(self.run_evidence, axis=1).tolist()

    @cached_property
    def _run_widths(self) -> Floats:
        ends = np.append(0, np.cumsum(self.scale.band_widths))
        found: Floats = ends[LAST_BAND + 1] - ends[FIRST_BAND]
        return found

    @cached_property
    def chance(self) -> Floats:
        """For each run, the pairs of events in a microsecond of lag, at lags a little longer.
        Streams that are busy at the same hours meet more often than their rates would say."""
        beyond = BANDS + np.minimum(LAST_BAND + _BANDS_AROUND, BANDS - 1)
        found: Floats = self.sums.total[beyond] / (2 * self._run_widths[beyond])
        return found

    def _is_taken_up(self, total: Floats) -> NDArray[np.bool_]:
        """Whether the run adds to what the feeds share. One that takes from it is a bounce or an
        overshoot, and its difference would name the wrong leader."""
        sums = self.sums
        if self.scale.instants:
            return np.asarray(np.abs(total) > np.abs(sums.difference[:OVERLAP]) / 2)
        # A quote that flickers between two values alternates in sign from band to band.
        so_far = 2 * BANDS + LAST_BAND
        is_in_keeping = sums.difference[so_far] * sums.difference[:OVERLAP] > 0
        is_clear = np.abs(z_scores(total, sums.total_squares[:OVERLAP])) > _AGREES_Z
        # Clipped, a flurry of small bounces can outweigh the moves that last.
        lasting = sums.kernels[2, self._kernel_band(self.scale.band_ends[LAST_BAND])]
        shared = sums.total[so_far], sums.total[so_far] + sums.total[OVERLAP], lasting
        agrees = (np.array(shared) * total > 0).all(axis=0)
        return np.asarray(is_clear & is_in_keeping & agrees)

    def _kernel_band(self, lags: Floats | float) -> NDArray[np.intp]:
        spacing = 1e6 * self.sums.seconds / max(float(self.sums.moves.min()), 1)
        bands = np.searchsorted(self.scale.band_ends, np.maximum(lags, spacing))
        return np.asarray(np.minimum(bands + _KERNEL_BANDS, BANDS - 1))

    def run(self, source: int) -> int:
        """The one that tells most."""
        return int(self.run_evidence[source].argmax())

    @cached_property
    def shared_evidence(self) -> float:
        if self.scale.instants == 2:
            total, tried = self.sums.total, np.isfinite(self.scale.log_prior[:BANDS])
            closer = total[2 * BANDS : OVERLAP] - 2 * total[:BANDS]
            found = evidence(closer, self.sums.closeness_squares)[tried]
            return float(np.logaddexp2.reduce(found)) - math.log2(len(found))
        if self.scale.instants:
            return 0.0
        total, squares = self.sums.total[OVERLAP:], self.sums.total_squares[OVERLAP:]
        return float(evidence(np.abs(total), squares)[0]) - 1

    @property
    def shared_bits(self) -> float:
        """In all, as `bits` are."""
        sums = self.sums
        if self.scale.instants or not sums.squares.all():
            return 0.0
        return float(sums.moves.min()) * _bits(sums.total[OVERLAP] ** 2 / sums.squares.prod())

    def bits(self, source: int) -> float:
        """In all: what the best run of the source's earlier moves tells of the target's moves."""
        sums, target = self.sums, 1 - source
        moves, squares = float(sums.moves[target]), float(sums.squares[target])
        is_tried = np.isfinite(self.run_evidence[source])
        if not (squares and is_tried.any()):
            return 0.0
        products, spreads, with_last = sums.fits[:, source, :OVERLAP]
        if self.scale.instants == 2:
            expected, seen = np.maximum(self.chance * self._run_widths, 1), np.maximum(products, 1)
            nats = seen * np.log(seen / expected) - seen + expected
            return float(nats[self.run(source)]) / math.log(2)
        # The target's own last move is allowed for, since a bounce foretells itself.
        echo = float(np.clip(sums.echoes[target] / squares, -0.9, 0.9))
        left = np.maximum(spreads - with_last**2 / squares, 1e-9) * squares * (1 - echo**2)
        shares = (products - echo * with_last) ** 2 / left
        return moves * _bits(float(shares[is_tried].max()) - _BY_CHANCE / moves)

    def energy(self, source: int) -> float:
        """How sharply the pairs in which that feed came first stand out, about the lead."""
        products, widths = self.sums.products[source, :BANDS], self.scale.band_widths
        noise = self.sums.product_squares[source, :BANDS]
        if self.scale.instants == 2:
            products = products - self.chance[:BANDS] * widths
            noise = self.chance[:BANDS] * widths + 1
        bands = LAST_BAND[self.run(int(np.argmax(self.evidence)))] + _BANDS_AROUND
        clear = np.maximum(products**2 - _CLEAR_Z**2 * noise, 0)
        return float((clear / np.maximum(widths, 1))[:bands].sum())

    def rests_on_ties(self, source: int) -> bool:
        """Whether it is mostly of moves that ended at the very stamp at which the next began."""
        run, difference = self.run(source), self.sums.difference
        return bool(not FIRST_BAND[run] and 2 * difference[0] / (difference[run] or 1) > 1)

    @cached_property
    def _shares(self) -> Floats:
        moves = self.parts[:, 2:4].sum(axis=1)
        found: Floats = moves / max(moves.sum(), 1)
        return found

    def curves(self, source: int, run: int) -> Floats:
        """For each stretch and each cell of lags, the covariance; or the pairs beyond chance."""
        cells = self.parts[:, CELLS_AT][:, source * CELLS : (source + 1) * CELLS]
        if self.scale.instants < 2:
            return cells
        expected = self.chance[run] * self.scale.stamps * self.scale.grain
        return np.asarray(cells - np.multiply.outer(self._shares, expected))

    def delay(self, source: int) -> tuple[float, float, float]:
        """In microseconds: the peak, and the span of the lags that are not clearly below it."""
        run, lags = self.run(source), self.scale.lags
        if self.scale.instants == 2:  # a rhythm repeats the peak further out
            count = 1 + CELLS_PER_BAND * int(LAST_BAND[run])
        else:
            count = 1 + CELLS_PER_BAND * int(LAST_BAND[run] + _SEARCHED_BANDS)
        curves = self.curves(source, run)[:, :count] * self.signs[run]
        curve, spread = curves.sum(axis=0), _spread(curves, self._shares)
        # Far cells are wide and noisy, and those beyond the rings' reach are empty.
        is_tried = (self.scale.stamps[:count] > 0) if self.scale.instants == 2 else curve != 0
        peak = int(np.where(is_tried, curve - _PEAK_Z * spread, -np.inf).argmax())
        below = curves[:, peak : peak + 1] - curves
        z = np.maximum(below.sum(axis=0), 0) / (_spread(below, self._shares) + 1e-6)
        is_near = (z <= _PEAK_Z) & is_tried & (curve >= curve[peak] / 2)
        near = np.union1d(np.flatnonzero(is_near), [peak])
        # The top is nearly level, so its middle is steadier than its highest point.
        weights = np.cumsum(np.exp(-(z[near] ** 2) / 2))
        cell, grain = int(near[np.searchsorted(weights, weights[-1] / 2)]), self.scale.grain
        middle = float(lags[cell] + lags[cell + 1]) / 2
        if self.scale.instants == 2 and self.scale.stamps[cell] == 1:
            middle = math.ceil(lags[cell] / grain) * grain
        low, high = float(lags[near[0]]), float(lags[near[-1] + 1])
        return middle, max(low - grain / 2, 0), high + grain / 2

    def gain(self, source: int, delay: float) -> tuple[float, float] | None:
        """How far the target moves in all for a move of 1, and the half width of its interval."""
        sums = self.sums
        if self.scale.instants or not sums.moves.all():
            return None
        band = int(self._kernel_band(delay))
        kernels = self.parts[:, KERNELS_AT].reshape(-1, 3, BANDS)[:, :, band : band + _KERNELS]
        own, shared = kernels[:, source], kernels[:, 2]
        totals = np.where(own.sum(axis=0) > 0, own.sum(axis=0), np.nan)
        gains = shared.sum(axis=0) / totals
        errors = _Z_95 * _spread(shared - gains * own, self._shares) / totals
        # Over the shortest span in which the source's own moves stand out from its bounce.
        for span in np.flatnonzero(errors < np.abs(gains) / 2):
            return float(gains[span]), float(errors[span])
        return None
