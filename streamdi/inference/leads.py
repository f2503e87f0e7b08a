"""What a verdict is drawn from. Evidence is always log2 of an e-value."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

Verdict: TypeAlias = Literal["x_causes_y", "y_causes_x", "mutual", "none"]
SetAside: TypeAlias = Literal["stands_in", "leak"]
Form: TypeAlias = Literal["straight", "curve", "spread", "labels", "bins"]

FAINT = 10.0
"""Evidence that passes alpha by less than this factor is where most false verdicts lie."""
MINOR_SHARE = 0.25
"""Of a lead's bits. If less is left once something else is known, that explains the lead: a
stand-in that is measured with noise explains most of it, but never all."""
REVERSIBLE_SHARE = 2 / 3
"""Backwards in time a cleaner view keeps about all its lead, and a cause loses or inverts it."""


def p_value(evidence: float) -> float:
    """Never exactly 0, so that its logarithm can be taken."""
    return float(2.0 ** -min(max(evidence, 0.0), 1000.0))


class Lead(NamedTuple):
    needed: float
    """The evidence at which it counts."""
    evidence: float = 0.0
    bits: float = 0.0
    delay: int = 0
    """The lag that tells most; 0 for the same step, or without any evidence."""
    form: Form = "straight"
    stands_in: bool = False
    """Whether the source's past informs merely by resembling its present."""
    set_aside: SetAside | None = None
    bits_alone: float = 0.0
    """Where other signals are known: what the source would tell without them."""
    surprise_z: float = math.inf
    """Unless the evidence is beyond doubt: how clearly the source's surprises reach the target."""
    needs_rhythm: bool = False
    """Whether it goes when a rhythm that the signals share is taken out."""
    is_interpolated: bool = False
    """Of the source."""

    @property
    def p_value(self) -> float:
        return 1.0 if self.set_aside else p_value(self.evidence)

    @property
    def passes(self) -> bool:
        return self.evidence > self.needed and not self.set_aside

    @property
    def is_faint(self) -> bool:
        return self.evidence < self.needed + math.log2(FAINT)


class Shared(NamedTuple):
    """The same step."""

    evidence: float
    bits: float


class TimeOrder(NamedTuple):
    """How many more bits x tells of y than y of x, with time running each way."""

    forwards: float
    backwards: float

    @property
    def turned(self) -> TimeOrder:
        """With x and y exchanged."""
        return TimeOrder(-self.forwards, -self.backwards)

    @property
    def is_reversible(self) -> bool:
        """Whether the lead of x also shows backwards in time."""
        return self.backwards > REVERSIBLE_SHARE * self.forwards > 0

    @property
    def is_directed(self) -> bool:
        """Whether it turns round with time, as a cause's does."""
        return -self.backwards > REVERSIBLE_SHARE * self.forwards > 0


@dataclass(frozen=True)
class Case:
    x_to_y: Lead
    y_to_x: Lead
    shared: Shared
    alpha: float
    samples: int
    x_first: bool = False
    time_order: Callable[[], TimeOrder | None] = lambda: None
    """Called only if it matters. It gives None if the order cannot be told."""

    @property
    def shared_bits(self) -> float:
        """Those of a same-step link that has shown, and has no direction."""
        return self.shared.bits * (p_value(self.shared.evidence) < self.alpha and not self.x_first)
