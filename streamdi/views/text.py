"""Reports and events as text for a terminal."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from streamdi.prepare import spell
from streamdi.reports import (
    GraphReport,
    Report,
    graph_tables,
    interval_lines,
    link_table,
    rounded_text,
    steps_text,
)
from streamdi.reports import gain_text as gain_text
from streamdi.reports import moment as moment
from streamdi.views.safe import printable

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping, Sequence

    from streamdi.reports import Incident, Skipped, TimedDrift

_DRIFTS_SHOWN = 8


def direction_text(direction: str, x: str, y: str) -> str:
    return {"x_to_y": f"{x} -> {y}", "y_to_x": f"{y} -> {x}"}.get(direction, "same step")


def _what_changed(drift: Mapping[str, Any], step: float | None) -> str:
    """In the signals' own units where those are known, and always in bits."""
    gains = drift.get("gain_before"), drift.get("gain_after")
    delays = drift.get("delay_before"), drift.get("delay_after")
    before, after = (spell(d * step) if d and step else str(d) for d in delays)
    unit = "" if step else " sample" + "s" * (delays[1] != 1)
    parts = []
    if drift["change"] == "vanished":
        parts += ["the response has stopped"] * (gains[1] == 0)
    elif gains[0] is not None and gains[1] is not None:
        parts += ["the sign has flipped"] * (gains[0] * gains[1] < 0)
        if rounded_text(gains[0], 2) != rounded_text(gains[1], 2):
            parts.append(f"gain from {rounded_text(gains[0], 2)} to {rounded_text(gains[1], 2)}")
    elif drift["change"] == "changed_form" and delays[0] and delays[0] == delays[1]:
        parts.append("the sign has flipped")  # the only change of form that keeps the delay
    if delays[1] and delays[0] != delays[1]:
        parts.append(
            f"delay from {before} to {after}{unit}" if delays[0] else f"delay {after}{unit}"
        )
    return "; ".join([*parts, f"{drift['bits_before']:.2f} to {drift['bits_after']:.2f} bits"])


def is_told(event: Mapping[str, Any]) -> bool:
    """A reversal is one happening, and is told by the drift in which the new link appears."""
    return not (event.get("reversal") and event["change"] == "vanished")


def change_text(drift: Mapping[str, Any]) -> str:
    return "reversed" if drift.get("reversal") else str(drift["change"]).replace("_", " ")


def _happening(drift: Mapping[str, Any], x: str, y: str) -> str:
    what = direction_text(drift["direction"], x, y).replace("same step", "the same-step link")
    if drift.get("reversal"):
        return f"the link reversed, to {what}"
    return f"{what} {change_text(drift)}"


def drift_text(drift: TimedDrift, x: str, y: str, step: float | None = None) -> str:
    fields, began = asdict(drift), moment(drift.began_time, drift.began)
    return (
        f"{_happening(fields, x, y)}{',' * drift.reversal} at about {began} "
        f"({_what_changed(fields, step)}; found at {moment(drift.time, drift.sample)})"
    )


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _method_lines(rules: Iterable[tuple[str, str]]) -> list[str]:
    """Takes who, and by which rule."""
    forecast, cut, ticked = [], [], []
    for who, rule in rules:
        if rule == "values":
            forecast.append(who)
        elif rule in ("moves", "events", "changes"):
            ticked.append(f"{who} by {rule}")
        else:
            cut.append(f"{who} by {rule}")
    lines = [f"Forecast: {' and '.join(forecast)}."] * bool(forecast)
    lines += [f"Ticks: {', '.join(ticked)}."] * bool(ticked)
    return lines + [f"Symbols: {', '.join(cut)}."] * bool(cut)


def skipped_text(skipped: Skipped, bad_rows: int = 0) -> str:
    counts = {
        "missing value": skipped.missing,
        "bad reading": skipped.bad,
        "unreadable row": bad_rows,
        "late reading": skipped.late,
        "unmatched reading": skipped.unmatched,
        "gap": skipped.gaps,
    }
    parts = [f"{n:,} {what}{'s' * (n != 1)}" for what, n in counts.items() if n]
    return ", ".join(parts) or "nothing"


def steps_origin(alignment: str | None, step: float | None) -> str:
    if alignment == "ticks" and step:
        return f"tick by tick with no grid, from times stamped to {spell(step)}"
    if alignment == "grid" and step:
        return f"on a grid of {spell(step)}, holding each last value"
    return f"matched by time, about {spell(step)} apart" if step else "one for each row"


def _incident_lines(incidents: Sequence[Incident], *names: str) -> list[str]:
    closed = [incident for incident in incidents if incident.ended is not None]
    lines = [f"Incidents: the last {_DRIFTS_SHOWN} of {len(closed):,} that have closed follow."]
    lines *= len(closed) > _DRIFTS_SHOWN
    lines += [f"Incident, closed: {one.sentence(*names)}" for one in closed[-_DRIFTS_SHOWN:]]
    return lines + [f"Incident, open: {i.sentence(*names)}" for i in incidents if i.ended is None]


