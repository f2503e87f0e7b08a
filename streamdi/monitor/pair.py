"""The whole chain for two signals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamdi import _checks as check
from streamdi._frames import columns_of
from streamdi._state import State
from streamdi.ctw import X, Y
from streamdi.inference import MAX_GIVEN, MONITOR_RECIPES, ForecastRecipe, Warden, p_value
from streamdi.measures import MODELS, Model
from streamdi.monitor.base import Observer
from streamdi.monitor.engine import Analysis, Engine, Fields, Tap
from streamdi.monitor.explanation import NOTHING_YET, doubt_lines, lead_lines, restart_lines
from streamdi.monitor.pace import with_pace_doubt
from streamdi.monitor.symbol_engine import SymbolEngine
from streamdi.monitor.tick_engine import Standing, TickEngine, overlong_notes
from streamdi.monitor.value_engine import ValueEngine
from streamdi.prepare import Duration, Rows, Time, spell
from streamdi.reports import (
    Link,
    Report,
    SameStep,
    Skipped,
    TimedDrift,
    VerdictChange,
    confidence_of,
)
from streamdi.rhythm import SHORTEST_CYCLE, shared_line, spectral_lines

_SHORTEST_PROFILE = 16


def _given_names(given: Sequence[str]) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else tuple(given or ())
    if not all(isinstance(name, str) for name in names):
        raise TypeError("given must be a list of names")
    check.whole("the number of given signals", len(names), 0, MAX_GIVEN)
    for name in names:
        if ("x", "y", *names).count(name) > 1:
            raise ValueError(f"a given signal needs a name of its own, not {check.shown(name)}")
    return names


def _is_listed(given: Any) -> bool:
    return hasattr(given, "__len__") and not isinstance(given, str)


def _is_one_column(given: Any) -> bool:
    """As against a table, or a list of columns."""
    is_sequence = _is_listed(given) and columns_of(given) is None
    return is_sequence and not _is_listed(next(iter(given), None))


def _as_doubted(
    events: list[TimedDrift | VerdictChange], report: Report
) -> list[TimedDrift | VerdictChange]:
    """The engine does not know how old the grid's values are."""
    if "pace" not in report.doubts:
        return events
    return [
        replace(event, confidence="tentative")
        if isinstance(event, VerdictChange) and event.verdict != "none"
        else event
        for event in events
        if not (isinstance(event, VerdictChange) and event.verdict == event.previous)
    ]


