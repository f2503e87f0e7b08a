"""From a record of many signals to their direct links."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from streamdi.forecast import (
    NEAR_LAGS,
    Layout,
    Mask,
    clearest_lag,
    gain_margin,
    lag_profile,
    regress,
    response_of,
    surprise_z,
    terms_of,
    unit_ratio,
)
from streamdi.inference.doubts import PASSED_ON_Z, SAME_STEP_DOMINANCE, Doubt
from streamdi.inference.graph.arcs import Arc, Fate, Outcome, Pair, Structure, Tie, discoveries
from streamdi.inference.graph.nodes import Node
from streamdi.inference.graph.survey import Direction, Survey
from streamdi.inference.leads import MINOR_SHARE, Case, Lead, Shared, TimeOrder, p_value
from streamdi.inference.verdict import decide
from streamdi.prepare import Excerpt

TRACE_SHARE = 0.1
"""What is left of a link below this share is put down to noise and misfit alone."""


def structure_of(
    rows: Excerpt,
    are_text: Sequence[bool],
    sound: Sequence[Mask],
    reach: int,
    alpha: float,
    standing: Collection[Pair],
) -> Structure:
    """Each signal is a target only in its `sound` rows. A `standing` link stays until half its
    evidence is lost, so that it does not flicker."""
    signals, bar = range(len(are_text)), math.log2((len(are_text) - 1) / alpha)
    needed = {(s, t): bar / (1 + ((s, t) in standing)) for s in signals for t in signals if s != t}
    rows = rows._replace(values=np.array(rows.values, order="F"))
    survey = Survey(
        [Node(rows, s, are_text[s], True, sound[s]) for s in signals], reach, alpha, needed
    )
    arcs, fates = arcs_of(survey, alpha, standing)
    counts = Counter(fate.outcome for fate in fates.values())
    pruned, unweighed = counts["explained"], counts["no_room"]
    set_aside = len(fates) - len(arcs) - pruned - unweighed
    ties = ties_beside(arcs, survey, alpha)
    return Structure(arcs, ties, pruned, unweighed, set_aside, survey.constant, fates)


def ties_beside(arcs: Sequence[Arc], survey: Survey, alpha: float) -> list[Tie]:
    linked = {frozenset(arc[:2]) for arc in arcs}
    return [tie for tie in survey.ties.direct(alpha) if frozenset(tie[:2]) not in linked]


def arcs_of(
    survey: Survey, alpha: float, standing: Collection[Pair]
) -> tuple[list[Arc], dict[Pair, Fate]]:
    """The survey's links that are edges, strongest first; and what became of each that showed."""
    neighbours: dict[int, set[int]] = {}
    for source, target in survey.links:
        neighbours.setdefault(target, set()).add(source)
        neighbours.setdefault(source, set()).add(target)
    seen = {
        (source, target): found
        for target, sources in neighbours.items()
        for source, found in survey.look(target, sorted(sources)).items()
    }
    fates = dict.fromkeys(survey.alone, Fate("explained"))
    fates |= dict.fromkeys(survey.left_out, Fate("no_room"))

    def surviving(links: Iterable[Pair], outcome: Outcome) -> list[Pair]:
        """This is their fate, unless they pass the next step too."""
        for link in (links := sorted(links)):
            tried = seen[link].tried
            fates[link] = Fate(outcome, tried.evidence, tried.sums, tried.reach)
        return links

    links = surviving(survey.links, "explained")
    links = surviving((k for k in links if not _is_explained(seen[k], alpha)), "few_events")
    links = surviving((k for k in links if _has_second_witness(seen[k], len(links))), "among_many")
    evidence = np.zeros(len(survey.signals) * (len(survey.signals) - 1))
    evidence[: len(links)] = [seen[k].tried.evidence * (1 + (k in standing)) for k in links]
    links = surviving((links[place] for place in discoveries(evidence, alpha)), "outweighed")
    level, arcs = alpha * max(len(links), 1) / len(evidence), []
    # Which of them count was settled among all pairs at once.
    bars = {link: -math.log2(level) / (1 + (link in standing)) for link in links}
    for first, second in sorted({(min(link), max(link)) for link in links}):
        both = {link: seen.get(link) for link in ((first, second), (second, first))}
        for arc, tried in _judged(survey, both, [bars.get(k, math.inf) for k in both], level):
            fates[arc[:2]] = fates[arc[:2]]._replace(outcome="edge", doubts_tried=tried)
            arcs.append(arc)
    return sorted(arcs, key=lambda arc: -arc.bits), fates


