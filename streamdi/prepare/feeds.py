"""Whether signals are taken tick by tick, with no grid: prices, events and rare switches are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.prepare.clock import SECOND
from streamdi.prepare.plan import (
    NO_GAPS,
    Feed,
    FeedKind,
    Plan,
    Readings,
    is_state,
    opening_readings,
)

EVENT = "event"
"""The value of a reading that is only a time."""

Look: TypeAlias = Literal["walks", "smooth", "noisy", "flat", "unclear", "few"]

_STAGES = 512, 2_048, 8_192  # readings of the busiest signal: a choice waits no longer than it must
_FROM_EACH = 32
_UNEVEN = 3.75  # long spacings over short ones: 22 at random times, and under 3.5 with any jitter
_SHARED = 0.8  # of the times, in a table with a row for all signals
_FEWEST_MOVES, _FEWEST_BLOCKS = 96, 16
_WALK = -0.2, 0.62  # persistence: -0.5 for noise, 0.25 for a random walk, near 1 for a smooth curve
_SURELY_SMOOTH = 2.8  # standard errors above a walk
_SMALL_MOVE = 0.002  # of the level, as a price's is
_RARE = 20  # the mean spacing over the median: nearly all of a grid's steps would be idle
_ON_GRAIN = 0.95
_GRAINS = [m * 10**p for p in range(8) for m in (1, 2, 5)] + [60 * SECOND, 3_600 * SECOND]


def _last_at_each_time(times: NDArray[np.int64], values: Floats) -> Readings:
    is_last = np.diff(times, append=NO_GAPS) > 0
    return times[is_last], values[is_last]


def _changes(times: NDArray[np.int64], values: Floats) -> Readings:
    times, values = _last_at_each_time(times, values)
    is_new = np.diff(values, prepend=np.nan) != 0
    return times[is_new], values[is_new]


def _usable(queues: Sequence[Readings]) -> list[Readings]:
    return [(times[~np.isnan(values)], values[~np.isnan(values)]) for times, values in queues]


def _is_uneven(times: NDArray[np.int64]) -> bool:
    if len(times) < _FEWEST_BLOCKS:
        return False
    short, long = np.quantile(np.diff(np.unique(times), prepend=times[0]), [0.1, 0.9])
    return bool(long > _UNEVEN * short)


def _share_times(feeds: Sequence[Readings]) -> bool:
    each = [np.unique(times) for times, _ in feeds]
    distinct = len(np.unique(np.concatenate(each)))
    return sum(map(len, each)) - distinct >= _SHARED * (len(each) - 1) * distinct


def _persistence(levels: Floats, block: int) -> float:
    """The correlation of successive changes of the mean over so many values. Jumps are clipped."""
    totals = np.append(0, np.cumsum(levels - levels[0]))
    means = totals[block:] - totals[:-block]
    steps = means[block:] - means[:-block]
    most = 1.5 * float(np.median(np.abs(steps))) or 1.0
    steps = np.clip(steps / most, -1, 1)
    return float(np.mean(steps[block:] * steps[:-block]) / max(np.mean(steps**2), 1e-9))


def _look(levels: Floats) -> Look:
    if len(levels) < _FEWEST_BLOCKS:
        return "few"
    blocks = 2 ** np.arange(int(np.log2(len(levels) / _FEWEST_BLOCKS)) + 1)
    found = np.array([_persistence(levels, block) for block in blocks.tolist()])
    low, high = _WALK
    if (found > np.maximum(high, 0.25 + _SURELY_SMOOTH * np.sqrt(blocks / len(levels)))).any():
        return "smooth"
    if found.max() > high:
        return "unclear"
    if len(levels) < _FEWEST_MOVES:
        return "few"
    # Under enough noise, a curve can pass for a walk at the few scales that are left.
    if found[:2].mean() < low and not _moves_little(levels):
        return "noisy"
    return "walks" if found[-3:].min() > low else "unclear" if found[-3:].mean() > low else "flat"


def _moves_little(levels: Floats) -> bool:
    return bool(np.median(np.abs(np.diff(levels))) < _SMALL_MOVE * abs(np.median(levels)))


def _kinds_of_numbers(feeds: Sequence[Readings]) -> list[FeedKind]:
    """A value that is polled, or copied down a table, was not seen anew when it is repeated."""
    is_table = _share_times(feeds)
    return ["values" if _is_uneven(times) and not is_table else "held" for times, _ in feeds]


def _are_prices(feeds: Sequence[Readings]) -> bool | None:
    """None if more readings may tell."""
    if any(len(values) >= _FEWEST_BLOCKS and is_state(values) for _, values in feeds):
        return False
    if not any(_is_uneven(times) for times, _ in feeds):
        return False
    changes = [_changes(*feed) for feed in feeds]
    if _share_times(feeds):  # unless each row is one feed's tick, with the others filled in
        rows = len(np.unique(feeds[0][0]))
        if sum(len(times) for times, _ in changes) > (2 - _SHARED) * rows:
            return False
    looks = [_look(levels) for _, levels in changes]
    if "smooth" in looks or "noisy" in looks:
        return False
    is_each_moving = all(len(levels) > 2 for _, levels in changes)
    is_clear = 2 * looks.count("unclear") < len(looks)
    return ("walks" in looks and is_clear and is_each_moving) or None


def _are_rare_switches(feeds: Sequence[Readings]) -> bool:
    if not all(len(times) >= _FEWEST_BLOCKS and is_state(values) for times, values in feeds):
        return False
    is_on_change = all(len(_changes(*feed)[0]) > _SHARED * len(feed[0]) for feed in feeds)
    apart = np.diff(np.unique(np.concatenate([times for times, _ in feeds])))
    # The longest is left out, so that one outage does not make them rare.
    return is_on_change and bool(np.sort(apart)[:-1].mean() > _RARE * np.median(apart))


def _grain(times: NDArray[np.int64]) -> int:
    """The coarsest round step that nearly all the spacings are whole numbers of."""
    apart = np.diff(np.unique(times))
    if len(apart) < _FEWEST_BLOCKS // 2:
        return 1
    return int(max(grain for grain in _GRAINS if (apart % grain == 0).mean() >= _ON_GRAIN))


def _plan(feeds: Sequence[Readings], are_events: Sequence[bool]) -> Plan:
    described = []
    for feed, kind, is_events in zip(feeds, _kinds_of_numbers(feeds), are_events, strict=True):
        times, levels = _changes(*feed)
        if is_events or (len(times) > 1 and is_state(levels)):
            own = feed[0] if is_events else times[::2]
            keeps_time = len(own) >= _FEWEST_BLOCKS and not _is_uneven(own)
            kind = "events" if is_events else "changes"
            described.append(Feed(kind, 1.0, _grain(feed[0]), keeps_time))
        else:
            size = float(np.median(np.abs(np.diff(levels)))) if len(times) > 1 else 1.0
            described.append(Feed(kind, size, _grain(feed[0])))
    spans = [int(np.ptp(times)) // len(times) for times, _ in feeds if len(times)]
    step, width = min(max([1, *spans]), 3_600 * SECOND), len(feeds)
    return Plan("ticks", step, NO_GAPS, (0,) * width, (True,) * width, feeds=tuple(described))


def tick_plan(
    queues: Sequence[Readings],
    opening: Sequence[Readings],
    horizon: int | None,
    event_codes: Sequence[float | None],
    is_asked: bool,
) -> Plan | Literal["wait"] | None:
    """None if the signals belong on a grid. As `opening` is, the readings that this rests on are
    picked by their times alone. `event_codes` are each signal's code for `EVENT`, if it has one."""
    feeds = _usable(opening)
    are_events = [
        bool(len(values) and (values == code).all())
        for (_, values), code in zip(feeds, event_codes, strict=True)
    ]
    if any(are_events) or _are_rare_switches(feeds):
        return _plan(feeds, are_events)
    if not is_asked and _are_prices(feeds) is False:
        return None
    for stage in _STAGES:
        if (more := opening_readings(queues, horizon, _FROM_EACH, stage)) is None:
            return "wait"
        feeds = _usable(more)
        if (found := is_asked or _are_prices(feeds)) is not None:
            return _plan(feeds, are_events) if found else None
    return None
