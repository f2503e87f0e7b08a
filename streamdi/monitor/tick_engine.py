"""A pair of feeds, tick by tick: conclusions at the end of each stretch, and events out."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import State
from streamdi.inference import MAX_EVENTS, Change, Doubt, Verdict, p_value
from streamdi.monitor.engine import Fields
from streamdi.monitor.explanation import doubt_lines
from streamdi.prepare import SECOND, Feed, spell
from streamdi.reports import Link, SameStep, TimedDrift, VerdictChange, confidence_of
from streamdi.ticks import (
    FIRST_BAND,
    KEPT_MOVES,
    LAST_BAND,
    TickPair,
    Turn,
    Weighing,
    find_turn,
    rule,
)

_DIRECTIONS: tuple[Literal["x_to_y"], Literal["y_to_x"]] = "x_to_y", "y_to_x"
_SHOWN_BEYOND = 16  # times the delay, or the slower feed's spacing


def _seconds(microseconds: float) -> float:
    return float(f"{microseconds / SECOND:.3g}")


class Standing:
    """What some stretches say. Each part is worked out when it is first read."""

    def __init__(self, weighing: Weighing, alpha: float, keep_time: bool) -> None:
        self.weighing, self._alpha, self._keep_time = weighing, alpha, keep_time
        self.ruling = rule(weighing, alpha, keep_time)
        self._rows = max(weighing.sums.rows, 1)

    @cached_property
    def links(self) -> tuple[Fields, Fields]:
        return self._link(0), self._link(1)

    def _link(self, source: int) -> Fields:
        weighing, evidence = self.weighing, self.ruling.evidence[source]
        bits, seconds = weighing.bits(source), weighing.sums.seconds
        link: Fields = {"p_value": p_value(evidence), "bits": bits / self._rows}
        link["bits_per_second"] = bits / seconds if seconds else 0.0
        if link["p_value"] >= self._alpha:
            return link
        delay, low, high = weighing.delay(source)
        steps = max(round(_seconds(delay) * SECOND / weighing.scale.grain), 1)
        link |= {"delay": steps, "onset": steps, "form": "straight"}
        link |= {
            "delay_seconds": _seconds(delay),
            "delay_interval": (_seconds(low), _seconds(high)),
        }
        if found := weighing.gain(source, high):
            gain, error = found
            link |= {"gain": gain, "gain_interval": (gain - error, gain + error)}
        return link

    @cached_property
    def doubts_tried(self) -> dict[Doubt, bool]:
        tried, source = self.ruling.doubts_tried, self.ruling.source
        if source is None:
            return tried
        is_within = self.links[source]["delay_seconds"] <= self.weighing.scale.grain / SECOND
        return tried | {"stamps": tried["stamps"] or is_within}

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return tuple(doubt for doubt, holds in self.doubts_tried.items() if holds)

    @cached_property
    def same_step(self) -> SameStep:
        weighing = self.weighing
        evidence = 0 if self._keep_time else weighing.shared_evidence  # two beats meet by chance
        return SameStep(weighing.shared_bits / self._rows, p_value(evidence))

    def profiles(self) -> tuple[Floats, Floats]:
        """The lags in seconds, and each direction's curve over them, with a peak of 1."""
        weighing, lags = self.weighing, self.weighing.scale.lags
        spacing = SECOND * weighing.sums.seconds / max(float(weighing.sums.moves.min()), 1)
        delays = [SECOND * link.get("delay_seconds", 0) for link in self.links]
        longest = _SHOWN_BEYOND * max(*delays, spacing / 4, weighing.scale.grain)
        shown = np.flatnonzero((lags[:-1] <= longest) & (weighing.scale.stamps > 0))
        run = weighing.run(self.ruling.source or 0)
        curves = np.array([weighing.curves(feed, run).sum(axis=0)[shown] for feed in (0, 1)])
        return (lags[shown] + lags[shown + 1]) / 2 / SECOND, curves / (np.abs(curves).max() or 1)


