"""What is found among many signals, which are known by their numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import Channel
from streamdi.inference.doubts import Doubt

Pair: TypeAlias = tuple[int, int]
"""Source and target."""
Outcome: TypeAlias = Literal[
    "edge", "explained", "few_events", "among_many", "outweighed", "no_room"
]


class Arc(NamedTuple):
    source: int
    target: int
    bits: float
    delay: int
    p_value: float
    doubts: tuple[Doubt, ...] = ()
    gain: float | None = None
    channels: tuple[Channel, ...] = ()
    """By which the source reaches the target's value."""


class Tie(NamedTuple):
    """A link within the step."""

    first: int
    second: int
    bits: float
    p_value: float


class Fate(NamedTuple):
    """What became of a link that showed, and why."""

    outcome: Outcome
    evidence: float | None = None
    """Given the target's other parents."""
    sums: Floats | None = None
    reach: int = 0
    doubts_tried: Mapping[Doubt, bool] = {}


class Structure(NamedTuple):
    arcs: Sequence[Arc] = ()
    ties: Sequence[Tie] = ()
    pruned: int = 0
    unweighed: int = 0
    set_aside: int = 0
    constant: Sequence[int] = ()
    fates: Mapping[Pair, Fate] = {}


def discoveries(evidence: Floats, alpha: float) -> np.ndarray:
    """The e-BH procedure (Wang and Ramdas, 2022) on log2 e-values, strongest first.

    It bounds the false discovery rate by alpha, however the tests depend on each other.
    """
    order = np.argsort(-evidence, kind="stable")
    needed = np.log2(len(evidence) / (alpha * np.arange(1, len(evidence) + 1)))
    return order[: np.flatnonzero(evidence[order] >= needed).max(initial=-1) + 1]
