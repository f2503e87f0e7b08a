"""A whole record of one signal, in the form that the forecaster gives it row by row."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.forecast._forecaster import recorded_blocks
from streamdi.forecast.layout import LEVEL

Mask: TypeAlias = NDArray[np.bool_]

_RECORD_RANK = 5  # of the changes, from the largest: two spikes make four


def unit_and_record(values: Floats) -> tuple[float, float]:
    """A unit for the signal's changes, and the largest change to expect, in that unit."""
    changes = np.sort(np.abs(np.diff(values[~np.isnan(values)])))
    changes = changes[changes > 0]
    record = changes[-_RECORD_RANK] if len(changes) > 2 * _RECORD_RANK else 0.0
    unit = record or (changes[len(changes) // 2] if len(changes) else 1.0)
    return float(unit), float(record / unit)


class Trace(NamedTuple):
    block: Floats
    """[column, row]"""
    sound: Mask
    """The rows that no gap or wild value has spoilt."""
    unit: float


def trace_of(values: Floats) -> Trace:
    unit, record = unit_and_record(values)
    block, sound = recorded_blocks(np.ascontiguousarray(values), unit, record)
    block[LEVEL] -= block[LEVEL].mean()
    return Trace(block, sound, unit)


def delayed(series: Floats, steps: int, before: float = np.nan) -> Floats:
    """Along the last axis."""
    moved = np.full(series.shape, before, series.dtype)
    moved[..., steps:] = series[..., : max(series.shape[-1] - steps, 0)]
    return moved


def held(values: Floats) -> Floats:
    """With each gap filled by the last value before it, or at the start by the first after it."""
    known = ~np.isnan(values)
    if known.all() or not known.any():
        return np.nan_to_num(values)
    places = np.where(known, np.arange(len(values)), known.argmax())
    filled: Floats = values[np.maximum.accumulate(places)]
    return filled
