"""`streamdi analyze`."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from streamdi.cli.feeding import check_untimed, with_progress
from streamdi.monitor import Monitor, feed_batch, follow_estimates, last_point, name_signals
from streamdi.tables import FileOptions, SignalFiles
from streamdi.views import Estimates, report_lines, skipped_text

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
    monitor = Monitor(**settings)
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
        check_untimed(files, settings)
        x, y = files.names
        name_signals(monitor, files.names)
        if len(paths) == 1 and x == y:
            raise ValueError(f"x and y are both {x!r}: name two different columns")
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
                f"(skipped: {skipped_text(report.skipped, files.bad_rows)})"
            )
        estimates.take(last, final=True)

    if as_json:
        result = {"x": x, "y": y, **report.to_dict(), "unreadable_rows": files.bad_rows}
        print(
            json.dumps({**result, "sentence": report.sentence(x, y), "notes": report.notes(x, y)})
        )
    else:
        print("\n".join(report_lines(report, x, y, files.bad_rows)))
    if plot_path:
        for note in draw(plot_path, report, files.names, sketches, estimates.points):
            print(f"streamdi: {note}", file=sys.stderr)
