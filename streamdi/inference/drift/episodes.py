"""Reading the latest rows after an alarm, and putting what they show in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from streamdi.forecast import Mechanism, response_of, source_filter
from streamdi.inference.drift.event import Change, Direction, Drift
from streamdi.inference.drift.refits import GONE, LEAST_ROWS, Rescaled, rescaled

LEAST_CHANGE = 0.1
"""Of the gain. Real links wander by this much, and nobody would want to be woken for it."""
_LONGEST_EPISODE = 600  # rows; with the filter and the shifts, it must fit in what is kept
_FILTER_STEPS, _LATEST_SHIFT = 256, 64
CLEAR_ERROR = 0.12
"""Of the old response: a new one that is known this well is worth telling."""
ACTIVE = 0.5
"""Of a signal's usual volatility."""


class Standing(NamedTuple):
    """What the present regime shows of the link into one target."""

    kind: Literal["lagged", "same_step", "echo", "none"] = "none"
    bits: float = 0.0
    lag: int = 0


def refit(mechanism: Mechanism, blocks: Mapping[int, int], rows: int) -> tuple[Rescaled, float]:
    """The response to the source that has these blocks, and its volatility over the usual one."""
    nearest = min(blocks, key=blocks.__getitem__)
    lags = {number: lag - blocks[nearest] for number, lag in blocks.items()}
    response = source_filter(mechanism.coefficients, lags, _FILTER_STEPS + max(lags.values()))
    trail = mechanism.trail()
    misses, changes = np.nan_to_num(trail[1, -rows:]), trail[2 + nearest]
    # The old response begins some steps on, so it can be told that far ahead.
    earliest = max(int((np.abs(response) > 0.1 * np.abs(response).max()).argmax()) - 1, 0)
    padded = np.concatenate([np.zeros(_LATEST_SHIFT), changes, np.zeros(earliest)])
    lasting = response[-1]
    parts = np.convolve(padded, response - lasting)[: len(padded)] + lasting * np.cumsum(padded)
    parts = parts[-(len(misses) + _LATEST_SHIFT + earliest) :]
    found = rescaled(misses, parts, earliest, _LATEST_SHIFT, float(mechanism.sentry["wander"]))
    lately = np.abs(changes[-max(found.rows - 2, 1) :]).mean()
    return found, float(lately / (np.abs(changes).mean() + 1e-200))


def could_have_shown(mechanism: Mechanism, rows: int) -> bool:
    """Whether over these rows the source has been about as restless as before, and the target not
    much more so."""
    if not 0 < rows <= _LONGEST_EPISODE or mechanism.rows - mechanism.first_row < 2 * rows:
        return False
    changes = np.abs(mechanism.trail()[2:4])
    own, source = changes[:, -rows:].mean(axis=1) / (changes[:, :-rows].mean(axis=1) + 1e-200)
    return bool(source > ACTIVE and own < 1 / ACTIVE)


def _bits_at(scale: float, bits: float) -> float:
    """Of a link whose response is rescaled, while the source and the noise stay as they were."""
    return 0.5 * math.log2(1 + scale * scale * (4 ** min(bits, 100) - 1))


def described(
    mechanism: Mechanism,
    blocks: Mapping[int, int],
    direction: Direction,
    standing: Standing,
    found: Rescaled,
) -> Drift:
    now, change = mechanism.rows - 1, _change_of(found)
    is_lagged = standing.kind == "lagged"
    drift = Drift(
        direction if is_lagged else "same_step",
        change,
        now,
        now + 1 - found.rows,
        standing.bits,
        0.0 if change == "vanished" else _bits_at(found.scale, standing.bits),
    )
    before = response_of(mechanism.coefficients, blocks, mechanism.layout.reach)
    if not (is_lagged and before.peak):
        return drift
    ratio = mechanism.unit_ratio(min(blocks))
    gain = None if before.gain is None or ratio is None else before.gain * ratio
    if drift.change == "vanished":
        return replace(drift, gain_before=gain, gain_after=0.0, delay_before=before.peak)
    is_known = gain is not None and found.error < CLEAR_ERROR * max(abs(found.scale), 1)
    return replace(
        drift,
        gain_before=gain,
        gain_after=gain * found.scale if gain and is_known else None,
        delay_before=before.peak,
        delay_after=before.peak + found.shift,
    )


def episode(rows: int) -> int:
    return min(max(rows + LEAST_ROWS, 3 * LEAST_ROWS), _LONGEST_EPISODE)


def is_lost(alarm: float, found: Rescaled) -> bool:
    """A noisier target also agrees less with its source, but its response is as large as ever.
    So the refit must confirm an agreement's alarm, or at twice its limit not contradict it."""
    return (alarm > 1 and found.is_mostly_lost) or (alarm > 2 and found.may_be_lost)


def is_mostly_lost(drift: Drift) -> bool:
    return drift.change == "vanished" or drift.bits_after < GONE * drift.bits_before


def reversal(old: Drift, lag: int, bits: float) -> list[Drift]:
    direction: Direction = "y_to_x" if old.direction == "x_to_y" else "x_to_y"
    return [
        replace(old, change="vanished", gain_after=0.0, delay_after=None, reversal=True),
        Drift(
            direction, "appeared", old.sample, old.began, 0.0, bits, delay_after=lag, reversal=True
        ),
    ]


def _change_of(found: Rescaled) -> Change:
    if found.shift:
        return "changed_form"
    if abs(found.scale) < max(2.5 * found.error, 1.5 * LEAST_CHANGE):
        return "vanished"
    return "changed_form" if found.scale < 0 else "weakened" if found.scale < 1 else "strengthened"
