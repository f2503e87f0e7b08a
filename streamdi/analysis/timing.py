"""Fitting the settings that are durations to what a file's times turn out to be."""

from __future__ import annotations

import shlex
from collections.abc import Callable
from typing import Any

from streamdi.monitor import CausalGraph, Monitor, feed_batch, name_signals
from streamdi.prepare import UNITS, is_bare, seconds, spell
from streamdi.tables import SignalFiles

Settings = dict[str, Any]

MOST_STEPS_PER_READING = 30
"""On a finer grid, nearly every sample only repeats the one before."""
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


def _checked_grid(files: SignalFiles, every: Any) -> Any:
    step, (measured, switched) = seconds("every", every) or 0, files.finest_steps
    spacing = min(measured, switched)
    finest = min(measured / MOST_STEPS_PER_READING, switched / MOST_STEPS_PER_SWITCH)
    if step < finest < float("inf"):
        raise ValueError(
            f"--every {_as_written('every', every)} is far finer than the readings, which are "
            f"about {spell(spacing)} apart: give --every {spell(spacing)}, or leave it out"
        )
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
    settings, notes = dict(settings), []
    if "every" not in settings:
        settings["every"] = files.keep_one_pace()
    elif str(settings["every"]) != "join":
        settings["every"] = _checked_grid(files, settings["every"])
    period = settings.get("period")
    if files.timed and period and is_bare(period):
        step = _step_taken(files, observer(**settings | {"period": None}))
        if float(period) < _SHORTEST_CYCLE * step:
            # A cycle runs on through the weekend: five trading days are a week.
            stretch = 7 / 5 if files.skips_weekends and not settings["every"] else 1
            settings["period"] = float(period) * step * stretch
            notes.append(f"--period {period} was taken as samples, or {spell(settings['period'])}.")
    return settings, files.notes + notes
