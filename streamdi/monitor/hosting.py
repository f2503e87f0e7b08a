"""What a command or a service may do with a monitor, beyond what its user may."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamdi._state import pack, unpack
from streamdi.inference import Confidence, TwinTap
from streamdi.monitor.base import Observer
from streamdi.monitor.engine import Engine
from streamdi.monitor.pair import Monitor
from streamdi.reports import confidence_of

ADJUSTABLE = ("alpha", "lateness", "false_alarm_every", "reset_on_drift")
"""The settings that no saved state depends on: they say what to do with it from now on."""

_Observer = TypeVar("_Observer", bound=Observer)


class Point(NamedTuple):
    """The running estimates just after one sample."""

    sample: int
    time: float | None
    verdict: str
    x_to_y_bits: float
    x_to_y_p_value: float
    y_to_x_bits: float
    y_to_x_p_value: float
    same_step_bits: float | None
    confidence: Confidence


def _point(engine: Engine) -> Point:
    decision = engine.decision()
    forward, reverse, shared = decision.case.x_to_y, decision.case.y_to_x, decision.same_step
    return Point(
        *(engine.rows - 1, engine.time_of(engine.rows - 1), decision.verdict),
        *(forward.bits, forward.p_value, reverse.bits, reverse.p_value),
        *(shared.bits if shared else None, confidence_of(decision.doubts)),
    )


def follow_estimates(monitor: Monitor, take: Callable[[Point], int]) -> None:
    """Call before the first reading. `take` returns after how many rows to be called again."""
    monitor._tap = lambda engine: take(_point(engine))


def follow_twins(observer: Observer, tap: TwinTap) -> None:
    """Call before the first reading."""
    observer._twin_tap = tap


def last_point(monitor: Monitor) -> Point | None:
    return _point(monitor._engine) if monitor._engine else None


def name_signals(observer: Observer, names: Sequence[str]) -> None:
    """Errors about a value then call its signal by this name."""
    observer._pipeline.names = names


def feed_batch(
    observer: Observer, columns: Sequence[Any], times: Any, signals: NDArray[np.int64] | None
) -> None:
    """A column for each signal; or with `signals`, one column and each reading's signal number."""
    if signals is None:
        observer._pipeline.add_rows(columns, times)
    else:
        observer._pipeline.add_readings(signals, columns[0], times)


def has_readings(observer: Observer) -> bool:
    return observer._pipeline.timed is not None


def window_steps(observer: Observer) -> int | None:
    """The window in samples. None without one, or until the step of a duration is known."""
    return observer._window_steps


def newest_time(observer: Observer) -> float | None:
    """The latest time that any signal vouches for."""
    return observer._pipeline.newest_time


def which_are_labels(observer: Observer) -> list[bool]:
    """For each signal, whether it is a switch or a label; empty during the warm-up."""
    return [rule.kind == "labels" for rule in observer._pipeline.cutter.rules]


def adjusted(observer: _Observer, settings: Mapping[str, Any]) -> _Observer:
    """One that has learned the same, and goes on with those `settings` that are `ADJUSTABLE`."""
    changed = {
        name: settings[name]
        for name in ADJUSTABLE
        if name in settings and settings[name] != getattr(observer, name)
    }
    if not changed:
        return observer
    arguments, state = unpack(observer._kind, observer.to_bytes())
    return observer.from_bytes(pack(observer._kind, [arguments | changed, state], compress=False))
