"""Drift events, and the two stages that produce them."""

from __future__ import annotations

import math
from collections import deque

import msgspec

from streamdi._checks import Symbols
from streamdi._state import State, count
from streamdi.ctw import PAST, PRESENT, Forest, Stream, X, Y, run_rows
from streamdi.inference.drift._alarm import FIXED_RIVAL_COUNT, Alarm, AlarmPair
from streamdi.inference.drift.changepoint import Candidate, Retrospect
from streamdi.inference.drift.event import MAX_EVENTS, Direction, Drift
from streamdi.inference.evidence import BetRecipe, PairTests, affordable

_REPLAY_SLACK = 1024
"""For this many rows after an event, the rows since it began can still be read."""

_KEPT_ROWS = 4096
_FOREST_BYTES = 64 << 20
_NEEDED = math.log2(100)  # the evidence for a link before a change, or after it
_LINK_BITS = 8.0
_PATIENCE, _LONGEST_PATIENCE = 128, 1024


class DriftWatch(AlarmPair):
    """An alarm on each stream, and the review that decides what a raised alarm means."""

    def _start(
        self,
        recipe: BetRecipe,
        alphabets: tuple[int, ...],
        depth: int,
        max_delay: int,
        false_alarm_every: int,
    ) -> None:
        self._lists, self._settings = recipe, (alphabets, depth, max_delay)
        # A new link must show in few samples, so it starts on better odds than in a measure.
        self._layouts = recipe.transfer("mixture", depth, 0, (), max_delay, link_prior=0.5)[::-1]
        self._needed = math.log2(false_alarm_every)
        self._events: deque[Drift] = deque(maxlen=MAX_EVENTS)
        self._event_count = 0
        self._tested: dict[tuple[int, int, int, int], bool] = {}  # of one episode
        alarms = [self._new_alarm(target, false_alarm_every) for target in (X, Y)]
        kept = _KEPT_ROWS + max(_REPLAY_SLACK, max_delay)
        self._open(alphabets, kept, alarms[X], alarms[Y])

    def _restart(self, measure: Stream) -> None:
        """Leave `measure` holding just the rows since the latest change began."""
        measure.reset()
        run_rows(measure, self._history.last(self._history.rows - self._events[-1].began))

    def _new_alarm(self, target: int, false_alarm_every: int) -> Alarm:
        alphabets, depth, max_delay = self._settings
        control_of = dict(self._lists.rivals(target, alphabets[1 - target], depth, max_delay))
        tilts = affordable(control_of, alphabets, target)
        controls = [control_of[tilt] for tilt in tilts]
        limits = [false_alarm_every / 2] * FIXED_RIVAL_COUNT + [4 * false_alarm_every] * len(tilts)
        return Alarm(self._new_forest(target), tilts, controls, alphabets, limits)

    def _new_forest(self, target: int) -> Forest:
        return Forest(self._layouts[target], self._settings[0], _FOREST_BYTES)

    def _paused(self) -> None:
        self._exclusively(self._review_due_alarms)

    def _review_due_alarms(self) -> None:
        for target in Y, X:
            alarm = self._alarms[target]
            if alarm.raised_at and self._history.rows >= alarm.review_at:
                self._review(target)
                if not alarm.raised_at:
                    self._tested.clear()

    def _retrospect(self, target: int, alarm: Alarm) -> Retrospect:
        now = self._history.rows
        since = max(now - alarm.onset, 1)
        armed_at = max(alarm.armed_at, self._alarms[target].armed_at)
        first = min(max(armed_at, now - _KEPT_ROWS, now - 3 * since - 768), now - 1)
        earliest = max(first, now - since - max(64, since // 2))
        return Retrospect(self._new_forest(target), self._history, target, first, earliest)

    def _review(self, target: int) -> None:
        alarm, now = self._alarms[target], self._history.rows
        waited = now - alarm.raised_at
        past = self._retrospect(target, alarm)
        lagged, present = past.candidate(PAST), past.candidate(PRESENT)
        suspects: list[tuple[Direction, Candidate]] = []
        # One signal's own change alters a same-step link as seen from one side, but not both.
        if present.evidence > self._needed and max(present.link_before, present.link_after) > 0:
            mirrored = self._retrospect(1 - target, alarm).candidate(PRESENT)
            if mirrored.evidence > self._needed / 3:
                suspects.append(("same_step", present))
        if lagged.evidence > self._needed:
            suspects.append(("x_to_y" if target == Y else "y_to_x", lagged))

        for direction, candidate in suspects:
            was_linked = self._is_linked(target, candidate, before=True)
            if was_linked and not candidate.is_clear() and waited < _PATIENCE:
                break
            if was_linked or (
                candidate.may_be_new() and self._is_linked(target, candidate, before=False)
            ):
                self._report(direction, candidate, past, was_linked)
                for stream in (X, Y) if direction == "same_step" else (target,):
                    self._alarms[stream].rearm(self._history, candidate.start)
                return

        promising = any(
            c.evidence > self._needed / 2 and max(c.link_before, c.link_after) > 2
            for c in (lagged, present)
        )
        if waited < (_LONGEST_PATIENCE if promising else _PATIENCE):
            soon = max(2, (now - alarm.onset) // 16, waited // 3)
            alarm.review_at = now + (soon if promising else _PATIENCE - waited)
            return
        start, evidence = past.any_change()
        if evidence > self._needed / 2:
            alarm.rearm(self._history, start)
        else:
            alarm.dismiss(now)

    def _is_linked(self, target: int, candidate: Candidate, before: bool) -> bool:
        """Trees alone see links between signals that merely wander, so the test must agree."""
        if (candidate.link_before if before else candidate.link_after) < _LINK_BITS:
            return False
        alarm, now = self._alarms[target], self._history.rows
        if not before:
            return self._passes_test(
                target, candidate.tier, max(candidate.start, alarm.armed_at), now
            )
        # Counted from the alarm, so that each review of an episode asks about the same rows.
        first = max(alarm.armed_at, alarm.raised_at - _KEPT_ROWS, now - _KEPT_ROWS - _REPLAY_SLACK)
        question = target, candidate.tier, first, max(candidate.start, first)
        if question not in self._tested:
            self._tested[question] = self._passes_test(*question)
        return self._tested[question]

    def _passes_test(self, target: int, tier: int, first: int, stop: int) -> bool:
        tests = PairTests(self._lists, *self._settings)
        run_rows(tests, self._history.last(self._history.rows - first)[: stop - first])
        if tier == PRESENT:
            return tests.present_evidence() > _NEEDED
        lead = tests.lead(target, _NEEDED)
        return lead.passes and not lead.stands_in

    def _report(
        self, direction: Direction, candidate: Candidate, past: Retrospect, was_linked: bool
    ) -> None:
        before, after = past.strengths(candidate)
        change = candidate.describe(before, after) if was_linked else "appeared"
        now = self._history.rows - 1
        self._events.append(Drift(direction, change, now, candidate.start, before, after))
        self._event_count += 1

    def _clear(self) -> None:
        super()._clear()
        self._events.clear()
        self._tested.clear()
        self._event_count = 0

    def _snapshot(self) -> State:
        return {**super()._snapshot(), "events": list(self._events), "count": self._event_count}

    def _load(self, state: State) -> None:
        super()._load(state)
        self._events.extend(msgspec.convert(state["events"], list[Drift]))
        self._event_count = count(state["count"])

    def _run_with_resets(self, measure: Stream, rows: Symbols) -> None:
        """Feed `measure` too, restarting it at each drift."""
        first_row = self._history.rows
        for start in range(0, len(rows), _REPLAY_SLACK):
            chunk = rows[start : start + _REPLAY_SLACK]
            self._run(chunk)
            if self._events and self._events[-1].sample >= first_row + start:
                self._restart(measure)
            else:
                run_rows(measure, chunk)
        self._rows_before_call = first_row


class PairDrift(DriftWatch):
    """The watch that a monitor runs on symbols."""

    def __init__(
        self,
        recipe: BetRecipe,
        alphabets: tuple[int, ...],
        depth: int,
        max_delay: int,
        false_alarm_every: int,
    ) -> None:
        self._start(recipe, alphabets, depth, max_delay, false_alarm_every)

    def feed(
        self, rows: Symbols, measure: Stream | None = None, resets: bool = False
    ) -> list[Drift]:
        """Feeds `measure` too, and returns the new drifts."""
        known = self._event_count
        if measure and resets:
            self._run_with_resets(measure, rows)
        else:
            if measure:
                run_rows(measure, rows)
            self._run(rows)
        return [self._events[-n] for n in range(min(self._event_count - known, MAX_EVENTS), 0, -1)]
