"""Reports and events as the JSON objects that are printed and published."""

from __future__ import annotations

from typing import Any

import msgspec

from streamdi.connectors.feed import Loss
from streamdi.reports import (
    EdgeChange,
    GraphReport,
    IncidentChange,
    Report,
    TimedDrift,
    VerdictChange,
    renamed,
)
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


def incident_record(watch: Watch, key: str | None, news: IncidentChange) -> Record:
    """Its `time` and `sample` are those of the change."""
    incident = news.incident
    if not watch.signals:
        incident = renamed(incident, dict(zip("xy", watch.labels, strict=True)))
    when = {} if incident.ended is None else {"time": incident.ended_time, "sample": incident.ended}
    told = {"change": news.change, "sentence": incident.sentence()}
    return {**heading("incident", watch, key), **told, **msgspec.to_builtins(incident), **when}


def _with_latest_incidents(fields: Record) -> Record:
    closed = [incident for incident in fields["incidents"] if incident["ended"] is not None]
    older = set(map(id, closed[:-_DRIFTS_IN_A_REPORT]))
    return fields | {"incidents": tuple(i for i in fields["incidents"] if id(i) not in older)}


def report_record(watch: Watch, key: str | None, report: Report | GraphReport) -> Record:
    if isinstance(report, GraphReport):
        texts = {"sentence": report.sentence(), "notes": report.notes()}
        return heading("graph", watch, key) | _with_latest_incidents(report.to_dict()) | texts
    fields = _with_latest_incidents(report.to_dict()) | {"sentence": report.sentence(*watch.labels)}
    fields |= {
        "drifts": fields["drifts"][-_DRIFTS_IN_A_REPORT:],
        "notes": report.notes(*watch.labels),
    }
    return heading("report", watch, key) | fields
