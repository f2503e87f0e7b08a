"""A bar for a long run."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_QUIET_SECONDS = 1.0


@contextmanager
def progress(title: str) -> Iterator[Callable[[float], None]]:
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
