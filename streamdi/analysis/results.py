"""Reports that also know their signals' names, what was read, and how to show themselves."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import msgspec
import numpy as np

from streamdi import views
from streamdi._checks import one_of
from streamdi._frames import LIBRARIES, new_frame
from streamdi.analysis.keywords import with_keywords
from streamdi.monitor import Point
from streamdi.reports import (
    Edge,
    GraphReport,
    Report,
    graph_tables,
    interval_lines,
    link_table,
    notebook_view,
)
from streamdi.tables import FileSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Library: TypeAlias = Literal["pandas", "polars", "pyarrow"]


@dataclass(frozen=True, repr=False, kw_only=True)
class _Analysis:
    unreadable_rows: int
    """Rows that could not be split into cells, or that have no readable time."""
    read: tuple[FileSummary, ...]
    """For each table, how many rows it had, and what was taken as its time."""
    _reading_notes: tuple[str, ...]
    _library: str | None = field(default=None, compare=False)
    _twins: tuple[tuple[int, views.Sketch, views.Sketch], ...] = field(default=(), compare=False)
    """A signal's number, the signal, and its twin."""
    _explanation: str = field(default="The release that made this kept none.", compare=False)

    def explain(self) -> str:
        """Why it says what it does: the raw evidence, each margin taken off it, and each doubt
        tried. `--explain` prints this."""
        return self._explanation

    def _reading_lines(self) -> list[str]:
        return views.reading_lines(self.read, self._reading_notes)

    def _public_fields(self) -> dict[str, Any]:
        names = (field.name for field in fields(self) if not field.name.startswith("_"))
        plain: dict[str, Any] = msgspec.to_builtins({name: getattr(self, name) for name in names})
        return plain

    def _frame(self, columns: dict[str, Any], library: str | None, in_utc: list[str]) -> Any:
        one_of("library", library, (None, *LIBRARIES))
        return new_frame(columns, library or self._library, in_utc)


def _shown(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        try:
            views.check_plot_format(Path(path))
        except ValueError as error:
            raise ValueError(with_keywords(str(error))) from None
        views.save(figure, Path(path))
    return views.for_notebooks(figure)


@dataclass(frozen=True, repr=False, kw_only=True)
class PairAnalysis(_Analysis, Report):
    """What `analyze` returns: a `Report`, with the signals' names and what was read.

    `print` gives the text of `streamdi analyze`, and a notebook shows it as a table.
    """

    x: str
    y: str
    _points: tuple[Point, ...] = field(compare=False)
    _sketches: tuple[views.Sketch, ...] = field(compare=False)

    def sentence(self, x: str | None = None, y: str | None = None) -> str:
        """The verdict in words. `x` and `y` are other names for the signals."""
        return super().sentence(x or self.x, y or self.y)

    def notes(self, x: str | None = None, y: str | None = None) -> list[str]:
        """What to know before trusting the verdict, and whatever was guessed or left out.

        `x` and `y` are other names for the signals.
        """
        return [*super().notes(x or self.x, y or self.y), *self._reading_notes]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as `streamdi analyze --json` prints them."""
        words = {"sentence": self.sentence(), "notes": self.notes()}
        return {"x": self.x, "y": self.y} | self._public_fields() | words

    def to_frame(self, library: Library | None = None) -> Any:
        """The running estimates: a row for each of the samples at which they were read.

        The columns are `sample`, `time`, `verdict`, the bits and p-value of each direction,
        `same_step_bits`, `confidence`, and the `delay_seconds`, `delay` and `gain` of the link that
        the verdict names. `library` is "pandas", "polars" or "pyarrow"; by default that of the
        data, or else the first that is installed.
        """
        columns: dict[str, Any] = {
            name: list(values)
            if name in ("sample", "verdict", "confidence")
            else np.array(values, float)
            for name, values in zip(Point._fields, zip(*self._points, strict=True), strict=True)
        }
        is_dated = all(summary.dated for summary in self.read)
        if is_dated:
            columns["time"] = np.rint(columns["time"] * 1e6).astype("datetime64[us]")
        has_zone = is_dated and any(summary.zone for summary in self.read)
        return self._frame(columns, library, ["time"] * has_zone)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The signals with their twins and incidents, the bits over time, delays and responses.

        Returns a matplotlib figure, which a notebook shows. `path` is a .png, .svg or .pdf file
        to save it in. Needs the `plot` extra.
        """
        twins = {signal: twin for signal, _, twin in self._twins}
        figure, notes = views.draw(self, (self.x, self.y), self._sketches, self._points, twins)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return _shown(figure, path)

    @property
    def _names(self) -> tuple[str, str]:
        return self.x, self.y

    def __str__(self) -> str:
        lines = views.report_lines(self, self.x, self.y, self.unreadable_rows)
        return "\n".join(lines + self._reading_lines())

    def _repr_html_(self) -> str:
        lines = interval_lines(self) + views.report_details(
            self, self.x, self.y, self.unreadable_rows
        )
        table = link_table(self, self.x, self.y)
        return notebook_view(self.sentence(), [table], lines + self._reading_lines())


@dataclass(frozen=True, repr=False, kw_only=True)
class GraphAnalysis(_Analysis, GraphReport):
    """What `analyze_graph` returns: a `GraphReport`, with what was read.

    `print` gives the text of `streamdi graph`, and a notebook shows it as a table.
    """

    def notes(self) -> list[str]:
        """What to know before trusting the edges, and whatever was guessed or left out."""
        return [*super().notes(), *self._reading_notes]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as `streamdi graph --json` prints them."""
        return self._public_fields() | {"sentence": self.sentence(), "notes": self.notes()}

    def to_dot(self) -> str:
        """For Graphviz, with the warnings and what was read as comments."""
        lines = [views.printable(f"Warning: {note}") for note in super().notes()]
        comments = "".join(f"  // {line}\n" for line in lines + self._reading_lines())
        # Inside the braces, so that the text still starts and ends as a graph does.
        return super().to_dot().removesuffix("}\n") + comments + "}\n"

    def to_frame(self, library: Library | None = None) -> Any:
        """The edges, strongest first, with a column for each field of an `Edge`.

        `library` is "pandas", "polars" or "pyarrow"; by default that of the data, or else the
        first that is installed.
        """
        columns: dict[str, Any] = {
            field.name: [getattr(edge, field.name) for edge in self.edges] for field in fields(Edge)
        }
        columns["doubts"] = [", ".join(doubts) for doubts in columns["doubts"]]
        # With no edge, only these say what the columns hold.
        kinds = dict.fromkeys(("source", "target", "confidence", "doubts"), str) | {"delay": int}
        columns = {name: np.array(cells, kinds.get(name, float)) for name, cells in columns.items()}
        return self._frame(columns, library, [])

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The signals as boxes and the edges as arrows, with causes before their effects.
        Below are the four signals with the latest incidents, each beside its twin.

        Returns a matplotlib figure, which a notebook shows. `path` is a .png, .svg or .pdf file
        to save it in. Needs the `plot` extra.
        """
        return _shown(views.graph_figure(self, self._twins), path)

    def __str__(self) -> str:
        return "\n".join(views.graph_lines(self, self.unreadable_rows) + self._reading_lines())

    def _repr_html_(self) -> str:
        lines = views.graph_details(self, self.unreadable_rows) + self._reading_lines()
        return notebook_view(self.sentence(), graph_tables(self), lines)
