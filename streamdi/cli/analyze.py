"""`streamdi analyze`."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from streamdi import views
from streamdi.analysis import PairAnalysis, run_pair
from streamdi.cli.progress import progress
from streamdi.monitor import Monitor
from streamdi.tables import FileOptions, SignalFiles


def check_outputs(paths: Sequence[str], plot_path: Path | None, *others: Path | None) -> None:
    for output in filter(None, (plot_path, *others)):
        if not output.parent.is_dir():
            raise ValueError(f"there is no folder {output.parent} to write {output.name} in")
        if output.exists() and any(os.path.exists(p) and output.samefile(p) for p in paths):
            raise ValueError(f"{output} is an input: write to another file")
    if plot_path:
        views.check_plot_format(plot_path)


def write_plot(result: PairAnalysis, path: Path) -> None:
    with warnings.catch_warnings(record=True, action="always") as said:
        result.plot(path)
    for warning in said:
        print(f"streamdi: {warning.message}", file=sys.stderr)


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
    check_outputs(paths, plot_path, estimates_path)
    with ExitStack() as stack:
        files = stack.enter_context(closing(SignalFiles(paths, columns, options)))
        estimates = views.Estimates() if plot_path else None
        if estimates_path:
            written = stack.enter_context(estimates_path.open("w", newline=""))
            as_lines = estimates_path.suffix.lower() in (".jsonl", ".ndjson", ".json")
            estimates = views.Estimates(written, as_lines, estimates_every)
        result = run_pair(files, settings, estimates, bool(plot_path), progress)
    print(json.dumps(result.to_dict()) if as_json else result)
    if plot_path:
        write_plot(result, plot_path)