def _is_explained(seen: Direction, alpha: float) -> bool:
    """Other signals' past may leave only a trace of a link. Or the source's past may tell only what
    their present does, as under a hidden driver of them all."""
    tried, beside = seen.tried, seen.beside_present
    is_hidden = p_value(beside.evidence) >= alpha or beside.bits < MINOR_SHARE * tried.bits
    return (beside is not tried and is_hidden) or tried.bits < TRACE_SHARE * seen.bits_alone


def _has_second_witness(seen: Direction, links: int) -> bool:
    """A curve's evidence has already been measured against its witnesses."""
    tried, bar = seen.tried, PASSED_ON_Z**2 + 2 * math.log(links)
    return (
        tried.curved.evidence > tried.linear.past / 2
        or surprise_z(tried.sums, tried.reach) ** 2 > bar
    )


def _lead(seen: Direction | None, needed: float, same_step_bits: float) -> Lead:
    if seen is None:
        return Lead(needed)
    lead, curved = seen.tried.linear.lead(needed, same_step_bits), seen.tried.curved
    lead = lead._replace(delay=lead.delay + seen.tried.behind, form=seen.form)
    if curved.evidence > lead.evidence:
        lead = curved._replace(needed=needed, form="spread" if seen.form == "spread" else "curve")
    return lead._replace(bits=seen.tried.bits, bits_alone=seen.bits_alone)


def _judged(
    survey: Survey, both: dict[Pair, Direction | None], bars: Sequence[float], level: float
) -> Iterator[tuple[Arc, dict[Doubt, bool]]]:
    """Signals that move together also foretell each other a little, since each has its noise. So
    beside a larger same-step link, neither a weaker way back nor two slight equal leads count."""
    there = [seen for seen in both.values() if seen]
    present = min(seen.tried.linear.present for seen in there)
    shared = Shared(present, sum(seen.tried.linear.present_bits for seen in there) / len(there))
    forward, reverse = (
        _lead(seen, bar, shared.bits) for seen, bar in zip(both.values(), bars, strict=True)
    )
    strongest = max(forward, reverse, key=lambda lead: lead.evidence)
    order = None
    if len(there) == 2 and strongest.form == "straight" and strongest.delay <= NEAR_LAGS:
        order = TimeOrder(*(a - b for a, b in zip(there[0].in_time, there[1].in_time, strict=True)))
    decision = decide(Case(forward, reverse, shared, level, 0, time_order=lambda: order))
    case, verdict = decision.case, decision.verdict
    if verdict == "mutual" and case.shared_bits > SAME_STEP_DOMINANCE * max(
        forward.bits, reverse.bits
    ):
        return
    leads = {"x_causes_y": case.x_to_y, "y_causes_x": case.y_to_x}
    for (link, seen), (name, lead) in zip(both.items(), leads.items(), strict=True):
        is_led = verdict in (name, "mutual")
        if seen and lead.passes and (is_led or lead.bits > case.shared_bits):
            tried: dict[Doubt, bool] = decision.doubts_tried if is_led else {"both_ways": True}
            doubts = tuple(doubt for doubt, holds in tried.items() if holds)
            delay, gain = _response(survey, link, seen, case.shared_bits > 0)
            is_bent = lead.form == "curve"
            channels = [c for c in seen.tried.channels if bool(c.curve) == is_bent]
            channels *= lead.form != "spread"
            yield Arc(*link, lead.bits, delay, lead.p_value, doubts, gain, (*channels,)), tried


def _response(
    survey: Survey, link: Pair, seen: Direction, together: bool
) -> tuple[int, float | None]:
    """The delay and the gain."""
    linear, sums, behind, curved, reach, _ = seen.tried
    if curved.evidence > 0 and curved.bits > linear.past_bits:
        return curved.delay, None
    fitted = regress(sums, terms_of(Layout(reach)), together, True, linear.inflation)
    response = response_of(fitted.coefficients, {1: 0}, reach)
    delay = clearest_lag(lag_profile(sums, reach), response.peak or linear.lag or 1, linear.rows)
    if response.gain is None or not (response.peak and seen.form == "straight"):
        return behind + delay, None
    # An edge has no interval to warn with.
    if not gain_margin(fitted, {1: 0}) < abs(response.gain) / 2:
        return behind + delay, None
    source, target = (survey.signals[number].trace.unit for number in link)
    ratio = unit_ratio(target, source)
    return behind + delay, ratio and response.gain * ratio
