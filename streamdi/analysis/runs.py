"""Feeding the files' signals to a monitor or a graph, from start to end."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields
from functools import partial
from typing import Any, TypeAlias

from streamdi._checks import shown
from streamdi.analysis.results import GraphAnalysis, PairAnalysis
from streamdi.analysis.timing import Settings, check_untimed, fitted_settings
from streamdi.monitor import (
    CausalGraph,
    Monitor,
    feed_batch,
    follow_estimates,
    follow_twins,
    last_point,
    name_signals,
)
from streamdi.reports import GraphReport, Report, graph_with_clock_doubt, renamed, with_clock_doubt
from streamdi.tables import Batch, SignalFiles
from streamdi.views import (
    Estimates,
    Sketch,
    TwinSketches,
    printable,
    reading_lines,
    sketch,
    skipped_text,
)

Progress: TypeAlias = Callable[[str], AbstractContextManager[Callable[[float], None]]]
"""Takes the title of a stage, and gives what takes the share of it that is done."""

PAPER_SETTINGS = {"rule": "returns:0.8%", "model": "joint", "x_first": True, "bridge_gaps": True}


def _unseen(title: str) -> AbstractContextManager[Callable[[float], None]]:
    return nullcontext(lambda share: None)


def _prepared(
    files: SignalFiles,
    settings: Settings,
    observer: Callable[..., Monitor | CausalGraph],
    progress: Progress,
) -> tuple[Settings, list[str]]:
    observer(**settings)  # a bad setting is refused before a long read
    if not files.timed:
        check_untimed(settings)
    with progress("Reading") as show:
        files.read(show)
    return fitted_settings(files, settings, observer)


def _batches(files: SignalFiles, progress: Progress) -> Iterator[Batch]:
    rows = [summary.rows for summary in files.summaries]
    done, total = 0, sum(rows) if files.timed else rows[0]
    with progress("Analysing") as show:
        for batch in files.batches():
            yield batch
            done += len(batch.columns[0])
            show(done / total)


def _no_samples(
    who: str, report: Report | GraphReport, files: SignalFiles, notes: list[str]
) -> ValueError:
    return ValueError(
        f"there is no step at which {who} have a usable value "
        f"(skipped: {skipped_text(report.skipped, files.bad_rows)}). "
        + " ".join(reading_lines(files.summaries, notes))
    )


def _fields(
    report: Report | GraphReport, files: SignalFiles, notes: list[str], explanation: str
) -> dict[str, Any]:
    lines = [explanation, *(printable(f"Clocks: {note}") for note in report.clock_notes)]
    own = {field.name: getattr(report, field.name) for field in fields(report)}
    return own | {
        "unreadable_rows": files.bad_rows,
        "read": tuple(files.summaries),
        "_reading_notes": tuple(notes),
        "_explanation": "\n".join(lines),
    }


def run_pair(
    files: SignalFiles,
    settings: Settings,
    estimates: Estimates | None,
    for_plot: bool,
    progress: Progress = _unseen,
) -> PairAnalysis:
    """The files' first two signals are x and y, and any others are given."""
    x, y, *given = files.names
    if len(files.files) == 1 and x == y:
        raise ValueError(f"x and y are both {x!r}: name two different columns")
    for names in (file.names for file in files.files):
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(f"{shown(name)} is given, and is already one of the signals")
    if given:
        # A column may itself be called x or y, which a monitor's given signals may not.
        settings = settings | {"given": [f"z{number}" for number in range(len(given))]}
    settings, notes = _prepared(files, settings, Monitor, progress)
    monitor, sketches = Monitor(**settings), (Sketch(), Sketch())
    name_signals(monitor, files.names)
    twins = TwinSketches()
    if for_plot:
        follow_twins(monitor, twins.add)
    if estimates:
        follow_estimates(monitor, estimates.take)
    for batch in _batches(files, progress):
        feed_batch(monitor, *batch)
        if for_plot:
            sketch(sketches, batch)
    monitor.flush()
    report, last = monitor.report(), last_point(monitor)
    if not report.samples or not last:
        who = f"all of {', '.join(files.names)}" if given else f"both {x} and {y}"
        raise _no_samples(who, report, files, notes)
    if estimates:
        estimates.take(last, final=True)
    for doubt in files.clock_doubts(report.step_seconds):
        report = with_clock_doubt(report, *doubt)
    notes += files.notes_on_given(report.step_seconds)
    found = _fields(report, files, notes, monitor.explain(x, y))
    if given:
        found["given"] = tuple(given)
        own = dict(zip(settings["given"], given, strict=True))
        found["incidents"] = tuple(renamed(incident, own) for incident in report.incidents)
    return PairAnalysis(
        **found,
        x=x,
        y=y,
        _points=tuple(estimates.points if estimates else ()),
        _sketches=sketches,
        _twins=tuple((signal, *both) for signal, both in twins.by_signal.items()),
    )


def run_graph(
    files: SignalFiles, settings: Settings, progress: Progress = _unseen
) -> GraphAnalysis:
    settings, notes = _prepared(files, settings, partial(CausalGraph, files.names), progress)
    network, twins = CausalGraph(files.names, **settings), TwinSketches()
    follow_twins(network, twins.add)
    for batch in _batches(files, progress):
        feed_batch(network, *batch)
    network.flush()
    report = network.report()
    if not report.samples:
        raise _no_samples("two signals", report, files, notes)
    for doubt in files.clock_doubts(report.step_seconds):
        report = graph_with_clock_doubt(report, *doubt)
    faulty = dict.fromkeys(report.signals.index(one.signal) for one in report.incidents[::-1])
    kept = tuple(
        (signal, *twins.by_signal[signal]) for signal in faulty if signal in twins.by_signal
    )
    return GraphAnalysis(**_fields(report, files, notes, network.explain()), _twins=kept)
