"""Running mechanisms: refitted on a timetable, weighed, and watched. Every restart is a replay."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import msgspec

from streamdi._checks import Floats
from streamdi._state import State
from streamdi.forecast import Mechanism, Specification, loaded_specification, run_together
from streamdi.inference.drift import Drift, ResponseWatch, Standing, WatchState, news, review_pair
from streamdi.inference.evidence import Evidence, linear_test
from streamdi.inference.verdict import DOMINANCE
from streamdi.prepare import Excerpt

_OPENING_ROWS = 256  # of a replay, from which it takes its units and first coefficients
_REST_AFTER_A_REVIEW = 48


def next_due(rows: int, age: int, times: int, shortest: int, longest: float) -> int:
    """All that is periodic happens at fixed row counts, so that batching changes nothing: so many
    `times` in each doubling of the `age`, within those strides."""
    stride = int(min(max(1 << (age // (2 * times)).bit_length(), shortest), longest))
    return (rows // stride + 1) * stride


class Settings(NamedTuple):
    window: int | None
    alpha: float
    false_alarm_every: int

    @property
    def needed(self) -> float:
        """The evidence at which a link counts."""
        return -math.log2(self.alpha)


class Weighing(NamedTuple):
    sums: Floats
    """The window's."""
    window: Evidence
    regime: Evidence
    """Of the rows since the last drift, if the window holds one."""

    @property
    def best(self) -> Evidence:
        """Across a change a link can cancel itself out, and then only its new form shows."""
        return self.regime if self.regime.past > self.window.past else self.window


