"""A signal's twin and its incidents, drawn over the signal."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from streamdi.reports import Incident
from streamdi.views.sketches import Sketch

TWIN_COLOUR, FAULT_COLOUR = "#1c2430", "#b4235a"


def span_of(incident: Incident, last: float) -> tuple[float, float]:
    """In seconds, or samples. An open one runs to the `last`."""
    if incident.began_time is None:
        return incident.began, last if incident.ended is None else incident.ended
    return incident.began_time, last if incident.ended_time is None else incident.ended_time


def draw_twin(
    panel: Any,
    twin: Sketch | None,
    incidents: Iterable[Incident],
    last: float,
    axis: Callable[[Any], Any],
) -> None:
    if twin:
        places, values = twin.points.T
        style = {"color": TWIN_COLOUR, "linewidth": 0.6, "alpha": 0.6}
        panel.plot(axis(places), values, label="where its sources put it", **style)
        panel.legend(loc="lower right", bbox_to_anchor=(1, 0.95), fontsize=8, frameon=False)
    for incident in incidents:
        start, stop = axis(np.array(span_of(incident, last), float))
        panel.axvspan(start, stop, color=FAULT_COLOUR, alpha=0.12, linewidth=0, gid="incident")
        where = {"va": "top", "transform": panel.get_xaxis_transform(), "clip_on": True}
        panel.text(start, 0.98, f" {incident.kind}", color=FAULT_COLOUR, fontsize=9, **where)
