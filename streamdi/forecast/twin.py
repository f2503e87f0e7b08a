"""A twin is where a signal's sources alone put it.

A mechanism's forecast knows the signal's last value, and so absorbs a fault within a step. A twin
has no help from the signal's own past.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from streamdi._checks import Floats
from streamdi._state import State, fill
from streamdi.forecast._twin import SPANS, STATE, STILLNESS, TRAIL_ROWS, Follower, run, terms_of
from streamdi.forecast.channels import Channel, checked_channel
from streamdi.forecast.traces import Mask

_ROWS_TO_FIT = 100
_LEFT_OUT = 256
"""The latest rows, or a fifth of all: a slow fault must not be learned before it shows."""
_RIDGE = 1e-3  # of a channel's variance, so that a slow mean that never moved gets no weight
_HABITS = ["last", "flat", "longest_rest", "moves", "missing", "longest_gap", "readings", "calm"]


class Following(NamedTuple):
    """Over some rows, the signal moved `scale` times as far as its twin."""

    scale: float
    error: float


class Twin:
    """With no channels, it only follows the signal's habits."""

    def __init__(self, signal: int, channels: tuple[Channel, ...] = ()) -> None:
        self.signal, self.channels = signal, channels
        self.follower = Follower(len(channels))
        self._arrays = self.follower.arrays
        self.state = self._arrays["state"].view(STATE)[0]

    @property
    def sources(self) -> list[int]:
        return list(dict.fromkeys(channel.signal for channel in self.channels))

    @property
    def memory(self) -> int:
        return max((channel.behind for channel in self.channels), default=0)

    def inputs(self, values: Floats) -> Floats:
        """From [row, signal]."""
        inputs = np.empty((len(values), 1 + len(self.channels)))
        inputs[:, 0] = values[:, self.signal]
        for place, channel in enumerate(self.channels, start=1):
            inputs[:, place] = channel.of(values)
        return inputs

    def replaced(
        self, channels: tuple[Channel, ...], values: Floats, sound: Mask, end: int
    ) -> Twin:
        """One on these channels, which has gone through the `sound` ones of the rows before `end`.
        Each part of them was foretold from those before it, so its record is an honest one."""
        twin, rows = Twin(self.signal, channels), len(values)
        inputs = twin.inputs(values)
        inputs[~sound, 0] = np.nan
        terms, first = terms_of(inputs), int(sound.argmax())
        start = first + max((rows - first) // 8, _ROWS_TO_FIT)
        while channels and start < rows:
            twin._arrays["terms"][:], stop = terms[start - 1], min(2 * start - first, rows)
            twin._fit(inputs[:start, 0], terms[:start])
            while start < stop:
                start, _ = run([twin.follower], [inputs], end - rows + start, start, stop)
        twin._arrays["terms"][:] = terms[-1]
        twin.refit(values, sound)
        for name in _HABITS:
            twin.state[name] = self.state[name]
        return twin

    def refit(self, values: Floats, sound: Mask) -> None:
        inputs = self.inputs(values[: len(values) - min(len(values) // 5, _LEFT_OUT)])
        self._fit(np.where(sound[: len(inputs)], inputs[:, 0], np.nan), terms_of(inputs))

    def _fit(self, target: Floats, terms: Floats) -> None:
        usable = ~np.isnan(target + terms[:, :, 0].sum(axis=1))
        if not self.channels or (rows := int(usable.sum())) < _ROWS_TO_FIT:
            return
        target, terms = (target, terms) if usable.all() else (target[usable], terms[usable])
        origins, centre = terms.mean(axis=0), float(target.mean())
        units = (
            np.ptp(terms.reshape(rows, -1), axis=0).reshape(origins.shape).max(axis=1)[:, None]
            + 1e-150
        )
        columns = ((terms - origins) / units).reshape(rows, -1)
        gram = columns.T @ columns
        # Over a few of its spans, a running mean is just some slow curve.
        ridge = np.where(8 * np.array(SPANS) < rows, _RIDGE, 1e6)
        gram += np.diag(np.outer(gram.diagonal()[:: len(SPANS)] + 1e-9, ridge).ravel())
        weights = np.linalg.solve(gram, columns.T @ (target - centre))
        reach, old = float(np.abs(columns @ weights).max()), self.state["reach"]
        if (
            1e-9 * np.ptp(target) + 1e-200 < reach < math.inf
            and np.isfinite(weights := weights.reshape(origins.shape) / units).all()
        ):
            trail = self._arrays["trail"].astype(float) * old / reach
            trail[:, 1] += (self.state["centre"] - centre) / reach
            self._arrays["trail"][:] = np.clip(trail, -1e30, 1e30)
            before = self._value
            self.state["means"] += self.state["centre"] - centre
            self._arrays["weights"][:], self._arrays["origins"][:] = weights, origins
            self.state["centre"], self.state["reach"] = centre, reach
            moved = float(np.nan_to_num(self._value - before)) if old else 0.0
            self.state["bias"] -= moved
            self.state["means"] += 0, moved
            self._arrays["trail"] += (
                np.array([-moved, moved]).clip(-1e30 * reach, 1e30 * reach) / reach
            )

    @property
    def _value(self) -> float:
        terms, origins, weights = (self._arrays[n] for n in ("terms", "origins", "weights"))
        return float(self.state["centre"] + ((terms - origins) * weights).sum())

    def latest(self, end: int, rows: int) -> Floats:
        """[row, the signal and then the twin], for so many rows before `end`. NaN where unknown."""
        places = np.arange(end - min(rows, TRAIL_ROWS), end)
        trail: Floats = self._arrays["trail"].take(places, 0, mode="wrap").astype(float)
        trail *= self.state["reach"]
        trail[:, 0] += trail[:, 1]
        return trail + float(self.state["centre"])

    def lately(self, end: int, rows: int) -> tuple[Floats, Floats]:
        """The same as two series, where both are known."""
        both = self.latest(end, rows)
        seen, twin = both[~np.isnan(both[:, 0])].T
        return seen, twin

    @property
    def is_too_still(self) -> bool:
        """Whether that is how it is off."""
        return bool(self.state["way"] == STILLNESS)

    def rows_off(self, end: int) -> int:
        """For about how long it has been off to its present side, or too still."""
        if self.is_too_still:
            moves = np.abs(np.diff(self.lately(end, TRAIL_ROWS)[0]))[::-1]
            return int(np.cumsum(2 * moves[:16].mean() - moves).argmax()) + 1 if len(moves) else 1
        misses = np.nan_to_num(
            self._arrays["trail"][np.arange(end - 1, end - TRAIL_ROWS, -1) % TRAIL_ROWS, 0]
        )
        level = float(np.median(misses[:16]))
        return int(np.cumsum(level * (misses - level / 2), dtype=float).argmax()) + 1

    def following(self, end: int, rows: int) -> Following:
        """What the misses remember of each other is taken out first, so that the error is true."""
        seen, twin = (series / (self.state["reach"] or 1) for series in self.lately(end, rows))
        found, memory = Following(1.0, math.inf), 0.0
        for _ in range(2 * (len(seen) >= 8)):
            a, b = (np.diff(s) + (1 - memory) * (s[:-1] - s.mean()) for s in (seen, twin))
            a, b = a - a.mean(), b - b.mean()
            scale = float(a @ b / (size := b @ b + 1e-30))
            found = Following(scale, math.sqrt(np.mean((a - scale * b) ** 2) / size))
            left = seen - seen.mean() - scale * (twin - twin.mean())
            memory = min(max(left[1:] @ left[:-1] / (left @ left + 1e-30), 0), 1)
        return found

    def dump(self) -> State:
        return {"channels": self.channels, "arrays": self._arrays}

    @classmethod
    def loaded(cls, signal: int, saved: State, signals: int) -> Twin:
        channels = msgspec.convert(saved["channels"], tuple[Channel, ...])
        twin = cls(signal, tuple(checked_channel(channel, signals) for channel in channels))
        for name, array in twin._arrays.items():
            fill(array, saved["arrays"][name], -math.inf, math.inf, allow_nan=True)
        return twin


def copies_in(values: Floats) -> list[tuple[int, int]]:
    """The couples of signals whose changes all but agree, and not only in a few steps. One that is
    nearly a formula has no surprises, so no test would link it to its copy."""
    changes = np.nan_to_num(np.diff(values, axis=0))
    changes -= changes.mean(axis=0)
    usual = np.quantile(np.abs(changes), 0.9, axis=0)
    changes = np.clip(changes, -usual, usual) / (usual + 1e-300)
    changes -= changes.mean(axis=0)
    changes /= np.linalg.norm(changes, axis=0) + 1e-9
    return [(a, b) for a, b in np.argwhere(np.triu((changes.T @ changes) ** 2, 1) > 0.98).tolist()]


def follow(
    twins: Sequence[Twin], inputs: list[Floats], row: int, start: int, stop: int
) -> tuple[int, bool]:
    """Take each one's `inputs` from `start`, which is row number `row`. Returns where they stopped,
    and whether that was because a signal has departed from its twin, or left its habits."""
    return run([twin.follower for twin in twins], inputs, row, start, stop)
