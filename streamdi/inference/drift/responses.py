"""Drift between numbers: an event means that one signal's response to another has changed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamdi.forecast import Mechanism
from streamdi.inference.drift.episodes import (
    CLEAR_ERROR,
    LEAST_CHANGE,
    Standing,
    could_have_shown,
    described,
    episode,
    is_lost,
    refit,
)
from streamdi.inference.drift.event import Direction, Drift
from streamdi.inference.drift.refits import GONE, ROWS_TO_RULE_OUT_A_LINK, Rescaled

ROWS_TO_SEE_A_MOVE = 20
"""Before this, a link that moved looks like one that stopped."""
_PATIENCE = 128
_OVERDUE_BITS = 60.0  # that the old link would have won by now: four times what shows a link
_MISFIT = 1.5  # times the earlier misses


@dataclass
class WatchState:
    standing: Standing = Standing()  # noqa: RUF009
    absent_since: int = 0
    raised_at: int = 0
    may_follow: bool = False
    """Whether the regime began when the link the other way was lost."""
    awaited_bits: float = 0.0
    """Of a link from before the regime that was not said to have changed, until it shows again."""


class Review(NamedTuple):
    found: Rescaled
    volatility: float
    """The source's over those rows, as a share of the usual."""
    has_changed: bool
    is_lost: bool

    @property
    def is_clear(self) -> bool:
        return self.found.rows >= ROWS_TO_SEE_A_MOVE and self.found.error < CLEAR_ERROR


class ResponseWatch:
    """Arms one mechanism's sentry, and reviews its alarms."""

    def __init__(self, mechanism: Mechanism, direction: Direction, false_alarm_every: int) -> None:
        self.mechanism, self.direction, self.state = mechanism, direction, WatchState()
        # A fitted curve is never exact, and misfits as the source moves along it.
        is_bent = any(source.curve for source in mechanism.specification.sources)
        self.needed, self._sentry = math.log(false_alarm_every) * (1 + is_bent), mechanism.sentry

    @property
    def kind(self) -> str:
        return self.state.standing.kind

    @property
    def is_suspicious(self) -> bool:
        """While this holds the forecast must not be refitted, or it would learn the change."""
        return bool(self._sentry["peak"] > self.needed / 2)

    @property
    def is_alarmed(self) -> bool:
        return bool(0 < self._sentry["limit"] < self._sentry["peak"])

    @property
    def age(self) -> int:
        return self.mechanism.rows - self.mechanism.regime_start

    def stand(self, standing: Standing, alert_present: bool = False) -> None:
        """At each refit."""
        if self.is_suspicious:
            return
        self.state.standing, sentry = standing, self._sentry
        if standing.kind in ("lagged", "echo"):
            self.state.absent_since = self.mechanism.rows
        is_watched = self.age >= ROWS_TO_RULE_OUT_A_LINK and standing.kind in (
            "lagged",
            "same_step",
        )
        # A young response is as far out as the noise in a review.
        youth = 2 * ROWS_TO_RULE_OUT_A_LINK / max(self.age, 1)
        sentry["wander"] = max(sentry["scores"] / (sentry["information"] + 1e-9), 1 + youth)
        sentry["limit"], sentry["alert_present"] = self.needed * is_watched, alert_present
        sentry["alert"] = standing.kind in ("none", "same_step")
        if not is_watched:
            self._quieten()

    def overdue(self, standing: Standing) -> list[Drift]:
        """A link that has not come back since the regime began."""
        state, age, mechanism = self.state, self.age, self.mechanism
        if standing.kind != "none":
            state.awaited_bits = 0.0
        elif age >= 2 * ROWS_TO_RULE_OUT_A_LINK and age * state.awaited_bits > _OVERDUE_BITS:
            bits, state.awaited_bits = state.awaited_bits, 0.0
            if could_have_shown(mechanism, age):
                since = mechanism.rows - 1, mechanism.regime_start
                return [Drift(self.direction, "vanished", *since, bits, 0.0, gain_after=0.0)]
        return []

    def refitted(self, rows: int) -> tuple[Rescaled, float]:
        """The response to that source whose change would explain most."""
        tried = [(refit(self.mechanism, blocks, rows), blocks) for blocks in self.mechanism.sources]
        found, self._blocks = max(tried, key=lambda entry: entry[0][0].nats)
        return found

    @property
    def _episode(self) -> int:
        return episode(self.mechanism.rows - int(self._sentry["onset"]))

    @property
    def _waited(self) -> int:
        return self.mechanism.rows - self.state.raised_at

    def review(self) -> Review:
        """While it `is_alarmed`."""
        self.state.raised_at = self.state.raised_at or self.mechanism.rows
        found, volatility = self.refitted(self._episode)
        is_other = bool(found.shift) or abs(found.scale - 1) > LEAST_CHANGE
        has_changed = found.nats > self.needed and is_other
        return Review(found, volatility, has_changed, is_lost(self._sentry["lost"], found))

    def concludes(self, review: Review, is_clear: bool) -> bool:
        """If not, the alarm is put off or dismissed."""
        waited, now = self._waited, self.mechanism.rows
        if (review.has_changed or review.is_lost) and (is_clear or waited >= _PATIENCE / 2):
            return True
        if waited < _PATIENCE * (4 if abs(review.found.scale) < GONE else 1):
            forecaster = self.mechanism.forecaster
            forecaster.review_at = min(forecaster.review_at, now + max(4, waited // 4))
            return False
        # The forecast misfits for some other reason. If it does so badly, it is learned anew.
        misses, rows = np.abs(np.nan_to_num(self.mechanism.trail()[1])), self._episode
        bar = _MISFIT * math.sqrt(self._sentry["wander"])  # a link that wanders has such spells
        if len(misses) > rows and misses[-rows:].mean() > bar * misses[:-rows].mean():
            self.begin_afresh(told=False)
        self.state.raised_at = 0
        self._quieten(forget=self._sentry["lost"] > 1)
        return False

    def described(self, found: Rescaled) -> Drift:
        """What was last `refitted`."""
        return described(self.mechanism, self._blocks, self.direction, self.state.standing, found)

    def begin_afresh(self, told: bool) -> None:
        self.mechanism.start_regime()
        was, since = self.state.standing, self.state.absent_since
        awaited = was.bits * (was.kind == "lagged" and not told)
        since = self.mechanism.rows if was.kind in ("lagged", "echo") else since
        self.state, self._sentry["limit"] = WatchState(absent_since=since, awaited_bits=awaited), 0
        self._quieten(forget=True)

    def _quieten(self, forget: bool = False) -> None:
        """With `forget`, how well the link shows is learned anew."""
        sentry = self._sentry
        sentry["agreements"][:, : None if forget else 1] = 0
        sentry["sums"], sentry["starts"] = 0, self.mechanism.rows
        sentry["peak"] = sentry["lost"] = 0
