"""On a grid, a signal that is read less often is held for longer, and so seems to follow."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from streamdi.prepare import SECOND, Plan
from streamdi.reports import Edge, Report

_OLDER = 0.1  # of a step, and of the follower's own age: less is what chance leaves
_LONG_AGES = 2  # the lag that tells most lies further out than the mean age

_Judged = TypeVar("_Judged", Report, Edge)


def is_paced(plan: Plan | None, source: int, target: int, delay_seconds: float | None) -> bool:
    """Whether that could be all of the lead."""
    if not (plan and delay_seconds and max(source, target) < len(plan.ages)):
        return False
    age = plan.ages[target]
    is_older = age - plan.ages[source] > _OLDER * max(plan.step, age)
    return is_older and delay_seconds * SECOND <= plan.step + _LONG_AGES * age


def with_pace_doubt(
    judged: _Judged, plan: Plan | None, source: int, target: int, delay_seconds: float | None
) -> _Judged:
    if is_paced(plan, source, target, delay_seconds):
        return replace(judged, confidence="tentative", doubts=(*judged.doubts, "pace"))
    return judged
