"""From format 2's forecasts of a pair to a mechanism into each signal, with the same sums.

Its row was: 1, the trend, x's block, y's block, the cycles' columns for both, any far blocks, and
the given channels' blocks. A mechanism's is: 1, the trend, the target's block, the source's near
and far blocks, the given ones, and the cycles' columns for the target.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

State: TypeAlias = dict[str, Any]

_BLOCK, _GATE, _TRAIL = 16, 9, 1024
_IS_LABEL_0 = (0.0, 0.5, (0.0, 0.0, 0.0), (-1.0, 0.0, 1.0), (0.0, 1.0, 0.0))


def _bins(period: float) -> tuple[int, int]:
    """A cycle's harmonic columns, and the bins of its profile."""
    columns = 2 * max(min(3, int(period / 2)), 1)
    return columns, round(period) * (columns + 1.5 < period <= 2048)


def _columns(cycles: list[Any], far_lags: list[int], given: int, target: int) -> list[int]:
    """For each of the mechanism's columns, the pair's."""
    at, of_cycles = 2 + 2 * _BLOCK, []
    for harmonics, bins in (_bins(cycle[0]) for cycle in cycles):
        profile = at + harmonics + 4 * target
        of_cycles += [*range(at, at + harmonics), *range(profile, profile + 4 * bool(bins))]
        at += harmonics + 8 * bool(bins)
    source, first_given = 1 - target, at + _BLOCK * sum(map(bool, far_lags))
    blocks = [2 + _BLOCK * target, 2 + _BLOCK * source]
    blocks += [at + _BLOCK * (source and bool(far_lags[0]))] * bool(far_lags[source])
    blocks += range(first_given, first_given + _BLOCK * given, _BLOCK)
    return [0, 1, *(first + n for first in blocks for n in range(_BLOCK)), *of_cycles]


def _padded(values: Any) -> Any:
    return np.pad(values, (0, -len(values) % 4))


def _sums(old: Any, columns: list[int], reach: int) -> Any:
    """[copy, sum]. The Gram matrix's rows come in fours, each as long as its four needs."""
    start, picked = 12 + 2 * reach, np.array(columns + [-1] * (-len(columns) % 4))
    pairs = [(r, c) for r in range(len(picked)) for c in range(r // 4 * 4 + 4)]
    column, row = np.sort(picked[np.array(pairs)]).T
    cells = start + (8 * (row // 4) + 4 * (row % 4)) * (row // 4 + 1) + column
    return np.hstack([old[:, :start], np.where(column < 0, 0.0, old[:, cells])])


def _gate(old: Any, seen: float, skip: float, flat: float = 0.0) -> Any:
    return np.r_[old[:_GATE], seen, skip, flat, 0, 0]


def _mechanism(engine: State, are_text: list[bool], target: int) -> State:
    (cycles, far_lags), inputs, forecast = engine["columns"], engine["inputs"], engine["forecast"]
    old, source, rows = forecast["arrays"], 1 - target, forecast["rows"][0]
    reach, far, given = len(old["recent"]) // 2, far_lags[source], inputs["channels"]
    columns = _columns(cycles, far_lags, len(given), target)
    both = {name: array.reshape(2, -1) for name, array in old.items() if name != "channels"}

    # After a signal's gate and sentry came: seen, skip, five sizes, flat, stillness, six bands.
    own, other = both["signals"][[target, source]]
    gates = [_gate(signal, *signal[[-15, -14, -8]]) for signal in (own, other)]
    trails = both["trails"].reshape(2, _TRAIL, 3)
    trail = np.column_stack([trails[target], trails[source, :, 2]])
    if far:
        lately = trail[:, 3].take(np.arange(rows - far, rows), mode="wrap")
        gates.append(
            _gate([other[0] - other[1] * lately.sum(), *other[1:3], np.nan, *[0] * 5], rows, 0)
        )
        trail = np.column_stack([trail, np.roll(trail[:, 3], far)])
    gates += [_gate(c, *c[_GATE:]) for c in old["channels"].reshape(-1, _GATE + 2)[:-1]]

    schedules, means = [], []
    if inputs["schedule"]:
        period, levels = inputs["schedule"]
        levels = levels.reshape(round(period), -1)  # x, y, the position, the channels
        behind = [np.roll(levels[:, source], far)] * bool(far)
        schedules = [(period, "calendar", "1111111")]
        means = [np.column_stack([levels[:, [target, source]], *behind, levels[:, 3:]]).ravel()]

    def channel(signal: int, behind: int = 0) -> list[Any]:
        return [signal, behind, _IS_LABEL_0 if are_text[signal] else None, ()]

    kept = forecast["kept"].reshape(-1, 2, both["sums"].shape[1])[:, target]
    arrays = {
        "gates": np.array(gates),
        "sentry": np.r_[own[_GATE:-15], 0],
        "sizes": np.r_[own[-13:-8], other[-6:]],
        "cycles": old["cycles"],
        "row": _padded(old["row"][columns]),
        "own": _padded(both["own"][target, columns]),
        "informed": _padded(both["informed"][target, columns]),
        "sums": _sums(both["sums"][target, None], columns, reach),
        "recent": both["recent"][target],
        "lagged": both["fresh"][source],
        "profiles": old["profiles"].reshape(-1, 2, 3)[:, target],
        "trail": trail,
    }
    misses = trail[:, 1].take(np.arange(max(rows - _TRAIL, forecast["rows"][1]), rows), mode="wrap")
    return {
        "specification": [
            reach,
            channel(target),
            [channel(source), *[channel(source, far)] * bool(far)],
            [[2 + signal, behind, curve, ()] for signal, behind, curve in given],
            [(period, "spectrum" if tracked else "calendar") for period, _, tracked in cycles],
            schedules,
        ],
        "arrays": {name: array.ravel() for name, array in arrays.items()},
        "misses": np.nan_to_num(misses) / 2,  # a calm row's weight
        "kept": _sums(kept, columns, reach).ravel(),
        "schedules": means,
        "position": forecast["position"],
        "rows": forecast["rows"],
        "watch": engine["watch"]["links"][target],
    }


def mechanisms_of(engine: State, are_text: list[bool]) -> list[State]:
    return [_mechanism(engine, are_text, target) for target in (0, 1)]
