"""Times and durations. Outside this package they are seconds; inside, whole microseconds."""

from __future__ import annotations

import math
import numbers
import re
from datetime import UTC, date, datetime, timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import shown

Duration: TypeAlias = float | str | timedelta
Time: TypeAlias = float | datetime | date | np.datetime64

SECOND = 1_000_000
DAY = 86_400 * SECOND
LARGEST_SECONDS = 1e12
UNITS = {
    "us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3_600, "d": 86_400,
    "w": 7 * 86_400, "mo": 365.25 * 86_400 / 12, "y": 365.25 * 86_400,
}  # fmt: skip
_LONGEST = 10 * UNITS["y"]
_DURATION = re.compile(r"\s*([0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?)\s*([a-z]*)\s*")


def seconds(name: str, duration: Duration | None, zero: bool = False) -> float | None:
    """A number of seconds, a timedelta, or text such as 500ms, 10s, 5min, 24h, 7d."""
    if duration is None:
        return None
    found = math.nan
    if isinstance(duration, timedelta):
        found = duration.total_seconds()
    elif isinstance(duration, numbers.Real):
        found = float(duration)
    elif isinstance(duration, str) and (match := _DURATION.fullmatch(duration)):
        found = float(match[1]) * UNITS.get(match[2] or "s", math.nan)
    if not (0 if zero else 1e-6) <= found <= _LONGEST:
        raise ValueError(
            f"{name} must be a duration such as 500ms, 10s, 5min, 24h or 7d, from a microsecond "
            f"to ten years, not {shown(duration)}"
        )
    return found


def spell(duration: float) -> str:
    """Seconds, in the spelling that `seconds` reads."""
    months = round(duration / UNITS["mo"], 6)
    if months % 1 == 0 and months % 12:
        return f"{months:.0f}mo"
    for unit, least in ("y", 1), ("d", 2), ("h", 2), ("min", 2), ("s", 1), ("ms", 1):
        amount = duration / UNITS[unit]
        if amount >= least or (amount == 1 and unit != "d"):
            return f"{amount:.4g}{unit}"
    return f"{duration * 1e6:.4g}us"


def microseconds(time: Any) -> int:
    """Seconds since the epoch, or a date or datetime, which is UTC unless it has a zone."""
    found = time
    if type(time) is not float:
        if isinstance(time, np.datetime64):
            found = (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        elif isinstance(time, datetime):
            found = (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
        elif isinstance(time, date):
            found = datetime(time.year, time.month, time.day, tzinfo=UTC).timestamp()
        elif not isinstance(time, numbers.Real):
            raise TypeError(f"a time is seconds or a datetime, not {shown(time)}")
    if not -LARGEST_SECONDS < found < LARGEST_SECONDS:
        raise ValueError(f"the time {shown(time)} is not in seconds, or is out of range")
    return round(float(found) * SECOND)


def many_microseconds(times: Any) -> NDArray[np.int64]:
    array = np.asarray(times)
    if array.ndim != 1:
        raise ValueError("the times must be a one-dimensional sequence")
    if array.dtype.kind == "M":
        array = (array - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if array.dtype.kind in "iuf" and (np.abs(array) < LARGEST_SECONDS).all():
        return np.asarray(np.rint(array.astype(float) * SECOND), np.int64)
    return np.array([microseconds(time) for time in array], np.int64)