class TickEngine:
    """`window` is in ticks, or `span` in microseconds."""

    def __init__(
        self, feeds: Sequence[Feed], alpha: float, window: int | None, span: int | None
    ) -> None:
        self._feeds, self._alpha = feeds, alpha
        self._keep_time = all(feed.keeps_time for feed in feeds)
        self.pair = TickPair(feeds, window, span)
        self._verdict: Verdict = "none"
        self._is_firm = True
        self.tap: Callable[[Standing, int, int], int] | None = None
        """Takes the last check, a row and its time; returns after how many rows to do so again."""
        self.tap_at = 1
        self._checked = self.standing()
        self.drifts: deque[TimedDrift] = deque(maxlen=MAX_EVENTS)
        self.unread: deque[TimedDrift | VerdictChange] = deque(maxlen=MAX_EVENTS)

    def standing(self, weighing: Weighing | None = None) -> Standing:
        return Standing(weighing or self.pair.weighing(), self._alpha, self._keep_time)

    def feed(self, values: Floats, times: NDArray[np.int64]) -> None:
        pair = self.pair
        while len(times):
            before = pair.rows
            taken, is_closed = pair.take(values, times)
            while self.tap and self.tap_at <= pair.rows:
                row = self.tap_at - 1
                self.tap_at += self.tap(self._checked, row, int(times[row - before]))
            if is_closed:
                if turn := find_turn(pair.parts, pair.scale, self._alpha):
                    self._announce(turn)
                self.check_verdict()
            values, times = values[taken:], times[taken:]

    def _announce(self, turn: Turn) -> None:
        pair = self.pair
        before, after = (
            self.standing(Weighing(parts, pair.scale)).links
            for parts in (pair.parts[: turn.split], pair.parts[turn.split :])
        )
        told: list[tuple[int, Change]] = [(1 - turn.source, "vanished")] * turn.is_reversal
        for source, change in [*told, (turn.source, turn.change)]:
            links = before[source], after[source]
            self._tell(source, change, turn.split, *links, turn.is_reversal)
        pair.forget(turn.split + 1)  # the first stretch after it may hold some of each

    def _tell(
        self, source: int, change: Change, stretch: int, old: Fields, new: Fields, reversal: bool
    ) -> None:
        began, began_time = self.pair.start_of(stretch)
        drift = TimedDrift(
            *(_DIRECTIONS[source], change, self.pair.rows - 1, began),
            *(old.get("bits", 0.0), new["bits"], self.pair.time / SECOND, began_time / SECOND),
            gain_before=old.get("gain"),
            gain_after=new.get("gain"),
            delay_before=old.get("delay"),
            delay_after=new.get("delay"),
            reversal=reversal,
        )
        self.drifts.append(drift)
        self.unread.append(drift)

    def check_verdict(self) -> None:
        self._checked = standing = self.standing()
        source, last = standing.ruling.source, self.drifts[-1] if self.drifts else None
        if last and last.change == "vanished" and source is not None and len(self.pair.parts):
            is_reversal = last.direction != _DIRECTIONS[source]
            self._tell(source, "appeared", 0, {}, standing.links[source], is_reversal)
        verdict = standing.ruling.verdict
        if verdict != self._verdict or not (self._is_firm or standing.doubts):
            when = self.pair.rows - 1, self.pair.time / SECOND
            confidence = confidence_of(standing.doubts)
            self.unread.append(VerdictChange(verdict, self._verdict, *when, confidence))
            self._verdict, self._is_firm = verdict, verdict == "none" or not standing.doubts

    def findings(self) -> Fields:
        standing, pair = self.standing(), self.pair
        lags, curves = standing.profiles()
        links = [
            Link(**link, profile=tuple(curve.round(4).tolist()))
            for link, curve in zip(standing.links, curves, strict=True)
        ]
        return {
            "samples": pair.rows,
            "time": pair.time / SECOND,
            "verdict": standing.ruling.verdict,
            "x_to_y": links[0],
            "y_to_x": links[1],
            "same_step": standing.same_step,
            "drifts": tuple(self.drifts),
            "rules": rules_of(self._feeds),
            "shared_cycle": None,
            "capped_samples": 0,
            "confidence": confidence_of(standing.doubts),
            "doubts": standing.doubts,
            "constant": tuple(not moves for moves in pair.tally.moves),
            "max_delay": pair.tally.longest_lag // pair.scale.grain,
            "lag_seconds": tuple(float(f"{lag:.4g}") for lag in lags),
        }

    def explanation(self, x: str, y: str) -> list[str]:
        standing = self.standing()
        weighing, lines = standing.weighing, []
        ends, sums = np.append(0, weighing.scale.band_ends) / SECOND, weighing.sums
        for source, name in enumerate((f"{x} -> {y}", f"{y} -> {x}")):
            run, found = weighing.run(source), weighing.evidence[source]
            if found == -math.inf:
                lines.append(f"{name}: at no lag is a move clearly taken up.")
                continue
            first, other = sums.products[source, run], sums.products[1 - source, run]
            lines += [
                f"{name}: {found:.1f} bits of evidence, of {-math.log2(self._alpha):.1f} needed.",
                f"  It is clearest {spell(ends[FIRST_BAND[run]])} to "
                f"{spell(ends[LAST_BAND[run] + 1])} apart, where the moves' products sum to "
                f"{first:,.0f} this way and {other:,.0f} the other, with a spread of "
                f"{math.sqrt(sums.difference_squares[run]):,.0f}.",
            ]
        lines.append(f"It rests on {sums.moves[0]:,.0f} and {sums.moves[1]:,.0f} moves.")
        return [*lines, f"Verdict: {standing.ruling.verdict}.", *doubt_lines(standing.doubts_tried)]

    def dump(self) -> State:
        return {
            "pair": self.pair.dump(),
            "told": [self._verdict, self._is_firm],
            "drifts": list(self.drifts),
            "unread": [[isinstance(event, TimedDrift), event] for event in self.unread],
        }

    def load(self, state: State) -> None:
        self.pair.load(state["pair"])
        self._verdict, self._is_firm = msgspec.convert(state["told"], tuple[Verdict, bool])
        self.drifts.extend(msgspec.convert(state["drifts"], list[TimedDrift]))
        for is_drift, event in state["unread"]:
            kind: Any = TimedDrift if is_drift else VerdictChange
            self.unread.append(msgspec.convert(event, kind))


def rules_of(feeds: Sequence[Feed]) -> tuple[str, ...]:
    return tuple("moves" if feed.kind in ("values", "held") else feed.kind for feed in feeds)


def overlong_notes(moves: int) -> tuple[str, ...]:
    note = (
        f"Moves left out, since they spanned a halt, or over half of the last {KEPT_MOVES:,} "
        f"moves of a feed, which is all that is kept: {moves:,}."
    )
    return (note,) * bool(moves)
