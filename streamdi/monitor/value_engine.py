"""The engine for numbers: when the model is reviewed, and what is concluded from it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._state import State, count
from streamdi.ctw import X, Y
from streamdi.forecast import NEAR_LAGS, clearest_lag, lag_profile, surprise_z
from streamdi.inference import (
    BEYOND_DOUBT_BITS,
    Case,
    Decision,
    Drift,
    Form,
    Lead,
    Settings,
    Shared,
    TimeOrder,
    Weighing,
    decide,
    linear_test,
    negligible,
    next_due,
)
from streamdi.monitor.engine import LONGEST_STRIDE, Analysis, Engine, Fields, Oddities
from streamdi.monitor.explanation import margin_lines
from streamdi.monitor.pair_watch import PairWatch
from streamdi.monitor.units import IN_UNITS, bits_interval, response_fields
from streamdi.monitor.value_model import ValueModel
from streamdi.prepare import MOST_ROWS, WARM_UP, Record, Rows, Timeline


class Carried(NamedTuple):
    """A lead that release 2 had found by bets. It stands until its rows have left the window."""

    evidence: Annotated[float, msgspec.Meta(ge=0, le=1e300)]
    rows: Annotated[int, msgspec.Meta(ge=1)]
    delay: Annotated[int, msgspec.Meta(ge=1)]
    saved_at: int

    def lead(self, settings: Settings, row: int) -> Lead:
        window = settings.window or math.inf
        rows, evidence = min(self.rows, window), self.evidence * (row < self.saved_at + window)
        bits = 2 * evidence / rows  # the bets' evidence was half of what they had won
        return Lead(settings.needed, evidence - negligible(rows), bits, self.delay, "curve")


class _Judged(NamedTuple):
    model: ValueModel
    weighings: list[Weighing]
    """Of the straight mechanisms."""
    decision: Decision


class ValueEngine(Engine):
    def __init__(
        self, analysis: Analysis, timeline: Timeline, reach: int, are_text: Sequence[bool]
    ) -> None:
        record = Record.of_pair(len(are_text), analysis.window, timeline)
        super().__init__(analysis, timeline)
        self._settings = Settings(analysis.window, analysis.alpha, analysis.false_alarm_every)
        self._model, self._are_text = ValueModel(record, self._settings, reach, are_text), are_text
        self._watch = PairWatch(record, analysis.window, are_text)
        self.warden = self._watch.warden
        self._changed_at = 0
        """The row of the latest new verdict. It may be a cycle setting in, so reviews are as
        frequent after it as at the start."""
        self._held = [0.0, 0.0]
        """By target: the evidence at the last check."""
        self._carried: Sequence[Carried | None] = None, None

    def _next_check(self) -> int:
        self._review_at = next_due(
            self.rows, self.rows - self._changed_at, 1, WARM_UP, 4 * MOST_ROWS
        )
        stride_end = (self.rows // LONGEST_STRIDE + 1) * LONGEST_STRIDE
        self._check_at = min(stride_end, self._review_at, self._model.straight.next_refit)
        return self._check_at

    def _present(self, rows: Rows) -> NDArray[np.bool_]:
        return np.bitwise_or.reduce(rows.symbols.T) >= 0  # type: ignore[no-any-return]

    def feed(self, rows: Rows) -> None:
        if rows.opening and rows.values is not None:
            self._model.prime(rows.values[: rows.opening], rows.times[: rows.opening])
        super().feed(rows)

    def _digest(self, rows: Rows, part: slice) -> list[Drift]:
        assert rows.values is not None
        model, watch = self._model, self._watch
        refit_at = watch.warden.next_refit
        part = slice(part.start, min(part.stop, part.start + refit_at - self.rows))
        values, times = rows.values[part], rows.times[part]
        drifts = model.take(values, times)
        taken = slice(model.straight.rows - self.rows)
        watch.take(values[taken], times[taken], drifts)
        model.record.add(values[taken], times[taken])
        self.rows = model.record.rows
        told = watch.former.verdict if watch.former else "none"
        if self.rows == refit_at and (watch.warden.is_due or told != self._verdict):
            watch.refit(model, self._judge(model).decision)
        return drifts

    def _is_news(self, decision: Decision) -> bool:
        return super()._is_news(decision) and not self._watch.is_unsettled(
            decision.verdict, self.drifts
        )

    def _microseconds_of(self, row: int) -> int:
        return self._model.record.time_of(row)

    def _check(self) -> Decision | None:
        # The opening rows come all at once, and a verdict on a part of them is no news.
        if self.rows < WARM_UP:
            return None
        is_thorough = self.rows == self._review_at
        self._model = self._model.reviewed(is_thorough)
        self._model, _, decision = self._judge(self._model) if is_thorough else self._current()
        if decision.verdict not in ("none", self._verdict) and self._is_news(decision):
            self._changed_at = self.rows
        self._held = [decision.case.y_to_x.evidence, decision.case.x_to_y.evidence]
        return decision

    def _current(self) -> _Judged:
        """The one path to a decision. Nothing new is said before a thorough review."""
        judged = self._judge(self._model)
        if judged.decision.verdict != "none" and self._is_news(judged.decision):
            judged = self._judge(self._model.reviewed(thorough=True))
        return judged

    def decision(self) -> Decision:
        self._judged = self._current()
        return self._judged.decision

    def _judge(self, model: ValueModel) -> _Judged:
        a, weighings = self._analysis, model.straight.weigh()
        sized = [w.regime if a.reset_on_drift else w.best for w in weighings]
        present = min(weighing.best.present for weighing in weighings)
        shared = Shared(present, (sized[X].present_bits + sized[Y].present_bits) / 2)
        leads = [self._lead(model, target, weighings[target], shared) for target in (X, Y)]
        if a.x_first:
            leads[Y] = leads[Y]._replace(bits=leads[Y].bits + shared.bits)

        orders: list[TimeOrder | None] = []

        def cached_order() -> TimeOrder | None:
            orders[:] = orders or [time_order()]
            return orders[0]

        def time_order() -> TimeOrder | None:
            strongest = max(leads, key=lambda lead: lead.evidence)
            if strongest.form != "straight" or strongest.delay > NEAR_LAGS:
                return None
            of_x, of_y = (
                linear_test(mechanism.layout).bits_each_way_in_time(weighing.sums)
                for mechanism, weighing in zip(model.straight.mechanisms, weighings, strict=True)
            )
            return TimeOrder(of_y[0] - of_x[0], of_y[1] - of_x[1])

        case = Case(leads[Y], leads[X], shared, a.alpha, self.samples, a.x_first, cached_order)
        return _Judged(model, weighings, decide(case))

    def _sized(self, weighing: Weighing, same_step_bits: float) -> Lead:
        found, a = (
            weighing.regime if self._analysis.reset_on_drift else weighing.best,
            self._analysis,
        )
        bits = max(found.past, 0) / max(found.rows, 1) if a.estimator == 1 else found.past_bits
        lead = found.lead(self._settings.needed, same_step_bits)
        return lead._replace(evidence=weighing.best.past, bits=bits, delay=weighing.best.lag)

    def _lead(self, model: ValueModel, target: int, weighing: Weighing, shared: Shared) -> Lead:
        needed, findings = self._settings.needed, model.findings
        lead, layout = self._sized(weighing, shared.bits), model.straight.mechanisms[target].layout
        if lead.evidence > needed / 2:
            is_near = lead.delay <= NEAR_LAGS and weighing.best is weighing.window
            is_in_doubt = is_near and lead.evidence < BEYOND_DOUBT_BITS
            lead = lead._replace(
                surprise_z=max(surprise_z(weighing.sums, layout.reach, lag) for lag in layout.lags)
                if is_in_doubt
                else math.inf,
                bits_alone=layout.given and linear_test(layout).bits_without_given(weighing.sums),
            )
        rivals = []
        if bent := model.bent.get(target):
            rival = self._sized(bent.weigh()[0], math.inf)
            form: Form = "spread" if bent.specifications[0].target.filter else "curve"
            rivals += [rival._replace(evidence=rival.evidence - model.price(target), form=form)]
        if carried := self._carried[target]:
            rivals += [carried.lead(self._settings, self.rows)]
        for rival in rivals:
            lead = rival if rival.evidence > max(lead.evidence, 0) else lead
        # Evidence that once passed stands until half of it is lost, so that a verdict does not
        # flicker. An e-value's largest value so far is as valid as its present one.
        if needed / 2 < lead.evidence <= needed < self._held[target]:
            lead = lead._replace(evidence=self._held[target])
        return lead._replace(
            needs_rhythm=findings.rhythms.needed_by[target],
            is_interpolated=findings.interpolated[1 - target],
        )

    def link(self, target: int, lead: Lead) -> Fields:
        model, weighings, decision = self._judged
        watch, weighing = model.straight.watches[target], weighings[target]
        if lead.form != "straight" and target in model.bent:
            watch, weighing = model.bent[target].watches[0], model.bent[target].weigh()[0]
        found, mechanism, straight = (
            weighing.best,
            watch.mechanism,
            model.straight.mechanisms[target],
        )
        # After a drift it is the new link that is described, once there is one to describe.
        is_current = not mechanism.spans_a_drift or watch.kind != "none"
        is_renewed = mechanism.spans_a_drift and is_current
        sums = mechanism.regime_sums() if is_renewed else weighing.sums
        profile = lag_profile(
            sums if mechanism is straight else weighings[target].sums, straight.layout.reach
        )
        if not lead.passes:
            return {"profile": profile}
        together = mechanism is straight and decision.case.shared.evidence > lead.needed
        fields = response_fields(mechanism, sums, found.inflation, together)
        if mechanism is not straight or lead.form != "straight":
            fitted: int = lead.delay if mechanism is straight else fields.get("delay", lead.delay)
            delay = min(fitted, len(profile))
            profile[delay - 1] = max(profile[delay - 1], lead.bits)
            fields = {"delay": delay, "onset": min(fields.get("onset", delay), delay)}
        elif "delay" in fields:
            fields["delay"] = clearest_lag(profile, fields["delay"], found.rows)
            fields["onset"] = min(fields["onset"], fields["delay"])
        if not is_current:
            fields |= self._as_last_told(watch.direction)
        wanted = ("delay", "onset") * bool(lead.delay) + IN_UNITS * is_current
        return {name: fields[name] for name in wanted if name in fields} | {
            "profile": profile,
            "bits_interval": bits_interval(lead.bits, found),
        }

    def _as_last_told(self, direction: str) -> Fields:
        """Until the new link can be fitted, the drift's own first figure is the best there is."""
        last = list(self.drifts)[-2:]
        delay = next((d.delay_after for d in reversed(last) if d.direction == direction), None)
        return {"delay": delay, "onset": delay} if delay else {}

    def oddities(self) -> Oddities:
        model = self._judged.model
        into_x, rhythms = model.straight.mechanisms[X], model.findings.rhythms
        return Oddities(
            rhythms.seen,
            rhythms.unhandled,
            schedule=max((r.period for r in into_x.specification.schedules), default=None),
            constant=tuple((into_x.gates["record"][:2] == 0).tolist()),
            frozen=tuple(into_x.frozen_rows()[:2]),
            wild_values=model.wild_values,
            former=self._watch.former if self._watch.warden.open else None,
        )

    def workings(self, target: int) -> list[str]:
        model = self._judged.model
        lines = margin_lines("A straight link", model.straight, target)
        if bent := model.bent.get(target):
            lines += margin_lines("A link that is not straight", bent, 0, model.price(target))
        return lines

    @property
    def restarts(self) -> Sequence[tuple[int, str]]:
        return self._judged.model.findings.restarts

    def dump(self) -> State:
        own = {"changed_at": self._changed_at, "held": self._held, "carried": self._carried}
        return super().dump() | self._model.dump() | self._watch.dump() | own

    def load(self, state: State) -> None:
        super().load(state)
        self._model.load(state)
        self._watch.load(state)
        self._changed_at = count(state["changed_at"], self.rows)
        self._held = list(msgspec.convert(state["held"], tuple[float, float]))
        self._carried = msgspec.convert(state["carried"], tuple[Carried | None, Carried | None])
        if self._model.record.rows != self.rows:
            raise ValueError("the parts disagree on the number of rows")
