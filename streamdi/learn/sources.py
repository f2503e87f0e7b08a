"""Which columns, at which delays, a forecast of the first one should be offered.

This claims no link, so its bar is far lower than a graph's: the mechanism's own regression drops
what does not pay.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import (
    BLOCK,
    CHANGE,
    LEVEL,
    NEAR_LAGS,
    NOW,
    Channel,
    Design,
    behind_for,
    binned_nats,
    delayed,
    held,
    lagged_products,
    time_columns,
    trace_of,
)
from streamdi.inference import Signal
from streamdi.prepare import Excerpt
from streamdi.rhythm import Rhythm

MAX_SOURCES = 16
"""Blocks of 11 lags each."""
_MARGIN_NATS = 2.0  # beyond the price of choosing a column and a lag
_ROWS_A_COLUMN = 4
_LARGEST = 4.0  # in standard deviations: one great event is no ground for a source
_BANDS = (1, 4, 16)


def _standardised(series: Floats) -> Floats:
    """Along the last axis."""
    for _ in range(2):
        series = series - series.mean(axis=-1, keepdims=True)
        series /= np.abs(series).max(axis=-1, keepdims=True) + 1e-300
        series /= series.std(axis=-1, keepdims=True) + 1e-30
        series = np.clip(series, -_LARGEST, _LARGEST)
    return series


class SourceSearch:
    """Of the last `count` of the `rows`. The earlier ones only supply lags."""

    def __init__(self, rows: Excerpt, count: int, reach: int, cycles: tuple[Rhythm, ...]) -> None:
        self._values, self._reach = rows.values, min(reach, len(rows.values) // 2)
        target, columns = trace_of(rows.values[:, 0]), range(rows.values.shape[1])
        sound = target.sound & (np.arange(len(rows.values)) >= len(rows.values) - count)
        is_long = sound.sum() >= 2 * _ROWS_A_COLUMN * BLOCK
        time = time_columns(target, rows.positions, cycles)
        self._design = Design(target, time, sound, None if is_long else np.ones(len(sound)))
        self._known = list(self._design.own) if is_long else [LEVEL, CHANGE, BLOCK]
        self._signals = [Signal(rows, column, False) for column in columns]
        self._may_bend = is_long and len(columns) > 1
        fresh = [held(signal.surprise.of(rows.values)) for signal in self._signals]
        self._innovations = _standardised(np.array(fresh)).astype(np.float32)
        self._levels = delayed(_standardised(np.array([held(v) for v in rows.values.T])), 1, 0.0)
        self._prices = np.tile(np.log(np.arange(1.0, self._reach + 1)), (len(columns), 1))
        self._prices += math.log(len(columns) * math.log(self._reach + 2)) + _MARGIN_NATS
        self._curve_prices = self._prices[1:].copy()
        self._prices[0, :NEAR_LAGS] = np.inf

    def _know(self, channel: Channel, lag: int | None = None) -> None:
        """The whole block if there are the rows for it, or else the one lag."""
        prices = (
            self._curve_prices[channel.signal - 1]
            if channel.curve
            else self._prices[channel.signal]
        )
        prices[channel.behind : channel.behind + NEAR_LAGS] = np.inf
        if self._design.rows >= _ROWS_A_COLUMN * (len(self._known) + BLOCK):
            block = trace_of(held(channel.of(self._values))).block
            self._known += self._design.add(np.delete(block, NOW, axis=0))
        elif lag:
            self._known += self._design.add(delayed(self._levels[[channel.signal]], lag - 1, 0.0))

    def _nats(self) -> Floats:
        """[column, lag - 1], less the price."""
        design, known = self._design, self._known
        left = design.surprises(known)
        series = _standardised(left * design.weights) / math.sqrt(len(left))
        scores = lagged_products(series, self._innovations, 1, self._reach)
        totals, nats = np.cumsum(np.pad(scores, ((0, 0), (1, 0))), axis=1), np.zeros(scores.shape)
        for width in (width for width in _BANDS if width <= self._reach):
            band = (totals[:, width:] - totals[:, :-width]) ** 2 / (2 * width)
            middles = nats[:, (width - 1) // 2 :][:, : band.shape[1]]
            np.maximum(middles, band, out=middles)
        # A slow feature may tell by its level, and hardly by its innovations.
        trial = design.trial(known, self._levels)
        shares = trial.new * trial.products**2 / (trial.gram.diagonal() * (left @ left) + 1e-300)
        nats[:, 0] = np.maximum(nats[:, 0], design.rows * shares / 2)
        nats -= self._prices
        return nats

    def _straight(self) -> tuple[Channel, int] | None:
        nats = self._nats()
        column, place = map(int, np.unravel_index(nats.argmax(), nats.shape))
        return (Channel(column), place + 1) if nats[column, place] > 0 else None

    def _curved(self) -> tuple[Channel, int] | None:
        if not self._may_bend:
            return None
        design, features = self._design, self._signals[1:]
        bins = np.array([feature.shapes.bins for feature in features])
        nats = binned_nats(bins, design.surprises(self._known) * design.weights, self._reach)
        nats = nats[:, 1:] - self._curve_prices
        number, place = map(int, np.unravel_index(nats.argmax(), nats.shape))
        if not nats[number, place] > 0:
            return None
        found = features[number].shapes.fit(design, self._known, place + 1)
        pays = found.channel.curve and found.nats > self._curve_prices[number, place]
        return (found.channel, place + 1) if pays else None

    def beside(self, sources: Sequence[Channel]) -> list[Channel]:
        """Further ones, the best first."""
        for channel in sources:
            self._know(channel)
        found, room = list[Channel](), MAX_SOURCES - len(sources)
        while len(found) < room and self._design.has_rows_for(2 * len(self._known)):
            if not (best := self._straight() or self._curved()):
                break
            channel, lag = best
            found.append(channel._replace(behind=behind_for(lag) if lag > NEAR_LAGS else 0))
            self._know(found[-1], lag)
        return found
