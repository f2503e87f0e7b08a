"""`streamdi graph`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from streamdi.analysis import run_graph
from streamdi.cli.outputs import check_outputs, print_result, write_plot
from streamdi.cli.progress import progress
from streamdi.tables import FileOptions, SignalFiles


def graph(
    path: str,
    signals: Sequence[str] | None,
    options: FileOptions,
    settings: dict[str, Any],
    as_json: bool,
    explains: bool,
    as_dot: bool,
    plot_path: Path | None,
) -> None:
    if as_dot and (as_json or explains):
        raise ValueError(f"give --{'json' if as_json else 'explain'} or --dot, not both")
    check_outputs([path], plot_path)
    with closing(SignalFiles([path], signals, options)) as files:
        result = run_graph(files, settings, progress)
    if as_dot:
        print(result.to_dot(), end="")
    else:
        print_result(result, as_json, explains)
    if plot_path:
        write_plot(result, plot_path)
