"""From evidence to a verdict. Nothing outside this module alters a p-value.

Theory of operation
-------------------
Each direction arrives as a `Lead`: a p-value for "the source's past tells nothing of the target,
beyond the target's own past", and a size in bits. Between numbers, `forecast_lead` makes it from
the linear evidence and the trees'. What the signals share within one step arrives beside the leads,
and has no direction. `decide` then works in four steps.

1. Set aside. A same-step link can show as a lead, since the source's past resembles its present.
   Such a lead gets a p-value of 1, and a reason that the report repeats.
2. Order. If the user knows that x comes first within a step, the same step counts as x -> y.
3. Compare. These are cases A to D of Jiao et al. (2013). A direction counts if its p-value is below
   alpha. If both do, one leads when it has `DOMINANCE` times the bits and no weaker evidence, or
   more bits while the other's evidence is faint, or about as many while only its surprises arrive.
4. Doubt. Each ground for doubt is named, and any one makes the verdict tentative. None changes it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

Verdict: TypeAlias = Literal["x_causes_y", "y_causes_x", "mutual", "none"]
Confidence: TypeAlias = Literal["firm", "tentative"]
Doubt: TypeAlias = Literal[
    "faint", "both_ways", "same_step", "reversible", "cycle", "few_events", "given",
    "short", "clocks",
]  # fmt: skip
SetAside: TypeAlias = Literal["stands_in", "leak"]

DOMINANCE = 2.0
"""An echo of the source in the target gives a faint link backwards, well under half the size."""
LEAK_DOMINANCE = 4.0
LEAK_LAGS = 2
"""Beside a same-step link, the other signal's last symbols fill in detail that the bins took from
the target's own. That has under a quarter of the same step's bits, at the shortest lags."""
STAND_IN_SHARE = 0.25
"""Of a lead between numbers. If the source's present leaves less, the past only stood in for it."""
FAINT = 10.0
"""Evidence that passes alpha by less than this factor is where most false verdicts lie."""
CLEAR_DOMINANCE = 3.0
"""Below this, a little more noise in one sensor can tip the comparison."""
SAME_STEP_DOMINANCE = 4.0
"""Beside this much within the step, a sensor that is a part of a step slow gives such a lead."""
REVERSIBLE_SHARE = 2 / 3
"""Backwards in time a cleaner view keeps about all its lead, and a cause loses or inverts it."""
SURPRISE_SHARE = 0.25
"""A cause passes on its surprises, which carry about all of its bits. A shared cycle has none."""
UNEXPLAINED_SHARE = 0.25
"""Of a lead's bits. A driver that is itself measured with noise explains most, but never all."""
PASSED_ON_Z = 3.0
"""Chance reaches this once in 20, at the best of some 25 runs of lags. A cause's surprises reach
its target more clearly; a few shared events, or a shared schedule, fit well but pass nothing on."""
TRACE_SHARE = 0.1
"""In a graph, what is left of a link below this share is put down to noise and misfit alone."""
SHORT_DATA = 500
"""Samples. With fewer, all but a strong link would be missed."""

_LINEAR_PRIOR, _CURVED_PRIOR = math.log2(7 / 8), math.log2(1 / 8)


class Lead(NamedTuple):
    p_value: float = 1.0
    bits: float = 0.0
    delay: int = 0
    """The lag that tells most; 0 for the same step, or without any evidence."""
    stands_in: bool = False
    """Whether the source's past informs merely by resembling its present."""
    set_aside: SetAside | None = None
    evidence: float = 0.0
    """log2 of the e-value, which goes on growing where the p-value has run out of digits."""
    surprise_bits: float = math.inf
    """Where the signals have a cycle: what the source's surprises alone tell. 0 if the lead goes
    when a schedule that they share is taken off."""
    bits_alone: float = 0.0
    """Where signals are given: what the source would tell without them."""
    surprise_z: float = math.inf
    """Unless the evidence is beyond doubt: how clearly the source's surprises reach the target."""

    @property
    def rests_on_a_cycle(self) -> bool:
        return self.surprise_bits < SURPRISE_SHARE * self.bits

    @property
    def is_mostly_explained(self) -> bool:
        return self.bits < UNEXPLAINED_SHARE * self.bits_alone


