"""Finding cycles: lines that stand out of a signal's spectrum."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats
from streamdi.prepare.clock import UNITS

PROMINENCE = 25.0
"""Power at a line over the power around it. Noise reaches this in under one search in 1,000, even
though linked signals share their noise, and the power around is itself only estimated."""
LEAST_TURNS = 3
LEAST_SLOTS = 48
"""With fewer, the power around a line is too roughly known."""

ONSET_SHARE = 0.5
"""Of a cycle's latest height. Where it was lower for long, the cycle had not yet set in."""

_ONSET_BLOCKS = 16
_AROUND = 16  # frequencies on each side
_MOST_LINES = 6
_MOST_HARMONICS = 12
_YOUNG_TURNS = np.arange(0.5, 8, 0.04)
_YOUNG_NATS = 12.0  # beyond the last value alone; noise wins about 3 from the best of the waves
_MOST_MEMORY = 0.5  # beside the wave: with more, it is a walk that happens to bend
_FAMILIAR = [UNITS["min"], UNITS["h"], UNITS["d"] / 2, UNITS["d"], UNITS["w"], UNITS["y"]]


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
        most = min(max(_MOST_HARMONICS, 2 * self.span // period), period)
        harmonics = np.arange(1, most + 1) * self.stride / period
        folded = np.abs(harmonics - np.rint(harmonics)) / self.stride
        return bool(np.abs(folded - 1 / self.period).min() < 0.8 / self.span)


def whitened(values: Floats) -> Floats | None:
    """With gaps filled, and with neither a trend nor spikes to swamp the spectrum."""
    known = values == values
    if not known.all():
        if known.sum() < 0.3 * len(values):
            return None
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
    series = whitened(values)
    if series is None:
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
        if peak >= LEAST_TURNS and power[peak] == power[peak - 2 : peak + 3].max():
            # Both sides must be low, or the edge of a broad hump would pass for a line.
            near = power[max(peak - _AROUND, 1) : peak + _AROUND + 1]
            sides = [power[max(peak - _AROUND, 1) : peak - 2], power[peak + 3 : peak + _AROUND + 1]]
            floors = [np.sort(s)[len(s) // 3] for s in sides if len(s) > 1]
            prominence = power[peak] / (max(np.median(near) / np.log(2), *floors) + 1e-300)
            if prominence > PROMINENCE:
                before, at, after = np.sqrt(power[peak - 1 : peak + 2]).tolist()
                turns = peak + 2 * (after - before) / (before + 2 * at + after)
                yield Line(stride * size / turns, stride * size, stride, float(prominence), signal)


def on_even_steps(values: Floats, positions: Floats, most: int) -> Floats:
    """[step, signal], for the last `most` steps at most. A step without a row is NaN."""
    slots = np.rint(positions - positions[-1]).astype(np.int64)
    if (slots[1:] - slots[:-1] == 1).all():
        return values[-most:]
    size = min(1 - int(slots.min()), most)
    series, inside = np.full((size, values.shape[1]), np.nan), (slots > -size) & (slots <= 0)
    series[slots[inside] + size - 1] = values[inside]
    return series


def find_lines(records: Iterable[tuple[int, Floats]]) -> list[Line]:
    """In records of (steps in a slot, [slot, signal]). Finest first, then strongest first."""
    return [
        line
        for stride, series in records
        if len(series) >= LEAST_SLOTS
        for signal in range(series.shape[1])
        for line in list(_lines_of(series[:, signal], stride, signal))[:_MOST_LINES]
    ]


def young_line(values: Floats, signal: int) -> Line | None:
    """A cycle with too few turns to stand out of a spectrum. It must forecast the signal better
    than the signal's own past does."""
    rows = np.flatnonzero(~np.isnan(values))
    known = values[rows] - values[rows].mean() if len(rows) >= LEAST_SLOTS else values[:0]
    if not known.any():
        return None
    known, size = known / np.abs(known).max(), len(values)
    # Single precision is ample beside the coarse grid of turns, and its sines are far quicker.
    angles = np.outer(2 * np.pi * _YOUNG_TURNS, rows / size).astype(np.float32)
    waves = np.stack([np.ones(angles.shape), np.sin(angles), np.cos(angles)], axis=1)
    products = waves @ known
    fitted = np.linalg.solve(
        waves @ waves.transpose(0, 2, 1) + 1e-9 * np.eye(3), products[..., None]
    )[..., 0]
    best = int((fitted * products).sum(axis=1).argmax())

    def fit(*columns: Floats) -> tuple[float, float]:
        design = np.column_stack([known[:-1], *columns])
        coefficients = np.linalg.lstsq(design, known[1:], rcond=None)[0]
        left = known[1:] - design @ coefficients
        return float(left @ left), float(coefficients[0])

    means = (np.convolve(known, (1 - 1 / span) ** np.arange(4 * span)) for span in (2, 4, 16))
    by_itself, _ = fit(np.ones(len(rows) - 1), *(mean[: len(rows) - 1] for mean in means))
    by_wave, memory = fit(*waves[best, :, 1:])
    is_clear = by_wave < fit(waves[best, 0, 1:])[0] * np.exp(-2 * _YOUNG_NATS / len(rows))
    if not (is_clear and memory < _MOST_MEMORY and by_wave < by_itself):
        return None
    return Line(size / float(_YOUNG_TURNS[best]), size, 1, PROMINENCE, signal)


def steps_before(values: Floats, period: float) -> int:
    """How many of these steps passed before a cycle that runs at their end had set in."""
    series = whitened(values)
    size = max(len(values) // _ONSET_BLOCKS, round(period))
    if series is None or len(series) < _ONSET_BLOCKS * size // 2:
        return 0
    turning = series * np.exp(-2j * np.pi / period * np.arange(len(series)))
    heights = np.abs(turning[len(series) % size :].reshape(-1, size).sum(axis=1))
    lacking = np.cumsum(ONSET_SHARE * heights[-2:].min() - heights)
    # A block counts as having it while it has only the half, so one more is left out for safety.
    return (int(lacking.argmax()) + 3) * size if lacking.max() > heights[-2:].min() else 0


def cycles_among(lines: Sequence[Line]) -> list[Line]:
    """The lines that are not just another's harmonic, or its folded image."""
    cycles: list[Line] = []
    for line in sorted(lines, key=lambda line: (line.stride, -line.period)):
        if not any(line.belongs_to(cycle.period) for cycle in cycles):
            cycles.append(line)
    return cycles


def rounded_period(line: Line, step_seconds: float | None) -> float:
    """A familiar or whole period, if the line could be that."""
    familiar = [cycle / step_seconds for cycle in _FAMILIAR] if step_seconds else []
    doubt = 0.25 * line.period**2 / line.span
    near = (p for p in [*familiar, float(round(line.period))] if abs(p - line.period) <= doubt)
    return next(near, line.period)


def shared_cycle(lines: Sequence[Line], handled: Sequence[float]) -> Line | None:
    """A cycle that both signals follow, and that none of the `handled` periods covers."""
    left = [line for line in lines if not any(map(line.belongs_to, handled))]
    for cycle in cycles_among(left):
        if len({line.signal for line in left if line.belongs_to(cycle.period)}) == 2:
            return cycle
    return None
