"""What the two engines share: rows in; conclusions at fixed row counts; events out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._state import State, count
from streamdi.ctw import X, Y
from streamdi.inference import MAX_EVENTS, Decision, Drift, Lead, Verdict, Warden
from streamdi.prepare import SECOND, Rows, Timeline
from streamdi.reports import FormerLink, TimedDrift, VerdictChange, confidence_of
from streamdi.rhythm import Line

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


class Oddities(NamedTuple):
    """What a report tells of the signals themselves. Its fields say what each means."""

    cycles: tuple[float, ...]
    unhandled: Line | None
    schedule: float | None = None
    constant: tuple[bool, ...] = (False, False)
    frozen: tuple[int, ...] = (0, 0)
    wild_values: int = 0
    capped_samples: int = 0
    former: FormerLink | None = None


Tap: TypeAlias = "Callable[[Engine], int]"
"""Reads the running estimates, and returns after how many rows to be called again."""


Fields: TypeAlias = dict[str, Any]


class Engine(ABC):
    def __init__(self, analysis: Analysis, timeline: Timeline) -> None:
        self._analysis, self._timeline = analysis, timeline
        self._verdict: Verdict = "none"
        self._is_firm = True
        """Whether the verdict has been told as firm."""
        self.rows = self.samples = 0
        self.tap: Tap | None = None
        self.tap_at = 1
        self.warden: Warden | None = None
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

    def workings(self, target: int) -> list[str]:
        """Straight after `decision`: how that direction's evidence came about."""
        return []

    @property
    def restarts(self) -> Sequence[tuple[int, str]]:
        return ()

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
        return self._microseconds_of(row) / SECOND if self._timeline.timed and self.rows else None

    def check_verdict(self) -> None:
        self._announce_verdict(self.decision())

    def _is_news(self, decision: Decision) -> bool:
        return decision.verdict != self._verdict or not (self._is_firm or decision.doubts)

    def _announce_verdict(self, decision: Decision) -> None:
        if self._is_news(decision):
            now, last, confidence = decision.verdict, self.rows - 1, confidence_of(decision.doubts)
            self.unread.append(
                VerdictChange(now, self._verdict, last, self.time_of(last), confidence)
            )
            self._verdict, self._is_firm = now, now == "none" or not decision.doubts

    def dump(self) -> State:
        return {
            "counts": [self.rows, self.samples],
            "verdict": self._verdict,
            "is_firm": self._is_firm,
            "drifts": list(self.drifts),
            "unread": [[isinstance(event, TimedDrift), event] for event in self.unread],
        }

    def load(self, state: State) -> None:
        self.rows, self.samples = map(count, state["counts"])
        self._verdict = msgspec.convert(state["verdict"], Verdict)
        self._is_firm = bool(state["is_firm"])
        self.drifts.extend(msgspec.convert(state["drifts"], list[TimedDrift]))
        for is_drift, event in state["unread"]:
            kind: Any = TimedDrift if is_drift else VerdictChange
            self.unread.append(msgspec.convert(event, kind))
