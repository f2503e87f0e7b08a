"""From evidence to a verdict. Nothing outside this module alters a p-value.

Theory of operation
-------------------
Each direction arrives as a `Lead`: a p-value for "the source's past tells nothing of the target,
beyond the target's own past", and a size in bits. What the signals share within one step arrives
beside them, and has no direction. `decide` then works in three steps.

1. Set aside. A same-step link can show as a lead, since the source's past resembles its present.
   Such a lead gets a p-value of 1, and a reason that the report repeats.
2. Order. If the user knows that x comes first within a step, the same step counts as x -> y.
3. Compare. These are cases A to D of Jiao et al. (2013). A direction counts if its p-value is below
   alpha. If both do, one leads when it has `DOMINANCE` times the bits and no weaker evidence.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

Verdict: TypeAlias = Literal["x_causes_y", "y_causes_x", "mutual", "none"]
Confidence: TypeAlias = Literal["firm", "tentative"]
SetAside: TypeAlias = Literal["stands_in", "leak"]

DOMINANCE = 2.0
"""An echo of the source in the target gives a faint link backwards, well under half the size."""
LEAK_DOMINANCE = 4.0
LEAK_LAGS = 2
"""Beside a same-step link, the other signal's last symbols fill in detail that the bins took from
the target's own. That has under a quarter of the same step's bits, at the shortest lags."""


class Lead(NamedTuple):
    p_value: float = 1.0
    bits: float = 0.0
    delay: int = 0
    """The lag that tells most; 0 for the same step, or without any evidence."""
    stands_in: bool = False
    """Whether the source's past informs merely by resembling its present."""
    set_aside: SetAside | None = None


class Shared(NamedTuple):
    """The same step. Every one of its tests must pass."""

    p_values: tuple[float, ...]
    bits: float

    @property
    def p_value(self) -> float:
        return max(self.p_values)


class Decision(NamedTuple):
    verdict: Verdict
    x_to_y: Lead
    y_to_x: Lead
    same_step: Shared | None
    """None if x comes first."""


def decide(
    x_to_y: Lead, y_to_x: Lead, shared: Shared, alpha: float, x_first: bool, binned: bool
) -> Decision:
    """`binned` says that the evidence rests on coarse versions of the signals."""
    leaking_bits = shared.bits if binned and not x_first and shared.p_value < alpha else 0.0
    x_to_y, y_to_x = (screened(lead, alpha, leaking_bits) for lead in (x_to_y, y_to_x))
    if x_first:
        either = min(1.0, 2 * x_to_y.p_value, 2 * shared.p_value)
        x_to_y = x_to_y._replace(p_value=either, delay=x_to_y.delay * (x_to_y.p_value < alpha))
    return Decision(_compare(x_to_y, y_to_x, alpha), x_to_y, y_to_x, None if x_first else shared)


def screened(lead: Lead, alpha: float, leaking_bits: float = 0.0) -> Lead:
    """The lead, set aside if the same step accounts for it."""
    leaks = leaking_bits > max(LEAK_DOMINANCE * lead.bits, 0) and 0 < lead.delay <= LEAK_LAGS
    if not (lead.stands_in or leaks):
        return lead
    reason: SetAside = "stands_in" if lead.stands_in else "leak"
    return lead._replace(p_value=1.0, set_aside=reason if lead.p_value < alpha else None)


def _compare(x_to_y: Lead, y_to_x: Lead, alpha: float) -> Verdict:
    forward, reverse = x_to_y.p_value < alpha, y_to_x.p_value < alpha
    if forward and reverse:
        forward, reverse = not _dominates(y_to_x, x_to_y), not _dominates(x_to_y, y_to_x)
    if forward != reverse:
        return "x_causes_y" if forward else "y_causes_x"
    return "mutual" if forward else "none"


def _dominates(first: Lead, second: Lead) -> bool:
    return first.bits > DOMINANCE * max(second.bits, 0.0) and first.p_value <= second.p_value


def could_reverse(delay_seconds: float | None, clock_error: float) -> bool:
    """Whether clocks that are this many seconds apart could have made a lead of this length."""
    return clock_error > 0 and (delay_seconds is None or delay_seconds <= clock_error)
