"""Signals and their links as boxes and arrows, for a figure or the dashboard to paint."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from textwrap import wrap
from typing import Any, Literal, NamedTuple
from unicodedata import east_asian_width

import numpy as np

from streamdi.prepare import spell
from streamdi.views.layers import HEAD, Join, Pair, Placed, Points, place
from streamdi.views.safe import printable

# Beyond these, the weakest links are left out, and a note says so.
MAX_ARROWS, MAX_SAME_STEP = 80, 30
MAX_NAMED = 50  # of the signals that have no box
# Lengths are in points.
NAME_SIZE, LABEL_SIZE, LEADING = 10.0, 8.0, 1.25
_NAME_WIDTH, _NAME_LINES = 22, 3  # in characters, and lines
_LABEL_WIDTH = 44.0  # fits most, so that a live picture keeps still as its figures change
_PADDING, _PIECE_GAP = 7.0, 26.0
_PAGE_SHAPE = 1.5  # width over height
_WIDEST = 760.0  # a wider part may run downwards instead
_KEY = {
    "firm": "Thicker lines carry more bits. A label gives the delay, and the gain if it is known.",
    "tentative": "Dashed: tentative.",
    "broken": "Red: broken by an open incident.",
    "same_step": "Dotted: they move together within one step, and neither leads.",
}

Kind = Literal["firm", "tentative", "broken", "same_step"]
Measure = Callable[[str], float]


class Tie(NamedTuple):
    """One link to draw."""

    source: str
    target: str
    kind: Kind
    bits: float
    label: tuple[str, ...] = ()


@dataclass(frozen=True)
class Box:
    lines: list[str]
    centre: list[float]
    size: list[float]


@dataclass(frozen=True)
class Stroke:
    kind: Kind
    width: float
    route: list[list[float]]
    """A point, then three more for each cubic Bézier curve."""
    head: list[list[float]]
    label: Box | None


@dataclass(frozen=True)
class Diagram:
    """y grows downwards."""

    size: Pair
    boxes: list[Box]
    strokes: list[Stroke]
    notes: list[str]
    """How to read it, and what it leaves out."""
    name_size: float = NAME_SIZE
    label_size: float = LABEL_SIZE


def _label(link: Mapping[str, Any]) -> tuple[str, ...]:
    steps, seconds, gain = link["delay"], link["delay_seconds"], link["gain"]
    delay = spell(seconds) if seconds else f"{steps} sample{'s' * (steps != 1)}"
    delay = delay if steps else "same step"
    return (delay,) if gain is None else (delay, f"gain {float(f'{gain:.2g}'):,g}")


def graph_ties(report: Mapping[str, Any]) -> list[Tie]:
    arrows = [
        Tie(
            e["source"],
            e["target"],
            "broken" if e["broken"] else e["confidence"],
            e["bits"],
            _label(e),
        )
        for e in report["edges"]
    ]
    return arrows + [
        Tie(link["first"], link["second"], "same_step", link["bits"])
        for link in report["same_step"]
    ]


def pair_ties(report: Mapping[str, Any], x: str, y: str) -> list[Tie]:
    """Only what the verdict says: a weaker link the other way is no arrow."""
    verdict, shared = report["verdict"], report["same_step"]
    ways = (x, y, "x_causes_y", report["x_to_y"]), (y, x, "y_causes_x", report["y_to_x"])
    ties = [
        Tie(source, target, report["confidence"], link["bits"], _label(link))
        for source, target, said, link in ways
        if verdict in (said, "mutual") and link["delay"] is not None
    ]
    if not ties and shared and shared["p_value"] < report["alpha"]:
        return [Tie(x, y, "same_step", shared["bits"])]
    return ties


def rough_width(text: str) -> float:
    """In ems, and generous, for a font that cannot be measured from here."""
    return sum(1.0 if east_asian_width(c) in "WF" or c in "MWmw@%" else 0.62 for c in text)


def name_lines(name: str) -> list[str]:
    """A long name keeps its start and its end, which is where topics and tags differ."""
    lines = wrap(printable(name), _NAME_WIDTH) or [""]
    if len(lines) <= _NAME_LINES:
        return lines
    return [*lines[: _NAME_LINES - 1], "…" + printable(name)[1 - _NAME_WIDTH :]]


def _extent(lines: Sequence[str], size: float, measure: Measure) -> Pair:
    return size * max(map(measure, lines), default=0), size * LEADING * len(lines)


def _pieces(joins: Iterable[Join]) -> list[list[Join]]:
    """The connected parts, largest first."""
    pieces: list[list[Join]] = []
    for join in joins:
        met = [p for p in pieces if any({*join[:2]} & {*other[:2]} for other in p)]
        pieces = [p for p in pieces if p not in met] + [[join, *(j for p in met for j in p)]]
    return sorted(map(sorted, pieces), key=lambda piece: (-len(piece), piece))


def _shelved(sizes: Sequence[Pair]) -> tuple[Pair, list[Pair]]:
    """Puts the parts in rows. Returns the whole size, and each one's corner."""
    area = sum((width + _PIECE_GAP) * (height + _PIECE_GAP) for width, height in sizes)
    room = max((_PAGE_SHAPE * area) ** 0.5, *(width for width, _ in sizes))
    corners, x, y, right, bottom = [], 0.0, 0.0, 0.0, 0.0
    for width, height in sizes:
        if x + width > room:
            x, y = 0.0, bottom + _PIECE_GAP
        corners.append((x, y))
        right, bottom = max(right, x + width), max(bottom, y + height)
        x += width + _PIECE_GAP
    return (right, bottom), corners


