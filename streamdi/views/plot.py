"""One picture of an analysis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from io import BytesIO
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from streamdi._extras import require
from streamdi.monitor import Point
from streamdi.prepare import spell
from streamdi.reports import Link, Report, gain_text
from streamdi.views.safe import printable
from streamdi.views.sketches import Sketch

require("plot", "matplotlib")

import matplotlib  # noqa: E402
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.ticker import MaxNLocator  # noqa: E402

from streamdi.views.fonts import fonts_for, quiet_font_search  # noqa: E402
from streamdi.views.text import change_text, is_told  # noqa: E402
from streamdi.views.twin_plot import FAULT_COLOUR, draw_twin  # noqa: E402

_MOST_BARS = 32  # lags; beyond this, bars side by side are too thin to see
X_COLOUR, Y_COLOUR, SHARED_COLOUR, DRIFT_COLOUR = "#0b7fab", "#d9730d", "#8a8f98", FAULT_COLOUR
_STYLE: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "font.size": 10,
}


def check_plot_format(path: Path) -> None:
    known = Figure().canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in known:
        raise ValueError(
            f"--plot needs a file name that ends in .png, .svg or .pdf, not {path.name}"
        )


def save(figure: Figure, target: Path | BytesIO) -> None:
    with quiet_font_search():
        figure.savefig(target, dpi=120, format=None if isinstance(target, Path) else "png")


def _as_png(figure: Figure) -> bytes:
    save(figure, picture := BytesIO())
    return picture.getvalue()


def for_notebooks(figure: Figure) -> Figure:
    """A notebook draws a bare figure only after pyplot has made one."""
    vars(figure)["_repr_png_"] = partial(_as_png, figure)
    return figure


def draw(
    report: Report,
    names: Sequence[str],
    sketches: Sequence[Sketch],
    points: Sequence[Point],
    twins: Mapping[int, Sketch],
) -> tuple[Figure, list[str]]:
    """Also returns a note for each name that could not be drawn."""
    names = [printable(name)[:40] for name in names]
    families, lacking = fonts_for("".join(names))
    x, y = (_drawable(name, role, lacking) for name, role in zip(names, "xy", strict=True))
    places = np.array([p.sample if p.time is None else p.time for p in points])
    dated = report.time is not None and 1e8 < abs(float(np.median(places))) < 6e10
    # A wild timestamp must not squeeze the rest of the axis into a line.
    low, high = np.quantile(np.concatenate([s.points[:, 0] for s in sketches]), [0.01, 0.99])
    low, high = low - 0.02 * (high - low) - 1e-3, high + 0.02 * (high - low) + 1e-3

    def axis(values: Any) -> Any:
        values = np.clip(values, 2 * low - high, 2 * high - low)
        return (values * 1e3).astype("datetime64[ms]") if dated else values

    confidence = (
        "" if report.verdict == "none" or report.former else f" Confidence: {report.confidence}."
    )
    # A font that is there for one script seldom has a bold face.
    weight = "bold" if families == matplotlib.rcParams["font.family"] else "normal"
    with matplotlib.rc_context(_STYLE | {"font.family": families}), quiet_font_search():
        figure = Figure(figsize=(10, 8.5), layout="constrained")
        figure.suptitle(
            fill(report.sentence(x, y) + confidence, 90), x=0.01, ha="left", fontweight=weight
        )
        responses = [
            (link, ends, colour)
            for link, ends, colour in (
                (report.x_to_y, (x, y), X_COLOUR),
                (report.y_to_x, (y, x), Y_COLOUR),
            )
            if link.response
        ]
        # Each response has a panel of its own, since their units differ.
        grid = figure.add_gridspec(4, 1 + len(responses), height_ratios=[1, 1, 1.7, 1.4])
        top, middle, bits = (figure.add_subplot(grid[row, :]) for row in range(3))
        for panel, drawn, name, colour in zip(
            (top, middle), sketches, (x, y), (X_COLOUR, Y_COLOUR), strict=True
        ):
            times, values = drawn.points[~np.isnan(drawn.points[:, 1])].T
            order = np.argsort(times, kind="stable")
            panel.plot(axis(times[order]), values[order], color=colour, linewidth=0.8)
            panel.set_title(name, loc="left", fontsize=10)
            panel.sharex(bits)
            panel.tick_params(labelbottom=False)
        for signal, panel in enumerate((top, middle)):
            own = (incident for incident in report.incidents if incident.signal == "xy"[signal])
            draw_twin(panel, twins.get(signal), own, high, axis)
        _draw_strengths(bits, axis(places), points, x, y)
        for drift in (drift for drift in report.drifts if is_told(vars(drift))):
            began = axis(np.float64(drift.began if drift.began_time is None else drift.began_time))
            for panel in top, middle, bits:
                panel.axvline(began, color=DRIFT_COLOUR, linewidth=0.9, linestyle="--")
            if len(report.drifts) <= 8:
                bits.text(
                    began, 0.98, f" {change_text(vars(drift))}", color=DRIFT_COLOUR,
                    va="top", transform=bits.get_xaxis_transform(),
                )  # fmt: skip
        bits.set_xlim(axis(np.array([low, high])))
        if dated:
            locator = AutoDateLocator()  # type: ignore[no-untyped-call]
            bits.xaxis.set_major_locator(locator)
            bits.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        else:
            bits.set_xlabel("sample" if report.time is None else "seconds")
        _draw_profile(figure.add_subplot(grid[3, 0]), report)
        for column, (link, ends, colour) in enumerate(responses, start=1):
            _draw_response(figure.add_subplot(grid[3, column]), report, link, ends, colour)
    return figure, [
        f"No installed font can draw {name}, so the plot calls it {label}."
        for name, label in zip(names, (x, y), strict=True)
        if name != label
    ]


def _drawable(name: str, role: str, lacking: set[str]) -> str:
    if lacking.isdisjoint(name):
        return name
    return " ".join([role, *(word for word in name.split() if lacking.isdisjoint(word))])


def _draw_strengths(panel: Any, places: Any, points: Sequence[Point], x: str, y: str) -> None:
    lines = panel.plot(places, [p.x_to_y_bits for p in points], color=X_COLOUR)
    lines += panel.plot(places, [p.y_to_x_bits for p in points], color=Y_COLOUR)
    if points[0].same_step_bits is not None:
        lines += panel.plot(
            places, [p.same_step_bits for p in points], color=SHARED_COLOUR, zorder=1
        )
    labels = [f"{x} → {y}", f"{y} → {x}", "same step"][: len(lines)]
    panel.legend(lines, labels, loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3)
    panel.set_ylabel("running estimate,\nbits per sample")  # a title would be in the legend's way
    panel.set_ylim(top=1.12 * panel.get_ylim()[1])  # room for the drift labels


def _samples_text(report: Report) -> str:
    return f"samples of {spell(report.step_seconds)}" if report.step_seconds else "samples"


def _draw_lags(panel: Any, report: Report) -> None:
    panel.axhline(0, color=SHARED_COLOUR, linewidth=0.6)
    for link, colour in (report.x_to_y, X_COLOUR), (report.y_to_x, Y_COLOUR):
        panel.plot(report.lag_seconds, link.profile, color=colour, alpha=1 if link.delay else 0.35)
        if link.delay_interval:
            low, high = link.delay_interval
            panel.axvspan(max(low, report.lag_seconds[0]), high, color=colour, alpha=0.15, lw=0)
    what = "covariance" if "moves" in report.rules else "pairs beyond chance"
    panel.set(xscale="log", xlabel="delay", ylabel=f"{what},\nas a share of the peak")
    panel.xaxis.set_major_formatter(lambda lag, _: spell(lag))
    panel.xaxis.set_minor_formatter("")
    panel.margins(x=0)
    panel.set_title("Delay profile (shaded: 95% interval)", loc="left", fontsize=10)


def _draw_profile(panel: Any, report: Report) -> None:
    if report.lag_seconds:
        _draw_lags(panel, report)
        return
    lags = np.arange(1, len(report.x_to_y.profile) + 1)
    for link, shift, colour in (report.x_to_y, -0.2, X_COLOUR), (report.y_to_x, 0.2, Y_COLOUR):
        style = {"color": colour, "alpha": 1 if link.delay else 0.25}
        if len(lags) <= _MOST_BARS:
            panel.bar(lags + shift, link.profile, 0.4, **style)
        else:
            panel.stairs(link.profile, np.arange(len(lags) + 1) + 0.5, linewidth=1.3, **style)
    panel.set(
        xlabel=f"delay, in {_samples_text(report)}",
        ylabel="bits per sample",
        xlim=(0.4, len(lags) + 0.6),
    )
    panel.set_ylim(
        0, max(0.01, 1.1 * max(report.x_to_y.profile + report.y_to_x.profile, default=0))
    )
    panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    panel.set_title("Delay profile (pale: no evidence)", loc="left", fontsize=10)


def _draw_response(
    panel: Any, report: Report, link: Link, ends: Sequence[str], colour: str
) -> None:
    source, target = ends
    title = f"Response of {target} to a rise of 1 in {source}"
    panel.axhline(0, color=SHARED_COLOUR, linewidth=0.6)
    panel.plot(link.response, color=colour, drawstyle="steps-post")
    if link.gain is not None:
        panel.axhline(link.gain, color=colour, linewidth=0.8, linestyle=":")
        if link.gain_interval:
            panel.axhspan(*link.gain_interval, color=colour, alpha=0.12, linewidth=0)
    gain = gain_text(link.gain, link.gain_interval)
    width = 100 // panel.get_gridspec().ncols
    lines = fill(title, width), f"gain {gain}" if gain else "it does not settle"
    panel.set_title("\n".join(lines), loc="left", fontsize=10)
    panel.set_xlabel(f"{_samples_text(report)} after the rise")
    panel.margins(x=0)
    panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
