"""From a record of many signals to their direct links."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np

from streamdi.ctw import Y
from streamdi.forecast import (
    NEAR_LAGS,
    Columns,
    clearest_lag,
    gain_margin,
    lag_profile,
    regress,
    response_of,
    surprise_z,
    terms_of,
    unit_ratio,
)
from streamdi.inference.graph.arcs import Arc, Pair, Structure, Tie, discoveries
from streamdi.inference.graph.signals import Recorded
from streamdi.inference.graph.survey import Seen, Survey
from streamdi.inference.verdict import (
    Lead,
    Part,
    Shared,
    TimeOrder,
    decide_edges,
    forecast_lead,
    is_explained,
    is_passed_on,
    p_value,
)

_LOOSEST_GAIN = 0.5  # the 95% margin, as a share of the gain


def structure_of(
    record: Recorded, reach: int, alpha: float, standing: Collection[Pair]
) -> Structure:
    """A `standing` link stays until half its evidence is lost, so that it does not flicker."""
    signals, bar = range(len(record.values)), math.log2((len(record.values) - 1) / alpha)
    needed = {(s, t): bar / (1 + ((s, t) in standing)) for s in signals for t in signals if s != t}
    survey = Survey(record, reach, alpha, needed)
    arcs, explained = arcs_of(survey, alpha, standing)
    left_out = survey.left_out - survey.links
    explained |= survey.alone - survey.links - left_out
    set_aside = len(survey.links - explained) - len(arcs)
    ties = ties_beside(arcs, survey, alpha)
    return Structure(arcs, ties, len(explained), len(left_out), set_aside, survey.constant)


def ties_beside(arcs: Sequence[Arc], survey: Survey, alpha: float) -> list[Tie]:
    linked = {frozenset(arc[:2]) for arc in arcs}
    return [tie for tie in survey.ties.direct(alpha) if frozenset(tie[:2]) not in linked]


def arcs_of(
    survey: Survey, alpha: float, standing: Collection[Pair]
) -> tuple[list[Arc], set[Pair]]:
    """The survey's links that are edges, strongest first; and those that other signals explain."""
    neighbours: dict[int, set[int]] = {}
    for source, target in survey.links:
        neighbours.setdefault(target, set()).add(source)
        neighbours.setdefault(source, set()).add(target)
    seen = {
        (source, target): found
        for target, sources in neighbours.items()
        for source, found in survey.look(target, sorted(sources)).items()
    }
    explained = {link for link in survey.links if _is_explained(seen[link], alpha)}
    direct = survey.links - explained
    listed = sorted(k for k in direct if _has_second_witness(seen[k], len(direct)))
    signals = len(survey.signals)
    evidence = np.zeros(signals * (signals - 1))
    evidence[: len(listed)] = [seen[k].tried.evidence * (1 + (k in standing)) for k in listed]
    passed = {listed[place] for place in discoveries(evidence, alpha)}
    level, arcs = alpha * max(len(passed), 1) / len(evidence), []
    for first, second in sorted({(min(link), max(link)) for link in passed}):
        ends = (first, second), (second, first)
        arcs += _judged(survey, {link: seen.get(link) for link in ends}, passed, level)
    return sorted(arcs, key=lambda arc: -arc.bits), explained


def _is_explained(seen: Seen, alpha: float) -> bool:
    beside = Part(seen.beside_present.evidence, seen.beside_present.bits)
    has_present = seen.beside_present is not seen.tried
    return is_explained(seen.tried.bits, seen.bits_alone, beside if has_present else None, alpha)


def _has_second_witness(seen: Seen, links: int) -> bool:
    """A curve's evidence has already been measured against its witnesses."""
    tried = seen.tried
    is_curved = tried.curved.evidence > tried.linear.past / 2
    return is_curved or is_passed_on(surprise_z(tried.sums, tried.reach), links)


def _lead(seen: Seen | None, shared: Shared) -> Lead:
    if seen is None:
        return Lead()
    linear, curved = seen.tried.linear, seen.tried.curved
    straight = Part(linear.past, linear.past_bits, linear.lag + seen.tried.behind)
    lead = forecast_lead(straight, linear.beyond_present_bits, curved, shared.bits)
    return lead._replace(bits_alone=seen.bits_alone)


def _time_order(forward: Seen | None, reverse: Seen | None) -> TimeOrder | None:
    """It can be told only of a straight link at short lags."""
    if not (forward and reverse):
        return None
    tried, *_, is_of_value = max(forward, reverse, key=lambda seen: seen.tried.evidence)
    is_near = tried.linear.lag + tried.behind <= NEAR_LAGS
    if not (is_of_value and is_near and tried.linear.past >= tried.curved.evidence):
        return None
    return TimeOrder(*(a - b for a, b in zip(forward.in_time, reverse.in_time, strict=True)))


def _judged(
    survey: Survey, both: dict[Pair, Seen | None], passed: Collection[Pair], level: float
) -> list[Arc]:
    there = [seen.tried.linear for seen in both.values() if seen]
    present = p_value(min(linear.present for linear in there))
    shared = Shared((present,), sum(linear.present_bits for linear in there) / len(there))
    leads = [_lead(seen, shared) for seen in both.values()]
    # Which of them count was settled among all pairs at once.
    counted = [
        lead._replace(p_value=min(lead.p_value, level / 2) if link in passed else 1.0)
        for link, lead in zip(both, leads, strict=True)
    ]
    judged = decide_edges(counted[0], counted[1], shared, level, _time_order(*both.values()))
    arcs = []
    for (link, seen), lead, doubts in zip(both.items(), leads, judged, strict=True):
        if seen and doubts is not None:
            delay, gain = _response(survey, link, seen, present < level)
            arcs.append(Arc(*link, lead.bits, delay, p_value(seen.tried.evidence), doubts, gain))
    return arcs


def _response(survey: Survey, link: Pair, seen: Seen, together: bool) -> tuple[int, float | None]:
    """The delay and the gain."""
    linear, sums, behind, curved, reach, _ = seen.tried
    if curved.evidence > 0 and curved.bits > linear.past_bits:
        return curved.delay, None
    columns = Columns(reach)
    fitted = regress(sums, terms_of(columns, Y), together, True, linear.unevenness)
    response = response_of(fitted.coefficients, columns, Y)
    delay = clearest_lag(lag_profile(sums, reach), response.peak or linear.lag or 1, linear.rows)
    if response.gain is None or not (response.peak and seen.is_of_value):
        return behind + delay, None
    # An edge has no interval to warn with.
    if not gain_margin(fitted, columns, Y) < _LOOSEST_GAIN * abs(response.gain):
        return behind + delay, None
    source, target = (survey.signals[number].trace.unit for number in link)
    ratio = unit_ratio(target, source)
    return behind + delay, ratio and response.gain * ratio
