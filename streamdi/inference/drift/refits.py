"""The second stage of drift between numbers: what do the latest rows say of the link?

Only the source's own values are used to ask, so neither an offset nor more noise in the target can
pass for a change in its response.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdi._checks import Floats
from streamdi.forecast import Z_95

LEAST_ROWS = 8
"""Twice the four that a refit spends on its scale, shift, mean and memory."""
GONE = 0.25
"""Of the old response. Less than this is past what a link does by wandering."""
ROWS_TO_RULE_OUT_A_LINK = 100
"""On fewer, even a clear link may not have shown."""
_MOSTLY_LOST = 0.5  # of the old response
_SHIFT_NATS = 9.0  # the price of choosing among some 70 shifts, and a margin
_LEAST_ACTIVITY = 0.3
_FAINT_SHARE = 1 / 3
_APART_Z = 4.5


class Rescaled(NamedTuple):
    """The old response, `scale` times as large and `shift` steps later, fits the last `rows`."""

    scale: float
    error: float
    shift: int
    rows: int
    nats: float
    """The evidence that this is a change."""

    @property
    def may_be_lost(self) -> bool:
        return self.scale < min(_MOSTLY_LOST, Z_95 * self.error)

    @property
    def is_mostly_lost(self) -> bool:
        return self.scale < min(_MOSTLY_LOST, 1 - Z_95 * self.error)


def _whitened(series: Floats, memory: float) -> Floats:
    rest = series[..., 1:] - memory * series[..., :-1]
    centred: Floats = rest - rest.mean(axis=-1, keepdims=True)
    return centred


def rescaled(misses: Floats, parts: Floats, earliest: int, latest: int, wander: float) -> Rescaled:
    """`parts` is the source's part in each forecast. It begins `latest` rows before `misses`, and
    runs on for `earliest` more: those are the shifts to try."""
    every_shift = sliding_window_view(parts, len(misses))[::-1]
    start, memory = 0, 0.0
    for final in False, False, True:
        shifted, old = _whitened(every_shift[:, start:], memory), _whitened(misses[start:], memory)
        wanted, rows = old + shifted[earliest], len(old)
        sizes, products = np.einsum("ij,ij->i", shifted, shifted) + 1e-200, shifted @ wanted
        left = np.maximum(wanted @ wanted - products**2 / sizes, 1e-9 * (wanted @ wanted) + 1e-200)
        best = int(left.argmin())
        if 0.5 * (rows - 4) * math.log(left[earliest] / left[best]) < _SHIFT_NATS * wander:
            best = earliest
        scale = float(products[best] / sizes[best])
        if not final:
            new = misses + every_shift[earliest] - scale * every_shift[best]
            new -= new[start:].mean()
            memory = min(
                max(new[start + 1 :] @ new[start:-1] / (new[start:] @ new[start:] + 1e-200), 0),
                0.95,
            )
            won = np.cumsum((misses**2 - new**2)[::-1])[::-1]
            start = int(won[: len(won) - LEAST_ROWS].argmax())
    rest = wanted - scale * shifted[best]
    inflation = max(rows * (rest**2 @ shifted[best] ** 2) / (left[best] * sizes[best]), 1.0)
    nats = 0.5 * (rows - 3) * math.log(max(old @ old, left[best]) / left[best])
    nats /= max(wander, inflation)
    return Rescaled(
        scale,
        math.sqrt(inflation * left[best] / (sizes[best] * (rows - 3))),
        best - earliest,
        rows + 1,
        nats - _SHIFT_NATS / 2 * (best != earliest),
    )


class Arrival(NamedTuple):
    rows: int
    """Since the link appeared."""
    nats: float
    bits_before: float
    bits_after: float


def arrival(target: Floats, source: Floats, changes: Floats) -> Arrival | None:
    """Whether these surprises, already paired at one lag, have only lately begun to agree.

    `changes` are the source's, in step with its surprises.
    """
    if len(target) < ROWS_TO_RULE_OUT_A_LINK + 2 * LEAST_ROWS:
        return None
    # Around a flat stretch surprises are small but steady, and any two steady things agree.
    echoes = [series * np.roll(series, 1) for series in (target, source)]
    squares = target**2, source**2, (target * source) ** 2
    terms = np.array([target * source, *squares, *echoes, changes**2, target, source])
    after = np.cumsum(terms[:, ::-1], axis=1)
    rows = np.arange(1, len(target) + 1)
    even = after[1] * after[2] + 1e-200
    # Two bursts that overlap are both above their forecasts throughout, which is no link.
    centred = after[0] - after[7] * after[8] / rows
    shares = np.minimum(np.minimum(after[0] ** 2, centred**2) / even, 0.95)
    echo = np.minimum(np.abs(after[4:6] / (after[1:3] + 1e-200)).max(axis=0), 0.999)
    inflation = np.maximum(after[3] * rows / even / (1 + shares), 1) * (1 + echo) / (1 - echo)
    nats = -0.5 * (rows - 4) * np.log1p(-shares) / inflation
    at = int(nats.argmax())
    rows_before, before = len(target) - rows[at], after[:, -1] - after[:, at]
    # While the source lay quiet, a link could not have shown.
    if (
        rows_before < ROWS_TO_RULE_OUT_A_LINK
        or before[6] / rows_before < _LEAST_ACTIVITY * after[6, at] / rows[at]
    ):
        return None
    now = math.sqrt(shares[at])
    then = (
        math.copysign(1, after[0, at]) * before[0] / math.sqrt(max(before[1] * before[2], 1e-200))
    )
    apart = (now - then) / math.sqrt(1 / rows_before + inflation[at] / rows[at])
    if abs(then) > _FAINT_SHARE * now or apart < _APART_Z:
        return None
    return Arrival(
        int(rows[at]), float(nats[at]), *(-0.5 * math.log2(1 - r * r) for r in (then, now))
    )


class Turn(NamedTuple):
    lag: int
    nats: float
    """Less the price of choosing the lag."""
    bits: float


def _beyond_own_past(changes: Floats) -> Floats:
    level = np.cumsum(changes)
    past = np.column_stack([np.ones(len(level) - 2), level[1:-1], changes[1:-1]])
    left: Floats = changes[2:] - past @ np.linalg.lstsq(past, changes[2:], rcond=None)[0]
    return left


def turn(target: Floats, source: Floats) -> Turn:
    """The clearest link between these changes, which are all since a link the other way ended.

    The forecasts were fitted before that, so each signal's own past is taken out anew.
    """
    target, source = _beyond_own_past(target), _beyond_own_past(source)
    lags = np.arange(1, max(len(target) // 3, 1) + 1)
    products = np.correlate(target, source, "full")[len(target) - 1 + lags]
    squares = np.correlate(target**2, source**2, "full")[len(target) - 1 + lags]
    rows = len(target) - lags
    even = np.cumsum(target[::-1] ** 2)[rows - 1] * np.cumsum(source**2)[rows - 1] + 1e-200
    shares = np.minimum(products**2 / even, 0.95)
    inflation = np.maximum(squares * rows / even / (1 + 2 * shares), 1)
    nats = -0.5 * (rows - 4) * np.log1p(-shares) / inflation - np.log(lags)
    best = int(nats.argmax())
    return Turn(int(lags[best]), float(nats[best]), -0.5 * math.log2(1 - shares[best]))
