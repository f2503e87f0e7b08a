"""Drift between numbers: an event means that one signal's response to the other has changed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from streamdi._state import State
from streamdi.forecast import KEPT_SURPRISES, PairForecast, response_of, source_filter
from streamdi.inference.drift.event import Change, Direction, Drift
from streamdi.inference.drift.refits import (
    GONE,
    LEAST_ROWS,
    ROWS_TO_RULE_OUT_A_LINK,
    Rescaled,
    arrival,
    rescaled,
)

LEAST_CHANGE = 0.1
"""Of the gain. Real links wander by this much, and nobody would want to be woken for it."""
_LONGEST_EPISODE = 600  # rows; with the filter and the shifts, it must fit in what is kept
_FILTER_STEPS, _LATEST_SHIFT = 256, 64
_PATIENCE = 128
_ROWS_TO_SEE_A_MOVE = 20  # before this, a link that moved looks like one that stopped
_MOSTLY_LOST = 0.5  # of the old response
_CLEAR_ERROR = 0.12
_ACTIVE = 0.5  # of a signal's usual unrest
_YOUNG_ROWS = 200  # a response fitted on so few is as far out as the noise in a review
_REST_AFTER_NOTHING = 48

_DIRECTIONS: tuple[Direction, Direction] = ("y_to_x", "x_to_y")


class Standing(NamedTuple):
    """What the present regime shows of the link into one target."""

    kind: Literal["lagged", "same_step", "echo", "none"] = "none"
    bits: float = 0.0
    lag: int = 0


@dataclass
class _Link:
    standing: Standing = Standing()  # noqa: RUF009
    absent_since: int = 0
    raised_at: int = 0


class ResponseWatch:
    """Arms the forecaster's sentries, and reviews their alarms."""

    def __init__(self, false_alarm_every: int) -> None:
        self._needed = math.log(false_alarm_every)
        self._links = [_Link(), _Link()]

    def has_link(self, target: int) -> bool:
        return self._links[target].standing.kind != "none"

    def is_suspicious(self, forecast: PairForecast, target: int) -> bool:
        """While this holds the forecast must not be refitted, or it would learn the change."""
        return forecast.sentry(target, "peak") > self._needed / 2

    def stand(self, forecast: PairForecast, standings: Sequence[Standing]) -> list[Drift]:
        """At each check."""
        drifts = []
        for target, (link, standing) in enumerate(zip(self._links, standings, strict=True)):
            was = link.standing.kind
            if standing.kind == "lagged" and was in ("none", "same_step"):
                drifts += self._look_for_arrival(forecast, target, standing.lag)
            elif standing.kind == "same_step" and was == "none" and target:
                drifts += self._look_for_arrival(forecast, target, 0)
            if drifts:
                return drifts
        age = forecast.rows - forecast.regime_start
        for target, (link, standing) in enumerate(zip(self._links, standings, strict=True)):
            if self.is_suspicious(forecast, target):
                continue
            link.standing = standing
            if standing.kind in ("lagged", "echo"):
                link.absent_since = forecast.rows
            wander = forecast.sentry(target, "scores") / (
                forecast.sentry(target, "information") + 1e-9
            )
            is_watched = age >= ROWS_TO_RULE_OUT_A_LINK and standing.kind in ("lagged", "same_step")
            forecast.set_sentry(
                target,
                limit=self._needed * is_watched,
                wander=max(wander, 1 + _YOUNG_ROWS / max(age, 1)),
                alert=standing.kind in ("none", "same_step"),
                alert_present=target and all(s.kind == "none" for s in standings),
            )
            if not is_watched:
                forecast.quieten(target)
        return drifts

    def review(self, forecast: PairForecast) -> list[Drift]:
        """When the forecaster has stopped for an alarm."""
        forecast.review_at = forecast.rows + _REST_AFTER_NOTHING
        for target in 1, 0:
            limit = forecast.sentry(target, "limit")
            if 0 < limit < forecast.sentry(target, "peak") and (
                drifts := self._review_response(forecast, target)
            ):
                return drifts
        for target in 1, 0:
            lags = [1 + int(np.abs(forecast.recent_products[target]).argmax())]
            for lag in lags * int(forecast.sentry(target, "alert")) + [0] * int(
                forecast.sentry(target, "alert_present")
            ):
                if drifts := self._look_for_arrival(forecast, target, lag):
                    return drifts
        return []

    def _look_for_arrival(self, forecast: PairForecast, target: int, lag: int) -> list[Drift]:
        rows = forecast.rows - self._links[target].absent_since
        own = forecast.trail(target, rows)[0]
        other, misses, changes = forecast.trail(1 - target, rows)
        source = np.nan_to_num(misses)[: max(len(own) - lag, 0)] if lag else other
        found = arrival(own[lag:], source, changes[: len(source)])
        if not found or found.nats < self._needed + math.log(forecast.columns.reach):
            return []
        now, drifts = forecast.rows - 1, []
        # In a reversal the old link ends at the same moment, and a new regime would hide that.
        if self._links[1 - target].standing.kind == "lagged":
            rows = min(max(found.rows + LEAST_ROWS, 3 * LEAST_ROWS), _LONGEST_EPISODE)
            old, _ = self._refit(forecast, 1 - target, rows)
            if old.nats > self._needed / 3 and abs(old.scale - 1) > LEAST_CHANGE:
                drifts.append(self._report(forecast, 1 - target, old))
        self._begin_afresh(forecast)
        self._links[target].absent_since = forecast.rows
        direction = _DIRECTIONS[target] if lag else "same_step"
        began, bits = now + 1 - found.rows, (found.bits_before, found.bits_after)
        return [*drifts, Drift(direction, "appeared", now, began, *bits, delay_after=lag)]

    def _refit(self, forecast: PairForecast, target: int, rows: int) -> tuple[Rescaled, float]:
        """Also returns how much of its usual unrest the source has had over those rows."""
        columns = forecast.columns
        steps = _FILTER_STEPS + columns.far_lags[1 - target]
        response = source_filter(forecast.informed_coefficients(target), columns, target, steps)
        misses = np.nan_to_num(forecast.trail(target, rows)[1])
        changes = forecast.trail(1 - target, KEPT_SURPRISES)[2]
        # The old response begins some steps on, so it can be told that far ahead.
        earliest = max(int((np.abs(response) > 0.1 * np.abs(response).max()).argmax()) - 1, 0)
        padded = np.concatenate([np.zeros(_LATEST_SHIFT), changes, np.zeros(earliest)])
        parts = np.convolve(padded, response - response[-1])[: len(padded)] + response[
            -1
        ] * np.cumsum(padded)
        parts = parts[-(len(misses) + _LATEST_SHIFT + earliest) :]
        found = rescaled(misses, parts, earliest, _LATEST_SHIFT, forecast.sentry(target, "wander"))
        unrest = np.abs(changes[-max(found.rows - 2, 1) :]).mean() / (
            np.abs(changes).mean() + 1e-200
        )
        return found, float(unrest)

    def _review_response(self, forecast: PairForecast, target: int) -> list[Drift]:
        link, now = self._links[target], forecast.rows
        link.raised_at = link.raised_at or now
        waited = now - link.raised_at
        since = now - int(forecast.sentry(target, "onset"))
        rows = min(max(since + LEAST_ROWS, 3 * LEAST_ROWS), _LONGEST_EPISODE)
        found, unrest = self._refit(forecast, target, rows)
        has_changed = found.nats > self._needed and (
            found.shift or abs(found.scale - 1) > LEAST_CHANGE
        )
        if has_changed and link.standing.kind == "same_step":
            # One signal's own change alters a same-step link as seen from one side, but not both.
            mirrored, _ = self._refit(forecast, 1 - target, max(found.rows, 2 * LEAST_ROWS))
            # A target gone flat under an active source leaves the other side nothing to see.
            has_gone_flat = mirrored.error > 1 and unrest > _ACTIVE
            has_changed = mirrored.nats > self._needed / 3 or has_gone_flat
        # A noisier target also agrees less with its source, but its response is as large as ever.
        has_changed = has_changed or (forecast.sentry(target, "lost") > 1 and found.scale < _MOSTLY_LOST)
        is_clear = found.rows >= _ROWS_TO_SEE_A_MOVE and found.error < _CLEAR_ERROR
        if has_changed and (is_clear or waited >= _PATIENCE / 2):
            return [self._report(forecast, target, found)]
        if waited < _PATIENCE * (4 if abs(found.scale) < GONE else 1):
            forecast.review_at = min(forecast.review_at, now + max(4, waited // 4))
        else:
            self._dismiss(forecast, target, rows)
        return []

    def _dismiss(self, forecast: PairForecast, target: int, rows: int) -> None:
        """The forecast misfits for some other reason. If it does so badly, it is learned anew."""
        misses = np.abs(np.nan_to_num(forecast.trail(target, KEPT_SURPRISES)[1]))
        if len(misses) > rows and misses[-rows:].mean() > 1.5 * misses[:-rows].mean():
            self._begin_afresh(forecast)
        self._links[target].raised_at = 0
        forecast.quieten(target, forget=forecast.sentry(target, "lost") > 1)

    def _report(self, forecast: PairForecast, target: int, found: Rescaled) -> Drift:
        link, now = self._links[target], forecast.rows - 1
        is_lagged = link.standing.kind == "lagged"
        drift = Drift(
            _DIRECTIONS[target] if is_lagged else "same_step",
            _described(found),
            now,
            now + 1 - found.rows,
            link.standing.bits,
            found.bits,
        )
        before = response_of(forecast.informed_coefficients(target), forecast.columns, target)
        self._begin_afresh(forecast)
        if drift.change != "vanished":
            link.absent_since = forecast.rows
        if not (is_lagged and before.peak):
            return drift
        gain = None if before.gain is None else before.gain * forecast.unit_ratio(target)
        if drift.change == "vanished":
            return replace(drift, gain_before=gain, gain_after=0.0, delay_before=before.peak)
        is_known = gain is not None and found.error < _CLEAR_ERROR * max(abs(found.scale), 1)
        return replace(
            drift,
            gain_before=gain,
            gain_after=gain * found.scale if gain and is_known else None,
            delay_before=before.peak,
            delay_after=before.peak + found.shift,
        )

    def _begin_afresh(self, forecast: PairForecast) -> None:
        forecast.start_regime()
        for target, link in enumerate(self._links):
            if link.standing.kind in ("lagged", "echo"):
                link.absent_since = forecast.rows
            link.standing, link.raised_at = Standing(), 0
            forecast.set_sentry(target, limit=0)
            forecast.quieten(target, forget=True)

    def dump(self) -> State:
        return {"links": self._links}

    def load(self, state: State) -> None:
        self._links = list(msgspec.convert(state["links"], tuple[_Link, _Link]))


def _described(found: Rescaled) -> Change:
    if found.shift:
        return "changed_form"
    if abs(found.scale) < max(2.5 * found.error, 1.5 * LEAST_CHANGE):
        return "vanished"
    return "changed_form" if found.scale < 0 else "weakened" if found.scale < 1 else "strengthened"
