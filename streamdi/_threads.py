"""Running compiled work, which releases the GIL, on several cores."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_all(jobs: Sequence[Callable[[], object]], in_parallel: bool) -> None:
    """The threads last for one call, so a forked process inherits none."""
    workers = min(usable_cores(), len(jobs)) if in_parallel else 1
    if workers == 1:
        _run_each(jobs)
        return
    with ThreadPoolExecutor(workers - 1) as pool:
        others = [pool.submit(_run_each, jobs[n::workers]) for n in range(1, workers)]
        _run_each(jobs[::workers])
    for other in others:
        other.result()


def _run_each(jobs: Sequence[Callable[[], object]]) -> None:
    for job in jobs:
        job()
