"""A report's figures as tables of text, and those as a notebook shows them."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import TypeAlias

from streamdi.prepare import spell
from streamdi.reports.findings import GraphFindings, Link, PairFindings
from streamdi.reports.tick_prose import delay_text
from streamdi.reports.wording import p_text, steps_text

Cells: TypeAlias = list[list[str]]
"""A header row, then the others."""

MAX_NOTEBOOK_ROWS = 60


def rounded_text(value: float, digits: int = 3) -> str:
    """Rounded to so many digits, with no exponent at everyday sizes."""
    return f"{float(f'{value:.{digits}g}'):,g}"


def gain_text(gain: float | None, interval: Sequence[float] | None) -> str:
    if gain is None:
        return ""
    if not interval:
        return rounded_text(gain)
    low, high = interval
    digits = next((n for n in (3, 4, 5) if rounded_text(low, n) != rounded_text(high, n)), 3)
    return "{} ({} to {})".format(*(rounded_text(value, digits) for value in (gain, low, high)))


def _link_row(name: str, link: Link, step: float | None) -> list[str]:
    delay = (
        "-" if link.delay is None else steps_text(link.delay, step) if link.delay else "same step"
    )
    if link.onset and link.onset != link.delay:
        delay += f", starting at {spell(link.onset * step) if step else link.onset}"
    bits = f"{link.bits:.4f}"
    if link.bits_interval:
        bits += " ({:.4f} to {:.4f})".format(*link.bits_interval)
    return [
        name,
        bits,
        p_text(link.p_value),
        delay,
        gain_text(link.gain, link.gain_interval) or "-",
    ]


def _without_empty_columns(table: Cells) -> Cells:
    kept = [n for n in range(len(table[0])) if n < 4 or any(row[n] != "-" for row in table[1:])]
    return [[row[n] for n in kept] for row in table]


def _tick_table(report: PairFindings, x: str, y: str) -> Cells:
    rows = [
        [
            *(name, rounded_text(link.bits_per_second or 0), p_text(link.p_value)),
            *(delay_text(link), gain_text(link.gain, link.gain_interval) or "-"),
        ]
        for name, link in ((f"{x} -> {y}", report.x_to_y), (f"{y} -> {x}", report.y_to_x))
    ]
    return _without_empty_columns([["", "bits/s", "evidence", "delay", "gain"], *rows])


def link_table(report: PairFindings, x: str, y: str) -> Cells:
    if report.alignment == "ticks":
        return _tick_table(report, x, y)
    table = [
        ["", "bits/sample", "evidence", "delay", "gain"],
        _link_row(f"{x} -> {y}", report.x_to_y, report.step_seconds),
        _link_row(f"{y} -> {x}", report.y_to_x, report.step_seconds),
    ]
    if shared := report.same_step:
        table.append(["same step", f"{shared.bits:.4f}", p_text(shared.p_value), "-", "-"])
    return _without_empty_columns(table)


def interval_lines(report: PairFindings) -> list[str]:
    links = report.x_to_y, report.y_to_x
    has_any = any(k.bits_interval or k.gain_interval or k.delay_interval for k in links)
    return ["Brackets hold 95% intervals."] * has_any


def graph_tables(report: GraphFindings) -> list[Cells]:
    """The edges, and the links that have no direction; each only if there are any."""
    edges = [["", "bits/sample", "evidence", "delay", "gain", "confidence"]] + [
        [
            f"{edge.source} -> {edge.target}",
            f"{edge.bits:.4f}",
            p_text(edge.p_value),
            spell(edge.delay_seconds or 0)
            if report.alignment == "ticks"
            else steps_text(edge.delay, report.step_seconds),
            gain_text(edge.gain, None) or "-",
            "broken"
            if edge.broken
            else edge.confidence + f" ({', '.join(edge.doubts)})" * bool(edge.doubts),
        ]
        for edge in report.edges
    ]
    shared = [["same step, no direction", "bits/sample", "evidence"]] + [
        [f"{link.first} - {link.second}", f"{link.bits:.4f}", p_text(link.p_value)]
        for link in report.same_step
    ]
    return [_without_empty_columns(table) for table in (edges, shared) if len(table) > 1]


def _row(cells: Sequence[str], tag: str) -> str:
    inside = "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inside}</tr>"


def notebook_view(sentence: str, tables: Sequence[Cells], lines: Sequence[str]) -> str:
    # The classes keep a notebook from taking the text between two dollar signs for mathematics.
    parts = [f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(sentence)}</b></p>']
    for header, *rows in tables:
        body = "".join(_row(row, "td") for row in rows[:MAX_NOTEBOOK_ROWS])
        parts.append(f"<table><thead>{_row(header, 'th')}</thead><tbody>{body}</tbody></table>")
        if len(rows) > MAX_NOTEBOOK_ROWS:
            parts.append(f"<p>And {len(rows) - MAX_NOTEBOOK_ROWS:,} weaker ones.</p>")
    return "".join([*parts, f"<p>{'<br>'.join(map(escape, lines))}</p></div>"])
