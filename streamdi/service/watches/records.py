"""Reports and events as the JSON objects that are printed and published."""

from __future__ import annotations

from typing import Any

import msgspec

from streamdi.connectors.feed import Loss
from streamdi.reports import (
    EdgeChange,
    GraphReport,
    Incident,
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


def _incident(watch: Watch, incident: Incident) -> Record:
    if not watch.signals:
        incident = renamed(incident, dict(zip("xy", watch.labels, strict=True)))
    return {**msgspec.to_builtins(incident), "sentence": incident.sentence()}


def incident_record(watch: Watch, key: str | None, news: IncidentChange) -> Record:
    """Its `time` and `sample` are those of the change."""
    incident = news.incident
    when = {} if incident.ended is None else {"time": incident.ended_time, "sample": incident.ended}
    fields = _incident(watch, incident) | when
    return heading("incident", watch, key) | {"change": news.change} | fields


def _incidents(watch: Watch, report: Report | GraphReport) -> list[Record]:
    closed = [incident for incident in report.incidents if incident.ended is not None]
    still_open = [incident for incident in report.incidents if incident.ended is None]
    return [_incident(watch, one) for one in closed[-_DRIFTS_IN_A_REPORT:] + still_open]


def report_record(watch: Watch, key: str | None, report: Report | GraphReport) -> Record:
    if isinstance(report, GraphReport):
        texts: Record = {"sentence": report.sentence(), "notes": report.notes()}
        texts["incidents"] = _incidents(watch, report)
        return heading("graph", watch, key) | report.to_dict() | texts
    fields = report.to_dict() | {"sentence": report.sentence(*watch.labels)}
    fields |= {
        "drifts": fields["drifts"][-_DRIFTS_IN_A_REPORT:],
        "incidents": _incidents(watch, report),
        "notes": report.notes(*watch.labels),
    }
    return heading("report", watch, key) | fields
