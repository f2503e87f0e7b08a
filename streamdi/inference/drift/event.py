"""What is said of one change in one link."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Direction: TypeAlias = Literal["x_to_y", "y_to_x", "same_step"]
Change: TypeAlias = Literal["appeared", "vanished", "strengthened", "weakened", "changed_form"]

MAX_EVENTS = 1000


@dataclass(frozen=True)
class Drift:
    """One change in one link. Samples are counted from 0."""

    direction: Direction
    change: Change
    sample: int
    """When it was reported."""
    began: int
    """About when it began."""
    bits_before: float
    bits_after: float
    """A first figure, from the few samples between `began` and `sample`."""
    gain_before: float | None = field(default=None, kw_only=True)
    gain_after: float | None = field(default=None, kw_only=True)
    """Between numbers, in their own units. Also a first figure; None if it cannot be told yet."""
    delay_before: int | None = field(default=None, kw_only=True)
    delay_after: int | None = field(default=None, kw_only=True)
    """Between numbers, in samples."""
    reversal: bool = field(default=False, kw_only=True)
    """Between numbers: the link has turned round. This marks the drift in which the new one
    appeared, and that in which the old one vanished if the two were found together."""
