"""Times and durations. Outside this package they are seconds; inside, whole microseconds."""

from __future__ import annotations

import math
import numbers
import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamdi import _frames as frames
from streamdi._checks import Floats, shown

Duration: TypeAlias = float | str | timedelta | np.timedelta64
Time: TypeAlias = float | str | datetime | date | timedelta | np.datetime64 | np.timedelta64

SECOND = 1_000_000
DAY = 86_400 * SECOND
LARGEST_SECONDS = 1e12
FIRST_DATE = 1e8
"""Smaller times, in seconds, count from some other start than 1970."""
UNITS = {
    "us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3_600, "d": 86_400,
    "w": 7 * 86_400, "mo": 365.25 * 86_400 / 12, "y": 365.25 * 86_400,
}  # fmt: skip
_LONGEST = 10 * UNITS["y"]
_AMOUNT = r"([0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?)"
_PART = re.compile(rf"\s*{_AMOUNT}\s*([A-Za-z]*),?\s*")
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)\s*$")
_ISO_DURATION = re.compile(r"P((?:[\d.]+[YMWD])*)(?:T((?:[\d.]+[HMS])+))?")
_LONGEST_TEXT = 100
# To pandas, M and MS are months; elsewhere they are minutes and milliseconds. So neither is taken.
_SPELLINGS = {
    **UNITS, "": 1, "ns": 1e-9, "S": 1, "T": 60, "H": 3_600, "D": UNITS["d"], "W": UNITS["w"],
    "Y": UNITS["y"], "hr": 3_600, "secs": 1, "mins": 60,
    **{
        word + plural: UNITS[unit]
        for word, unit in {
            "microsecond": "us", "millisecond": "ms", "second": "s", "minute": "m", "hour": "h",
            "day": "d", "week": "w", "month": "mo", "year": "y",
        }.items()
        for plural in ("", "s")
    },
}  # fmt: skip


def elapsed(duration: timedelta | np.timedelta64) -> float:
    """In seconds. NaN for NaT, and for numpy's duration without a unit."""
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    unit = np.datetime_data(duration.dtype)[0]
    if unit in ("M", "Y"):  # numpy will not divide these by seconds
        return float(duration / np.timedelta64(1, "M")) * UNITS["mo"]
    return math.nan if unit == "generic" else float(duration / np.timedelta64(1, "s"))


def _spelled_seconds(text: str) -> float:
    """Of 90s, 1h30min, D, "1 days 06:00:00" or PT5M; NaN for what is none of these."""
    if text and text in _SPELLINGS:  # pandas leaves out the 1
        return _SPELLINGS[text]
    if iso := _ISO_DURATION.fullmatch(text):
        text = iso[1].replace("M", "mo") + (iso[2] or "").lower()
    text = _CLOCK.sub(r"\1h\2min\3s", text)
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or (len(parts) > 1 and not all(unit for _, unit in parts)):
        return math.nan
    return sum(float(amount) * _SPELLINGS.get(unit, math.nan) for amount, unit in parts)


def seconds(name: str, duration: Duration | None, zero: bool = False) -> float | None:
    """A number of seconds, a timedelta, a pandas offset, or text such as 500ms, 10s, 5min, 7d."""
    if duration is None:
        return None
    found = math.nan
    if isinstance(duration, timedelta | np.timedelta64):  # numpy's passes for a number
        found = elapsed(duration)
    elif isinstance(duration, numbers.Real):
        found = float(duration)
    elif isinstance(duration, str) and len(duration) <= _LONGEST_TEXT:
        found = _spelled_seconds(duration)
    elif hasattr(duration, "rule_code"):
        offset: Any = duration
        found = offset.n * _SPELLINGS.get(offset.rule_code.split("-")[0], math.nan)
    if not (0 if zero else 1e-6) <= found <= _LONGEST:
        raise ValueError(
            f"{name} must be a duration such as 500ms, 10s, 5min, 24h or 7d, from a microsecond "
            f"to ten years, not {shown(duration)}"
        )
    return found


def is_bare(duration: Any) -> bool:
    """Whether it is a number with no unit."""
    if isinstance(duration, str):
        return not re.search(r"[A-Za-z]\s*$|:", duration)
    return isinstance(duration, numbers.Real) and not isinstance(duration, np.timedelta64)


def spell(duration: float) -> str:
    """Seconds, in the spelling that `seconds` reads."""
    months = round(duration / UNITS["mo"], 6)
    if months % 1 == 0 and months % 12:
        return f"{months:.0f}mo"
    for unit, least in ("y", 1), ("d", 2), ("h", 2), ("min", 2), ("s", 1), ("ms", 1):
        amount = duration / UNITS[unit]
        if amount >= least or (amount == 1 and unit != "d"):
            return f"{amount:.4g}{unit}"
    return f"{duration * 1e9:.4g}ns" if 0 < duration < 1e-6 else f"{duration * 1e6:.4g}us"


def _from_iso(text: str) -> datetime:
    if text[4:5] == "-":  # digits alone may as well be seconds
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    raise TypeError(
        f"a time is seconds, a datetime or ISO text such as 2024-01-31T13:00, not {shown(text)}"
    )


def microseconds(time: Any) -> int:
    return round(time_in_seconds(time) * SECOND)


def time_in_seconds(time: Any) -> float:
    """Seconds since the epoch; a date, a datetime or ISO text, which is UTC unless it has a zone;
    a pandas period, by its start; or a duration since some start."""
    found = time
    if type(time) is not float:
        time = _from_iso(time) if isinstance(time, str) else getattr(time, "start_time", time)
        if isinstance(time, np.datetime64):
            found = (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        elif isinstance(time, timedelta | np.timedelta64):
            found = elapsed(time)
        elif type(time).__name__ == "NaTType":
            raise TypeError(f"a time is seconds or a datetime, not {shown(time)}")
        elif isinstance(time, datetime):
            found = (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
        elif isinstance(time, date):
            found = datetime(time.year, time.month, time.day, tzinfo=UTC).timestamp()
        elif not isinstance(time, numbers.Real):
            raise TypeError(f"a time is seconds or a datetime, not {shown(time)}")
    if not -LARGEST_SECONDS < found < LARGEST_SECONDS:
        raise ValueError(f"the time {shown(time)} is not in seconds, or is out of range")
    return float(found)


def times_in_seconds(times: Any) -> Floats:
    array = np.asarray(frames.array_of(times))
    if array.ndim != 1:
        raise ValueError("the times must be a one-dimensional sequence")
    if array.dtype.kind == "M":
        array = (array - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    elif array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    if array.dtype.kind in "iuf" and (np.abs(array) < LARGEST_SECONDS).all():
        return np.asarray(array, float)
    return np.array([time_in_seconds(time) for time in array], float)


def whole_microseconds(times: Floats) -> NDArray[np.int64]:
    return np.asarray(np.rint(times * SECOND), np.int64)
