"""Every ground for calling a verdict tentative. The manual's table is drawn from this one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

from streamdi.inference.leads import MINOR_SHARE, Case, Lead, TimeOrder, Verdict

Confidence: TypeAlias = Literal["firm", "tentative"]
Doubt: TypeAlias = Literal[
    "faint", "both_ways", "same_step", "reversible", "cycle", "few_events", "given",
    "interpolated", "short", "clocks", "stamps", "pace",
]  # fmt: skip

CLEAR_DOMINANCE = 3.0
"""Below this, a little more noise in one sensor can tip the comparison."""
SAME_STEP_DOMINANCE = 4.0
"""Beside this much within the step, a sensor that is a part of a step slow gives such a lead."""
PASSED_ON_Z = 3.0
"""Chance reaches this once in 20, at the best of some 25 runs of lags. A cause's surprises reach
its target more clearly; a few shared events, or a shared schedule, fit well but pass nothing on."""
SHORT_DATA = 500
"""Samples. With fewer, all but a strong link would be missed."""


class _Side(NamedTuple):
    """A case, as one of its leads sees it."""

    lead: Lead
    other: Lead
    is_mutual: bool
    case: Case
    order: TimeOrder
    """Of this lead over the other; all 0 if it cannot be told."""


def _is_rivalled(s: _Side) -> bool:
    # A curve may only be drawing what an effect tells of its cause's state.
    is_close = s.lead.bits < CLEAR_DOMINANCE * s.other.bits or s.lead.form in ("curve", "spread")
    is_close &= s.other.passes and s.other.delay > 0
    return is_close or -s.order.forwards > s.lead.bits / 2


def _is_swamped(s: _Side) -> bool:
    # A lead that turns round with time has a second witness. Two leads cannot both.
    is_alone = s.is_mutual or (s.lead.delay == 1 and not s.order.is_directed)
    is_slight = s.case.shared_bits > SAME_STEP_DOMINANCE * s.lead.bits
    return (is_slight and is_alone) or (s.lead.stands_in and not s.case.x_first)


class Ground(NamedTuple):
    verdicts: tuple[Verdict, ...]
    holds: Callable[[_Side], bool] | None
    """Of a lead that the verdict rests on. None if it takes the readings' own times to tell."""
    when: str
    """For the manual."""
    wording: str
    """For a report."""


_ONE_WAY: tuple[Verdict, ...] = ("x_causes_y", "y_causes_x")
_LINKED: tuple[Verdict, ...] = (*_ONE_WAY, "mutual")

DOUBTS: dict[Doubt, Ground] = {
    "faint": Ground(
        _LINKED,
        lambda s: s.lead.is_faint,
        "p is above a tenth of `alpha`",
        "the evidence only just passes, and more data may undo it",
    ),
    "both_ways": Ground(
        _ONE_WAY,
        _is_rivalled,
        "The other direction has over a third of the bits, or passes while the lead is not "
        "straight. In a graph, also the weaker of two opposite edges",
        "there is nearly as much evidence the other way",
    ),
    "same_step": Ground(
        _LINKED,
        _is_swamped,
        "The same step has over four times the bits of a mutual link, or of a lead of one step "
        "that does not turn round when time is run backwards",
        "the signals mostly move together within one step, "
        "so a sensor's lag could be all the lead there is",
    ),
    "cycle": Ground(
        _LINKED,
        lambda s: s.lead.needs_rhythm,
        "The lead does not survive without a rhythm that both signals follow",
        "it rests on the shape of a cycle, which both signals may simply share",
    ),
    "given": Ground(
        _LINKED,
        lambda s: s.lead.bits < MINOR_SHARE * s.lead.bits_alone,
        "The given signals, or in a graph the other parents, explain over three quarters of it",
        "the given signals explain most of it, and their own noise could leave the rest",
    ),
    "few_events": Ground(
        _LINKED,
        lambda s: s.lead.surprise_z < PASSED_ON_Z,
        "The source's surprises do not clearly reach the target",
        "it rests on a few events or slow shapes, which can coincide by chance",
    ),
    "reversible": Ground(
        _LINKED,
        lambda s: s.order.is_reversible and s.order.forwards > s.lead.bits / 2,
        "The lead also shows with time running backwards",
        "the lead also shows with time running backwards, "
        "as when one signal is just a cleaner view of the same thing",
    ),
    "interpolated": Ground(
        _LINKED,
        lambda s: s.lead.is_interpolated,
        "The source runs straight or smoothly between a few corners, as filled-in values do",
        "the leading signal looks interpolated, and filling in values looks ahead in time: "
        "give its readings as they were taken",
    ),
    "clocks": Ground(
        _LINKED,
        None,
        "The clocks could be far enough apart to reverse it",
        "the clocks could be far enough apart to reverse it",
    ),
    "stamps": Ground(
        _ONE_WAY,
        None,
        "On ticks, the lead is no longer than one step of the time stamps",
        "the lead is no larger than the time stamps can resolve, "
        "and within one stamp the busier feed only seems to be first",
    ),
    "pace": Ground(
        _LINKED,
        None,
        "On a grid, the follower's held values are older than the leader's, by enough to make "
        "the lead",
        "the follower is read less often, and on a grid its held values lag by about that much: "
        'for prices and the like, set every to "tick"',
    ),
    "short": Ground(
        ("none",),
        lambda s: s.case.samples < SHORT_DATA,
        "There are under 500 samples",
        "the data is too short to tell",
    ),
}


def doubts_tried(verdict: Verdict, case: Case) -> dict[Doubt, bool]:
    order = (verdict != "none" and case.time_order()) or TimeOrder(0, 0)
    both = {
        "x_causes_y": (case.x_to_y, case.y_to_x, order),
        "y_causes_x": (case.y_to_x, case.x_to_y, order.turned),
    }
    sides = [
        _Side(lead, other, verdict == "mutual", case, its if lead.delay else TimeOrder(0, 0))
        for name, (lead, other, its) in both.items()
        if verdict in (name, "mutual", "none")
    ]
    return {
        doubt: any(map(ground.holds, sides))
        for doubt, ground in DOUBTS.items()
        if ground.holds and verdict in ground.verdicts
    }


def could_reverse(delay_seconds: float | None, clock_error: float) -> bool:
    """Whether clocks that are this many seconds apart could have made a lead of this length."""
    return clock_error > 0 and (delay_seconds is None or delay_seconds <= clock_error)
