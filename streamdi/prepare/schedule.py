"""Schedules: cycles too sharp for a few harmonics, such as office hours.

A forecast learns such a shape only turn by turn, and meanwhile any signal that follows it too
would pass for a cause. Once each signal's mean at each phase is taken off, what is left of two
unrelated signals is unrelated, and a linear link is the same link.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import fill, real
from streamdi.prepare.cycles import on_even_steps, whitened

SHARP_Z = 5.0
"""Of the ratio of the variance between the phases to that within them. Real noise is uneven, and
spreads it wider than a z score."""
SHARED_NATS = 3.0
"""Beyond the price of choosing the delay. A false verdict would need about three times this."""
SCHEDULE_TURNS, FOUND_TURNS = 2, 5
"""The fewest, of a period that is known and of one that is only found. Among so many lags, two
floods or a test signal that is played again would pass for a schedule."""
DAYS_A_WEEK = 7
FEWEST_PHASES, MOST_PHASES = 9, 2048
"""A shorter cycle's harmonics follow any shape."""
_ROUNDING = 1e-12
_HARMONICS = 3  # as many as a forecast has
_BEYOND_REPEATED = 3.0  # times the largest change that came again a turn later: it is no schedule
_PASSES = 3  # each leaves, of the error from filling gaps, about the share that is missing
_MOST_SLOTS_A_ROW = 4
_MOST_REPEATS = 3  # a period that is not whole fits best at some multiple
_MOST_STEPS = 6  # of a long schedule within a record, which holds under two turns of it
_SIZE_LAGS = 3