class Monitor(Observer):
    """Takes raw readings of the signals "x" and "y"; reports which drives which, and when that
    changes. It does no I/O and reads no clock. Use it from one thread at a time.

    Numbers are forecast as they are; switches and labels go to context trees. Durations are
    seconds, timedeltas or text such as "10s". docs/settings.md says when to change what.

    Parameters
    ----------
    rule, bins
        Giving either cuts numbers into symbols instead, as in `Discretiser`. `rule` may be a pair.
    every
        The step of a grid to sample on; "join" to match equal times; or "tick" for no grid, as
        suits prices and events. By default it is chosen.
    stale_after
        How long a last value may be held on a grid; in a join, the longest spacing that is no gap.
    lateness
        How far out of order readings may come.
    period
        A cycle to allow for from the start. Others are found from the times and from the data.
    bridge_gaps
        Join the two sides of a gap or a missing value.
    depth
        How many past symbols a context tree may use, when both signals are symbols.
    max_delay
        The longest delay to try, in samples. By default, 128.
    window
        Rest on the last so many samples only, or on a duration such as "7d", so that the verdict
        follows the present.
    alpha
        The p-value that a link must pass.
    estimator
        Which of the paper's four gives the bits. Between numbers, 2 to 4 are the same.
    model
        "joint" is the paper's own tree, on symbols.
    x_first
        x is known to come first within a step, so the same step counts as x -> y.
    false_alarm_every
        The least mean number of unchanging samples between false drifts.
    reset_on_drift
        Let the bits cover only the time since the last drift.
    given
        The names of up to eight further signals, such as a common driver. A link then counts only
        for what they do not explain.

    Examples
    --------
    >>> import numpy as np
    >>> from streamdi import Monitor
    >>> valve = np.random.default_rng(1).normal(size=1_000).cumsum()
    >>> monitor = Monitor()
    >>> for second in range(4, 1_000):
    ...     monitor.update(valve[second], 20 - 2.5 * valve[second - 4], time=second)
    >>> report = monitor.report()
    >>> report.verdict, report.confidence, report.x_to_y.delay_seconds, round(report.x_to_y.gain, 2)
    ('x_causes_y', 'firm', 4.0, -2.5)
    """

    _kind = "Monitor"
    _recipes = MONITOR_RECIPES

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
        max_delay: int | None = None,
        window: int | Duration | None = None,
        alpha: float = 0.01,
        estimator: int = 3,
        model: Model = "mixture",
        x_first: bool = False,
        false_alarm_every: int = 100_000,
        reset_on_drift: bool = False,
        given: Sequence[str] = (),
    ) -> None:
        check.one_of("model", model, MODELS)
        check.one_of("x_first", x_first, (False, True))
        check.one_of("reset_on_drift", reset_on_drift, (False, True))
        self._set_analysis(depth, max_delay, window, alpha)
        self.estimator = check.whole("estimator", estimator, 1, 4)
        self.model, self.x_first, self.reset_on_drift = model, bool(x_first), bool(reset_on_drift)
        self.false_alarm_every = check.whole("false_alarm_every", false_alarm_every, 100, 10**15)
        rule = rule if isinstance(rule, str) else tuple(rule)
        self._chooses = (
            isinstance(self._recipe, ForecastRecipe)
            and rule in ("auto", ("auto", "auto"))
            and (bins, model) == (3, "mixture")
        )
        self.given = _given_names(given)
        if self.given and not self._chooses:
            raise ValueError("given works on raw values, so rule, bins and model cannot be set too")
        self._set_preparation(
            ("x", "y", *self.given),
            "auto" if self.given else rule,
            bins,
            every,
            stale_after,
            lateness,
            period,
            bridge_gaps,
            notice_cycles=not self._chooses,
            for_forecasts=self._chooses,
            given=len(self.given),
            counts_steps=("given",) * bool(self.given) + ("x_first",) * self.x_first,
        )
        self._ticks: TickEngine | None = None
        self._tick_tap: Callable[[Standing, int, int], int] | None = None
        self._engine: Engine | None = None
        self._tap: Tap | None = None

    def update(self, x: Any, y: Any, time: Time | None = None, *, given: Any = None) -> None:
        """Take a reading of `x` and `y`, at `time`. Without times, each call is one step.

        `given` holds a reading of each given signal, by name or in order; if there is only one,
        it may be that reading.
        """
        if given is None and not self.given:
            self._pipeline.add_pair(x, y, time)
        else:
            # A row of a pandas frame is a series, and has names too.
            named = dict(given) if given is not None and hasattr(given, "keys") else given
            is_bare = named is not None and not _is_listed(named)
            self._pipeline.add_row((x, y, *self._in_order([named] if is_bare else named)), time)

    def update_many(
        self, xs: ArrayLike, ys: ArrayLike, times: ArrayLike | None = None, *, given: Any = None
    ) -> None:
        """The same as a loop of `update` over `xs`, `ys` and `times`, but faster. A bad batch is
        refused whole. `given` holds a column for each given signal, by name or in order: a frame,
        a dict, a list, or an array with a row for each step. If there is only one, it may be that
        column."""
        if isinstance(given, np.ndarray) and given.ndim == 2:
            given = list(given.T)
        elif len(self.given) == 1 and _is_one_column(given):
            given = [given]
        self._pipeline.add_rows((xs, ys, *self._in_order(given)), times)

    def _in_order(self, given: Any) -> list[Any]:
        if given is not None and not self.given:
            raise ValueError("name the given signals first, as in Monitor(given=['z'])")
        if (named := columns_of(given)) is not None:
            for name in self.given:
                if name not in named:
                    raise ValueError(f"given has nothing for the signal {check.shown(name)}")
            return [named[name] for name in self.given]
        listed = list(given) if _is_listed(given) else []
        if len(listed) != len(self.given):
            names = check.shown(list(self.given), 200)
            raise ValueError(f"given must have one entry for each of {names}")
        return listed

    def _started_engine(self) -> Engine:
        if self._engine is None:
            cutter, timeline = self._pipeline.cutter, self._timeline()
            reach, are_text = (
                self.max_delay or self._recipe.far_reach,
                [r.is_text for r in cutter.chosen],
            )
            settings = {name: getattr(self, name) for name in Analysis.__annotations__}
            settings["window"] = self._window_steps
            analysis = Analysis(**settings)
            self._engine = (
                ValueEngine(analysis, timeline, reach, are_text)
                if cutter.keeps_values
                else SymbolEngine(self._recipe, analysis, timeline, cutter, self._chooses)
            )
            self._engine.tap = self._tap
            if self._engine.warden:
                self._engine.warden.tap = self._twin_tap
        return self._engine

    @property
    def _warden(self) -> Warden | None:
        return self._engine.warden if self._engine else None

    def _take(self, rows: Rows) -> None:
        self._started_engine().feed(rows)

    def _started_ticks(self) -> TickEngine:
        if self._ticks is None:
            feeds = self._pipeline.plan.feeds if self._pipeline.plan else ()
            self._ticks = TickEngine(feeds, self.alpha, *self._tick_window)
            self._ticks.tap = self._tick_tap
        return self._ticks

    def _take_ticks(self, values: check.Floats, times: NDArray[np.int64]) -> None:
        self._started_ticks().feed(values, times)

    def flush(self) -> None:
        """Use every reading taken so far, ending any warm-up. Call it at the end of the data."""
        super().flush()
        if engine := self._engine or self._ticks:
            engine.check_verdict()

    def events(self) -> list[TimedDrift | VerdictChange]:
        """The drifts and changes of verdict since the last call; at most the last 1,000."""
        self._pipeline.drain()
        if not (engine := self._engine or self._ticks):
            return []
        unread = list(engine.unread)
        engine.unread.clear()
        plan = self._pipeline.plan
        if plan and any(plan.ages) and any(isinstance(e, VerdictChange) for e in unread):
            return _as_doubted(unread, self.report())
        return unread

    def report(self) -> Report:
        """The answer so far. Each signal's last reading or two are held back until `flush`."""
        pipeline = self._pipeline
        pipeline.drain()
        engine, step = self._engine, pipeline.step_seconds
        notes, skipped = self._setting_notes() + self._period_notes(step), pipeline.skipped
        if self._ticks:
            findings, tally = self._ticks.findings(), self._ticks.pair.tally
            notes, skipped["gaps"] = notes + overlong_notes(tally.overlong), tally.gaps
        else:
            findings = self._findings(engine, step) if engine else self._no_findings()
        report = Report(
            alpha=self.alpha,
            given=self.given,
            setting_notes=notes,
            alignment=pipeline.plan.mode if pipeline.plan else None,
            step_seconds=step,
            skipped=Skipped(**skipped),
            **findings,
        )
        for said, link, ends in (
            ("x_causes_y", report.x_to_y, (X, Y)),
            ("y_causes_x", report.y_to_x, (Y, X)),
        ):
            if report.verdict in (said, "mutual"):
                report = with_pace_doubt(report, pipeline.plan, *ends, link.delay_seconds)
        return report

    def explain(self, x: str = "x", y: str = "y") -> str:
        """Why the report says what it does: each direction's raw evidence, each margin taken off
        it, each doubt tried, and each restart. `x` and `y` are the signals' names."""
        self._pipeline.drain()
        if self._ticks:
            return "\n".join(self._ticks.explanation(x, y))
        if not (engine := self._engine):
            return NOTHING_YET
        decision = engine.decision()
        lines = lead_lines(x, y, decision.case.x_to_y, engine.workings(Y))
        lines += lead_lines(y, x, decision.case.y_to_x, engine.workings(X))
        tried = dict(decision.doubts_tried)
        if decision.verdict != "none" and (plan := self._pipeline.plan) and any(plan.ages):
            tried["pace"] = "pace" in self.report().doubts
        lines += [f"Verdict: {decision.verdict}.", *doubt_lines(tried)]
        return "\n".join(lines + restart_lines(engine.restarts))

    def _period_notes(self, step: float | None) -> tuple[str, ...]:
        if not (self.period and self._engine):
            return ()
        # Symbols follow a cycle by its phase, which only a period within one step defeats.
        shortest = SHORTEST_CYCLE if self._pipeline.cutter.keeps_values else 1
        if self.period / (step or 1) >= shortest:
            return ()
        length, unit = (
            (spell(self.period), f" of {spell(step)}") if step else (f"{self.period:g}", "")
        )
        hint = " With times, a bare number is seconds." * bool(step)
        return (
            f"The period, {length}, is too short to be allowed for: it must span {shortest} or "
            f"more samples{unit}.{hint}",
        )

    def _no_findings(self) -> Fields:
        return {
            **{"samples": 0, "time": None, "verdict": "none", "x_to_y": Link(), "y_to_x": Link()},
            "same_step": None if self.x_first else SameStep(),
            **{"drifts": (), "rules": (), "shared_cycle": None, "capped_samples": 0},
            **{"confidence": "tentative", "doubts": ("short",)},
        }

    def _findings(self, engine: Engine, step: float | None) -> Fields:
        found, links = engine.decision(), []
        for target, lead in (Y, found.case.x_to_y), (X, found.case.y_to_x):
            link: Fields = {"bits": lead.bits, "p_value": lead.p_value, "set_aside": lead.set_aside}
            if lead.passes:
                link |= {"delay": lead.delay, "onset": lead.delay, "form": lead.form}
            links.append(link | engine.link(target, lead))
        tried = len(links[0]["profile"])
        shown = self.max_delay or max(
            _SHORTEST_PROFILE, *(2 * link.get("delay", 0) for link in links)
        )
        for link in links:
            link["profile"] = tuple(link["profile"][:shown].tolist())
            link["bits_per_second"] = step and link["bits"] / step
            if step and "delay" in link:
                link["delay_seconds"] = float(f"{link['delay'] * step:.15g}")
        handled = (
            [self.period / (step or 1)] if self.period and not self._period_notes(step) else []
        )
        oddities = engine.oddities()._asdict()
        cycle = oddities.pop("unhandled") or shared_line(
            spectral_lines(self._pipeline.scales()), handled
        )
        shared = found.same_step
        return {
            "samples": engine.samples,
            "time": engine.time_of(engine.rows - 1),
            "verdict": found.verdict,
            "x_to_y": Link(**links[0]),
            "y_to_x": Link(**links[1]),
            "same_step": shared and SameStep(shared.bits, p_value(shared.evidence)),
            "drifts": tuple(engine.drifts),
            "incidents": self._incidents(engine.warden.faults) if engine.warden else (),
            "rules": tuple(map(str, self._pipeline.cutter.rules[:2])),
            "shared_cycle": cycle and cycle.rounded(step),
            "confidence": confidence_of(found.doubts),
            "doubts": found.doubts,
            **oddities,
            "max_delay": tried,
        }

    def _dump(self) -> State:
        self._pipeline.drain()
        engine = self._engine.dump() if self._engine else None
        ticks = self._ticks.dump() if self._ticks else None
        return {"pipeline": self._pipeline.dump(), "engine": engine, "ticks": ticks}

    def _load(self, state: State) -> None:
        self._pipeline.load(state["pipeline"])
        if state["engine"] is not None:
            self._started_engine().load(state["engine"])
        if state.get("ticks") is not None:
            self._started_ticks().load(state["ticks"])


def check_readings(monitor: Monitor, values: Sequence[Any], names: Sequence[str]) -> None:
    """Raise if `update` would, changing nothing."""
    monitor._pipeline.check_row(values, names)
