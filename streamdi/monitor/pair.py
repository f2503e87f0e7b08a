"""The whole chain for two signals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from streamdi import _checks as check
from streamdi._state import State
from streamdi.ctw import X, Y
from streamdi.measures import MODELS
from streamdi.monitor.base import Observer
from streamdi.monitor.engine import Analysis, Engine, Tap
from streamdi.monitor.report import Link, Report, SameStep, Skipped, TimedDrift, VerdictChange
from streamdi.prepare import Duration, Rows, Time


class Monitor(Observer):
    """Takes raw readings of the signals "x" and "y"; reports which drives which, and when that
    changes. It does no I/O and reads no clock. Use it from one thread at a time.

    Durations are seconds, timedeltas or text such as "10s". docs/settings.md explains each
    argument and when to change it.

    Examples
    --------
    >>> import numpy as np
    >>> from streamdi import Monitor
    >>> valve = np.random.default_rng(1).normal(size=1_000).cumsum()
    >>> monitor = Monitor()
    >>> for second in range(4, 1_000):
    ...     monitor.update(valve[second], 20 + valve[second - 4], time=second)
    >>> monitor.report().sentence("valve", "flow")
    'valve drives flow with a delay of 4s (4 samples). No evidence of a link the other way.'
    """

    _kind = "Monitor"

    def __init__(
        self,
        *,
        rule: str | Sequence[str] = "auto",
        bins: int = 3,
        every: Duration | None = None,
        stale_after: Duration | None = None,
        lateness: Duration | None = None,
        period: Duration | None = None,
        bridge_gaps: bool = False,
        depth: int = 2,
        max_delay: int = 10,
        window: int | None = None,
        alpha: float = 0.01,
        estimator: int = 3,
        model: str = "mixture",
        x_first: bool = False,
        false_alarm_every: int = 100_000,
        reset_on_drift: bool = False,
    ) -> None:
        check.one_of("model", model, MODELS)
        check.one_of("x_first", x_first, (False, True))
        check.one_of("reset_on_drift", reset_on_drift, (False, True))
        self._set_analysis(depth, max_delay, window, alpha)
        self.estimator = check.whole("estimator", estimator, 1, 4)
        self.model, self.x_first, self.reset_on_drift = model, bool(x_first), bool(reset_on_drift)
        self.false_alarm_every = check.whole("false_alarm_every", false_alarm_every, 100, 10**15)
        self._set_preparation(
            ("x", "y"),
            rule,
            bins,
            every,
            stale_after,
            lateness,
            period,
            bridge_gaps,
            notice_cycles=True,
        )
        self._engine: Engine | None = None
        self._tap: Tap | None = None

    def update(self, x: Any, y: Any, time: Time | None = None) -> None:
        """Take a reading of both signals. Without times, each call is one step."""
        self._pipeline.add_row((x, y), time)

    def update_many(self, xs: ArrayLike, ys: ArrayLike, times: ArrayLike | None = None) -> None:
        """The same as a loop of `update`, but faster. A bad batch is refused whole."""
        self._pipeline.add_rows((xs, ys), times)

    def _started_engine(self) -> Engine:
        if self._engine is None:
            cutter = self._pipeline.cutter
            self._engine = Engine(
                self._recipe,
                Analysis(**{name: getattr(self, name) for name in Analysis.__annotations__}),
                cutter.alphabets,
                cutter.streams,
                phases=cutter.season.phases if cutter.season else 0,
                timed=bool(self._pipeline.timed),
                cut=any(rule.kind != "labels" for rule in cutter.chosen),
            )
            self._engine.tap = self._tap
        return self._engine

    def _take(self, rows: Rows) -> None:
        self._started_engine().feed(rows)

    def flush(self) -> None:
        super().flush()
        if self._engine:
            self._engine.check_verdict()

    def events(self) -> list[TimedDrift | VerdictChange]:
        """The drifts and changes of verdict since the last call; at most the last 1,000."""
        self._pipeline.drain()
        if not self._engine:
            return []
        unread = list(self._engine.unread)
        self._engine.unread.clear()
        return unread

    def report(self) -> Report:
        """The answer so far. Each signal's last reading or two are held back until `flush`."""
        pipeline = self._pipeline
        pipeline.drain()
        engine, step = self._engine, pipeline.step_seconds
        found = engine.decision() if engine else None
        shared = found.same_step if found else None
        same_step = SameStep(shared.bits, shared.p_value) if shared else SameStep()
        return Report(
            samples=engine.samples if engine else 0,
            time=engine.time_of(engine.rows - 1) if engine else None,
            verdict=found.verdict if found else "none",
            x_to_y=engine.link(Y, found.x_to_y, step) if engine and found else Link(),
            y_to_x=engine.link(X, found.y_to_x, step) if engine and found else Link(),
            same_step=None if self.x_first else same_step,
            drifts=tuple(engine.drifts) if engine else (),
            alpha=self.alpha,
            rules=tuple(map(str, pipeline.cutter.rules)) if engine else (),
            alignment=pipeline.plan.mode if pipeline.plan else None,
            step_seconds=step,
            shared_cycle=None if self.period else pipeline.shared_cycle(),
            skipped=Skipped(**pipeline.skipped),
            capped_samples=engine.capped_samples if engine else 0,
        )

    def _dump(self) -> State:
        self._pipeline.drain()
        engine = self._engine.dump() if self._engine else None
        return {"pipeline": self._pipeline.dump(), "engine": engine}

    def _load(self, state: State) -> None:
        self._pipeline.load(state["pipeline"])
        if state["engine"] is not None:
            self._started_engine().load(state["engine"])
