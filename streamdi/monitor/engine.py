"""What the two engines share: rows in; conclusions at fixed row counts; events out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._state import State, count
from streamdi.ctw import X, Y
from streamdi.inference import MAX_EVENTS, Decision, Drift, Lead, Verdict
from streamdi.prepare import SECOND, Line, Rows
from streamdi.reports import TimedDrift, VerdictChange, confidence_of

LONGEST_STRIDE = 1024
"""The most rows between two checks of the verdict."""


@dataclass(frozen=True)
class Analysis:
    depth: int
    max_delay: int | None
    window: int | None
    alpha: float
    estimator: int
    model: str
    x_first: bool
    false_alarm_every: int
    reset_on_drift: bool


@dataclass(frozen=True)
class Clock:
    timed: bool
    step: int
    """In microseconds, or 1 without times."""
    period: float | None
    """The user's, in steps."""

    @property
    def step_seconds(self) -> float | None:
        return self.step / SECOND if self.timed else None


class Oddities(NamedTuple):
    """What a report tells of the signals themselves. Its fields say what each means."""

    cycles: tuple[float, ...]
    unhandled: Line | None
    schedule: float | None = None
    constant: tuple[bool, ...] = (False, False)
    wild_values: int = 0
    capped_samples: int = 0


Tap: TypeAlias = "Callable[[Engine], int]"
"""Reads the running estimates, and returns after how many rows to be called again."""


Fields: TypeAlias = dict[str, Any]


def next_check(rows: int, window: int | None) -> int:
    """Conclusions are drawn at fixed row counts, so that events do not depend on batching."""
    stride = 1 << max((rows // 16).bit_length(), 4)
    stride = min(stride, LONGEST_STRIDE, max((window or 1 << 30) // 8, 16))
    return (rows // stride + 1) * stride


class Engine(ABC):
    def __init__(self, analysis: Analysis, clock: Clock) -> None:
        self._analysis, self._clock = analysis, clock
        self._verdict: Verdict = "none"
        self.rows = self.samples = 0
        self.tap: Tap | None = None
        self.tap_at = 1
        self.drifts: deque[TimedDrift] = deque(maxlen=MAX_EVENTS)
        self.unread: deque[TimedDrift | VerdictChange] = deque(maxlen=MAX_EVENTS)

    @abstractmethod
    def _next_check(self) -> int: ...

    @abstractmethod
    def _digest(self, rows: Rows, part: slice) -> list[Drift]:
        """Take that part of the rows, or its start, and add what was taken to `self.rows`."""

    @abstractmethod
    def _check(self) -> Decision | None: ...

    @abstractmethod
    def _microseconds_of(self, row: int) -> int:
        """The row's time; for one that is no longer kept, that of the oldest that is."""

    @abstractmethod
    def decision(self) -> Decision: ...

    @abstractmethod
    def link(self, target: int, lead: Lead) -> Fields:
        """Straight after `decision`: the fields of a `Link` that the lead does not give.

        The profile is an array, and runs to the longest lag that is tried.
        """

    @abstractmethod
    def oddities(self) -> Oddities: ...

    def _present(self, rows: Rows) -> NDArray[np.bool_]:
        return (rows.symbols[:, X] | rows.symbols[:, Y]) >= 0

    def feed(self, rows: Rows) -> None:
        present = self._present(rows)
        done = 0
        while done < len(present):
            check_at, before = self._next_check(), self.rows
            stop = min(check_at, self.tap_at) if self.tap else check_at
            drifts = self._digest(rows, slice(done, done + stop - before))
            taken = slice(done, done + self.rows - before)
            self.samples += int(np.count_nonzero(present[taken]))
            self._announce(drifts)
            if self.rows == check_at and (decision := self._check()):
                self._announce_verdict(decision)
            if self.tap and self.rows == self.tap_at:
                self.tap_at += self.tap(self)
            done = taken.stop

    def _announce(self, drifts: Iterable[Drift]) -> None:
        for drift in drifts:
            timed = TimedDrift(
                **asdict(drift),
                time=self.time_of(drift.sample),
                began_time=self.time_of(drift.began),
            )
            self.drifts.append(timed)
            self.unread.append(timed)

    def time_of(self, row: int) -> float | None:
        return self._microseconds_of(row) / SECOND if self._clock.timed and self.rows else None

    def check_verdict(self) -> None:
        self._announce_verdict(self.decision())

    def _announce_verdict(self, decision: Decision) -> None:
        now, last = decision.verdict, self.rows - 1
        if now != self._verdict:
            self.unread.append(
                VerdictChange(
                    now, self._verdict, last, self.time_of(last), confidence_of(decision.doubts)
                )
            )
            self._verdict = now

    def dump(self) -> State:
        return {
            "counts": [self.rows, self.samples],
            "verdict": self._verdict,
            "drifts": list(self.drifts),
            "unread": [[isinstance(event, TimedDrift), event] for event in self.unread],
        }

    def load(self, state: State) -> None:
        self.rows, self.samples = map(count, state["counts"])
        self._verdict = msgspec.convert(state["verdict"], Verdict)
        self.drifts.extend(msgspec.convert(state["drifts"], list[TimedDrift]))
        for is_drift, event in state["unread"]:
            kind: Any = TimedDrift if is_drift else VerdictChange
            self.unread.append(msgspec.convert(event, kind))
