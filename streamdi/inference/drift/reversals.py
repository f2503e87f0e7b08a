"""Drift that takes both of a pair's mechanisms to see: a link that appears, or turns round."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamdi.inference.drift.episodes import (
    ACTIVE,
    LEAST_CHANGE,
    Standing,
    episode,
    is_mostly_lost,
    reversal,
)
from streamdi.inference.drift.event import Drift
from streamdi.inference.drift.refits import LEAST_ROWS, arrival, turn
from streamdi.inference.drift.responses import ROWS_TO_SEE_A_MOVE, ResponseWatch

_TURNED_NATS = 8.0  # chance gives this once in about a thousand losses of a link


def news(watch: ResponseWatch, other: ResponseWatch, standing: Standing) -> list[Drift]:
    """At a refit: a link that has come without any alarm."""
    state, mechanism = watch.state, watch.mechanism
    if standing.kind == "lagged" and watch.kind in ("none", "same_step"):
        if state.may_follow and 2 * watch.age < mechanism.regime_start - state.absent_since:
            # It shows on far fewer rows than it failed to show on before.
            state.may_follow, state.absent_since = False, mechanism.rows
            since = mechanism.rows - 1, mechanism.regime_start
            new = Drift(watch.direction, "appeared", *since, 0.0, standing.bits)
            return [replace(new, delay_after=standing.lag, reversal=True)]
        return _arrived(watch, other, standing.lag)
    is_new_tie = standing.kind == "same_step" and watch.kind == "none"
    return _arrived(watch, other, 0) if is_new_tie and watch.direction == "x_to_y" else []


def review_pair(watches: Sequence[ResponseWatch]) -> list[Drift]:
    """When either's forecaster has stopped for an alarm."""
    for watch, other in watches[::-1], watches:
        if watch.is_alarmed and (drifts := _changed(watch, other)):
            return drifts
    for watch, other in watches[::-1], watches:
        sentry, lag = watch.mechanism.sentry, 1 + np.abs(watch.mechanism.recent_products).argmax()
        for tried in [int(lag)] * int(sentry["alert"]) + [0] * int(sentry["alert_present"]):
            if drifts := _arrived(watch, other, tried):
                return drifts
    return []


def _arrived(watch: ResponseWatch, other: ResponseWatch, lag: int) -> list[Drift]:
    now = watch.mechanism.rows
    own = watch.mechanism.trail(now - watch.state.absent_since)[0]
    surprises, misses, changes = other.mechanism.trail(len(own))[:3]
    source = np.nan_to_num(misses)[: max(len(own) - lag, 0)] if lag else surprises
    found = arrival(own[lag:], source, changes[: len(source)])
    if not found or found.nats < watch.needed + math.log(watch.mechanism.layout.reach):
        return []
    direction, bits = watch.direction if lag else "same_step", (found.bits_before, found.bits_after)
    new = Drift(direction, "appeared", now - 1, now - found.rows, *bits, delay_after=lag)
    old = _begin_afresh(watch, other, found.rows)
    watch.state.absent_since = now
    if old and lag and is_mostly_lost(old[0]):
        return reversal(old[0], lag, new.bits_after)
    return [*old, new]


def _begin_afresh(watch: ResponseWatch, other: ResponseWatch, rows: int) -> list[Drift]:
    """Returns any change of the other link along with this one, which a new regime would hide."""
    beside = []
    if other.kind == "lagged":
        found, _ = other.refitted(episode(rows))
        is_other = found.nats > other.needed / 3 and abs(found.scale - 1) > LEAST_CHANGE
        beside = [other.described(found)] if is_other or found.is_mostly_lost else []
    watch.begin_afresh(told=True)
    other.begin_afresh(told=bool(beside))
    return beside


def _changed(watch: ResponseWatch, other: ResponseWatch) -> list[Drift]:
    review = watch.review()
    found, is_clear, turned = review.found, review.is_clear, None
    if review.has_changed and watch.kind == "same_step":
        # One signal's own change alters a same-step link as seen from one side, but not both.
        mirrored, _ = other.refitted(max(found.rows, 2 * LEAST_ROWS))
        # A target gone flat under an active source leaves the other side nothing to see.
        has_gone_flat = mirrored.error > 1 and review.volatility > ACTIVE
        review = review._replace(has_changed=mirrored.nats > watch.needed / 3 or has_gone_flat)
    has_ended = found.is_mostly_lost and not found.shift and found.rows >= ROWS_TO_SEE_A_MOVE
    if (
        (review.has_changed or review.is_lost)
        and has_ended
        and watch.kind == "lagged" != other.kind
    ):
        turned = turn(*watch.mechanism.trail(found.rows)[[3, 2]])
        # If the link is turning round, the new one is worth waiting for.
        is_clear = turned.nats > _TURNED_NATS or (is_clear and turned.nats < _TURNED_NATS / 2)
    if not watch.concludes(review, is_clear):
        if not watch.age:
            other.begin_afresh(told=False)
        return []
    drift = watch.described(found)
    beside = _begin_afresh(watch, other, found.rows)
    if turned and turned.nats > _TURNED_NATS:
        other.state.absent_since = other.mechanism.rows
        return reversal(drift, turned.lag, turned.bits)
    if drift.change != "vanished":
        watch.state.absent_since = watch.mechanism.rows
    other.state.may_follow = turned is not None
    return [drift, *beside]
