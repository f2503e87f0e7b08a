"""Why a monitor says what it says: the evidence, each margin, each doubt and each restart."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise

from streamdi._checks import Floats
from streamdi.forecast import Layout
from streamdi.inference import DOUBTS, MARGINS, Doubt, Fate, Lead, Learner, LinearTest, linear_test
from streamdi.reports import SET_ASIDE, p_text

NOTHING_YET = "Nothing has been weighed yet: the first readings are still being collected."

_OUTCOMES = {
    "edge": "It is an edge.",
    "explained": "No edge: other signals explain it.",
    "few_events": "No edge: it rests on a few events or slow shapes, which can coincide by chance.",
    "among_many": "No edge: among so many pairs, chance gives as much evidence.",
    "outweighed": "No edge: the same step, or the other direction, accounts for it.",
    "no_room": "No edge: it could not be weighed against the target's other parents.",
}


def _section(source: str, target: str, lines: Sequence[str]) -> list[str]:
    title = " -> ".join(name if name.isprintable() else ascii(name) for name in (source, target))
    return [title, *(f"  {line}" for line in lines)]


def _margin_lines(title: str, test: LinearTest, sums: Floats, price: float = 0.0) -> list[str]:
    """The margins depend on each other, so each is shown as it adds to those before it."""
    steps = [test.weigh(sums, list(MARGINS)[:count]) for count in range(len(MARGINS) + 1)]
    if not steps[0].rows:
        return [f"{title}: too few usable rows, or the target's past leaves nothing to explain."]
    costs = [a.past - b.past for a, b in pairwise(steps)]
    reasons = [*zip(costs, MARGINS.values(), strict=True)]
    reasons += [(price, "its shape was chosen on these rows")] * bool(price)
    first = f"{title}, on {steps[0].rows:,.0f} rows: raw evidence {steps[0].past:.1f} bits."
    return [first, *(f"  less {round(cost, 1) + 0.0:.1f}: {reason}" for cost, reason in reasons)]


def margin_lines(title: str, learner: Learner, number: int, price: float = 0.0) -> list[str]:
    mechanism, weighing = learner.mechanisms[number], learner.weigh()[number]
    test = linear_test(mechanism.layout, learner.is_pair)
    if weighing.best is weighing.window:
        return _margin_lines(title, test, weighing.sums, price)
    return _margin_lines(f"{title} since the last drift", test, mechanism.regime_sums(), price)


def fate_lines(source: str, target: str, fate: Fate) -> list[str]:
    lines = []
    if fate.sums is not None:
        title = "A straight link beside the other parents"
        lines += _margin_lines(title, linear_test(Layout(fate.reach)), fate.sums)
    if fate.evidence is not None:
        lines += [f"Evidence {fate.evidence:.1f} bits, in the form that shows it best."]
    lines += [_OUTCOMES[fate.outcome], *doubt_lines(fate.doubts_tried)]
    return _section(source, target, lines)


def lead_lines(source: str, target: str, lead: Lead, workings: Sequence[str]) -> list[str]:
    outcome = "passes" if lead.evidence > lead.needed else "does not pass"
    lines = [
        *workings,
        f"Evidence {lead.evidence:.1f} bits, where {lead.needed:.1f} are needed: it {outcome}.",
    ]
    lines += [f"Set aside: {SET_ASIDE[lead.set_aside]}."] if lead.set_aside else []
    lines += [f"Reported: {lead.bits:.4f} bits a sample, {p_text(lead.p_value)}."]
    return _section(source, target, lines)


def doubt_lines(tried: Mapping[Doubt, bool]) -> list[str]:
    lines = [
        f"  {doubt}: " + (f"yes, {DOUBTS[doubt].wording}" if holds else "no")
        for doubt, holds in tried.items()
    ]
    return ["Doubts tried:"] * bool(lines) + lines


def restart_lines(restarts: Sequence[tuple[int, str]]) -> list[str]:
    if not restarts:
        return ["No restart."]
    return [
        "Restarts, each from the latest rows:",
        *(f"  at sample {row:,}: {why}" for row, why in restarts),
    ]
