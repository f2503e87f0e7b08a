"""Drift between numbers: an event means that one signal's response to the other has changed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from streamdi._state import State
from streamdi.forecast import KEPT_SURPRISES, PairForecast
from streamdi.inference.drift.episodes import (
    ACTIVE,
    CLEAR_ERROR,
    DIRECTIONS,
    LEAST_CHANGE,
    Standing,
    could_have_shown,
    described,
    episode,
    is_lost,
    is_mostly_lost,
    refit,
    reversal,
)
from streamdi.inference.drift.event import Drift
from streamdi.inference.drift.refits import (
    GONE,
    LEAST_ROWS,
    ROWS_TO_RULE_OUT_A_LINK,
    Rescaled,
    Turn,
    arrival,
    turn,
)

_PATIENCE = 128
_ROWS_TO_SEE_A_MOVE = 20  # before this, a link that moved looks like one that stopped
_TURNED_NATS = 8.0  # chance gives this once in about a thousand losses of a link
_OVERDUE_BITS = 60.0  # that the old link would have won by now: four times what shows a link
_MISFIT = 1.5  # times the earlier misses
_YOUNG_ROWS = 200  # a response fitted on so few is as far out as the noise in a review
_REST_AFTER_NOTHING = 48


@dataclass
class _Link:
    standing: Standing = Standing()  # noqa: RUF009
    absent_since: int = 0
    raised_at: int = 0
    may_follow: bool = False
    """Whether the regime began when the link the other way was lost."""
    awaited_bits: float = 0.0
    """Of a link from before the regime that was not said to have changed, until it shows again."""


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
        for target, standing in enumerate(standings):
            if drifts := self._news(forecast, target, standing):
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
        return []

    def _news(self, forecast: PairForecast, target: int, standing: Standing) -> list[Drift]:
        """A link that has come, or has not come back, without any alarm."""
        link, age = self._links[target], forecast.rows - forecast.regime_start
        was, since = link.standing.kind, (forecast.rows - 1, forecast.regime_start)
        if standing.kind != "none":
            link.awaited_bits = 0.0
        elif age >= _YOUNG_ROWS and age * link.awaited_bits > _OVERDUE_BITS:
            bits, link.awaited_bits = link.awaited_bits, 0.0
            if could_have_shown(forecast, target, age):
                return [Drift(DIRECTIONS[target], "vanished", *since, bits, 0.0, gain_after=0.0)]
        if standing.kind == "lagged" and was in ("none", "same_step"):
            if link.may_follow and 2 * age < forecast.regime_start - link.absent_since:
                # It shows on far fewer rows than it failed to show on before.
                link.may_follow, link.absent_since = False, forecast.rows
                new = Drift(DIRECTIONS[target], "appeared", *since, 0.0, standing.bits)
                return [replace(new, delay_after=standing.lag, reversal=True)]
            return self._look_for_arrival(forecast, target, standing.lag)
        if standing.kind == "same_step" and was == "none" and target:
            return self._look_for_arrival(forecast, target, 0)
        return []

    def review(self, forecast: PairForecast) -> list[Drift]:
        """When the forecaster has stopped for an alarm."""
        forecast.review_at = forecast.rows + _REST_AFTER_NOTHING
        # The jump hid a real change. Levels across it are out by that, which biases a gain. With no
        # link there is no gain to save, and young forecasts would only risk a false verdict.
        if forecast.take_new_zero() and any(map(self.has_link, (0, 1))):
            self._begin_afresh(forecast)
            return []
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
        now, direction = forecast.rows - 1, DIRECTIONS[target] if lag else "same_step"
        began, bits = now + 1 - found.rows, (found.bits_before, found.bits_after)
        new = Drift(direction, "appeared", now, began, *bits, delay_after=lag)
        old = self._beside(forecast, 1 - target, found.rows)
        self._begin_afresh(forecast, told=[1 - target] * bool(old))
        self._links[target].absent_since = forecast.rows
        if old and lag and is_mostly_lost(old):
            return reversal(old, lag, new.bits_after)
        return [old, new] if old else [new]

    def _beside(self, forecast: PairForecast, target: int, rows: int) -> Drift | None:
        """Whether this link changed along with the other, which a new regime would hide."""
        if self._links[target].standing.kind != "lagged":
            return None
        found, _ = refit(forecast, target, episode(rows))
        has_changed = found.nats > self._needed / 3 and abs(found.scale - 1) > LEAST_CHANGE
        has_changed |= found.is_mostly_lost
        return (
            described(forecast, target, self._links[target].standing, found)
            if has_changed
            else None
        )

    def _review_response(self, forecast: PairForecast, target: int) -> list[Drift]:
        link, now = self._links[target], forecast.rows
        link.raised_at = link.raised_at or now
        waited = now - link.raised_at
        since = now - int(forecast.sentry(target, "onset"))
        rows = episode(since)
        found, unrest = refit(forecast, target, rows)
        has_changed = found.nats > self._needed and (
            found.shift or abs(found.scale - 1) > LEAST_CHANGE
        )
        if has_changed and link.standing.kind == "same_step":
            # One signal's own change alters a same-step link as seen from one side, but not both.
            mirrored, _ = refit(forecast, 1 - target, max(found.rows, 2 * LEAST_ROWS))
            # A target gone flat under an active source leaves the other side nothing to see.
            has_gone_flat = mirrored.error > 1 and unrest > ACTIVE
            has_changed = mirrored.nats > self._needed / 3 or has_gone_flat
        has_changed = has_changed or is_lost(forecast.sentry(target, "lost"), found)
        is_clear = found.rows >= _ROWS_TO_SEE_A_MOVE and found.error < CLEAR_ERROR
        turned = None
        if has_changed and self._may_turn(target, found):
            turned = turn(*(forecast.trail(s, found.rows)[2] for s in (1 - target, target)))
            # If the link is turning round, the new one is worth waiting for.
            is_clear = turned.nats > _TURNED_NATS or (is_clear and turned.nats < _TURNED_NATS / 2)
        if has_changed and (is_clear or waited >= _PATIENCE / 2):
            return self._conclude(forecast, target, found, turned)
        if waited < _PATIENCE * (4 if abs(found.scale) < GONE else 1):
            forecast.review_at = min(forecast.review_at, now + max(4, waited // 4))
        else:
            self._dismiss(forecast, target, rows)
        return []

    def _may_turn(self, target: int, found: Rescaled) -> bool:
        kinds = [self._links[signal].standing.kind for signal in (target, 1 - target)]
        has_ended = found.is_mostly_lost and not found.shift and found.rows >= _ROWS_TO_SEE_A_MOVE
        return has_ended and kinds[0] == "lagged" != kinds[1]

    def _conclude(
        self, forecast: PairForecast, target: int, found: Rescaled, turned: Turn | None
    ) -> list[Drift]:
        drift = described(forecast, target, self._links[target].standing, found)
        beside = self._beside(forecast, 1 - target, found.rows)
        self._begin_afresh(forecast, told=(0, 1) if beside else (target,))
        if turned and turned.nats > _TURNED_NATS:
            self._links[1 - target].absent_since = forecast.rows
            return reversal(drift, turned.lag, turned.bits)
        if drift.change != "vanished":
            self._links[target].absent_since = forecast.rows
        self._links[1 - target].may_follow = turned is not None
        return [drift, beside] if beside else [drift]

    def _dismiss(self, forecast: PairForecast, target: int, rows: int) -> None:
        """The forecast misfits for some other reason. If it does so badly, it is learned anew."""
        misses = np.abs(np.nan_to_num(forecast.trail(target, KEPT_SURPRISES)[1]))
        # A link that wanders has such spells anyway.
        bar = _MISFIT * math.sqrt(forecast.sentry(target, "wander"))
        if len(misses) > rows and misses[-rows:].mean() > bar * misses[:-rows].mean():
            self._begin_afresh(forecast)
        self._links[target].raised_at = 0
        forecast.quieten(target, forget=forecast.sentry(target, "lost") > 1)

    def _begin_afresh(self, forecast: PairForecast, told: Sequence[int] = ()) -> None:
        forecast.start_regime()
        for target, link in enumerate(self._links):
            if link.standing.kind in ("lagged", "echo"):
                link.absent_since = forecast.rows
            is_awaited = link.standing.kind == "lagged" and target not in told
            link.awaited_bits = link.standing.bits * is_awaited
            link.standing, link.raised_at, link.may_follow = Standing(), 0, False
            forecast.set_sentry(target, limit=0)
            forecast.quieten(target, forget=True)

    def dump(self) -> State:
        return {"links": self._links}

    def load(self, state: State) -> None:
        self._links = list(msgspec.convert(state["links"], tuple[_Link, _Link]))
