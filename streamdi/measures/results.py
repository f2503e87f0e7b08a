"""What the measures return. All rates are in bits per sample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, TypeVar

from streamdi._checks import Floats

Value = TypeVar("Value", float, Floats)


@dataclass(frozen=True)
class Estimate(Generic[Value]):
    """`mutual` is `forward + reverse + same_step`."""

    forward: Value
    reverse: Value
    mutual: Value
    samples: int
    """How many terms the means rest on. Samples that only served as context have none."""
    same_step: Value
    """0 for a directed information, whose `forward` includes it."""


@dataclass(frozen=True)
class Trace:
    """Arrays with one entry for each sample."""

    terms: Estimate[Floats]
    """Each sample's own term; NaN where it only served as context."""
    running: Estimate[Floats]
    """What `estimate` would have returned after each sample."""


@dataclass(frozen=True)
class Entropy:
    """The entropy rates of `y` and `x`, and what is left of each given the other's past."""

    y: float
    y_given_x: float
    """The causally conditional entropy rate H(Y || X)."""
    x: float
    x_given_y: float
    """H(X || Y), with y's strict past."""


@dataclass(frozen=True)
class Memory:
    """The `bytes` that trees hold, and the `capped_samples` that came while they were full."""

    bytes: int
    """Held by tree nodes."""
    capped_samples: int
    """Samples that arrived while the trees were at `max_memory`."""
