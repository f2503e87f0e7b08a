"""All that is learned of two numbers, and the review that finds what it lacks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import State
from streamdi.ctw import X, Y
from streamdi.forecast import (
    NEAR_LAGS,
    Channel,
    Specification,
    behind_for,
    clearest_lag,
    lag_profile,
)
from streamdi.inference import (
    BEYOND_DOUBT_BITS,
    DOMINANCE,
    BendSearch,
    Drift,
    Evidence,
    GivenSearch,
    Learner,
    Settings,
    Signal,
    is_interpolated,
)
from streamdi.monitor.pair_rhythms import Rhythms, reviewed_cycles, reviewed_schedules
from streamdi.prepare import FEWEST_ROWS, Record
from streamdi.rhythm import calendar_cycles

_KEPT_RESTARTS = 32


class Findings(NamedTuple):
    """What the reviews have found, beside the specifications. Pairs are by signal, or by target."""

    rhythms: Rhythms = Rhythms()
    interpolated: tuple[bool, bool] = (False, False)
    prices: tuple[float, float] = (0.0, 0.0)
    """The evidence that a bent mechanism owes for having been chosen on its first rows."""
    refused: tuple[float, float] = (0.0, 0.0)
    """The strongest hint of a bend that came to nothing, since the last thorough review."""
    earlier_wild_values: int = 0
    restarts: tuple[tuple[int, str], ...] = ()
    """The row, and the reason."""


def _with(pair: tuple[float, float], place: int, value: float) -> tuple[float, float]:
    return (pair[0], value) if place else (value, pair[1])


class ValueModel:
    """A straight mechanism into each signal, and a bent one where the straight one misses most."""

    def __init__(
        self, record: Record, settings: Settings, reach: int, are_text: Sequence[bool]
    ) -> None:
        self.record, self._settings, self._are_text = record, settings, are_text
        x, y = (Channel.of_label(s, 0.0) if are_text[s] else Channel(s) for s in (X, Y))
        given = tuple(map(Channel, range(2, len(are_text))))
        cycles = calendar_cycles(record.timeline, settings.window)
        both = [Specification(reach, a, (b,), given, cycles) for a, b in ((x, y), (y, x))]
        self.straight = Learner(both, settings, 0, record.size)
        self.bent: dict[int, Learner] = {}
        self.findings = Findings()

    def prime(self, values: Floats, times: NDArray[np.int64]) -> None:
        for mechanism in self.straight.mechanisms:
            mechanism.prime(self.record.followed_by(values, times, 0), 0, len(times))

    def take(self, values: Floats, times: NDArray[np.int64]) -> list[Drift]:
        """These rows, up to the next alarm or refit. The caller records them."""
        learners, before = [self.straight, *self.bent.values()], self.record.rows
        earlier = min(max(s.memory for one in learners for s in one.specifications), before)
        rows = self.record.followed_by(values, times, earlier)
        self.straight.unwatched = set(self.bent)
        drifts = self.straight.take([m.inputs(rows)[earlier:] for m in self.straight.mechanisms])
        taken = self.straight.rows - before
        for bent in self.bent.values():
            drifts += bent.take_all([bent.mechanisms[0].inputs(rows)[earlier:][:taken]])
        return sorted(drifts, key=lambda drift: drift.sample)

    @property
    def wild_values(self) -> int:
        wild = self.straight.mechanisms[X].gates["wild"]
        return self.findings.earlier_wild_values + int(wild[0] + wild[1])

    def price(self, target: int) -> float:
        mechanism = self.bent[target].mechanisms[0]
        has_left = mechanism.oldest_row > mechanism.first_row + self.record.size
        return 0.0 if has_left else self.findings.prices[target]

    def reviewed(self, thorough: bool) -> ValueModel:
        """The model to go on with. This one is left as it is, so that a reader may ask too."""
        model, record = copy(self), self.record
        if thorough:
            model._review_cycles()
            model._review_given()
        model._review_delays()
        if thorough:
            model._review_schedules()
            x, y = map(is_interpolated, record.last(FEWEST_ROWS).values.T[:2])
            model._note(interpolated=(x, y), refused=(0.0, 0.0))
        # Each row is screened once; and at each check while they are few.
        is_due = record.rows % FEWEST_ROWS == 0 and record.rows % record.size < FEWEST_ROWS
        is_due |= record.rows < min(record.size, 2 * FEWEST_ROWS)
        for target in (X, Y) if thorough or is_due else ():
            model._review_bend(target, thorough)
        return model

    def _note(self, **changes: object) -> None:
        self.findings = self.findings._replace(**changes)  # type: ignore[arg-type]

    def _replayed(
        self, specifications: Sequence[Specification], reason: str, start: int = 0
    ) -> Learner:
        record = self.record
        self._note(restarts=(*self.findings.restarts, (record.rows, reason))[-_KEPT_RESTARTS:])
        # Rows that an earlier start left out stay out.
        start = max(start, self.straight.mechanisms[X].first_row)
        kept = record.size if len(specifications) == 2 else 1
        return Learner.replaying(
            specifications, self._settings, record.last(), record.rows, start, kept
        )

    def _restart(
        self, specifications: Sequence[Specification], reason: str, start: int = 0
    ) -> None:
        wild = self.wild_values
        self.straight = self._replayed(specifications, reason, start)
        self._note(earlier_wild_values=self.findings.earlier_wild_values + wild - self.wild_values)

    def _respecify(self, reason: str, start: int = 0, **changes: object) -> None:
        """Both straight mechanisms. A bent one may have stood in for what they lacked."""
        changed = [s._replace(**changes) for s in self._as_tracked()]  # type: ignore[arg-type]
        if changed != self._as_tracked():
            self._restart(changed, reason, start)
            self.bent = {}

    def _as_tracked(self) -> list[Specification]:
        cycles = self.straight.mechanisms[X].cycles_as_tracked
        return [s._replace(cycles=cycles) for s in self.straight.specifications]

    @property
    def _evidence(self) -> list[float]:
        return [weighing.best.past for weighing in self.straight.weigh()]

    @property
    def _is_in_doubt(self) -> bool:
        """Whether there is a lead that a slight misfit could have made."""
        return self._settings.needed < max(self._evidence) < BEYOND_DOUBT_BITS

    def _review_cycles(self) -> None:
        cycles, start, rhythms = reviewed_cycles(
            self.record, self._as_tracked()[X].cycles, self.findings.rhythms, self._is_in_doubt
        )
        self._note(rhythms=rhythms)
        self._respecify("the cycles that are allowed for changed", start, cycles=cycles)

    def _review_schedules(self) -> None:
        schedules, needs = reviewed_schedules(
            self.record, self._as_tracked(), self._settings, self._evidence
        )
        self._note(rhythms=self.findings.rhythms._replace(needed_by=needs))
        weighings = self.straight.weigh()
        # A finer table costs nothing at first. Later, a lead that rests on it shows it to be stale.
        is_stale = any(needs[t] and self._is_recorded(w.best) for t, w in enumerate(weighings))
        if schedules and (self.record.holds_all or is_stale):
            changed = [s._replace(schedules=schedules) for s in self._as_tracked()]
            self._restart(changed, "a schedule was tabled, and taken off")
        else:
            self._respecify("a schedule was taken off, or put back", schedules=schedules)

    def _is_recorded(self, found: Evidence) -> bool:
        """A restart forgets all but the record, and that must be enough to find a link again."""
        return (
            found.past * min(self.record.size / max(found.rows, 1), 1) > 2 * self._settings.needed
        )

    def _review_given(self) -> None:
        if not (before := self.straight.specifications[X].given):
            return
        search = GivenSearch(self.record.last(), self._as_tracked())
        if self.record.holds_all or search.lacks_something(before, self._is_in_doubt):
            self._respecify("a given signal acts through a curve, or late", given=search.channels())

    def _review_delays(self) -> None:
        """A link may have shown at a lag that no block holds."""
        lately, specifications = [w.regime for w in self.straight.weigh()], self._as_tracked()
        for target, (found, mechanism) in enumerate(
            zip(lately, self.straight.mechanisms, strict=True)
        ):
            if self._is_recorded(found) and found.past > lately[1 - target].past:
                reach, (near, *_) = mechanism.layout.reach, mechanism.specification.sources
                lag = clearest_lag(
                    lag_profile(mechanism.regime_sums(), reach), found.lag, found.rows
                )
                far = near._replace(behind=behind_for(lag))
                is_held = any(0 < lag - behind < NEAR_LAGS for behind in mechanism.layout.lags)
                if not is_held and far not in mechanism.specification.sources:
                    specifications[target] = specifications[target]._replace(sources=(near, far))
                    # Before a drift the link may have had another delay.
                    start = (mechanism.regime_start - NEAR_LAGS) * mechanism.spans_a_drift
                    self._restart(specifications, f"a link showed after {lag} samples", start)

    def _review_bend(self, target: int, thorough: bool) -> None:
        record, straight = self.record, self.straight.weigh()[target].best
        if bent := self.bent.get(target):
            if not thorough or bent.weigh()[0].best.past - self.price(target) > max(
                straight.past, 0
            ):
                return
            self.bent = {other: kept for other, kept in self.bent.items() if other != target}
        if max(self._evidence) > BEYOND_DOUBT_BITS and not thorough:
            return
        mechanism = self.straight.mechanisms[target]
        rows = record.last(record.rows - mechanism.oldest_row)
        # Each record's length of rows is one more try.
        tries = math.log2(max(record.rows / record.size, 1))
        bar = max(
            self._settings.needed + tries,
            DOMINANCE * straight.past * len(rows.positions) / max(straight.rows, 1),
        )
        source, own = (Signal(rows, s, self._are_text[s]) for s in (1 - target, target))
        # An effect tells much of how restless its cause is, so a link of values comes first.
        with_spread = max(self._evidence) < self._settings.needed
        misses, together = mechanism.misses(len(own.values)), straight.present > bar
        search = BendSearch(source, own, self._as_tracked()[target], misses, with_spread, together)
        hint = max(search.hints)
        if hint < max(2 * self.findings.refused[target], bar / 4) and not self._are_text[target]:
            return
        if (bend := search.best()) and bend.evidence > bar:
            start = record.rows - len(rows.positions)
            bent = self._replayed([bend.specification], "a link showed that is not straight", start)
            price = max(bent.weigh()[0].best.past - bend.evidence + tries, 0)
            self.bent = self.bent | {target: bent}
            self._note(prices=_with(self.findings.prices, target, price))
        else:
            self._note(refused=_with(self.findings.refused, target, max(hint, 0)))

    def dump(self) -> State:
        return {
            "record": self.record.dump(),
            "straight": self.straight.dump(),
            "bent": [self.bent[target].dump() for target in sorted(self.bent)],
            "findings": self.findings,
        }

    def load(self, state: State) -> None:
        self.record.load(state["record"])
        settings, signals = self._settings, len(self._are_text)
        x, y = state["straight"]
        self.straight = Learner.loaded([x, y], settings, signals, self.record.size)
        for (saved,) in state["bent"]:
            bent = Learner.loaded([saved], settings, signals)
            self.bent[min(bent.specifications[0].target.signal, Y)] = bent
        self.findings = msgspec.convert(state["findings"], Findings)
        for learner in self.straight, *self.bent.values():
            if any(m.rows != self.record.rows or not m.layout.lags for m in learner.mechanisms):
                raise ValueError("the parts disagree on the number of rows")
