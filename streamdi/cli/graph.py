"""`streamdi graph`."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from streamdi.cli.feeding import check_untimed, with_progress
from streamdi.monitor import CausalGraph, feed_batch
from streamdi.tables import FileOptions, SignalFiles
from streamdi.views import graph_lines, skipped_text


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
        check_untimed(files, settings)
        network = CausalGraph(files.names, **settings)
        for batch in with_progress(files):
            feed_batch(network, *batch)
    network.flush()
    report = network.report()
    if not report.samples:
        raise ValueError(
            "there is no step at which two signals have a usable value "
            f"(skipped: {skipped_text(report.skipped, files.bad_rows)})"
        )
    if as_json:
        print(json.dumps({**report.to_dict(), "unreadable_rows": files.bad_rows}))
    elif as_dot:
        print(report.to_dot(), end="")
    else:
        print("\n".join(graph_lines(report, files.bad_rows)))
