"""A report in words."""

from __future__ import annotations

from streamdi.inference import DOUBTS, SHORT_DATA
from streamdi.prepare import spell
from streamdi.reports.findings import Link, PairFindings
from streamdi.reports.tick_prose import verdict_text
from streamdi.reports.wording import listed, steps_text

_PASSING_SHARE = 0.1  # of its largest size: a response that ends below this only passes through
SET_ASIDE = {
    "stands_in": "its last value tells only by resembling its present one",
    "leak": "beside so strong a same-step link, bins or sizes alone would leave such a lead",
}


def _after(link: Link, report: PairFindings) -> str:
    if not link.delay:
        return "within the same step"
    return f"with a delay of {steps_text(link.delay, report.step_seconds)}"


def _span(steps: int, report: PairFindings) -> str:
    return spell(steps * report.step_seconds) if report.step_seconds else steps_text(steps, None)


def _response(link: Link, report: PairFindings, source: str, target: str) -> str:
    if not link.response:
        return ""
    start, largest = f" A rise of 1 in {source}", max(link.response, key=abs)
    onset = 0 if link.response[0] else link.onset or 0
    when = f"after {_span(onset, report)}" if onset else "at once"
    verb = "raises" if (link.gain or largest) > 0 else "lowers"
    if link.gain is None or link.settled is None:
        return f"{start} {verb} {target}, starting {when}, and it does not settle."
    if link.settled > onset:
        when = f"starting {when} and settled by {_span(link.settled, report)}"
    if abs(link.gain) < _PASSING_SHARE * abs(largest):
        return f"{start} moves {target} by up to {largest:.3g} for a while, {when}."
    return f"{start} {verb} {target} by {abs(link.gain):.3g}, {when}."


def _has_stopped(report: PairFindings, direction: str) -> bool:
    latest = [drift for drift in report.drifts if drift.direction == direction][-1:]
    # A link that has come back by degrees raised no drift, but has a response again.
    is_back = bool(getattr(report, direction).response)
    return not is_back and any(drift.change == "vanished" for drift in latest)


def _is_same_step(report: PairFindings) -> bool:
    return report.same_step is not None and report.same_step.p_value < report.alpha


def sentence(report: PairFindings, x: str, y: str) -> str:
    allowed = f" This allows for {listed(report.given)}." if report.given and report.rules else ""
    return "".join(_verdict(report, x, y)) + allowed


def headline(report: PairFindings, x: str, y: str) -> str:
    return _verdict(report, x, y)[0]


def _verdict(report: PairFindings, x: str, y: str) -> tuple[str, str]:
    """The first sentence, and the rest."""
    if not report.rules:
        names = listed([x, y, *report.given])
        return f"No evidence yet: still collecting the first readings of {names}.", ""
    if report.alignment == "ticks":
        return verdict_text(report, x, y)
    told = [incident.sentence(x, y) for incident in report.incidents if incident.ended is None]
    if told and not (report.drifts and report.drifts[-1].reversal):
        rest = _former(report, x, y) if report.former else "".join(_links(report, x, y))
        return " ".join(told), f" {rest}"
    return _links(report, x, y)


def _former(report: PairFindings, x: str, y: str) -> str:
    assert report.former
    verdict, delay, gain = report.former
    if verdict in ("none", "mutual"):
        together = "moved together" if verdict == "none" else "drove each other"
        return f"Before that, {x} and {y} {together}."
    source, target = (x, y) if verdict == "x_causes_y" else (y, x)
    facts = [f"a delay of {steps_text(delay, report.step_seconds)}"] if delay else []
    facts += [f"a gain of {gain:.3g}"] if gain else []
    has_stopped = any(i.kind == "unresponsive" and i.ended is None for i in report.incidents)
    how = f" with {listed(facts)}" if facts else ""
    end = " That response has since stopped." * has_stopped
    return f"On the earlier samples, {source} drives {target}{how}.{end}"


