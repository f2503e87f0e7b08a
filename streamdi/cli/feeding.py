"""Running files through a monitor or a graph."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any

from streamdi.tables import Batch, SignalFiles

_QUIET_SECONDS = 1.0


@contextmanager
def _progress(title: str) -> Iterator[Callable[[float], None]]:
    """Gives what takes the share done. It shows a bar on a terminal, once the run proves long."""
    start, bars = time.monotonic(), list[Any]()

    def show(share: float) -> None:
        if not bars and sys.stderr.isatty() and time.monotonic() - start > _QUIET_SECONDS:
            from rich.console import Console
            from rich.progress import Progress

            bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
            bars.append((bar, bar.add_task(title, total=1 if share else None)))
        for bar, task in bars:
            bar.update(task, completed=share)

    with ExitStack() as stack:
        yield show


def read(files: SignalFiles) -> None:
    with _progress("Reading") as show:
        files.read(show)


def with_progress(files: SignalFiles) -> Iterator[Batch]:
    rows = [summary.rows for summary in files.summaries]
    done, total = 0, sum(rows) if files.timed else rows[0]
    with _progress("Analysing") as show:
        for batch in files.batches():
            yield batch
            done += len(batch.columns[0])
            show(done / total)


def reading_fields(files: SignalFiles, notes: list[str]) -> dict[str, Any]:
    """What a JSON report adds for its files."""
    summaries = list(map(asdict, files.summaries))
    return {"unreadable_rows": files.bad_rows, "read": summaries, "notes": notes}
