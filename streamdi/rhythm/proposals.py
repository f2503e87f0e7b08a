"""Rhythms that a signal may have. Whether it has them is for a forecast to say."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats
from streamdi.prepare import UNITS, Excerpt
from streamdi.rhythm.maps import MOST_PHASES, SHORTEST_CYCLE, Rhythm

PROMINENCE = 25.0
"""Power at a line over the power around it, and the square of an autocorrelation's z score. Noise
reaches this in under one search in 1,000, though the power around is itself only estimated."""
FEWEST_REPEATS = 5
"""Among so many lags, two floods or a test signal that is played again would pass for a rhythm."""
_AROUND = 16  # frequencies on each side of a line
_MOST_LINES = 6


class Line(NamedTuple):
    period: float
    """In steps."""
    span: int
    """How many steps it was seen over. Frequencies less than 1 / span apart look alike."""
    stride: int
    """How many steps were averaged into each value."""
    prominence: float
    signal: int

    def belongs_to(self, period: float) -> bool:
        """Whether a cycle of that period gives this line: as a harmonic, or folded by averaging."""
        # High harmonics lie close together, and can be told apart only over many turns.
        most = min(max(2 * _MOST_LINES, 2 * self.span // period), period)
        harmonics = np.arange(1, most + 1) * self.stride / period
        folded = np.abs(harmonics - np.rint(harmonics)) / self.stride
        return bool(np.abs(folded - 1 / self.period).min() < 0.8 / self.span)

    def rounded(self, step_seconds: float | None) -> float:
        """A familiar or whole period, if the line could be that."""
        familiar = UNITS["min"], UNITS["h"], UNITS["d"] / 2, UNITS["d"], UNITS["w"], UNITS["y"]
        periods = [*(p / step_seconds for p in familiar if step_seconds), float(round(self.period))]
        doubt = 0.25 * self.period**2 / self.span
        return next((p for p in periods if abs(p - self.period) <= doubt), self.period)


def on_even_steps(rows: Excerpt) -> Floats:
    """[step, signal], for the last few thousand steps. One without a row is NaN."""
    slots = np.rint(rows.positions - rows.positions[-1]).astype(np.int64)
    if (slots[1:] - slots[:-1] == 1).all():
        return rows.values
    size = min(1 - int(slots.min()), max(len(slots), 2 * MOST_PHASES))
    series, inside = np.full((size, rows.values.shape[1]), np.nan), (slots > -size) & (slots <= 0)
    series[slots[inside] + size - 1] = rows.values[inside]
    return series


def _whitened(values: Floats) -> Floats | None:
    """With gaps filled, and with neither a trend nor spikes to swamp the spectrum."""
    known = values == values
    if known.sum() < max(0.3 * len(values), 3 * _AROUND):
        return None
    if not known.all():
        values = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
    changes, levels = values[1:] - values[:-1], values[1:] - values.mean()
    series = changes if np.abs(changes).sum() < 1.1 * np.abs(levels).sum() else levels
    ranks = len(series) // 200 + 2, len(series) - len(series) // 200 - 3
    low, high = np.partition(series, ranks)[list(ranks)]
    if not high - low > 1e-9 * max(abs(high), abs(low)):
        return None
    series = (np.minimum(np.maximum(series, low), high) - low) / (high - low)
    centred: Floats = series - series.mean()
    return centred


def _lines_of(values: Floats, stride: int, signal: int) -> Iterator[Line]:
    if (series := _whitened(values)) is None:
        return
    size = len(values)
    spectrum = np.fft.rfft(series, size)
    spectrum = spectrum[1:-1] - 0.5 * (spectrum[:-2] + spectrum[2:])  # a Hann taper
    power = np.concatenate([[0], spectrum.real**2 + spectrum.imag**2, [0]])
    groups = power[: len(power) // _AROUND * _AROUND].reshape(-1, _AROUND)
    rough = np.partition(groups, _AROUND // 2, axis=1)[:, _AROUND // 2]
    bars = np.repeat(np.append(rough, rough[-1]), _AROUND)[: len(power)] * PROMINENCE / 2
    high = np.flatnonzero(power > bars + 1e-7 * power.max())
    for peak in high[np.argsort(-power[high], kind="stable")][: 5 * _MOST_LINES].tolist():
        if peak > 2 and power[peak] == power[peak - 2 : peak + 3].max():
            # Both sides must be low, or the edge of a broad hump would pass for a line.
            near = power[max(peak - _AROUND, 1) : peak + _AROUND + 1]
            sides = [power[max(peak - _AROUND, 1) : peak - 2], power[peak + 3 : peak + _AROUND + 1]]
            floors = [np.sort(s)[len(s) // 3] for s in sides if len(s) > 1]
            prominence = power[peak] / (max(np.median(near) / np.log(2), *floors) + 1e-300)
            before, at, after = np.sqrt(power[peak - 1 : peak + 2]).tolist()
            period = stride * size / (peak + 2 * (after - before) / (before + 2 * at + after))
            if prominence > PROMINENCE and period >= SHORTEST_CYCLE:
                yield Line(period, stride * size, stride, float(prominence), signal)


def spectral_lines(scales: Iterable[tuple[int, Floats]]) -> list[Line]:
    """In series of (steps in a slot, [slot, signal]). Finest first, then strongest first."""
    return [
        line
        for stride, series in scales
        for signal in range(series.shape[1])
        for line in list(_lines_of(series[:, signal], stride, signal))[:_MOST_LINES]
    ]


def fundamentals(lines: Iterable[Line]) -> list[Line]:
    """The lines that are not just another's harmonic, or its folded image."""
    kept: list[Line] = []
    for line in sorted(lines, key=lambda line: (line.stride, -line.period)):
        if not any(line.belongs_to(other.period) for other in kept):
            kept.append(line)
    return kept


