"""The watch over all signals, which opens and closes their incidents.

A signal is *sound*, *suspected* for a few rows after an alarm, or *faulty*. Mechanisms are
independent, and that gives the blame. A fault in the process upsets one twin. A faulty sensor
upsets its children's too, so a signal is excused while one of its sources is faulty.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import State, count
from streamdi.forecast import BEATEN_BY, TWIN_TRAIL, Channel, Mask, Twin, follow
from streamdi.inference.drift import MAX_EVENTS, Drift
from streamdi.inference.incidents.fault import Fault, Kind, Outcome
from streamdi.inference.learner import next_due
from streamdi.prepare import FEWEST_ROWS, MOST_ROWS, SECOND, WARM_UP, Record

CONFIRMING_ROWS = 16
"""After an alarm. What passes sooner is no incident, and the other twins get time to show."""
CALM_ROWS = 64
"""For a recovery. An open incident is looked at twice in as many."""
EXCUSED_ROWS = 512
"""After a source's fault: twice the longest memory of a twin."""
NEW_NORMAL_ROWS = 2048
"""Or the window, if that is shorter."""
_CLEAR_Z, _LEAST_CHANGE = 3.0, 0.15
"""A twin's scale has changed if it is off by so many errors, and by this much."""
_KINDS: tuple[Kind, ...] = get_args(Kind)
_OF_HABIT = "frozen", "silent"

TwinTap: TypeAlias = Callable[[int, NDArray[Any], Floats], None]
"""Takes a signal's number, some rows' times or numbers, and [row, the signal and its twin]."""


class Suspicion(NamedTuple):
    """A drift, and the signals that it may be the fault of."""

    drift: Drift
    signals: tuple[int, ...]


def twin_channels(source: Channel, delay: int) -> tuple[Channel, ...]:
    """A twin reads a channel's last three values, so a longer delay needs one of its own."""
    near = source._replace(behind=0)
    return (near, near._replace(behind=delay - 1)) if delay > 2 else (near,)


def _scale_of(drift: Drift) -> float | None:
    if drift.change == "vanished":
        return 0.0
    if drift.gain_before and drift.gain_after is not None:
        return drift.gain_after / drift.gain_before
    if drift.change == "changed_form" or not drift.bits_before:
        return None
    before, after = (4 ** min(bits, 100) - 1 for bits in (drift.bits_before, drift.bits_after))
    return math.sqrt(max(after, 0) / before)


