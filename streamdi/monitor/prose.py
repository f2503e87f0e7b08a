"""A report in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from streamdi.prepare import spell

if TYPE_CHECKING:
    from streamdi.monitor.report import Link, Report

SHORT_DATA = 500
_SET_ASIDE = {
    "stands_in": "its last value tells only by resembling its present one",
    "leak": "beside so strong a same-step link, cutting values into bins leaves a lead like it",
}


def p_text(p_value: float) -> str:
    return "p < 1e-12" if p_value < 1e-12 else f"p = {p_value:.2g}"


def steps_text(steps: float, step_seconds: float | None) -> str:
    counted = f"{steps:.4g} sample{'' if steps == 1 else 's'}"
    return f"{spell(steps * step_seconds)} ({counted})" if step_seconds else counted


def _after(link: Link, report: Report) -> str:
    if not link.delay:
        return "within the same step"
    return f"with a delay of {steps_text(link.delay, report.step_seconds)}"


def _is_same_step(report: Report) -> bool:
    return report.same_step is not None and report.same_step.p_value < report.alpha


def sentence(report: Report, x: str, y: str) -> str:
    forward, reverse = report.x_to_y, report.y_to_x
    if not report.rules:
        return f"No evidence yet: still collecting the first readings of {x} and {y}."
    if report.verdict == "none":
        if _is_same_step(report):
            return (
                f"{x} and {y} move together within one step, which shows no direction. "
                "No evidence yet that either drives the other."
            )
        return f"No evidence yet that {x} drives {y}, or that {y} drives {x}."
    if report.verdict == "mutual":
        return (
            f"{x} and {y} drive each other: {x} acts {_after(forward, report)}, "
            f"and {y} {_after(reverse, report)}."
        )
    if report.verdict == "y_causes_x":
        x, y, forward, reverse = y, x, reverse, forward
    back = "A weaker link runs" if reverse.p_value < report.alpha else "No evidence of a link"
    verb = "drives" if report.confidence == "firm" else "leads"
    return f"{x} {verb} {y} {_after(forward, report)}. {back} the other way."


def notes(report: Report, x: str, y: str) -> list[str]:
    found = list(report.clock_notes)
    if report.shared_cycle:
        cycle, step = report.shared_cycle, report.step_seconds
        period = spell(cycle * step) if step else f"{cycle:.4g}"
        found.append(
            f"{x} and {y} share a cycle of about {steps_text(cycle, step)}. That alone can look "
            f"like influence, in either direction: set the period to {period} to take it out."
        )
    if report.verdict == "none" and report.samples < SHORT_DATA:
        found.append(
            f"With only {report.samples:,} samples the data is too short to tell: "
            "all but a strong link would be missed."
        )
    latest: dict[str, str] = {drift.direction: drift.change for drift in report.drifts}
    for direction, link, ends in (
        ("x_to_y", report.x_to_y, (x, y)),
        ("y_to_x", report.y_to_x, (y, x)),
    ):
        if link.set_aside:
            found.append(
                f"A lead of {ends[0]} over {ends[1]} was set aside: {_SET_ASIDE[link.set_aside]}."
            )
        if latest.get(direction) == "vanished" and link.p_value < report.alpha:
            found.append(
                f"The link from {ends[0]} to {ends[1]} has since vanished. The verdict rests on "
                "older samples too; a shorter window makes it follow the present."
            )
    lagged = max(report.x_to_y.bits, report.y_to_x.bits)
    if report.same_step and _is_same_step(report) and report.same_step.bits > lagged:
        found.append(
            "Most of what the signals share falls within one step. Sampling them faster may "
            "show which leads; a common cause may also move both."
        )
    if any(link.delay == len(link.profile) > 1 for link in (report.x_to_y, report.y_to_x)):
        found.append("The delay is the longest one tried, so the true delay may be longer.")
    if report.skipped.late > 0.05 * report.samples:
        found.append(
            f"{report.skipped.late:,} readings came out of order and were left out. "
            "Allow some lateness, or sort them by time."
        )
    if report.capped_samples:
        found.append(
            "The context trees reached their memory cap: use a smaller depth or fewer bins."
        )
    return found
