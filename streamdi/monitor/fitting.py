"""A pair's forecasts on one set of columns: refitted on a schedule, weighed, and watched."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats
from streamdi.ctw import X, Y
from streamdi.forecast import (
    NEAR_LAGS,
    Columns,
    Cycle,
    PairForecast,
    behind_for,
    clearest_lag,
    lag_profile,
)
from streamdi.inference import (
    DOMINANCE,
    STREAMS,
    Drift,
    ForecastRecipe,
    ResponseWatch,
    Standing,
    Weighed,
    linear_test,
)
from streamdi.monitor.engine import Analysis

_LONGEST_REFIT_STRIDE = 2048
_OPENING_ROWS = 256  # of a record, from which a new start takes its first coefficients


class Weighing(NamedTuple):
    """Each is by target."""

    sums: Floats
    """The window's."""
    window: list[Weighed]
    regime: list[Weighed]
    """Of the rows since the last drift, if the window holds one."""


class Fitting:
    def __init__(
        self, recipe: ForecastRecipe, analysis: Analysis, columns: Columns, first_row: int = 0
    ) -> None:
        self.forecast = PairForecast(columns, analysis.window, first_row)
        self.tests = [linear_test(recipe, columns, target) for target in (X, Y)]
        self.watch = ResponseWatch(analysis.false_alarm_every)
        self._needed = -math.log2(analysis.alpha)

    @property
    def next_refit(self) -> int:
        """Four times in each doubling of the regime, and at each of the window's blocks."""
        forecast = self.forecast
        age = forecast.rows - forecast.regime_start
        stride = min(1 << max((age // 8).bit_length(), 5), _LONGEST_REFIT_STRIDE)
        if 2 * stride >= forecast.block_rows:
            return int(forecast.block_end)
        return int(min(forecast.regime_start + (age // stride + 1) * stride, forecast.block_end))

    @property
    def cycles_as_tracked(self) -> tuple[Cycle, ...]:
        pairs = zip(self.forecast.columns.cycles, self.forecast.periods, strict=True)
        return tuple(c._replace(period=period) if c.tracked else c for c, period in pairs)

    def _weigh(self, sums: Floats) -> list[Weighed]:
        return [test.weigh(of_target) for test, of_target in zip(self.tests, sums, strict=True)]

    def weigh(self) -> Weighing:
        forecast = self.forecast
        sums = forecast.window_sums()
        window = self._weigh(sums)
        regime = self._weigh(forecast.regime_sums()) if forecast.spans_a_drift else window
        return Weighing(sums, window, regime)

    def refit(self, is_watched: bool) -> tuple[Weighing, list[Drift]]:
        """Refit the forecasts and, if their responses are what `is_watched`, arm the sentries."""
        forecast = self.forecast
        forecast.settle()
        weighing = self.weigh()
        lately = weighing.regime
        together = min(lately[X].present, lately[Y].present) > self._needed
        standings = []
        # A full window changes slowly, so every other block will do.
        is_due = (
            forecast.rows % (2 * forecast.block_rows) != forecast.block_rows
            or forecast.spans_a_drift
        )
        for target, found in enumerate(lately):
            if is_due and not self.watch.is_suspicious(forecast, target):
                forecast.refit(target, together, found.past > 0, found.unevenness)
            standing = self._standing(found, lately[1 - target], together)
            standings.append(standing if is_watched else Standing("echo"))
        return weighing, self.watch.stand(forecast, standings)

    def _standing(self, found: Weighed, other: Weighed, together: bool) -> Standing:
        evidence = min(found.past, found.beyond_present) if together else found.past
        # A link that has only just shown is not known well enough to see it change.
        if evidence > 2 * self._needed:
            is_echo = other.past_bits > DOMINANCE * found.past_bits
            return Standing("echo" if is_echo else "lagged", found.past_bits, found.lag)
        is_led = min(other.past, other.beyond_present) > self._needed
        return Standing("same_step", found.present_bits) if together and not is_led else Standing()

    def far_lags(self, lately: list[Weighed], recorded_rows: int) -> tuple[int, int] | None:
        """Where the far blocks should move to, if a link has shown at a lag that no block holds."""
        columns = self.forecast.columns
        lags = list(columns.far_lags)
        for target, found in enumerate(lately):
            # Going back forgets all but the record, and that must be enough to find the link again.
            recorded = found.past * min(recorded_rows / max(found.rows, 1), 1)
            if not (recorded > 2 * self._needed and found.past > lately[1 - target].past):
                continue
            profile = lag_profile(self.forecast.regime_sums(target), columns.reach)
            lag = clearest_lag(profile, found.lag, found.rows)
            if not any(0 < lag - behind < NEAR_LAGS for _, behind in columns.blocks_of(1 - target)):
                lags[1 - target] = max(behind_for(lag), NEAR_LAGS)
        return (lags[X], lags[Y]) if tuple(lags) != columns.far_lags else None

    def catch_up(self, rows: Floats, is_watched: bool, span: int | None = None) -> None:
        """Before any row: go through those of a record, whose drifts were told the first time.

        `span` is how many rows the periods were estimated on, if not all.
        """
        forecast = self.forecast
        end = forecast.rows + len(rows)
        forecast.prime(rows[:_OPENING_ROWS], span or end)
        scratch = np.empty((len(rows), STREAMS), np.int16)
        while (left := end - forecast.rows) > 0:
            refit_at = self.next_refit
            forecast.run(rows[-left:][: refit_at - forecast.rows], scratch)
            if forecast.is_alarmed:
                self.watch.review(forecast)
            if forecast.rows == refit_at:
                self.refit(is_watched)


def evidence_in(
    recipe: ForecastRecipe, analysis: Analysis, columns: Columns, rows: Floats
) -> list[float]:
    """For a lead, by target, from these rows alone."""
    fitting = Fitting(recipe, replace(analysis, window=None), columns)
    fitting.catch_up(rows, is_watched=False)
    return [found.past for found in fitting.weigh().window]
