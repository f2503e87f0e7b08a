"""Noticing a cycle that two signals share, which alone looks like influence."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdi._checks import Floats
from streamdi.prepare._recorder import Recorder
from streamdi.prepare.clock import UNITS

_LEAST_CYCLES = 4
_PROMINENCE = 9.0  # power at the peak over the power around it; chance gives exp(-9) in each signal
_PADDING = 4
_CALENDAR = [UNITS["min"], UNITS["h"], UNITS["d"] / 2, UNITS["d"], UNITS["w"], UNITS["y"]]


def _prominence(values: Floats) -> Floats | None:
    """Power at each frequency over its surroundings', less trend and persistence; None if flat."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < 0.3 * len(values):
        return None
    places = np.arange(len(values))
    values = np.interp(places, known, values[known])
    centred = places - places.mean()
    values -= values.mean() + centred * (centred @ values) / (centred @ centred)
    if values.std() < 1e-6 * np.abs(values).max() or not values.any():
        return None
    values = values[1:] - values[:-1] * (values[1:] @ values[:-1]) / (values @ values)
    taper = np.minimum(1, 8 * np.hanning(len(values)))
    power = np.abs(np.fft.rfft(values * taper, _PADDING * (len(values) + 1))) ** 2
    around = sliding_window_view(np.pad(power[::_PADDING], 20, mode="reflect"), 41)
    background = np.repeat(np.sort(around[::4], axis=1)[:, 20], 4) / np.log(2) + 1e-9 * power.max()
    prominence: Floats = power / np.repeat(background, _PADDING)[: len(power)]
    if prominence.max() <= _PROMINENCE:
        return None
    # The skirts of a strong peak are prominent too, but are no cycle.
    nearby = sliding_window_view(np.pad(power, 4 * _PADDING), 8 * _PADDING + 1).max(axis=1)
    prominence[power < 0.4 * nearby] = 0
    prominence[: _LEAST_CYCLES * _PADDING - 2] = 0
    return prominence


def shared_cycle(recorder: Recorder, step_seconds: float | None) -> float | None:
    """The period, in steps, of the clearest cycle that the first two signals share."""
    best, period, doubt = _PROMINENCE, None, 0.0
    for stride, series in recorder.series():
        if len(series) < 48:
            break
        first = _prominence(series[:, 0])
        second = None if first is None else _prominence(series[:, 1])
        if first is None or second is None:
            continue
        both = np.minimum(first, second)
        peak = int(both.argmax())
        # Block means fold a short cycle into a false long one, so the finest scale that shows
        # one is believed.
        if both[peak] > best:
            for harmonic in 4, 3, 2:
                if both[round(peak / harmonic)] > max(_PROMINENCE, both[peak] / 10):
                    period = stride * _PADDING * len(series) * harmonic / peak
                    break
            else:
                period = stride * _PADDING * len(series) / peak
            doubt = 0.4 * period**2 / (stride * len(series))
            break
    if period is None:
        return None
    familiar = [cycle / step_seconds for cycle in _CALENDAR] if step_seconds else []
    return next((p for p in [*familiar, round(period)] if abs(p - period) <= doubt), period)
