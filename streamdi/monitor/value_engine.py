"""The engine for numbers: when the model is checked, and what is concluded from it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from streamdi._state import State, count
from streamdi.ctw import X, Y
from streamdi.forecast import (
    NEAR_LAGS,
    clearest_lag,
    lag_profile,
    surprise_bits,
    surprise_z,
)
from streamdi.inference import (
    BEYOND_DOUBT_BITS,
    DOMINANCE,
    Decision,
    Drift,
    ForecastRecipe,
    Lead,
    Part,
    Shared,
    TimeOrder,
    decide,
    forecast_lead,
    held_evidence,
    p_value,
)
from streamdi.monitor.engine import LONGEST_STRIDE, Analysis, Clock, Engine, Fields, Oddities
from streamdi.monitor.fitting import Weighing
from streamdi.monitor.units import IN_UNITS, bits_interval, response_fields
from streamdi.monitor.value_model import ValueModel
from streamdi.prepare import (
    WARM_UP,
    RowCutter,
    Rows,
)

_BY_TARGET = (X, Y)


class ValueEngine(Engine):
    def __init__(
        self, recipe: ForecastRecipe, analysis: Analysis, clock: Clock, cutter: RowCutter
    ) -> None:
        super().__init__(analysis, clock)
        self._model = ValueModel(recipe, analysis, clock, cutter)
        self._changed_at = 0
        """The row of the latest check that found a new verdict."""
        self._needed = -math.log2(analysis.alpha)

    def _next_check(self) -> int:
        model = self._model
        self._search_at, self._refit_at = model.record.next_search, model.fitting.next_refit
        self._look_at = model.record.next_search_after(self._changed_at)
        return min(
            (self.rows // LONGEST_STRIDE + 1) * LONGEST_STRIDE, self._look_at, self._refit_at
        )

    def _present(self, rows: Rows) -> NDArray[np.bool_]:
        return rows.symbols.min(axis=1) >= 0 if self._model.given else super()._present(rows)

    def feed(self, rows: Rows) -> None:
        if rows.opening and rows.values is not None:
            self._model.prime(rows.values[: rows.opening], rows.times[: rows.opening])
        super().feed(rows)

    def _digest(self, rows: Rows, part: slice) -> list[Drift]:
        assert rows.values is not None
        drifts = self._model.take(rows.values[part], rows.symbols[part, :2], rows.times[part])
        self.rows = self._model.rows
        return drifts

    def _microseconds_of(self, row: int) -> int:
        return self._model.record.time_of(row)

    def _check(self) -> Decision | None:
        weighing = self._keep_up()
        # Only a new verdict is told with its confidence.
        decision = self._decide(weighing, with_doubts=False)
        if decision.verdict != self._verdict:
            decision = self._decide(weighing)
        is_due = self._is_new(decision) or self.rows == self._look_at
        if is_due and any(map(self._rests_on_trees, _BY_TARGET)):
            decision = self._beside_spreads()
        # The opening rows come all at once, and a verdict on a part of them is no news.
        if self.rows < WARM_UP:
            return None
        if decision.verdict != "none" == self._verdict:
            decision = self._after_a_second_look(decision)
        if self._is_new(decision):
            self._changed_at = self.rows
        self._model.held = [lead.evidence for lead in (decision.y_to_x, decision.x_to_y)]
        self._watch_a_curved_link()
        return decision

    def _is_new(self, decision: Decision) -> bool:
        return decision.verdict not in ("none", self._verdict)

    def _keep_up(self) -> Weighing:
        """Make the searches and the refit that are due at this row."""
        model = self._model
        if self.rows == self._search_at:
            model.allow_for_cycles()
            model.allow_for_given()
        elif self.rows == self._look_at:
            model.allow_for_cycles(only_new=True)
        if self.rows != self._refit_at:
            return model.fitting.weigh()
        weighing, drifts = model.fitting.refit(not model.symbol_watch)
        self._announce(drifts)
        if far_lags := model.fitting.far_lags(weighing.regime, model.record.size):
            model.go_back(far_lags=far_lags)
        return model.fitting.weigh() if drifts or far_lags else weighing

    def _beside_spreads(self) -> Decision:
        model = self._model
        is_slight = max(map(model.trees.evidence, _BY_TARGET)) < BEYOND_DOUBT_BITS
        model.allow_for_spreads(is_slight and self.rows == self._search_at)
        return self.decision()

    def _after_a_second_look(self, first: Decision) -> Decision:
        """A first verdict may be a cycle, or a given signal's curve, new since the last search."""
        model = self._model
        is_in_doubt = max(first.x_to_y.evidence, first.y_to_x.evidence) < BEYOND_DOUBT_BITS
        may_be_young = is_in_doubt and model.is_all_recorded
        if may_be_young or self.rows != self._search_at:
            model.allow_for_cycles(may_be_young, only_new=not model.is_all_recorded)
        model.allow_for_given(before_verdict=True)
        return self.decision()

    def _watch_a_curved_link(self) -> None:
        model = self._model
        if model.forecast.spans_a_drift or model.symbol_watch:
            return
        if any(
            model.held[target] > 2 * self._needed
            and model.trees.bits(target) > DOMINANCE * self._weighed[target].past_bits
            for target in _BY_TARGET
        ):
            model.watch_symbols()

    def _rests_on_trees(self, target: int) -> bool:
        return self._model.trees.evidence(target) > max(self._weighed[target].past, self._needed)

    def decision(self) -> Decision:
        return self._decide(self._model.fitting.weigh())

    def _decide(self, weighing: Weighing, with_doubts: bool = True) -> Decision:
        model = self._model
        a, forecast, tests = self._analysis, model.forecast, model.fitting.tests
        # Across a change a link can cancel itself out, and then only its new form shows.
        sums, window, regime = weighing
        weighed = [max(pair, key=lambda w: w.past) for pair in zip(window, regime, strict=True)]
        sized = regime if a.reset_on_drift else weighed
        present = min(weighed[X].present, weighed[Y].present)
        shared = Shared((p_value(present),), (sized[X].present_bits + sized[Y].present_bits) / 2)
        leads = []
        for target, found in enumerate(weighed):
            bits = sized[target].past_bits
            if a.estimator == 1:
                bits = max(sized[target].past, 0) / max(sized[target].rows, 1)
            curved = Part(model.trees.evidence(target), model.trees.bits(target), 0)
            lead = forecast_lead(
                Part(found.past, bits, found.lag),
                sized[target].beyond_present_bits,
                curved,
                shared.bits,
            )
            evidence = held_evidence(lead.evidence, model.held[target], a.alpha)
            delay = lead.delay or (model.trees.delay(target, 0.5).peak if evidence > 0 else 0)
            if model.cycles and lead.delay and evidence > self._needed:
                won = surprise_bits(sums[target], forecast.columns.reach)
                lead = lead._replace(surprise_bits=won)
            # A table of spreads is never exact, and the trees can win a little from what it misses.
            is_slight = model.spreads is not None and curved.evidence < BEYOND_DOUBT_BITS
            if model.inputs.needs_schedule[target] if found.past > curved.evidence else is_slight:
                lead = lead._replace(surprise_bits=0)
            is_in_doubt = max(self._needed, 2 * curved.evidence) < found.past < BEYOND_DOUBT_BITS
            if is_in_doubt and found.lag <= NEAR_LAGS and found is window[target]:
                lead = lead._replace(surprise_z=surprise_z(sums[target], forecast.columns.reach))
            if model.given and evidence > self._needed:
                lead = lead._replace(bits_alone=tests[target].bits_without_given(sums[target]))
            leads.append(lead._replace(evidence=evidence, p_value=p_value(evidence), delay=delay))
        if a.x_first:
            leads[Y] = leads[Y]._replace(bits=leads[Y].bits + shared.bits)
        self._weighed, self._together = weighed, shared.p_value < a.alpha

        def time_order() -> TimeOrder | None:
            if not (with_doubts or leads[X].stands_in or leads[Y].stands_in):
                return None
            strongest = Y if leads[Y].evidence > leads[X].evidence else X
            if not self._is_linear(strongest) or weighed[strongest].lag > NEAR_LAGS:
                return None
            of_x, of_y = (tests[t].bits_each_way_in_time(sums[t]) for t in _BY_TARGET)
            return TimeOrder(of_y[0] - of_x[0], of_y[1] - of_x[1])

        return decide(
            leads[Y], leads[X], shared, a.alpha, a.x_first, False, self.samples, time_order
        )

    def _is_linear(self, target: int) -> bool:
        model = self._model
        is_new = (
            model.forecast.spans_a_drift and model.watch.has_link(target) and not model.symbol_watch
        )
        return is_new or self._weighed[target].past >= model.trees.evidence(target)

    def link(self, target: int, lead: Lead) -> Fields:
        model = self._model
        forecast, alpha = model.forecast, self._analysis.alpha
        # After a drift it is the new link that is described, once there is one to describe.
        is_current = not forecast.spans_a_drift or model.watch.has_link(target)
        is_renewed = forecast.spans_a_drift and is_current
        sums = forecast.regime_sums(target) if is_renewed else forecast.window_sums(target)
        profile = lag_profile(sums, forecast.columns.reach)
        if lead.p_value >= alpha:
            return {"profile": profile}
        if not self._is_linear(target) and lead.delay:
            curved = model.trees.profile(target)
            profile[: len(curved)] = np.maximum(profile[: len(curved)], curved)
            return {"profile": profile, "onset": model.trees.delay(target, alpha).onset}
        found = self._weighed[target]
        fields = response_fields(forecast, sums, target, found.unevenness, self._together)
        if "delay" in fields:
            fields["delay"] = clearest_lag(profile, fields["delay"], found.rows)
            fields["onset"] = min(fields["onset"], fields["delay"])
        if not is_current:
            fields |= self._as_last_told(target)
        wanted = ("delay", "onset") * bool(lead.delay) + IN_UNITS * (
            is_current and not any(model.are_text)
        )
        return {name: fields[name] for name in wanted if name in fields} | {
            "profile": profile,
            "bits_interval": bits_interval(lead.bits, found),
        }

    def _as_last_told(self, target: int) -> Fields:
        """Until the new link can be fitted, the drift's own first figure is the best there is."""
        direction, last = "x_to_y" if target == Y else "y_to_x", list(self.drifts)[-2:]
        delay = next((d.delay_after for d in reversed(last) if d.direction == direction), None)
        return {"delay": delay, "onset": delay} if delay else {}

    def oddities(self) -> Oddities:
        model = self._model
        return Oddities(
            tuple(model.cycles),
            model.unhandled,
            schedule=model.inputs.schedule_period or None,
            constant=tuple(model.forecast.constant),
            wild_values=model.wild_values,
        )

    def dump(self) -> State:
        return super().dump() | self._model.dump() | {"changed_at": self._changed_at}

    def load(self, state: State) -> None:
        super().load(state)
        self._model.load(state)
        self._changed_at = count(state["changed_at"], self.rows)
        if self._model.rows != self.rows:
            raise ValueError("the parts disagree on the number of rows")
