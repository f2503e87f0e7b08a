"""The clocks of one monitor's signals: how far apart they are, and what to do when one jumps.

A steady difference is reported and never mended, since it may as well be a slow path as a wrong
clock. A jump is undone, because the signal's own past says where it was.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import msgspec

from streamdi.connectors.payloads import BareReading
from streamdi.inference import could_reverse
from streamdi.monitor import CausalGraph, Monitor, window_steps
from streamdi.prepare import UNITS, spell
from streamdi.reports import GraphReport, Report, graph_with_clock_doubt, with_clock_doubt
from streamdi.service.watches.clock import STEADY_BLOCKS, Clock
from streamdi.service.watches.records import (
    Record,
    event_record,
    heading,
    incident_record,
    report_record,
)
from streamdi.service.watches.settings import Watch

FAR_SECONDS = 600.0
"""More than readings take to travel, and less than any two zones are apart."""
FAR_STEPS = 10
"""On a slow feed, more than a reading is ever behind."""
NOTICED_STEPS = 0.5
"""A smaller difference seldom moves a reading into another step."""

_ZONE_SECONDS = 900  # every zone is a multiple of this

Apart = tuple[float, str, str]
"""By how many seconds, which signal is ahead, and which behind."""
_TOGETHER: Apart = (0.0, "", "")
Doubt = tuple[float, str]
"""How long a lead the clocks could have made, and why."""


class _State(msgspec.Struct, array_like=True):
    clocks: dict[str, Clock] = {}
    present: Apart = _TOGETHER
    peak: Apart = _TOGETHER
    """Since the last report."""
    worst: Apart = _TOGETHER
    """Among the samples that the verdict rests on."""
    worst_at: int = 0
    turn: int = 0


class Clocks:
    """`tell` is given an event for each jump."""

    def __init__(
        self,
        watch: Watch,
        key: str | None,
        monitor: Monitor | CausalGraph,
        tell: Callable[[Record], None],
    ) -> None:
        self._watch, self._key, self.monitor, self._tell = watch, key, monitor, tell
        self._state, self._given_offsets = _State(), watch.offsets
        self._values: dict[str, Any] = {}
        self._arrival = 0.0
        self.changed = False
        """Whether there is news that is worth saving."""

    def dump(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def load(self, data: bytes) -> None:
        self._state = msgspec.msgpack.decode(data, type=_State)

    def time_of(
        self, reading: BareReading, arrival: float, catch_up: Callable[[], None]
    ) -> float | None:
        """The time to give the monitor; None if the reading is set aside.

        `catch_up` gives the monitor all earlier readings, before it is asked anything.
        """
        signal, value, time, _, stamped = reading
        given = self._given_offsets.get(signal)
        if given is not None and not (given and stamped):
            return time  # the user vouches for it
        state, self._arrival = self._state, arrival
        clock = state.clocks.get(signal) or state.clocks.setdefault(signal, Clock())
        state.turn += 1
        if clock.correction:
            self._notice_return(signal, clock, time, arrival)
        if clock.measure(time, arrival, state.turn, value != self._values.get(signal)):
            self._settle(signal, clock, catch_up)
        self._values[signal] = value
        if clock.believes(time, arrival):
            return time - clock.correction
        self.changed = True
        return None

    def _notice_return(self, signal: str, clock: Clock, time: float, arrival: float) -> None:
        back = clock.correction
        is_back = abs(time - clock.newest + back) < min(clock.jump, abs(back) / 2)
        if is_back and abs(time - arrival - (clock.offset or 0) + back) < clock.jump:
            clock.offset, clock.lowest = (clock.offset or 0) - back, clock.lowest - back
            clock.correction, clock.newest, clock.blocks = 0.0, time, []
            self._tell_jump(signal, -back, undone=False)

    def _settle(self, signal: str, clock: Clock, catch_up: Callable[[], None]) -> None:
        if jump := clock.adopt():
            catch_up()
            self._mend(signal, clock, jump)
        self.changed |= len(clock.blocks) == STEADY_BLOCKS
        self._compare(clock)

    def _mend(self, signal: str, clock: Clock, jump: float) -> None:
        report = self.monitor.report()
        others = [offset for other, offset in self._offsets().items() if other != signal]
        is_right = any(abs((clock.offset or 0) - offset) < clock.jump for offset in (0, *others))
        if is_right and (report.time is None or clock.newest > report.time - clock.jump):
            clock.correction = 0.0
        else:
            # In whole steps, so that signals which shared their times still do.
            step = report.step_seconds or 1.0
            is_zonal = abs(jump - round(jump / _ZONE_SECONDS) * _ZONE_SECONDS) < max(step / 2, 1)
            unit = _ZONE_SECONDS if is_zonal else step
            clock.correction += (jump := round(jump / unit) * unit)
        self._tell_jump(signal, jump, undone=bool(clock.correction))

    def _tell_jump(self, signal: str, seconds: float, undone: bool) -> None:
        details = {"signal": self._label(signal), "seconds": round(seconds, 3), "undone": undone}
        self._tell(heading("clock", self._watch, self._key) | details)
        self.changed = True

    def _offsets(self) -> dict[str, float]:
        return {
            signal: clock.offset - clock.correction
            for signal, clock in self._state.clocks.items()
            if clock.offset is not None
        }

    def _compare(self, clock: Clock) -> None:
        """Only offsets that held at the same time: this host's own clock may have been set."""
        state = self._state
        offsets = [
            (other.offset - other.correction, other.lowest - other.correction, signal)
            for signal, other in state.clocks.items()
            if other.offset is not None and other.steady_until >= clock.steady_since
        ]
        if len(offsets) > 1:
            offsets.sort()
            (least, _, behind), (most, at_least, ahead) = offsets[0], offsets[-1]
            state.present = (most - least, ahead, behind) if at_least > least else _TOGETHER
            if state.present > state.peak and not self._is_far(state.present[0], None):
                state.peak = state.present

    def _is_far(self, seconds: float, step: float | None) -> bool:
        step = step or max((clock.spacing for clock in self._state.clocks.values()), default=0)
        return seconds > max(FAR_SECONDS, (self.monitor.max_delay or FAR_STEPS) * step)

    def _label(self, signal: str) -> str:
        is_of_pair = not self._watch.signals and signal in ("x", "y")
        return self._watch.labels["xy".index(signal)] if is_of_pair else signal

    def _apart(self) -> Apart:
        """Years need no steadiness: no backlog of one signal alone is so long."""
        clocks = self._state.clocks.items()
        rough = sorted(
            (c.rough_offset - c.correction, s) for s, c in clocks if c.rough_offset is not None
        )
        if rough and rough[-1][0] - rough[0][0] > UNITS["y"]:
            return rough[-1][0] - rough[0][0], rough[-1][1], rough[0][1]
        return self._state.present

    def _difference(self, apart: Apart, verb: str) -> str:
        seconds, ahead, behind = apart
        return (
            f"The clock of {self._label(ahead)} {verb} {spell(float(f'{seconds:.3g}'))} ahead of "
            f"that of {self._label(behind)}, going by when their readings arrive."
        )

    def fault(self, step: float | None) -> str | None:
        """Why no link could be found at present, if the clocks are to blame."""
        for signal, clock in self._state.clocks.items():
            if clock.stands_still(self._arrival):
                return f"The clock of {self._label(signal)} stands still: time it by arrival."
        apart = self._apart()
        if apart[0] > FAR_SECONDS and self._is_far(apart[0], step):
            return (
                f"{self._difference(apart, 'is')} That hides any link: give the wrong one a zone "
                "or an offset, or time them by arrival."
            )
        return None

    def _doubt(self, samples: int, step: float | None) -> Doubt | None:
        state, window = self._state, window_steps(self.monitor)
        if fault := self.fault(step):
            return math.inf, fault
        if step is None:
            return None
        least, peak = NOTICED_STEPS * step, max(state.peak, state.present)
        if peak[0] >= least:
            self.changed |= peak[0] > state.worst[0] + least
            state.worst, state.worst_at = max(state.worst, peak), samples
        elif window and samples - state.worst_at > window:
            state.worst = _TOGETHER
        state.peak = _TOGETHER
        if not state.worst[0]:
            return None
        is_present = state.present[0] > state.worst[0] - least and state.present[0] >= least
        apart, verb = (state.present, "is") if is_present else (state.worst, "was")
        harm = "shifts the delay, and can reverse the direction"
        if self._watch.given and {*apart[1:]} != {"x", "y"}:
            harm = "can leave a link that a given signal would explain"
        advice = " If the clock is wrong, give it an offset." * is_present
        doubt = state.worst[0] + least  # a delay is rounded to whole steps
        return doubt, f"{self._difference(apart, verb)} That {harm}.{advice}"

    def _remarks(self) -> list[str]:
        notes = []
        for signal, clock in self._state.clocks.items():
            if clock.correction:
                way = "forward" if clock.correction > 0 else "back"
                size = spell(abs(clock.correction))
                notes.append(
                    f"The clock of {self._label(signal)} jumped {way} by {size}; that is undone."
                )
            if clock.set_aside:
                notes.append(
                    f"Readings of {self._label(signal)} left out for a time far ahead of their "
                    f"arrival: {clock.set_aside:,}."
                )
        return notes

    def _doubts(self, report: Report | GraphReport, mixture: str | None) -> list[Doubt]:
        doubts = self._doubt(report.samples, report.step_seconds), mixture and (math.inf, mixture)
        return [doubt for doubt in doubts if doubt]

    def report_of(self, monitor: Monitor | CausalGraph, mixture: str | None = None) -> Record:
        """The report of the monitor, or of a copy of it, with all that the clocks add.

        `mixture` says that a signal has several devices in it, and so no one clock at all.
        """
        report = monitor.report()
        for doubt in self._doubts(report, mixture):
            if isinstance(report, Report):
                report = with_clock_doubt(report, *doubt)
            else:
                report = graph_with_clock_doubt(report, *doubt)
        record = report_record(self._watch, self._key, report)
        offsets, clocks = self._offsets(), self._state.clocks.values()
        record["notes"] += self._remarks()
        record["skipped"]["bad"] += sum(clock.set_aside for clock in clocks)
        record["clock_offsets"] = {self._label(s): round(o, 3) for s, o in offsets.items()}
        return record

    def events(self, mixture: str | None = None) -> list[Record]:
        """The monitor's. A new verdict or edge is no firmer than the clocks allow."""
        records = [event_record(self._watch, self._key, e) for e in self.monitor.events()]
        if any(record["type"] != "drift" for record in records):
            report = self.monitor.report()
            doubts = self._doubts(report, mixture)
            for record in records:
                if record["type"] == "edge":
                    _doubt_edge(record["edge"], doubts)
                elif record["type"] == "verdict" and doubts and isinstance(report, Report):
                    is_past = record["verdict"] not in (report.verdict, "none")
                    if _doubted(report, doubts).confidence != "firm" or is_past:
                        record["confidence"] = "tentative"
        changes = self.monitor.incident_changes()
        return records + [incident_record(self._watch, self._key, news) for news in changes]


def _doubted(report: Report, doubts: list[Doubt]) -> Report:
    for doubt in doubts:
        report = with_clock_doubt(report, *doubt)
    return report


def _doubt_edge(edge: Record, doubts: list[Doubt]) -> None:
    if any(could_reverse(edge["delay_seconds"], seconds) for seconds, _ in doubts):
        edge |= {"confidence": "tentative", "doubts": (*edge["doubts"], "clocks")}
