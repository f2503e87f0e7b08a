"""One picture of a causal graph."""

from __future__ import annotations

from collections.abc import Sequence
from textwrap import wrap
from typing import Any

import numpy as np

from streamdi._extras import require
from streamdi.prepare import FIRST_DATE
from streamdi.reports import GraphReport, Incident
from streamdi.views.diagram import (
    LABEL_SIZE,
    LEADING,
    NAME_SIZE,
    Box,
    Stroke,
    diagram,
    graph_ties,
)
from streamdi.views.safe import printable
from streamdi.views.sketches import Sketch
from streamdi.views.twin_plot import FAULT_COLOUR, draw_twin, span_of

require("plot", "matplotlib")

from matplotlib import rcParams  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.font_manager import FontProperties  # noqa: E402
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon  # noqa: E402
from matplotlib.path import Path  # noqa: E402
from matplotlib.textpath import text_to_path  # noqa: E402

from streamdi.views.fonts import fonts_for, quiet_font_search  # noqa: E402

_INK, _QUIET, _ARROW, _SHARED, _FILL = "#1c2430", "#5b6470", "#0b7fab", "#8a8f98", "#eef4f8"
_MARGIN, _NARROWEST, _TITLE_SIZE, _NOTE_SIZE = 16.0, 480.0, 11.0, 8.5  # in points
_LINES = {
    "firm": "-",
    "tentative": (0, (3, 1.6)),
    "broken": (0, (1.5, 2)),
    "same_step": (0, (1, 1.4)),
}
_PANEL, _MOST_PANELS = 115.0, 4


def _drawable(signals: Sequence[str], lacking: set[str]) -> dict[str, str]:
    """A name that no font can draw becomes its place in the list, and keeps what words it can."""
    names = {}
    for number, name in enumerate(signals, start=1):
        words = printable(name).split()
        kept = [word for word in words if lacking.isdisjoint(word)]
        names[name] = name if kept == words else " ".join([f"[signal {number}]", *kept])
    return names


def _paint_stroke(axes: Any, stroke: Stroke) -> None:
    colour = {"same_step": _SHARED, "broken": FAULT_COLOUR}.get(stroke.kind, _ARROW)
    path = Path(stroke.route, [Path.MOVETO] + [Path.CURVE4] * (len(stroke.route) - 1))
    style: dict[str, Any] = {"linewidth": stroke.width, "linestyle": _LINES[stroke.kind]}
    axes.add_artist(PathPatch(path, fill=False, edgecolor=colour, gid=stroke.kind, **style))
    if stroke.head:
        axes.add_artist(Polygon(stroke.head, facecolor=colour, linewidth=0, zorder=2))


def _paint_box(axes: Any, box: Box) -> None:
    (x, y), (width, height) = box.centre, box.size
    corner, shape = (x - width / 2, y - height / 2), "round,pad=0,rounding_size=4"
    style: dict[str, Any] = {"facecolor": _FILL, "edgecolor": _QUIET, "linewidth": 0.8}
    axes.add_artist(FancyBboxPatch(corner, width, height, shape, zorder=2, **style))


def _paint_incident(panel: Any, incidents: Sequence[Incident], seen: Sketch, twin: Sketch) -> None:
    """The latest, with as long before and after it."""
    places, values = seen.points.T
    start, stop = span_of(incidents[-1], places[-1])
    is_dated = incidents[-1].began_time is not None and FIRST_DATE < abs(start) < 6e10

    def axis(values: Any) -> Any:
        return (values * 1e3).astype("datetime64[ms]") if is_dated else values

    panel.plot(axis(places), values, color=_ARROW, linewidth=0.8)
    draw_twin(panel, twin, incidents, places[-1], axis)
    panel.set_xlim(
        axis(np.clip([2 * start - stop, 2 * stop - start], min(places[0], start), places[-1]))
    )
    panel.tick_params(labelsize=LABEL_SIZE)
    panel.spines[["top", "right"]].set_visible(False)


@quiet_font_search()
def graph_figure(report: GraphReport, twins: Sequence[tuple[int, Sketch, Sketch]] = ()) -> Figure:
    """Causes come before their effects. The figure is as large as its text needs."""
    warnings = [printable(note) for note in report.notes()]
    families, lacking = fonts_for(printable("".join([*report.signals, *warnings])))
    names = _drawable(report.signals, lacking)
    font = FontProperties(family=families, size=NAME_SIZE)

    def measure(text: str) -> float:
        return text_to_path.get_text_width_height_descent(text, font, False)[0] / NAME_SIZE

    ties = [
        tie._replace(source=names[tie.source], target=names[tie.target])
        for tie in graph_ties(report.to_dict())
    ]
    drawn = diagram(list(names.values()), ties, measure)
    said = ["".join("?" if c in lacking else c for c in note) for note in warnings]
    notes = drawn.notes + said
    if any(name != drawable for name, drawable in names.items()):
        notes.append("A name that no installed font can draw is given by its place in the list.")

    width = max(drawn.size[0], _NARROWEST)
    sentence = "".join("?" if c in lacking else c for c in printable(report.sentence()))
    title = wrap(sentence, int(width / (0.66 * _TITLE_SIZE)))
    footer = [line for note in notes for line in wrap(note, int(width / (0.6 * _NOTE_SIZE)))]
    left = (drawn.size[0] - width) / 2
    top = -len(title) * LEADING * _TITLE_SIZE - _MARGIN
    bottom = drawn.size[1] + _MARGIN + len(footer) * LEADING * _NOTE_SIZE
    twins = twins[:_MOST_PANELS]
    bottom += _PANEL * len(twins)
    inches = (width + 2 * _MARGIN) / 72, (bottom - top + 2 * _MARGIN) / 72
    figure = Figure(figsize=inches, dpi=120, facecolor="white")
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1))  # so that one unit is one point
    axes.set(xlim=(left - _MARGIN, left + width + _MARGIN), ylim=(bottom + _MARGIN, top - _MARGIN))
    axes.set_axis_off()

    def write(at: Sequence[float], lines: Sequence[str], size: float, **style: Any) -> None:
        usual = {"family": families, "color": _INK, "ha": "center", "va": "center"}
        style = usual | {"size": size, "linespacing": LEADING} | style
        axes.text(at[0], at[1], "\n".join(lines), parse_math=False, usetex=False, **style)

    heading = {"weight": "bold", "family": rcParams["font.family"]}
    write((left, top), title, _TITLE_SIZE, ha="left", va="top", **heading)
    write((left, drawn.size[1] + _MARGIN), footer, _NOTE_SIZE, ha="left", va="top", color=_QUIET)
    backing = {"facecolor": "white", "linewidth": 0, "pad": 1}
    for stroke in sorted(drawn.strokes, key=lambda stroke: stroke.kind != "same_step"):
        _paint_stroke(axes, stroke)
        if stroke.label:
            write(stroke.label.centre, stroke.label.lines, LABEL_SIZE, bbox=backing)
    for box in drawn.boxes:
        _paint_box(axes, box)
        write(box.centre, box.lines, NAME_SIZE)
    for place, (number, seen, twin) in enumerate(twins):
        share, name = _PANEL / (72 * inches[1]), report.signals[number]
        panel = figure.add_axes((0.1, (len(twins) - place - 0.72) * share, 0.87, 0.52 * share))
        panel.set_title(names[name], loc="left", size=NAME_SIZE, family=families, parse_math=False)
        _paint_incident(panel, [one for one in report.incidents if one.signal == name], seen, twin)
    return figure
