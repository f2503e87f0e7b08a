"""Fitting the settings that are durations to what a file's times turn out to be."""

from __future__ import annotations

import math
import shlex
from collections.abc import Callable
from typing import Any

from streamdi.monitor import CausalGraph, Monitor, feed_batch, name_signals, takes_ticks
from streamdi.prepare import UNITS, is_bare, seconds, spell
from streamdi.tables import SignalFiles

Settings = dict[str, Any]

MOST_STEPS_PER_READING = 128
"""On a finer grid, no delay that is tried by default reaches back to the reading before."""
MANY_STEPS_PER_READING = 30
"""Here nearly every sample already repeats the one before."""
MOST_STEPS_PER_SWITCH = 10_000
"""A switch is sent when it changes, and rightly held in between."""
_IN_ROWS = "period", "window"
_SHORTEST_CYCLE = 2  # steps


def _as_written(name: str, duration: Any) -> str:
    is_plain = isinstance(duration, str) or is_bare(duration)
    return shlex.quote(str(duration)) if is_plain else spell(seconds(name, duration, True) or 0)


def check_untimed(settings: Settings) -> None:
    for name in "every", "stale_after", "lateness", "period", "window":
        value = settings.get(name)
        if value and (name not in _IN_ROWS or not is_bare(value)):
            hint = f", or give the {name} as a number of rows" * (name in _IN_ROWS)
            flag = name.replace("_", "-")
            raise ValueError(
                f"--{flag} {_as_written(name, value)} needs a time column: "
                f"name one with --time{hint}"
            )


def _checked_grid(files: SignalFiles, settings: Settings, notes: list[str]) -> Any:
    every, (measured, switched) = settings["every"], files.finest_steps
    step, spacing = seconds("every", every) or 0, min(measured, switched)
    most = max(MOST_STEPS_PER_READING, settings.get("max_delay") or 0)
    is_refused = step < min(measured / most, switched / MOST_STEPS_PER_SWITCH) < math.inf
    if is_refused or step * MANY_STEPS_PER_READING < measured <= spacing < math.inf:
        remark = (
            f"--every {_as_written('every', every)} is far finer than the readings, which are "
            f"about {spell(spacing)} apart: give --every {spell(spacing)}, or leave it out"
        )
        if is_refused:
            raise ValueError(remark)
        notes.append(f"{remark}. Held for so many steps, a reading can pass for a cause.")
    # No grid of equal steps keeps in step with the months.
    return "join" if abs(step - files.months * UNITS["mo"]) < 0.1 * step else every


def _step_taken(files: SignalFiles, trial: Monitor | CausalGraph) -> float:
    name_signals(trial, files.names)
    for batch in files.batches():
        feed_batch(trial, *batch)
        if step := trial.report().step_seconds:
            return step
    trial.flush()
    return trial.report().step_seconds or 0


def fitted_settings(
    files: SignalFiles, settings: Settings, observer: Callable[..., Monitor | CausalGraph]
) -> tuple[Settings, list[str]]:
    """For files that have been read: the settings to run with, and notes on what was changed."""
    settings = dict(settings)
    notes: list[str] = []
    if "every" not in settings:
        name_signals(trial := observer(**settings), files.names)
        if not (files.timed and takes_ticks(trial, files.batches())):  # ticks have no one pace
            settings["every"] = files.keep_one_pace()
    elif str(settings["every"]) not in ("join", "tick"):
        settings["every"] = _checked_grid(files, settings, notes)
    period = settings.get("period")
    if files.timed and period and is_bare(period):
        step = _step_taken(files, observer(**settings | {"period": None}))
        if float(period) < _SHORTEST_CYCLE * step:
            # A cycle runs on through the weekend: five trading days are a week.
            stretch = 7 / 5 if files.skips_weekends and not settings.get("every") else 1
            settings["period"] = float(period) * step * stretch
            notes.append(f"--period {period} was taken as samples, or {spell(settings['period'])}.")
    return settings, files.notes + notes
