"""`streamdi graph`."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

from streamdi.cli.feeding import reading_fields, with_progress
from streamdi.cli.timing import fitted_settings
from streamdi.monitor import CausalGraph, feed_batch
from streamdi.tables import FileOptions, SignalFiles
from streamdi.views import graph_lines, reading_lines, skipped_text


def graph(
    path: str,
    signals: Sequence[str] | None,
    options: FileOptions,
    settings: dict[str, Any],
    as_json: bool,
    as_dot: bool,
) -> None:
    if as_json and as_dot:
        raise ValueError("give --json or --dot, not both")
    with closing(SignalFiles([path], signals, options)) as files:
        CausalGraph(files.names, **settings)  # a bad setting is refused before a long read
        settings, notes = fitted_settings(files, settings, partial(CausalGraph, files.names))
        network = CausalGraph(files.names, **settings)
        for batch in with_progress(files):
            feed_batch(network, *batch)
    network.flush()
    report = network.report()
    notes += [doubt.note for doubt in files.clock_doubts(report.step_seconds)]
    read = reading_lines(files.summaries, notes)
    if not report.samples:
        raise ValueError(
            "there is no step at which two signals have a usable value "
            f"(skipped: {skipped_text(report.skipped, files.bad_rows)}). {' '.join(read)}"
        )
    if as_json:
        print(json.dumps(report.to_dict() | reading_fields(files, notes)))
    elif as_dot:
        # Inside the braces, so that the text still starts and ends as a graph does.
        body = report.to_dot().removesuffix("}\n")
        print(body + "".join(f"  // {line}\n" for line in read) + "}")
    else:
        print("\n".join(graph_lines(report, files.bad_rows) + read))
