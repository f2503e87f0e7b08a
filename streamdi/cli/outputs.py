"""The files that a command writes."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from streamdi import views
from streamdi.analysis import GraphAnalysis, PairAnalysis


def check_outputs(paths: Sequence[str], plot_path: Path | None, *others: Path | None) -> None:
    for output in filter(None, (plot_path, *others)):
        if not output.parent.is_dir():
            raise ValueError(f"there is no folder {output.parent} to write {output.name} in")
        if output.exists() and any(os.path.exists(p) and output.samefile(p) for p in paths):
            raise ValueError(f"{output} is an input: write to another file")
    if plot_path:
        views.check_plot_format(plot_path)


def write_plot(result: PairAnalysis | GraphAnalysis, path: Path) -> None:
    with warnings.catch_warnings(record=True, action="always") as said:
        result.plot(path)
    for warning in said:
        print(f"streamdi: {warning.message}", file=sys.stderr)


def print_result(result: PairAnalysis | GraphAnalysis, as_json: bool, explains: bool) -> None:
    if as_json:
        print(
            json.dumps(result.to_dict() | ({"explanation": result.explain()} if explains else {}))
        )
    else:
        print(f"{result}\n\n{result.explain()}" if explains else result)
