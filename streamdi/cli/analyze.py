"""`streamdi analyze`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from streamdi import views
from streamdi.analysis import run_pair
from streamdi.cli.outputs import check_outputs, print_result, write_plot
from streamdi.cli.progress import progress
from streamdi.monitor import Monitor
from streamdi.tables import FileOptions, SignalFiles


def analyze(
    paths: Sequence[str],
    columns: Sequence[str],
    options: FileOptions,
    settings: dict[str, Any],
    as_json: bool,
    explains: bool,
    plot_path: Path | None,
    estimates_path: Path | None,
    estimates_every: int,
) -> None:
    Monitor(**settings)  # a bad setting is refused before a long read
    check_outputs(paths, plot_path, estimates_path)
    with ExitStack() as stack:
        files = stack.enter_context(closing(SignalFiles(paths, columns, options)))
        estimates = views.Estimates() if plot_path else None
        if estimates_path:
            written = stack.enter_context(estimates_path.open("w", newline=""))
            as_lines = estimates_path.suffix.lower() in (".jsonl", ".ndjson", ".json")
            estimates = views.Estimates(written, as_lines, estimates_every)
        result = run_pair(files, settings, estimates, bool(plot_path), progress)
    print_result(result, as_json, explains)
    if plot_path:
        write_plot(result, plot_path)