class Learner:
    """One mechanism; or a pair's two, into x and into y, which are each other's source."""

    def __init__(
        self,
        specifications: Sequence[Specification],
        settings: Settings,
        first_row: int,
        kept_misses: int = 1,
    ) -> None:
        self._settings, self.is_pair = settings, len(specifications) == 2
        self.mechanisms = [
            Mechanism(s, settings.window, first_row, kept_misses) for s in specifications
        ]
        self.watches = [
            ResponseWatch(
                m,
                "x_to_y" if m.specification.target.signal else "y_to_x",
                settings.false_alarm_every,
            )
            for m in self.mechanisms
        ]
        self.unwatched: set[int] = set()
        """The targets whose links another mechanism watches."""
        self._weighed: tuple[int, list[Weighing]] = -1, []

    @classmethod
    def replaying(
        cls,
        specifications: Sequence[Specification],
        settings: Settings,
        rows: Excerpt,
        end: int,
        start: int = 0,
        kept_misses: int = 1,
    ) -> Self:
        """One that has gone through the `rows`, which stop before row `end`, from row `start` on.
        Their drifts were told the first time."""
        start = max(start, end - len(rows.positions))
        learner = cls(specifications, settings, start, kept_misses)
        skipped = start - (end - len(rows.positions))
        inputs = [m.prime(rows, skipped, _OPENING_ROWS) for m in learner.mechanisms]
        learner.take_all(inputs)
        return learner

    @property
    def specifications(self) -> list[Specification]:
        return [mechanism.specification for mechanism in self.mechanisms]

    @property
    def rows(self) -> int:
        return self.mechanisms[0].rows

    @property
    def next_refit(self) -> int:
        """Four times in each doubling of the regime, and at each of the window's blocks."""
        first, age = self.mechanisms[0], self.watches[0].age
        due = next_due(age, age, 4, 32, 2048)
        is_due = due <= 2 * first.block_rows
        return int(min(first.regime_start + due if is_due else math.inf, first.block_end))

    def take(self, inputs: Sequence[Floats]) -> list[Drift]:
        """Each mechanism's rows, up to the next alarm or refit, which it also sees to."""
        refit_at = self.next_refit
        run_together(self.mechanisms, [rows[: refit_at - self.rows] for rows in inputs])
        is_alarmed = any(mechanism.forecaster.is_alarmed for mechanism in self.mechanisms)
        drifts = self._review() if is_alarmed else []
        return drifts + self._refit() if self.rows == refit_at else drifts

    def take_all(self, inputs: Sequence[Floats]) -> list[Drift]:
        drifts, end = [], self.rows + len(inputs[0])
        while self.rows < end:
            drifts += self.take([rows[self.rows - end :] for rows in inputs])
        return drifts

    def weigh(self) -> list[Weighing]:
        if self._weighed[0] == self.rows:  # a refit, a review and a check mostly fall on one row
            return self._weighed[1]
        weighings = []
        for mechanism in self.mechanisms:
            test, sums = linear_test(mechanism.layout, self.is_pair), mechanism.window_sums()
            window = test.weigh(sums)
            regime = test.weigh(mechanism.regime_sums()) if mechanism.spans_a_drift else window
            weighings.append(Weighing(sums, window, regime))
        self._weighed = self.rows, weighings
        return weighings

    def _refit(self) -> list[Drift]:
        for mechanism in self.mechanisms:
            mechanism.settle()
        weighings, watches = self.weigh(), self.watches
        lately = [weighing.regime for weighing in weighings] + [Evidence()]
        together = min(lately[0].present, lately[1].present) > self._settings.needed
        standings = []
        for number, watch in enumerate(watches):
            found, other = lately[number], lately[1 - number]
            # A full window changes slowly, so every other block will do.
            is_spared = (
                self.rows % (2 * (rows := watch.mechanism.block_rows)) == rows < watch.age / 4
            )
            if not (watch.is_suspicious or is_spared):
                watch.mechanism.refit(together, found.past > 0, found.inflation)
            is_ours = number not in self.unwatched
            standings.append(
                self._standing(found, other, together) if is_ours else Standing("echo")
            )
        for watch, partner, standing in zip(watches, watches[::-1], standings, strict=True):
            if drifts := watch.overdue(standing) or (
                self.is_pair and news(watch, partner, standing)
            ):
                self._weighed = -1, []  # a new regime may have begun
                return drifts
        for number, (watch, standing) in enumerate(zip(watches, standings, strict=True)):
            watch.stand(standing, number == 1 and all(s.kind == "none" for s in standings))
        return []

    def _standing(self, found: Evidence, other: Evidence, together: bool) -> Standing:
        needed = self._settings.needed
        # A link that has only just shown is not known well enough to see it change.
        if (min(found.past, found.beyond_present) if together else found.past) > 2 * needed:
            is_echo = other.past_bits > DOMINANCE * found.past_bits
            return Standing("echo" if is_echo else "lagged", found.past_bits, found.lag)
        is_led = min(other.past, other.beyond_present) > needed
        return Standing("same_step", found.present_bits) if together and not is_led else Standing()

    def _review(self) -> list[Drift]:
        has_new_zero = False
        for mechanism in self.mechanisms:
            mechanism.forecaster.review_at = self.rows + _REST_AFTER_A_REVIEW
            has_new_zero |= bool(mechanism.gates["rezeroed"].any())
            mechanism.gates["rezeroed"] = 0
        # The jump hid a real change. Levels across it are out by that, which biases a gain. With no
        # link there is no gain to save, and young forecasts would only risk a false verdict.
        if has_new_zero and any(watch.kind != "none" for watch in self.watches):
            for watch in self.watches:
                watch.begin_afresh(told=False)
        elif self.is_pair:
            return review_pair(self.watches)
        elif (watch := self.watches[0]).is_alarmed:
            review = watch.review()
            if watch.concludes(review, review.is_clear):
                drift = watch.described(review.found)
                watch.begin_afresh(told=True)
                return [drift]
        return []

    def dump(self) -> list[State]:
        return [watch.mechanism.dump() | {"watch": watch.state} for watch in self.watches]

    @classmethod
    def loaded(
        cls, saved: list[State], settings: Settings, signals: int, kept_misses: int = 1
    ) -> Self:
        specifications = [loaded_specification(state["specification"], signals) for state in saved]
        learner = cls(specifications, settings, 0, kept_misses)
        for watch, state in zip(learner.watches, saved, strict=True):
            watch.mechanism.load(state)
            watch.state = msgspec.convert(state["watch"], WatchState)
        return learner
