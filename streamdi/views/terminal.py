"""The live view in a terminal."""

from __future__ import annotations

import asyncio
from typing import Any

from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamdi.prepare import spell
from streamdi.reports import p_text, steps_text
from streamdi.views.live import LiveService, Record
from streamdi.views.safe import printable
from streamdi.views.text import event_texts, gain_text, is_told

_MOST_DETAILED, _MOST_LISTED, _MOST_EVENTS = 2, 15, 6
_STATUS_STYLES = {"live": "bold green", "waiting": "bold yellow"}


def _text(content: str, style: str = "") -> Text:
    return Text(printable(content), style)


def _status(status: str) -> Text:
    return _text(status.upper(), _STATUS_STYLES.get(status, "bold red"))


def _delay_text(link: Record, record: Record) -> str:
    if record["alignment"] == "ticks":
        return spell(link["delay_seconds"])
    return steps_text(link["delay"], record["step_seconds"])


def _links(record: Record) -> Table:
    links: list[tuple[str, dict[str, Any], str]]
    if record["type"] == "graph":
        links = [
            (f"{e['source']} -> {e['target']}", e, "cyan") for e in record["edges"][:_MOST_LISTED]
        ]
    else:
        x, y = record["x"], record["y"]
        links = [
            (f"{x} -> {y}", record["x_to_y"], "cyan"),
            (f"{y} -> {x}", record["y_to_x"], "yellow"),
        ]
    table, is_live = Table.grid(padding=(0, 2), pad_edge=True), record["status"] == "live"
    for name, link, colour in links:
        filled = round(20 * min(max(link["bits"], 0), 1))
        gain = gain_text(link.get("gain"), link.get("gain_interval"))
        table.add_row(
            _text(name),
            Text.assemble(
                ("━" * filled, colour if is_live else "dim"), ("─" * (20 - filled), "dim")
            ),
            f"{link['bits']:.3f} bits",
            p_text(link["p_value"]),
            _delay_text(link, record) if link["delay"] else "",
            gain and f"gain {gain}",
            "broken"
            if link.get("broken")
            else "tentative" * (link.get("confidence") == "tentative"),
            style=None if is_live else "dim",
        )
    for link in record["same_step"][:_MOST_LISTED] if record["type"] == "graph" else ():
        cells = f"{link['bits']:.3f} bits", p_text(link["p_value"]), "same step"
        table.add_row(_text(f"{link['first']} - {link['second']}"), "", *cells, style="dim")
    return table


def view(service: LiveService, address: str | None) -> RenderableType:
    health, records = service.health(), service.latest()
    skipped = (f", {n:,} {why.replace('_', ' ')}" for why, n in health["skipped"].items() if n)
    counts = f"{health['received']:,} messages{''.join(skipped)}"
    parts: list[RenderableType] = [
        Text.assemble(_status(health["status"]), "  ", _text(health["feed"]), "  ", (counts, "dim"))
    ]
    parts += [_text(f"Dashboard: {address}")] if address else []
    noted = records[0].get("notes", ()) if 0 < len(records) <= _MOST_DETAILED else ()
    if health["problem"] and health["problem"] not in noted:
        parts.append(_text(health["problem"], "yellow"))
    for record in records[:_MOST_LISTED]:
        title = record["key"] or (record["name"] if len(records) > 1 else "")
        is_stale = record["status"] == "stale"
        line = Text.assemble(
            _text(title and f"{title}: "),
            ("STALE. When last heard: " * is_stale, "bold red"),
            _text(record["sentence"], "dim" if is_stale else "bold"),
        )
        if record.get("verdict", "none") != "none" and not record["former"]:
            confidence = record["confidence"]
            line.append(f" ({confidence})", "dim" if confidence == "firm" or is_stale else "yellow")
        if len(records) > _MOST_DETAILED:
            parts.append(line)
        else:
            parts += [
                "",
                line,
                _links(record),
                *(_text(n, "yellow") for n in record.get("notes", ())),
            ]
    if len(records) > _MOST_LISTED:
        parts.append(_text(f"and {len(records) - _MOST_LISTED:,} more", "dim"))
    events = list(filter(is_told, service.recent_events))[-_MOST_EVENTS:]
    parts += [""] * bool(events)
    parts += [
        _text(text, "bold magenta" if event["type"] in ("drift", "incident") else "")
        for event, text in zip(events, event_texts(events, records), strict=True)
    ]
    return Group(*parts)


async def show(service: LiveService, address: str | None) -> None:
    with Live(view(service, address), auto_refresh=False) as live:
        try:
            while True:
                await asyncio.sleep(0.25)
                live.update(view(service, address), refresh=True)
        finally:
            live.update(view(service, None))