class Part(NamedTuple):
    """What one kind of model says of a direction between numbers."""

    evidence: float = -60.0
    bits: float = 0.0
    delay: int = 1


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
    doubts: tuple[Doubt, ...] = ()
    """Why it is only tentative."""


class TimeOrder(NamedTuple):
    """How many more bits x tells of y than y of x, with time running each way."""

    forwards: float
    backwards: float

    def is_reversible(self, sign: int) -> bool:
        """Whether the lead of x (or with -1, of y) also shows backwards in time."""
        return sign * self.backwards > REVERSIBLE_SHARE * sign * self.forwards > 0

    def is_directed(self, sign: int) -> bool:
        """Whether it turns round with time, as a cause's does."""
        return -sign * self.backwards > REVERSIBLE_SHARE * sign * self.forwards > 0


def held_evidence(now: float, held: float, alpha: float) -> float:
    """Evidence that once passed alpha stands until half of it is lost, so that a verdict does not
    flicker. An e-value's largest value so far is as valid as its present one."""
    needed = -math.log2(alpha)
    return held if needed / 2 < now <= needed < held else now


def forecast_lead(linear: Part, beyond_present: float, curved: Part, same_step_bits: float) -> Lead:
    """One direction between numbers. A mean of e-values is an e-value."""
    if same_step_bits > LEAK_DOMINANCE * curved.bits:
        curved = Part()
    low, high = sorted((linear.evidence + _LINEAR_PRIOR, curved.evidence + _CURVED_PRIOR))
    evidence = high + math.log2(1 + 2.0 ** max(low - high, -60))
    is_linear = linear.evidence >= curved.evidence
    stands_in = is_linear and beyond_present < STAND_IN_SHARE * linear.bits < same_step_bits
    delay = linear.delay if is_linear else curved.delay
    bits = max(linear.bits, curved.bits)
    return Lead(p_value(evidence), bits, delay, stands_in, None, evidence)


def p_value(evidence: float) -> float:
    """From log2 of an e-value. Never exactly 0, so that its logarithm can be taken."""
    return float(2.0 ** -min(max(evidence, 0.0), 1000.0))


def decide(
    x_to_y: Lead,
    y_to_x: Lead,
    shared: Shared,
    alpha: float,
    x_first: bool,
    binned: bool = False,
    samples: int = SHORT_DATA,
    time_order: Callable[[], TimeOrder | None] = lambda: None,
) -> Decision:
    """`binned` says that the evidence rests on coarse versions of the signals. `time_order` is
    called only if it matters, and gives None if it cannot be told."""
    shared_bits = shared.bits * (shared.p_value < alpha and not x_first)

    def after_screening(lead: Lead, sign: int) -> Lead:
        # A target that responds at once, and then has inertia, also needs only the present.
        order = time_order() if lead.stands_in and lead.p_value < alpha else None
        return (
            lead
            if order and order.is_directed(sign)
            else screened(lead, alpha, shared_bits * binned)
        )

    x_to_y, y_to_x = after_screening(x_to_y, 1), after_screening(y_to_x, -1)
    if x_first:
        either = min(1.0, 2 * x_to_y.p_value, 2 * shared.p_value)
        x_to_y = x_to_y._replace(p_value=either, delay=x_to_y.delay * (x_to_y.p_value < alpha))
    verdict = _compare(x_to_y, y_to_x, alpha)
    lead, other, sign = (y_to_x, x_to_y, -1) if verdict == "y_causes_x" else (x_to_y, y_to_x, 1)
    doubts: dict[Doubt, bool] = {"short": samples < SHORT_DATA}
    if verdict == "mutual":
        doubts = {
            "faint": max(lead.p_value, other.p_value) > alpha / FAINT,
            "cycle": lead.rests_on_a_cycle or other.rests_on_a_cycle,
            "given": lead.is_mostly_explained or other.is_mostly_explained,
            "few_events": min(lead.surprise_z, other.surprise_z) < PASSED_ON_Z,
        }
    elif verdict != "none":
        order = time_order() if lead.delay else None
        is_rivalled = other.p_value < alpha and other.delay > 0
        is_rivalled &= lead.bits < CLEAR_DOMINANCE * other.bits
        # A lead that turns round with time has a second witness.
        is_alone = not (order and order.is_directed(sign))
        is_swamped = is_alone and lead.delay == 1 and shared_bits > SAME_STEP_DOMINANCE * lead.bits
        doubts = {
            "faint": lead.p_value > alpha / FAINT,
            "both_ways": is_rivalled or bool(order and -sign * order.forwards > lead.bits / 2),
            "same_step": is_swamped or (lead.stands_in and not x_first),
            "cycle": lead.rests_on_a_cycle,
            "given": lead.is_mostly_explained,
            "few_events": lead.surprise_z < PASSED_ON_Z,
            "reversible": bool(
                order and order.is_reversible(sign) and sign * order.forwards > lead.bits / 2
            ),
        }
    held = tuple(doubt for doubt, holds in doubts.items() if holds)
    return Decision(verdict, x_to_y, y_to_x, None if x_first else shared, held)