class Schedule(NamedTuple):
    period: float
    """In steps."""
    levels: Floats
    """[phase, signal]"""

    def in_classes(self, most: int) -> Schedule:
        """With each signal's levels cut into equal spans, and numbered."""
        low, span = self.levels.min(axis=0), np.ptp(self.levels, axis=0) + 1e-300
        return self._replace(levels=np.minimum((self.levels - low) / span * most // 1, most - 1))

    def at(self, positions: Floats) -> Floats:
        return self.levels[_phases(positions, self.period)]


def _phases(positions: Floats, period: float) -> NDArray[np.intp]:
    return np.rint(positions * (round(period) / period)).astype(np.intp) % round(period)


def _on_grid(values: Floats, positions: Floats) -> tuple[Floats, Floats]:
    grid = on_even_steps(values, positions, _MOST_SLOTS_A_ROW * len(values))
    return grid, positions[-1] + np.arange(1 - len(grid), 1)


def _tamed(changes: Floats, period: float) -> Floats:
    """A spike would otherwise be taken off every turn."""
    sizes, turn = np.abs(changes), round(period)
    repeated = np.fmax.reduce(np.minimum(sizes[turn:], sizes[:-turn]), initial=0)
    return np.clip(changes, -_BEYOND_REPEATED * repeated, _BEYOND_REPEATED * repeated)


def _phase_means(series: Floats, phases: NDArray[np.intp], bins: int = 0) -> Floats:
    counts = np.bincount(phases, minlength=bins)
    return np.bincount(phases, series, bins) / np.maximum(counts, 1)


def repeats(values: Floats, positions: Floats) -> list[list[float]]:
    """For each signal, the lags at which its changes come again most clearly, and a week of the
    shortest. A narrow pulse shows here, though none of its many spectral lines stands out."""
    grid = _on_grid(values, positions)[0]
    found: list[list[float]] = []
    lags = np.arange(FEWEST_PHASES, min(MOST_PHASES, (len(grid) - 1) // FOUND_TURNS) + 1)
    for series in grid.T:
        changes = whitened(series) if len(lags) else None
        if changes is None:
            found.append([])
            continue
        size = 1 << (len(changes) + int(lags[-1])).bit_length()
        spectrum = np.fft.rfft(changes, size)
        products = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)
        z = products[lags] / products[0] * len(changes) / np.sqrt(len(changes) - lags)
        is_peak = (products[lags] >= products[lags - 1]) & (products[lags] >= products[lags + 1])
        peaks = np.flatnonzero(is_peak & (z > SHARP_Z))
        best = lags[peaks[np.argsort(-z[peaks])[:_MOST_REPEATS]]].astype(float).tolist()
        found.append(best + [DAYS_A_WEEK * min(best, default=0)] * bool(best))
    return found


class _Shape(NamedTuple):
    """Of one signal, at one period."""

    scores: Floats
    """By phase: the mean surprise, over its standard error."""
    is_sharp: bool
    gain: float
    """Twice the nats by which it would foretell the next turn's changes better."""


def _surprises(change: Floats, level: Floats) -> Floats:
    return change - level * (change @ level) / (level @ level + 1e-300)


def _shapes(
    changes: Floats, places: Floats, waves: Floats, periods: Sequence[float]
) -> Iterator[tuple[float, _Shape]]:
    known = ~np.isnan(changes)
    tamed = max((_tamed(changes, period)[known] for period in periods), key=lambda t: t @ t)
    if not tamed.any():
        return
    tamed, waves, rows = tamed / np.abs(tamed).max(), waves[known], len(tamed)
    both = np.column_stack([tamed, np.cumsum(tamed) - tamed])
    gram = waves.T @ waves + 1e-6 * np.eye(waves.shape[1])
    change, level = (both - waves @ np.linalg.solve(gram, waves.T @ both)).T
    surprises = _surprises(change, level)
    whole = float(surprises @ surprises)
    for period in periods if whole > _ROUNDING * rows else ():
        phases = _phases(places[known], period)
        counts = np.bincount(phases, minlength=round(period))
        bins = np.count_nonzero(counts)
        between, within = bins - 2 * _HARMONICS - 1, rows - bins
        if between > 0 and within >= bins / 2:
            left = _surprises(*(s - _phase_means(s, phases)[phases] for s in (change, level)))
            noise = max(float(left @ left), _ROUNDING * whole) / within
            ratio = max((whole / noise - within) / between, 1)
            is_sharp = math.log(ratio) > SHARP_Z * math.sqrt(2 / between + 2 / within)
            scores = _phase_means(surprises, phases, len(counts)) * np.sqrt(counts / noise)
            yield period, _Shape(scores, is_sharp, rows * math.log(whole / rows / noise) - bins)


def _is_followed(sharp: _Shape, other: _Shape) -> bool:
    """At any delay. A shape too faint to show by itself can still match another's."""
    size = len(sharp.scores)
    matches = np.fft.irfft(np.fft.rfft(other.scores) * np.fft.rfft(sharp.scores).conj(), size)
    bar = 2 * (math.log(size) + SHARED_NATS) * (sharp.scores @ sharp.scores)
    return bool((matches**2).max() > bar)


def shared_schedules(
    values: Floats, positions: Floats, smooth: Sequence[float], tried: Sequence[float]
) -> list[float]:
    """For each signal, the `tried` period of a schedule that it has and another follows, or 0.
    What harmonics of the `smooth` periods explain is no schedule."""
    grid, places = _on_grid(values, positions)
    longest = min(MOST_PHASES, (len(grid) - 1) / SCHEDULE_TURNS)
    tried = [period for period in tried if FEWEST_PHASES <= period <= longest]
    if not tried:
        return [0.0] * grid.shape[1]
    turns = [h / period for period in smooth for h in range(1, _HARMONICS + 1)]
    angles = 2 * np.pi * np.outer(places[1:] - places[0], turns)
    waves = np.column_stack([np.ones(len(angles)), np.sin(angles), np.cos(angles)])
    shapes = [dict(_shapes(np.diff(series), places[1:], waves, tried)) for series in grid.T]

    def best(own: dict[float, _Shape]) -> float:
        others = [other for other in shapes if other is not own]
        shared = (
            (shape.gain, period)
            for period, shape in own.items()
            if shape.is_sharp and any(_is_followed(shape, o[period]) for o in others if period in o)
        )
        return max(shared, default=(0, 0.0))[1]

    return [best(own) for own in shapes]


def schedule_of(values: Floats, positions: Floats, period: float) -> Schedule:
    """From the mean change at each phase, which suits a walk as well as it does noise."""
    grid, places = _on_grid(values, positions)
    phases, steps = _phases(places, period), np.arange(len(grid))
    levels = np.zeros((round(period), grid.shape[1]))
    for level, series in zip(levels.T, grid.T, strict=True):
        known = ~np.isnan(series)
        for _ in range((1 if known.all() else _PASSES) * (known.sum() > period)):
            left = np.interp(steps, steps[known], (series - level[phases])[known])
            means = _phase_means(_tamed(np.diff(left), period), phases[1:], len(level))
            level += np.cumsum(means - means.mean())
    return Schedule(period, levels - levels.mean(axis=0))


def less_last_turn(values: Floats, positions: Floats, period: float) -> Floats:
    """Rid of any schedule, even one that changes. NaN where no row lies one period before."""
    before = np.minimum(np.searchsorted(positions, positions - period - 0.5), len(values) - 1)
    is_there = np.abs(positions - positions[before] - period) <= 0.5
    return np.where(is_there[:, None], values - values[before], np.nan)


def calmest_run(values: Floats) -> slice:
    """The longest that holds none of any signal's few largest changes."""
    sizes = np.nan_to_num(np.abs(np.diff(values, axis=0)))
    steps = 1 + np.argsort(sizes, axis=0, kind="stable")[-_MOST_STEPS:].ravel()
    ends = np.sort([0, *steps, len(values)])
    longest = int(np.diff(ends).argmax())
    return slice(ends[longest], ends[longest + 1])


def surprise_sizes(values: Floats) -> Floats:
    """How far each value is from what the last few foretold, as a rank from 0 to 1."""
    ranks = np.full(values.shape, np.nan)
    for rank, series in zip(ranks.T, values.T, strict=True):
        runs = sliding_window_view(series, _SIZE_LAGS + 1)
        rows = np.flatnonzero(~np.isnan(runs).any(axis=1))
        if len(rows) > 4 * _SIZE_LAGS:
            # Clipped, or one spike would decide the fit.
            runs = np.clip(runs[rows], *np.quantile(runs[rows, 0], (0.002, 0.998)))
            runs = (runs - runs.mean()) / (np.ptp(runs) + 1e-300)
            fitted = np.linalg.lstsq(runs[:, :-1], runs[:, -1], rcond=None)[0]
            sizes = np.abs(runs[:, -1] - runs[:, :-1] @ fitted).round(9)
            rank[rows + _SIZE_LAGS] = np.searchsorted(np.sort(sizes), sizes) / len(sizes)
    return ranks


def loaded_schedule(saved: Any, signals: int, low: float, high: float) -> Schedule | None:
    if saved is None:
        return None
    period, table = saved
    levels = np.empty((round(real(period, FEWEST_PHASES, MOST_PHASES)), signals))
    fill(levels, table, low, high)
    return Schedule(float(period), levels)
