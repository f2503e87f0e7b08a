"""`streamdi graph`."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from streamdi.analysis import run_graph
from streamdi.cli.outputs import check_outputs, write_plot
from streamdi.cli.progress import progress
from streamdi.tables import FileOptions, SignalFiles


def graph(
    path: str,
    signals: Sequence[str] | None,
    options: FileOptions,
    settings: dict[str, Any],
    as_json: bool,
    as_dot: bool,
    plot_path: Path | None,
) -> None:
    if as_json and as_dot:
        raise ValueError("give --json or --dot, not both")
    check_outputs([path], plot_path)
    with closing(SignalFiles([path], signals, options)) as files:
        result = run_graph(files, settings, progress)
    if as_dot:
        print(result.to_dot(), end="")
    else:
        print(json.dumps(result.to_dict()) if as_json else result)
    if plot_path:
        write_plot(result, plot_path)
