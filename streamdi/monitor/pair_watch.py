"""A pair's incidents: what each twin follows, and what the link was before one opened."""

from __future__ import annotations

import math
from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import State
from streamdi.ctw import X, Y
from streamdi.forecast import Channel, response_of
from streamdi.inference import Decision, Drift, Suspicion, Verdict, Warden, twin_channels
from streamdi.monitor.value_model import ValueModel
from streamdi.prepare import Record
from streamdi.reports import FormerLink

_SUSPECTS = {"x_to_y": (Y,), "y_to_x": (X,), "same_step": (Y, X)}


def _channels(model: ValueModel, decision: Decision, target: int) -> tuple[Channel, ...]:
    """A signal that only drives has no twin: an input may do as it likes."""
    case, (_, _, sources, given, *_) = decision.case, model.straight.specifications[target]
    into, back = (case.x_to_y, case.y_to_x) if target == Y else (case.y_to_x, case.x_to_y)
    is_led = decision.verdict in ("x_causes_y" if target == Y else "y_causes_x", "mutual")
    if is_led and into.form == "curve" and target in model.bent:
        return twin_channels(model.bent[target].specifications[0].sources[0], into.delay) + given
    is_tied = case.shared.evidence > into.needed and not back.passes
    if is_tied or (is_led and into.form == "straight"):
        return twin_channels(sources[0], into.delay * is_led) + given
    return ()


def _link(model: ValueModel, decision: Decision) -> FormerLink:
    if decision.verdict in ("none", "mutual"):
        return FormerLink(decision.verdict, None, None)
    target = Y if decision.verdict == "x_causes_y" else X
    lead = decision.case.x_to_y if target == Y else decision.case.y_to_x
    if lead.form != "straight":
        return FormerLink(decision.verdict, lead.delay, None)
    mechanism = model.straight.mechanisms[target]
    found = response_of(mechanism.coefficients, mechanism.blocks(), mechanism.layout.reach)
    ratio = mechanism.unit_ratio()
    return FormerLink(
        decision.verdict, found.peak or None, ratio and found.gain and found.gain * ratio
    )


class PairWatch:
    def __init__(self, record: Record, window: int | None, are_text: Sequence[bool]) -> None:
        self.warden, self._window = Warden(record, window, are_text), window
        self.former: FormerLink | None = None

    def take(self, values: Floats, times: NDArray[np.int64], drifts: Sequence[Drift]) -> None:
        self.warden.take(values, times, [Suspicion(d, _SUSPECTS[d.direction]) for d in drifts])

    def refit(self, model: ValueModel, decision: Decision) -> None:
        channels = [_channels(model, decision, target) for target in (X, Y)]
        self.warden.refit(channels + [()] * (len(self.warden.twins) - 2))
        if not any(twin.state["is_held"] for twin in self.warden.twins):
            self.former = _link(model, decision) if any(channels) else None

    def is_unsettled(self, verdict: Verdict, drifts: Sequence[Drift]) -> bool:
        """While the rows hold both a link and its fault, any verdict may flicker past. It is news
        only that the link has left the window, or has turned round."""
        warden, window = self.warden, self._window or math.inf
        if not self.former or (drifts and drifts[-1].reversal):
            return False
        if warden.open:
            began = max(fault.began for fault in warden.open.values())
            return verdict != "none" or warden.rows < began + window
        last = warden.closed[-1] if warden.closed else None
        is_mending = (
            last and last.outcome == "recovered" and warden.rows - window < (last.ended or 0)
        )
        return bool(is_mending and self._window and verdict != self.former.verdict)

    def dump(self) -> State:
        return {"warden": self.warden.dump(), "former": self.former}

    def load(self, state: State) -> None:
        self.warden.load(state["warden"])
        self.former = msgspec.convert(state["former"], FormerLink | None)
