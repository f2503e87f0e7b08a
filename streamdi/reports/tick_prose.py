"""A report on ticks in words. A lead in time is all that it shows, so it never says "drives"."""

from __future__ import annotations

from collections import Counter

from streamdi.prepare import spell
from streamdi.reports.findings import GraphFindings, Link, PairFindings

PAIRWISE = (
    "On ticks each pair is judged alone, with no other signal allowed for: a feed that follows "
    "another quickly also leads one that follows it slowly."
)


def delay_text(link: Link) -> str:
    if link.delay_seconds is None or link.delay_interval is None:
        return "-"
    low, high = link.delay_interval
    return f"{spell(link.delay_seconds)} ({spell(low) if low else 0} to {spell(high)})"


def verdict_text(report: PairFindings, x: str, y: str) -> tuple[str, str]:
    """The first sentence, and the rest."""
    if report.verdict == "none":
        if report.same_step and report.same_step.p_value < report.alpha:
            verb = "move" if "moves" in report.rules else "happen"
            return f"{x} and {y} {verb} together, with no evidence yet that either is first.", ""
        return f"No evidence yet that {x} leads {y}, or that {y} leads {x}.", ""
    link, direction = report.x_to_y, "x_to_y"
    if report.verdict == "y_causes_x":
        x, y, link, direction = y, x, report.y_to_x, "y_to_x"
    now = " now" * any(d.reversal and d.direction == direction for d in report.drifts[-1:])
    taken = ""
    if link.gain is not None:
        verb = "raises" if link.gain > 0 else "lowers"
        taken = f" A rise of 1 in {x} {verb} {y} by {abs(link.gain):.3g} in all."
    return f"{x}{now} leads {y} by {delay_text(link)}.", taken


def ranking(report: GraphFindings) -> str:
    """By how many others each leads, less how many it follows."""
    score = Counter(edge.source for edge in report.edges)
    score.subtract(edge.target for edge in report.edges)
    places = [
        " and ".join(name for name in report.signals if score.get(name) == place)
        for place in sorted(set(score.values()), reverse=True)
    ]
    leads = f"{len(report.edges):,} lead{'s' * (len(report.edges) != 1)}"
    return f"{leads} among {len(report.signals)} feeds. From first to last: {', '.join(places)}."
