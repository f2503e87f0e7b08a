"""From evidence to a verdict. Pairs and graphs, numbers and symbols all come through `decide`.

Each direction arrives as a `Lead`: evidence against "the source's past tells nothing of the target,
beyond the target's own past", and a size in bits. What the signals share within one step arrives
beside the leads, and has no direction.

1. Set aside. A same-step link can show as a lead, since the source's past resembles its present.
   Such a lead gets a p-value of 1, and a reason that the report repeats.
2. Order. If the user knows that x comes first within a step, the same step counts as x -> y.
3. Compare. These are cases A to D of Jiao et al. (2013).
4. Doubt. `doubts.py` lists the grounds. Any one makes the verdict tentative, and none changes it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from streamdi.inference.doubts import PASSED_ON_Z, SAME_STEP_DOMINANCE, Doubt, doubts_tried
from streamdi.inference.leads import Case, Lead, SetAside, Shared, Verdict

DOMINANCE = 2.0
"""An echo of the source in the target gives a faint link backwards, well under half the size."""


@dataclass(frozen=True)
class Decision:
    verdict: Verdict
    case: Case
    """With the leads as they count."""

    @property
    def same_step(self) -> Shared | None:
        return None if self.case.x_first else self.case.shared

    @cached_property
    def doubts_tried(self) -> dict[Doubt, bool]:
        """Worked out when first read, which must be before the model takes another row."""
        return doubts_tried(self.verdict, self.case)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return tuple(doubt for doubt, holds in self.doubts_tried.items() if holds)


def decide(case: Case) -> Decision:
    x_to_y, y_to_x = _screened(case.x_to_y, case, True), _screened(case.y_to_x, case, False)
    if case.x_first:
        either = max(0 if x_to_y.set_aside else x_to_y.evidence, case.shared.evidence) - 1
        x_to_y = x_to_y._replace(
            evidence=either, delay=x_to_y.delay * x_to_y.passes, set_aside=None
        )
    forward, reverse = x_to_y.passes, y_to_x.passes
    if forward and reverse:
        forward, reverse = not _dominates(y_to_x, x_to_y), not _dominates(x_to_y, y_to_x)
    one_way: Verdict = "x_causes_y" if forward else "y_causes_x"
    verdict = one_way if forward != reverse else "mutual" if forward else "none"
    return Decision(verdict, replace(case, x_to_y=x_to_y, y_to_x=y_to_x))


def _screened(lead: Lead, case: Case, is_of_x: bool) -> Lead:
    """The lead, set aside if the same step accounts for it."""
    # Bins, or a size, keep only a part of the target, and the other signal fills in the rest.
    is_coarse = lead.form == "spread" or (lead.form == "bins" and 0 < lead.delay <= 2)
    leaks = is_coarse and case.shared_bits > max(SAME_STEP_DOMINANCE * lead.bits, 0)
    if not (lead.stands_in or leaks):
        return lead
    if not lead.passes:
        return lead._replace(evidence=0.0)
    # A target that responds at once, and then has inertia, also needs only the present.
    order = lead.stands_in and case.time_order()
    if order and (order if is_of_x else order.turned).is_directed:
        return lead
    reason: SetAside = "stands_in" if lead.stands_in else "leak"
    return lead._replace(set_aside=reason)


def _dominates(first: Lead, second: Lead) -> bool:
    # An effect tells much of its cause's state, and most of all of how restless that is.
    if (first.form == "spread") != (second.form == "spread"):
        return second.form == "spread"
    if first.surprise_z > PASSED_ON_Z > second.surprise_z and DOMINANCE * first.bits > second.bits:
        return True
    is_sounder = second.is_faint > first.is_faint or second.form == "curve" != first.form
    if is_sounder and first.bits > second.bits:
        return True
    return first.bits > DOMINANCE * max(second.bits, 0.0) and first.p_value <= second.p_value