def report_lines(report: Report, x: str, y: str, bad_rows: int = 0) -> list[str]:
    lines = [printable(report.sentence(x, y)), "", *columns(link_table(report, x, y))]
    lines += [f"  {line}" for line in interval_lines(report)]
    return [*lines, "", *report_details(report, x, y, bad_rows)]


def report_details(report: Report, x: str, y: str, bad_rows: int = 0) -> list[str]:
    lines = []
    if report.verdict != "none" and not report.former:
        lines.append(f"Confidence: {report.confidence}.")
    lines.append(
        f"Samples: {report.samples:,}, {steps_origin(report.alignment, report.step_seconds)}."
    )
    lines += _method_lines(zip((x, y), report.rules, strict=False))
    if report.cycles:
        periods = ", ".join(steps_text(cycle, report.step_seconds) for cycle in report.cycles)
        lines.append(f"Cycles allowed for: {periods}.")
    lines.append(f"Skipped: {skipped_text(report.skipped, bad_rows)}.")
    told = [drift for drift in report.drifts if is_told(vars(drift))]
    if len(told) > _DRIFTS_SHOWN:
        lines.append(f"Drift: the last {_DRIFTS_SHOWN} of {len(told):,} changes follow.")
    lines += [f"Drift: {drift_text(d, x, y, report.step_seconds)}." for d in told[-_DRIFTS_SHOWN:]]
    lines += _incident_lines(report.incidents, x, y)
    # An analysis adds notes on what it read, which have lines of their own.
    lines += [f"Warning: {note}" for note in Report.notes(report, x, y)]
    return [printable(line) for line in lines]


def graph_lines(report: GraphReport, bad_rows: int = 0) -> list[str]:
    tables = [line for table in graph_tables(report) for line in ("", *columns(table))]
    return [printable(report.sentence()), *tables, "", *graph_details(report, bad_rows)]


def graph_details(report: GraphReport, bad_rows: int = 0) -> list[str]:
    rules = [
        (f"{n} signal{'s' * (n != 1)}" if rule == "values" else str(n), rule)
        for rule, n in Counter(report.rules).most_common()
    ]
    return [
        f"Samples: {report.samples:,}, {steps_origin(report.alignment, report.step_seconds)}.",
        *(_method_lines(rules) or ["Symbols: not chosen yet."]),
        f"Skipped: {skipped_text(report.skipped, bad_rows)}.",
        *map(printable, _incident_lines(report.incidents)),
        *(printable(f"Warning: {note}") for note in GraphReport.notes(report)),
    ]


def event_texts(
    events: Iterable[Mapping[str, Any]], reports: Iterable[Mapping[str, Any]]
) -> list[str]:
    """An event counts delays in samples, and its monitor's report says how long those are."""
    steps = {(report["name"], report["key"]): report["step_seconds"] for report in reports}
    return [event_text(event, steps.get((event.get("name"), event["key"]))) for event in events]


def event_text(event: Mapping[str, Any], step: float | None = None) -> str:
    kind, whose = event["type"], f"{event['key']}: " if event["key"] is not None else ""
    if kind == "refused":
        return f"{whose}not watched, since there are {event['max_keys']:,} keys already"
    if kind == "expired":
        return f"{whose}idle for too long, and forgotten"
    if kind == "lost":
        number = f"{event['messages']:,} messages" if event["messages"] else "messages"
        return f"Lost {number}: {event['cause']}"
    if kind == "clock":
        way, size = "forward" if event["seconds"] > 0 else "back", spell(abs(event["seconds"]))
        undone = "; that is undone" * event["undone"]
        return f"{whose}The clock of {event['signal']} jumped {way} by {size}{undone}"
    start = f"{moment(event['time'], event['sample'])}  {whose}"
    if kind == "incident":
        return f"{start}{event['sentence']}"
    if kind == "edge":
        edge, gain = event["edge"], gain_text(event["edge"].get("gain"), None)
        facts = [f"gain {gain}"] * bool(gain)
        facts += ["tentative"] * (edge.get("confidence") == "tentative")
        told = f" ({'; '.join(facts)})" * bool(facts and event["change"] == "appeared")
        return f"{start}{edge['source']} -> {edge['target']} {event['change']}{told}"
    x, y = event["x"], event["y"]
    if kind == "drift":
        return f"{start}Drift: {_happening(event, x, y)} ({_what_changed(event, step)})"
    verb = "leads" if event.get("confidence") == "tentative" else "drives"
    verdicts = {
        "x_causes_y": f"{x} {verb} {y}",
        "y_causes_x": f"{y} {verb} {x}",
        "mutual": f"each {verb} the other",
    }
    firmed = " (now firm)" * (event["verdict"] == event.get("previous"))
    return f"{start}Verdict: {verdicts.get(event['verdict'], 'no evidence of a link')}{firmed}"
