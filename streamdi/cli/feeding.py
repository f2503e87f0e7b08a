"""Running files through a monitor or a graph."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Iterator
from typing import Any

from streamdi.tables import Batch, SignalFiles

_QUIET_SECONDS = 1.0


def check_untimed(files: SignalFiles, settings: dict[str, Any]) -> None:
    if files.timed:
        return
    for name in "every", "stale_after", "lateness", "period":
        value = str(settings.get(name) or "")
        if value and (name != "period" or re.search("[a-z]$", value)):
            hint = ", or give the period as a number of rows" * (name == "period")
            flag = name.replace("_", "-")
            raise ValueError(f"--{flag} {value} needs a time column: name one with --time{hint}")


def with_progress(files: SignalFiles) -> Iterator[Batch]:
    """Shows a bar on a terminal, once the run has proved long."""
    batches, start = files.batches(), time.monotonic()
    for batch in batches:
        yield batch
        if sys.stderr.isatty() and time.monotonic() - start > _QUIET_SECONDS:
            break
    else:
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task("Reading", total=files.progress[1])
        for batch in batches:
            progress.update(task, completed=files.progress[0])
            yield batch
