"""A graph's watch at each row: each signal's mechanism and twin, on the parents last found."""

from __future__ import annotations

from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import State
from streamdi.forecast import Channel, Specification, checked_channel, copies_in
from streamdi.inference import Learner, Settings, Structure, Suspicion, Warden, twin_channels
from streamdi.prepare import FEWEST_ROWS, MOST_ROWS, Record
from streamdi.rhythm import calendar_cycles

MOST_WATCHED = 4
"""Of a signal's parents, the strongest so many. A row costs the square of their number."""
FALSE_ALARM_EVERY = 100_000
"""For each signal, as by default for a pair."""


class GraphWatch:
    def __init__(
        self, record: Record, window: int | None, alpha: float, are_text: Sequence[bool], reach: int
    ) -> None:
        self._record, self._are_text, self._reach = record, are_text, reach
        self._settings = Settings(window, alpha, FALSE_ALARM_EVERY)
        self.warden = Warden(record, window, are_text)
        self._learners: dict[int, Learner] = {}
        self._channels: list[tuple[Channel, ...]] = [()] * len(are_text)
        """Those that each twin is to have."""

    def take(self, values: Floats, times: NDArray[np.int64]) -> None:
        """Rows that the record does not have yet."""
        memory = max((one.specifications[0].memory for one in self._learners.values()), default=0)
        earlier = min(memory, self._record.rows)
        rows = self._record.followed_by(values, times, earlier)
        suspicions = [
            Suspicion(drift, (target,))
            for target, learner in sorted(self._learners.items())
            for drift in learner.take_all([learner.mechanisms[0].inputs(rows)[earlier:]])
        ]
        self.warden.take(values, times, suspicions)

    def follow(self, structure: Structure) -> None:
        """Watch these links from now on. A signal in doubt keeps those that it had."""
        bits = {arc[:2]: arc.bits for arc in structure.arcs}
        # The weaker of two opposite edges is mostly an echo of the other.
        leads = [
            a for a in structure.arcs if a.channels and a.bits > bits.get((a.target, a.source), 0)
        ]
        linked = {signal for arc in leads for signal in arc[:2]}
        ties = [tie[:2] for tie in structure.ties] + copies_in(
            self._record.last(FEWEST_ROWS).values
        )
        for target, is_text in enumerate(self._are_text):
            if is_text or self.warden.twins[target].state["is_held"]:
                continue
            arcs = [arc for arc in leads if arc.target == target][:MOST_WATCHED]
            arcs.sort(key=lambda arc: arc.source)
            channels = [c for arc in arcs for c in twin_channels(arc.channels[0], arc.delay)]
            if target not in linked:
                partners = (sum(tie) - target for tie in ties if target in tie)
                channels = [Channel(s) for s in partners if s not in linked][:1]
            self._channels[target] = tuple(channels)
            self._learn(target, tuple(channel for arc in arcs for channel in arc.channels))

    def _learn(self, target: int, sources: tuple[Channel, ...]) -> None:
        def forms(channels: Sequence[Channel]) -> list[tuple[int, int, bool]]:
            return [(channel.signal, channel.behind, bool(channel.curve)) for channel in channels]

        record, old = self._record, self._learners.pop(target, None)
        if old and forms(old.specifications[0].sources) == forms(sources):
            self._learners[target] = old
        elif sources:
            cycles = calendar_cycles(record.timeline, self._settings.window)
            wanted = [Specification(self._reach, Channel(target), sources, (), cycles)]
            rows = record.last(MOST_ROWS)
            unsound = np.flatnonzero(~self.warden.sound_rows(target, len(rows.positions)))
            start = min(record.rows - len(rows.positions) + unsound.max(initial=0), record.rows - 1)
            self._learners[target] = Learner.replaying(
                wanted, self._settings, rows, record.rows, int(start)
            )

    def refit(self) -> None:
        if self.warden.is_due:
            self.warden.refit(self._channels)

    def is_broken(self, source: int, target: int) -> bool:
        of_source, of_target = (
            getattr(self.warden.open.get(s), "kind", "") for s in (source, target)
        )
        return of_target == "unresponsive" or bool({of_source, of_target} & {"frozen", "silent"})

    def dump(self) -> State:
        learners = [learner.dump() for _, learner in sorted(self._learners.items())]
        return {"warden": self.warden.dump(), "learners": learners, "channels": self._channels}

    def load(self, state: State | None) -> None:
        """After the record. With no state, links are watched from the next check on."""
        self.warden.load(state and state["warden"])
        if not state:
            return
        signals = len(self._are_text)
        saved = zip(
            msgspec.convert(state["channels"], list[list[Channel]]), range(signals), strict=True
        )
        self._channels = [tuple(checked_channel(c, signals) for c in own) for own, _ in saved]
        for (saved_learner,) in state["learners"]:
            learner = Learner.loaded([saved_learner], self._settings, signals)
            if learner.rows != self._record.rows or not learner.specifications[0].sources:
                raise ValueError("the parts disagree on the number of rows")
            self._learners[learner.specifications[0].target.signal] = learner
