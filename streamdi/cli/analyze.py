"""`streamdi analyze`."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from streamdi.cli.feeding import reading_fields, with_progress
from streamdi.cli.timing import fitted_settings
from streamdi.monitor import (
    Monitor,
    feed_batch,
    follow_estimates,
    last_point,
    name_signals,
    with_clock_doubt,
)
from streamdi.tables import FileOptions, SignalFiles
from streamdi.views import Estimates, reading_lines, report_lines, skipped_text

PAPER_SETTINGS = {"rule": "returns:0.8%", "model": "joint", "x_first": True, "bridge_gaps": True}


def analyze(
    paths: Sequence[str],
    columns: Sequence[str],
    options: FileOptions,
    settings: dict[str, Any],
    as_json: bool,
    plot_path: Path | None,
    estimates_path: Path | None,
    estimates_every: int,
) -> None:
    Monitor(**settings)  # a bad setting is refused before a long read
    for output in filter(None, (plot_path, estimates_path)):
        if not output.parent.is_dir():
            raise ValueError(f"there is no folder {output.parent} to write {output.name} in")
        if output.exists() and any(os.path.exists(p) and output.samefile(p) for p in paths):
            raise ValueError(f"{output} is an input: write to another file")
    if plot_path:
        from streamdi.views import Sketch, check_plot_format, draw, sketch

        check_plot_format(plot_path)
        sketches = Sketch(), Sketch()

    with ExitStack() as stack:
        files = stack.enter_context(closing(SignalFiles(paths, columns, options)))
        x, y = files.names
        if len(paths) == 1 and x == y:
            raise ValueError(f"x and y are both {x!r}: name two different columns")
        settings, notes = fitted_settings(files, settings, Monitor)
        monitor = Monitor(**settings)
        name_signals(monitor, files.names)
        written = estimates_path and stack.enter_context(estimates_path.open("w", newline=""))
        as_lines = bool(
            estimates_path and estimates_path.suffix.lower() in (".jsonl", ".ndjson", ".json")
        )
        estimates = Estimates(written or None, as_lines, estimates_every)
        if written or plot_path:
            follow_estimates(monitor, estimates.take)
        for batch in with_progress(files):
            feed_batch(monitor, *batch)
            if plot_path:
                sketch(sketches, batch)
        monitor.flush()
        report, last = monitor.report(), last_point(monitor)
        if not report.samples or not last:
            raise ValueError(
                f"there is no step at which both {x} and {y} have a usable value "
                f"(skipped: {skipped_text(report.skipped, files.bad_rows)}). "
                + " ".join(reading_lines(files.summaries, notes))
            )
        estimates.take(last, final=True)

    for doubt in files.clock_doubts(report.step_seconds):
        report = with_clock_doubt(report, *doubt)
    if as_json:
        result = {"x": x, "y": y, **report.to_dict(), "sentence": report.sentence(x, y)}
        print(json.dumps(result | reading_fields(files, report.notes(x, y) + notes)))
    else:
        print("\n".join(report_lines(report, x, y, files.bad_rows)))
        print("\n".join(reading_lines(files.summaries, notes)))
    if plot_path:
        for note in draw(plot_path, report, files.names, sketches, estimates.points):
            print(f"streamdi: {note}", file=sys.stderr)
