"""Keeping Python's cycle collector from stopping the feed.

A full collection visits every object, which takes most of a second for 1,000 monitors. So whatever
survives a slow one is left out of the next. It is still freed when nothing refers to it.
"""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import process_time

SLOW_SECONDS = 0.05
EXPIRIES_PER_THAW = 10_000
"""After so many, all is visited once more, in case forgotten monitors left cycles behind."""

YOUNG_OBJECTS = 20_000
"""Between collections. A batch makes thousands, which are freed by their counts a moment later."""

_FULL = 2


@contextmanager
def short_collections(expiries: Callable[[], int]) -> Iterator[None]:
    started, thawed = 0.0, 0

    def observe(phase: str, details: dict[str, int]) -> None:
        nonlocal started, thawed
        if details["generation"] != _FULL:
            return
        if phase == "start":
            started = process_time()
            if expiries() - thawed >= EXPIRIES_PER_THAW:
                thawed = expiries()
                gc.unfreeze()
        elif process_time() - started > SLOW_SECONDS:
            gc.freeze()

    usual = gc.get_threshold()
    gc.set_threshold(YOUNG_OBJECTS, *usual[1:])
    gc.freeze()
    gc.callbacks.append(observe)
    try:
        yield
    finally:
        gc.callbacks.remove(observe)
        gc.set_threshold(*usual)
        gc.unfreeze()