class Warden:
    def __init__(self, record: Record, window: int | None, are_text: Sequence[bool]) -> None:
        self._record, self._are_text = record, are_text
        self._new_normal = min(max(window or NEW_NORMAL_ROWS, FEWEST_ROWS), NEW_NORMAL_ROWS)
        self.twins = [Twin(signal) for signal in range(len(are_text))]
        self.rows = 0
        self.tap: TwinTap | None = None
        self.open: dict[int, Fault] = {}
        self.closed: deque[Fault] = deque(maxlen=MAX_EVENTS)
        self.unread: deque[Fault] = deque(maxlen=MAX_EVENTS)
        """Each as it was when it opened, and when it closed."""
        self._suspected: dict[int, int] = {}
        """The row at which each is to be judged."""
        self._excused_until = [0] * len(are_text)
        self._clock: Callable[[int], int] = record.time_of

    @property
    def faults(self) -> list[Fault]:
        return sorted([*self.closed, *self.open.values()], key=lambda fault: fault.sample)

    @property
    def next_refit(self) -> int:
        """`take` must stop at this row."""
        return next_due(self.rows, self.rows, 4, WARM_UP // 2, FEWEST_ROWS)

    @property
    def is_due(self) -> bool:
        """At `next_refit`: whether there is much to learn, or an incident that may have lasted."""
        is_young = self.rows < 2 * MOST_ROWS
        return (
            bool(self.open)
            or is_young
            or self.rows % min(self._record.size, MOST_ROWS) < FEWEST_ROWS
        )

    def take(
        self, values: Floats, times: NDArray[np.int64], suspicions: Iterable[Suspicion] = ()
    ) -> None:
        """Rows that the record does not have yet, and the drifts that were found in them."""
        record, first, end = self._record, self.rows, self.rows + len(times)
        earlier = min(max(twin.memory for twin in self.twins), first)
        rows = record.followed_by(values, times, earlier).values
        inputs = [twin.inputs(rows)[earlier:] for twin in self.twins]
        self._clock = lambda row: int(times[row - first]) if row >= first else record.time_of(row)
        waiting = deque(sorted(suspicions, key=lambda s: s.drift.sample))
        while self.rows < end:
            stops = [*self._suspected.values(), *(s.drift.sample + 1 for s in waiting)]
            if self.open or max(self._excused_until) > self.rows:
                stops += [next_due(self.rows, 0, 1, CALM_ROWS // 2, math.inf)]
            start, longest = self.rows - first, TWIN_TRAIL if self.tap else end
            span = start, min([end, self.rows + longest, *stops]) - first
            taken, is_alarmed = follow(self.twins, inputs, self.rows, *span)
            self.rows = first + taken
            if self.tap:
                self._show(self.tap, times[start:taken])
            if is_alarmed or self.rows in stops:
                self._look()
                while waiting and waiting[0].drift.sample < self.rows:
                    self._drifted(*waiting.popleft())
                self._set_alerts()
        self._clock = record.time_of

    def _show(self, tap: TwinTap, times: NDArray[np.int64]) -> None:
        places = times / SECOND if self._record.timeline.timed else times
        for twin in self.twins:
            if twin.state["reach"]:
                tap(twin.signal, places, twin.latest(self.rows, len(times)))

    def _look(self) -> None:
        for signal, twin in enumerate(self.twins):
            fault, follower, state = self.open.get(signal), twin.follower, twin.state
            if follower.is_silent:
                self._blame(signal, "silent", int(state["missing"]))
            elif follower.is_frozen:
                # If all that drives it has stopped, so should it.
                waits_for = {*self._parents(signal), *self.open} & {*twin.sources}
                if not any(self.twins[source].follower.is_frozen for source in waits_for):
                    self._blame(signal, "frozen", int(state["flat"]))
            elif state["is_alert"] and state["offness"] > BEATEN_BY:
                self._suspected.setdefault(signal, self.rows + CONFIRMING_ROWS)
            elif fault and self.rows % (CALM_ROWS // 2) == 0 and self._has_recovered(fault):
                self._close(fault, "recovered")
        for signal in [s for s, row in self._suspected.items() if row <= self.rows]:
            self._suspected.pop(signal, None)
            if self.twins[signal].state["offness"] > 1 and not self._is_excused(signal):
                self._departed(signal)

    def _set_alerts(self) -> None:
        for signal, twin in enumerate(self.twins):
            is_held = signal in self._suspected or self._is_excused(signal)
            twin.state["is_held"], twin.state["is_alert"] = is_held, not is_held

    def _parents(self, signal: int) -> list[int]:
        """Its sources, but for those that only move with it."""
        return [s for s in self.twins[signal].sources if signal not in self.twins[s].sources]

    def _is_excused(self, signal: int) -> bool:
        is_faulty = any(s in self.open for s in (signal, *self.twins[signal].sources))
        return is_faulty or self.rows < self._excused_until[signal]

    def _departed(self, signal: int) -> None:
        def is_off(other: int) -> bool:
            return bool(self.twins[other].state["offness"] > 1) and not self._is_excused(other)

        upstream = [signal]
        while off := [s for s in self._parents(upstream[-1]) if is_off(s) and s not in upstream]:
            upstream.append(off[0])
        signal = upstream[-1]
        if not self._parents(signal):
            # Of two that move together, either may be the input. Both twins then tell of a fault.
            if not (partners := [s for s in self.twins[signal].sources if is_off(s)]):
                return
            signal = max(signal, *partners, key=self._strangeness)
        rows = (twin := self.twins[signal]).rows_off(self.rows)
        scale, error = twin.following(self.rows, rows)
        if abs(scale - 1) < max(_CLEAR_Z * error, _LEAST_CHANGE) and not twin.is_too_still:
            self._blame(signal, "departed", rows)
        elif abs(scale) > _CLEAR_Z * error:
            self._blame(signal, "changed", rows, scale=scale)
        else:
            self._blame(signal, "unresponsive", rows, scale=0.0)

    def _strangeness(self, signal: int) -> float:
        """How unlike its earlier rows its latest are, in their level and in how much they move."""
        values = self.twins[signal].lately(self.rows, FEWEST_ROWS)[0]
        if len(values) < CALM_ROWS:
            return 0.0
        values = (values - values[0]) / (np.ptp(values) + 1e-300)
        before, now = values[: len(values) // 2], values[-CONFIRMING_ROWS:]
        moves = (np.abs(np.diff(now)).mean() + 1e-9) / (np.abs(np.diff(before)).mean() + 1e-9)
        return abs(math.log(moves)) + math.log1p(
            abs(now.mean() - before.mean()) / (before.std() + 1e-9)
        )

    def _drifted(self, drift: Drift, signals: tuple[int, ...]) -> None:
        signal = next((s for s in signals if s in self.open), max(signals, key=self._strangeness))
        sources = self.twins[signal].sources
        if any(s in self.open for s in sources) or {*self._suspected} & {*self._parents(signal)}:
            return
        rows, scale = self.rows - drift.began, _scale_of(drift)
        # A mechanism has learned the last fault, and drifts on its repair. The twin has not.
        seen, error = self.twins[signal].following(self.rows, rows)
        is_after_one = 0 < self._excused_until[signal] > self.rows - self._new_normal
        is_as_before = is_after_one and abs(seen - 1) < max(_CLEAR_Z * error, _LEAST_CHANGE)
        if drift.change == "appeared" or is_as_before:
            return
        has_moved = bool(drift.delay_after) and drift.delay_after != drift.delay_before
        scale = seen if has_moved or scale is None else scale
        self._blame(
            signal,
            "unresponsive" if drift.change == "vanished" else "changed",
            rows,
            scale=scale,
            delay_before=drift.delay_before if has_moved else None,
            delay_after=drift.delay_after if has_moved else None,
        )

    def _blame(self, signal: int, kind: Kind, rows: int, **response: float | None) -> None:
        """For a fault of so many rows."""
        if fault := self.open.get(signal):
            is_same = self.rows - rows < fault.sample + CALM_ROWS
            is_worse = _KINDS.index(kind) > _KINDS.index(fault.kind)
            # A drift measures the response better than the twin's first few rows did.
            if is_same and (is_worse or (response and fault.kind not in _OF_HABIT)):
                self.open[signal] = replace(fault, kind=kind, **response)  # type: ignore[arg-type]
            if is_same or not is_worse or kind == "changed":
                return
            self._close(fault, "superseded")
        twin, now = self.twins[signal], self.rows - 1
        began = self.rows - max(min(rows, FEWEST_ROWS - 1, self.rows), 1)
        seen, expected = twin.lately(self.rows, CONFIRMING_ROWS // 2)
        is_known = len(seen) > 0 and kind not in _OF_HABIT
        last = None if self._are_text[signal] else float(twin.state["last"])
        partner = [1 - signal] if response and len(self.twins) == 2 else []  # text has no twin
        self.open[signal] = fault = Fault(
            *(kind, now, began),
            expected=float(np.median(expected)) if is_known else None,
            seen=float(np.median(seen)) if is_known else last,
            time=self._time(now),
            began_time=self._time(began),
            signal=signal,
            sources=tuple(self._parents(signal) or twin.sources or partner),
            **response,  # type: ignore[arg-type]
        )
        self._suspected.pop(signal, None)
        self.unread.append(fault)

    def _time(self, row: int) -> float | None:
        return self._clock(row) / SECOND if self._record.timeline.timed else None

    def _has_recovered(self, fault: Fault) -> bool:
        twin = self.twins[fault.signal]
        calm = min(int(twin.state["calm"]), self.rows - fault.sample)
        if calm < CALM_ROWS or fault.kind not in ("changed", "unresponsive"):
            return calm >= CALM_ROWS
        # A weak link hides within the noise, so its response must be seen to be back.
        tried = (twin.following(self.rows, min(rows, calm)) for rows in (CALM_ROWS, 4 * CALM_ROWS))
        return any(
            abs(scale - (fault.scale or 0)) > max(_CLEAR_Z * error, 2 * abs(scale - 1))
            for scale, error in tried
        )

    def _close(self, fault: Fault, outcome: Outcome) -> None:
        now, signal = self.rows - 1, fault.signal
        del self.open[signal]
        self.closed.append(replace(fault, ended=now, ended_time=self._time(now), outcome=outcome))
        self.unread.append(self.closed[-1])
        for twin in self.twins:
            if signal in twin.sources or twin.signal == signal:
                self._excused_until[twin.signal] = self.rows + EXCUSED_ROWS

    def sound_rows(self, signal: int, rows: int, exactly: bool = True) -> Mask:
        """Which of the latest rows show how the signal normally follows its sources. Unless that
        is wanted `exactly`, rows in which a source only has another gain will do."""
        sound, first = np.ones(rows, bool), self.rows - rows
        for fault in (*self.closed, *self.open.values()):
            is_upset = fault.signal in (signal, *self.twins[signal].sources)
            if is_upset and (exactly or fault.kind != "changed" or fault.signal == signal):
                start, stop = fault.began - CONFIRMING_ROWS, fault.ended or self.rows
                if fault.outcome == "new_normal":
                    start, stop = 0, fault.sample
                sound[max(start - first, 0) : max(stop - first, 0)] = False
        return sound

    def refit(self, channels: Sequence[tuple[Channel, ...]]) -> None:
        """At `next_refit`, once the record has the rows. Each twin is to have these channels.

        One that is in doubt keeps its old model, so that it can tell a recovery.
        """
        values, renewed = self._record.last().values, set[int]()
        for fault in list(self.open.values()):
            is_lasting = self.rows - fault.sample >= self._new_normal
            follower = self.twins[fault.signal].follower
            if is_lasting and not (follower.is_frozen or follower.is_silent):
                self._close(fault, "new_normal")
                renewed |= {
                    fault.signal,
                    *(t.signal for t in self.twins if fault.signal in t.sources),
                }
        for twin, wanted in zip(list(self.twins), channels, strict=True):
            signal = twin.signal
            wanted = () if self._are_text[signal] else wanted
            if not (wanted or twin.channels) or (twin.state["is_held"] and signal not in renewed):
                continue
            sound = self.sound_rows(signal, len(values))
            if wanted != twin.channels or signal in renewed or not twin.state["reach"]:
                self.twins[signal] = twin.replaced(wanted, values, sound, self.rows)
            else:
                twin.refit(values, sound)
        self._set_alerts()

    def dump(self) -> State:
        return {
            "twins": [twin.dump() for twin in self.twins],
            "faults": [list(self.open.values()), list(self.closed), list(self.unread)],
            "suspected": list(self._suspected.items()),
            "excused_until": self._excused_until,
        }

    def load(self, state: State | None) -> None:
        """After the record. With no state, the signals' habits are learned from that."""
        self.rows, signals = self._record.rows, len(self.twins)
        if state is None:
            values, row = self._record.last().values, 0
            while row < len(values):
                row, _ = follow(
                    self.twins, [t.inputs(values) for t in self.twins], 0, row, len(values)
                )
            return
        saved = zip(range(signals), state["twins"], strict=True)
        self.twins = [Twin.loaded(signal, twin, signals) for signal, twin in saved]
        faults = msgspec.convert(state["faults"], tuple[list[Fault], list[Fault], list[Fault]])
        for fault in (fault for listed in faults for fault in listed):
            for signal in fault.signal, *fault.sources:
                count(signal, signals - 1)
        self.open = {fault.signal: fault for fault in faults[0]}
        self.closed += faults[1]
        self.unread += faults[2]
        self._suspected = {
            count(signal, signals - 1): count(row, low=self.rows + 1)
            for signal, row in state["suspected"]
        }
        self._excused_until = [
            count(row) for row, _ in zip(state["excused_until"], self.twins, strict=True)
        ]
