"""Reports and events as the JSON objects that are printed and published."""

from __future__ import annotations

from typing import Any

import msgspec

from streamdi.connectors.feed import Loss
from streamdi.reports import EdgeChange, GraphReport, Report, TimedDrift, VerdictChange
from streamdi.service.watches.settings import Watch

Record = dict[str, Any]
_TYPES = {TimedDrift: "drift", VerdictChange: "verdict", EdgeChange: "edge"}
_DRIFTS_IN_A_REPORT = 20


def heading(kind: str, watch: Watch, key: str | None) -> Record:
    names = {} if watch.signals else dict(zip("xy", watch.labels, strict=True))
    return {"type": kind, "name": watch.name, "key": key, **names}


def loss_record(watch: Watch, loss: Loss) -> Record:
    return heading("lost", watch, None) | {"cause": loss.cause, "messages": loss.messages}


def event_record(
    watch: Watch, key: str | None, event: TimedDrift | VerdictChange | EdgeChange
) -> Record:
    return {**heading(_TYPES[type(event)], watch, key), **msgspec.to_builtins(event)}


def report_record(watch: Watch, key: str | None, report: Report | GraphReport) -> Record:
    if isinstance(report, GraphReport):
        texts = {"sentence": report.sentence(), "notes": report.notes()}
        return heading("graph", watch, key) | report.to_dict() | texts
    fields = report.to_dict() | {"sentence": report.sentence(*watch.labels)}
    fields |= {
        "drifts": fields["drifts"][-_DRIFTS_IN_A_REPORT:],
        "notes": report.notes(*watch.labels),
    }
    return heading("report", watch, key) | fields