def _links(report: PairFindings, x: str, y: str) -> tuple[str, str]:
    forward, reverse = report.x_to_y, report.y_to_x
    if report.verdict == "none":
        if _is_same_step(report):
            return (
                f"{x} and {y} move together within one step, which shows no direction.",
                " No evidence yet that either drives the other.",
            )
        for direction, source, target in ("x_to_y", x, y), ("y_to_x", y, x):
            if _has_stopped(report, direction) and "values" in report.rules:
                return f"{source} no longer drives {target}.", " No evidence of the reverse."
        return f"No evidence yet that {x} drives {y}, or that {y} drives {x}.", ""
    verb = "drive" if report.confidence == "firm" else "lead"
    stopped = [_has_stopped(report, direction) for direction in ("x_to_y", "y_to_x")]
    has_turned = stopped[0] != stopped[1] and any(drift.reversal for drift in report.drifts[-3:])
    if has_turned and max(forward.p_value, reverse.p_value) < report.alpha:
        source, target, link = (y, x, reverse) if stopped[0] else (x, y, forward)
        return (
            f"{source} now {verb}s {target} {_after(link, report)}.",
            f"{_response(link, report, source, target)} The link the other way has stopped.",
        )
    if report.verdict == "mutual":
        return (
            f"{x} and {y} {verb} each other: {x} acts {_after(forward, report)}, "
            f"and {y} {_after(reverse, report)}.",
            "",
        )
    if report.verdict == "y_causes_x":
        x, y, forward, reverse = y, x, reverse, forward
    back = "A weaker link runs" if reverse.p_value < report.alpha else "No evidence of a link"
    detail = _response(forward, report, x, y)
    if (
        forward.bits_interval
        and not detail
        and _has_stopped(report, "x_to_y" if forward is report.x_to_y else "y_to_x")
    ):
        detail = " That response has since stopped."
    if forward.form == "spread":
        y = f"the size of {y}'s changes, but not their direction,"
    return f"{x} {verb}s {y} {_after(forward, report)}.", f"{detail} {back} the other way."


def notes(report: PairFindings, x: str, y: str) -> list[str]:
    reasons = [DOUBTS[doubt].wording for doubt in report.doubts if doubt != "short"]
    found = [*report.clock_notes, *report.setting_notes]
    found += [f"The verdict is tentative: {'; and '.join(reasons)}."] * bool(reasons)
    found += [
        f"{name} is constant, so it can neither drive nor be driven."
        for name, is_constant in zip((x, y), report.constant, strict=False)
        if is_constant
    ]
    found += [
        f"{name} is frozen: it has not changed for {_span(rows, report)}, far longer than ever "
        "before. Until it moves again, it is not weighed as a cause."
        for name, rows in zip((x, y), report.frozen, strict=False)
        if rows
    ]
    if report.shared_cycle:
        cycle, step = report.shared_cycle, report.step_seconds
        period = spell(cycle * step) if step else f"{cycle:.4g}"
        found.append(
            f"{x} and {y} share a cycle of about {steps_text(cycle, step)}. That alone can look "
            f"like influence, in either direction: set the period to {period} to take it out."
        )
    if report.schedule:
        found.append(
            f"{x} and {y} keep to a schedule that repeats every "
            f"{steps_text(report.schedule, report.step_seconds)}. A clock could drive both, so "
            "only their departures from it count as evidence."
        )
    if report.verdict == "none" and report.samples < SHORT_DATA:
        found.append(
            f"With only {report.samples:,} samples the data is too short to tell: "
            "all but a strong link would be missed."
        )
    for direction, link, ends in (
        ("x_to_y", report.x_to_y, (x, y)),
        ("y_to_x", report.y_to_x, (y, x)),
    ):
        if link.set_aside:
            found.append(
                f"A lead of {ends[0]} over {ends[1]} was set aside: {SET_ASIDE[link.set_aside]}."
            )
        if _has_stopped(report, direction) and link.p_value < report.alpha:
            found.append(
                f"The link from {ends[0]} to {ends[1]} has since vanished. The verdict rests on "
                "older samples too; a shorter window makes it follow the present."
            )
    is_stepped = report.alignment != "ticks"
    lagged = max(report.x_to_y.bits, report.y_to_x.bits)
    if is_stepped and report.same_step and _is_same_step(report) and report.same_step.bits > lagged:
        found.append(
            "Most of what the signals share falls within one step. Sampling them faster may "
            "show which leads; a common cause may also move both."
        )
    if is_stepped and any(
        link.delay == (report.max_delay or len(link.profile)) > 1
        for link in (report.x_to_y, report.y_to_x)
    ):
        found.append("The delay is the longest one tried, so the true delay may be longer.")
    if report.skipped.late > 0.05 * report.samples:
        found.append(
            f"{report.skipped.late:,} readings came out of order and were left out. "
            "Allow some lateness, or sort them by time."
        )
    if report.wild_values:
        found.append(
            f"Wild values left out, as spikes or jumps of a sensor's zero: {report.wild_values:,}."
        )
    if report.capped_samples:
        found.append(
            "The context trees reached their memory cap: use a smaller depth or fewer bins."
        )
    return found