@lru_cache(maxsize=8)  # the dashboard asks again and again, and links seldom come or go
def _arranged(sizes: tuple[Pair, ...], joins: tuple[Join, ...]) -> list[tuple[list[Join], Placed]]:
    def page_width(placed: Placed) -> float:
        return max(placed.size[0], _PAGE_SHAPE * placed.size[1])

    arranged = []
    for piece in _pieces(joins):
        placed = place(sizes, piece, downwards=False)
        if placed.size[0] > _WIDEST:
            placed = min(placed, place(sizes, piece, downwards=True), key=page_width)
        arranged.append((piece, placed))
    return arranged


def _stroke(tie: Tie, route: Points, label: Box | None, strongest: float) -> Stroke:
    width = 0.8 + 2.6 * min(max(tie.bits, 0) / strongest, 1) ** 0.5
    if tie.kind == "same_step":
        return Stroke(tie.kind, width, route.tolist(), [], label)
    tip = route[-1]
    away = next(point - tip for point in route[::-1] if np.abs(point - tip).max() > 1e-6)
    away /= np.hypot(*away)
    wing = (2.4 + 0.7 * width) * away[::-1]
    head = np.array([tip, tip + HEAD * away + wing, tip + HEAD * away - wing])
    # The line stops at the head's base, or its width would blunt the point.
    route = np.where((np.hypot(*(route - tip).T) < HEAD)[:, None], tip + HEAD * away, route)
    return Stroke(tie.kind, width, route.tolist(), head.tolist(), label)


def _strongest(ties: Iterable[Tie]) -> tuple[list[Tie], list[str]]:
    """The arrows come first, strongest first."""
    ranked = sorted(ties, key=lambda tie: -tie.bits)
    kept, notes = [], []
    for found, most, what in (
        ([tie for tie in ranked if tie.kind != "same_step"], MAX_ARROWS, "directed"),
        ([tie for tie in ranked if tie.kind == "same_step"], MAX_SAME_STEP, "same-step"),
    ):
        kept += found[:most]
        if len(found) > most:
            notes.append(f"Only the strongest {most} of {len(found):,} {what} links are drawn.")
    return kept, notes


def diagram(signals: Sequence[str], ties: Sequence[Tie], measure: Measure = rough_width) -> Diagram:
    """`measure` gives a line's width in ems. Strength does not move a box, only its links do."""
    drawn, notes = _strongest(ties)
    linked = {name for tie in ties for name in tie[:2]}
    if alone := [" ".join(name_lines(name)) for name in signals if name not in linked]:
        more = f" and {len(alone) - MAX_NAMED:,} more" * (len(alone) > MAX_NAMED)
        notes.append(f"Without a link: {', '.join(alone[:MAX_NAMED])}{more}.")
    if not drawn:
        return Diagram((0, 0), [], [], notes)

    kinds = {tie.kind for tie in drawn}
    kinds |= {"firm"} if "tentative" in kinds else set()
    notes.insert(0, " ".join(text for kind, text in _KEY.items() if kind in kinds))
    names = [name_lines(name) for name in signals]
    extents = (_extent(lines, NAME_SIZE, measure) for lines in names)
    sizes = tuple((width + 2 * _PADDING, height + 1.5 * _PADDING) for width, height in extents)
    by_join = {}
    for tie in drawn[::-1]:  # of two watches on one pair, the stronger stays
        width, height = _extent(tie.label, LABEL_SIZE, measure)
        room = (max(width, _LABEL_WIDTH), height + 2) if tie.label else (0, 0)
        ends = signals.index(tie.source), signals.index(tie.target)
        by_join[Join(*ends, tie.kind != "same_step", room)] = tie
    arranged = _arranged(sizes, tuple(sorted(by_join)))
    size, corners = _shelved([placed.size for _, placed in arranged])
    # Same-step links can be far larger, and would leave every arrow thin.
    strongest = max(drawn[0].bits, 1e-9)
    boxes, strokes = [], []
    for (piece, placed), corner in zip(arranged, corners, strict=True):
        boxes += [
            Box(names[number], (centre + corner).tolist(), extent.tolist())
            for number, (centre, extent) in placed.boxes.items()
        ]
        for join, route, spot in zip(piece, placed.routes, placed.labels, strict=True):
            tie = by_join[join]
            label = Box(
                list(tie.label),
                (spot + corner).tolist(),
                list(_extent(tie.label, LABEL_SIZE, measure)),
            )
            strokes.append(_stroke(tie, route + corner, label if tie.label else None, strongest))
    return Diagram((float(size[0]), float(size[1])), boxes, strokes, notes)