def is_passed_on(surprise_z: float, links: int) -> bool:
    """Whether one of so many links in a graph has its second witness."""
    return surprise_z**2 > PASSED_ON_Z**2 + 2 * math.log(links)


def is_explained(bits: float, bits_alone: float, beside_present: Part | None, alpha: float) -> bool:
    """Whether other signals account for a link in a graph, though it still shows given their past.

    Their past may leave only a trace. Or the source's past may tell only what other signals'
    present does, as under a hidden driver of them all.
    """
    if beside_present and (
        p_value(beside_present.evidence) >= alpha or beside_present.bits < STAND_IN_SHARE * bits
    ):
        return True
    return bits < TRACE_SHARE * bits_alone


def decide_edges(
    forward: Lead, reverse: Lead, shared: Shared, alpha: float, order: TimeOrder | None
) -> list[tuple[Doubt, ...] | None]:
    """For each direction between two signals of a graph: its doubts, or None if it is no edge.

    Signals that move together also foretell each other a little, since each sensor has its noise.
    So beside a larger same-step link, neither a weaker way back nor two slight equal leads count.
    """
    verdict, forward, reverse, _, doubts = decide(
        forward, reverse, shared, alpha, False, time_order=lambda: order
    )
    together = shared.bits * (shared.p_value < alpha)
    if verdict == "mutual":
        is_one_thing = together > SAME_STEP_DOMINANCE * max(forward.bits, reverse.bits)
        return [None if is_one_thing else doubts] * 2
    judged: list[tuple[Doubt, ...] | None] = []
    for name, lead in ("x_causes_y", forward), ("y_causes_x", reverse):
        is_way_back = lead.p_value < alpha and lead.bits > together
        judged.append(doubts if verdict == name else ("both_ways",) if is_way_back else None)
    return judged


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
        forward, reverse = (
            not _dominates(y_to_x, x_to_y, alpha),
            not _dominates(x_to_y, y_to_x, alpha),
        )
    if forward != reverse:
        return "x_causes_y" if forward else "y_causes_x"
    return "mutual" if forward else "none"


def _dominates(first: Lead, second: Lead, alpha: float) -> bool:
    if first.surprise_z > PASSED_ON_Z > second.surprise_z and DOMINANCE * first.bits > second.bits:
        return True
    if first.p_value < alpha / FAINT < second.p_value and first.bits > second.bits:
        return True
    return first.bits > DOMINANCE * max(second.bits, 0.0) and first.p_value <= second.p_value


def could_reverse(delay_seconds: float | None, clock_error: float) -> bool:
    """Whether clocks that are this many seconds apart could have made a lead of this length."""
    return clock_error > 0 and (delay_seconds is None or delay_seconds <= clock_error)