def shared_line(lines: Sequence[Line], handled: Sequence[float]) -> Line | None:
    """A cycle that both signals follow, and that none of the `handled` periods covers."""
    left = [line for line in lines if not any(map(line.belongs_to, handled))]
    for cycle in fundamentals(left):
        if len({line.signal for line in left if line.belongs_to(cycle.period)}) == 2:
            return cycle
    return None


def slow_wave(values: Floats, signal: int) -> list[Line]:
    """The best fit among waves with too few turns to stand out of a spectrum."""
    slots = np.flatnonzero(~np.isnan(values))
    if len(slots) < 3 * _AROUND or not np.ptp(values[slots]):
        return []
    known, turns = (values[slots] - values[slots].mean()) / np.ptp(values[slots]), np.r_[0.5:8:0.04]
    # Single precision is ample beside the coarse grid of turns, and its sines are far quicker.
    angles = np.outer(2 * np.pi * turns, slots / len(values)).astype(np.float32)
    waves = np.stack([np.ones(angles.shape), np.sin(angles), np.cos(angles)], axis=1)
    products, gram = waves @ known, waves @ waves.transpose(0, 2, 1) + 1e-9 * np.eye(3)
    fitted = np.linalg.solve(gram, products[..., None])[..., 0]
    best = int((fitted * products).sum(axis=1).argmax())
    left = known - fitted[best] @ waves[best]
    is_walk = 2 * left[1:] @ left[:-1] > left @ left  # that only happens to bend
    return [] if is_walk else [Line(len(values) / float(turns[best]), len(values), 1, 0.0, signal)]


def repeats(values: Floats) -> list[Rhythm]:
    """The first lag at which a signal clearly comes again, a week of it, and the clearest. A narrow
    pulse shows here, though none of its many spectral lines stands out."""
    if (series := _whitened(values)) is None:
        return []
    lags = np.arange(3, min(MOST_PHASES, len(series) // FEWEST_REPEATS) + 1)
    spectrum = np.fft.rfft(series, 1 << (len(series) + int(lags[-1])).bit_length())
    products = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)
    z = products[lags] / products[0] * len(series) / np.sqrt(len(series) - lags)
    is_peak = (products[lags] >= products[lags - 1]) & (products[lags] >= products[lags + 1])
    peaks = np.flatnonzero(is_peak & (z > np.sqrt(PROMINENCE)))
    if not len(peaks):
        return []
    # A period that is not whole fits best at some multiple.
    best, first = lags[peaks[z[peaks].argmax()]], lags[peaks[z[peaks] > 0.8 * z[peaks].max()][0]]
    return [Rhythm(float(lag), "repeats") for lag in sorted({first, best, 7 * first})]


def onset(values: Floats, period: float) -> int:
    """How many of these slots passed before a cycle that runs at their end had set in."""
    series, size = _whitened(values), max(len(values) // 16, round(period))
    if series is None or len(series) < 8 * size:
        return 0
    turning = series * np.exp(-2j * np.pi / period * np.arange(len(series)))
    heights = np.abs(turning[len(series) % size :].reshape(-1, size).sum(axis=1))
    lacking = np.cumsum(heights[-2:].min() / 2 - heights)
    # A block counts as having it while it has only the half, so one more is left out for safety.
    return (int(lacking.argmax()) + 3) * size if lacking.max() > heights[-2:].min() else 0
