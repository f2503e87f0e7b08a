"""What a command or a service may do with a monitor, beyond what its user may."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamdi._state import pack, unpack
from streamdi.ctw import X, Y
from streamdi.inference import Confidence, TwinTap
from streamdi.monitor.base import Observer
from streamdi.monitor.engine import Engine, Fields
from streamdi.monitor.pace import is_paced
from streamdi.monitor.pair import Monitor
from streamdi.monitor.tick_engine import Standing
from streamdi.prepare import SECOND, Pipeline
from streamdi.reports import confidence_of

ADJUSTABLE = ("alpha", "lateness", "false_alarm_every", "reset_on_drift")
"""The settings that no saved state depends on: they say what to do with it from now on."""

_GAIN_GROWTH = 1.02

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
    delay_seconds: float | None = None
    delay: int | None = None
    gain: float | None = None
    """The last three are of the link that the verdict names; of x -> y, if it is mutual."""


class _Points:
    """A gain costs far more than the rest, so it is read again only once there is more data."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._gain_due = pipeline, 0.0
        self._link: Fields = {}
        self._gain_of: tuple[int, int] | None = None
        self._standing: Standing | None = None
        self._figures: tuple[Any, ...] = ()

    def of_rows(self, engine: Engine) -> Point:
        decision, step = engine.decision(), self._pipeline.step_seconds
        forward, reverse, shared = decision.case.x_to_y, decision.case.y_to_x, decision.same_step
        point = Point(
            *(engine.rows - 1, engine.time_of(engine.rows - 1), decision.verdict),
            *(forward.bits, forward.p_value, reverse.bits, reverse.p_value),
            *(shared.bits if shared else None, confidence_of(decision.doubts)),
        )
        if decision.verdict == "none":
            return point
        target, lead = (X, reverse) if decision.verdict == "y_causes_x" else (Y, forward)
        if engine.rows >= self._gain_due or self._gain_of != (target, lead.delay):
            self._link, self._gain_of = engine.link(target, lead), (target, lead.delay)
            self._gain_due = engine.rows * _GAIN_GROWTH
        delay = self._link.get("delay", lead.delay)
        seconds = step and float(f"{delay * step:.15g}")
        point = point._replace(delay_seconds=seconds, delay=delay, gain=self._link.get("gain"))
        if is_paced(self._pipeline.plan, X + Y - target, target, seconds):
            return point._replace(confidence="tentative")
        return point

    def of_ticks(self, standing: Standing, sample: int, microseconds: int) -> Point:
        if standing is not self._standing:
            links, source = standing.links, standing.ruling.source
            lead = {} if source is None else links[source]
            self._standing, self._figures = (
                standing,
                (
                    standing.ruling.verdict,
                    *(link[name] for link in links for name in ("bits", "p_value")),
                    *(standing.same_step.bits, confidence_of(standing.doubts)),
                    *map(lead.get, ("delay_seconds", "delay", "gain")),
                ),
            )
        return Point(sample, microseconds / SECOND, *self._figures)


def follow_estimates(monitor: Monitor, take: Callable[[Point], int]) -> None:
    """Call before the first reading. `take` returns after how many rows to be called again."""
    points = _Points(monitor._pipeline)
    monitor._tap = lambda engine: take(points.of_rows(engine))
    monitor._tick_tap = lambda *now: take(points.of_ticks(*now))


def follow_twins(observer: Observer, tap: TwinTap) -> None:
    """Call before the first reading."""
    observer._twin_tap = tap


def last_point(monitor: Monitor) -> Point | None:
    points = _Points(monitor._pipeline)
    if ticks := monitor._ticks:
        return points.of_ticks(ticks.standing(), ticks.pair.rows - 1, ticks.pair.time)
    return points.of_rows(monitor._engine) if monitor._engine else None


def takes_ticks(observer: Observer, batches: Iterable[Sequence[Any]]) -> bool:
    """Whether it would, of these arguments to `feed_batch`. It is of no use afterwards."""
    pipeline = observer._pipeline
    pipeline.only_plans = True
    for batch in batches:
        feed_batch(observer, *batch)
        if pipeline.plan:
            break
    else:
        pipeline.flush()
    return bool(pipeline.plan and pipeline.plan.feeds)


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
    """For each signal, whether it is a switch, a label or events; empty during the warm-up."""
    if (plan := observer._pipeline.plan) and plan.feeds:
        return [feed.kind in ("events", "changes") for feed in plan.feeds]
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
