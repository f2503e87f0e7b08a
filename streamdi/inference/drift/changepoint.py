"""The drift detector's second stage: did a link change, when, and how?

A tree's probability does not depend on the order of its observations. So one pass forwards gives
the probability of every prefix of the recent rows, one pass backwards that of every suffix, and
together they score every possible change point, for the target alone and with the source.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from streamdi._checks import Floats
from streamdi.ctw import OWN, PRESENT, Forest, History
from streamdi.inference.drift.event import Change

_PARTIAL_FADES = np.array([0.12, 0.25, 0.4, 0.6])
_FADE_CHOICE_BITS = 1.5  # the price of picking the best of them
_CLEAR_LEAD_BITS = 2.0
_ROWS_TO_SEE_A_NEW_LINK = 32  # before this, a link that moved looks like one that vanished
_SAME_STRENGTH = 1.25
_NEGLIGIBLE_RATE = 0.005  # bits a row that a misfit can win, without any change
_LUCKY_SHARE = 0.4
_ROWS_TO_RULE_OUT_A_LINK = 100


def _suffix_sums(terms: Floats) -> Floats:
    return np.cumsum(terms[::-1], axis=0)[::-1]


def _mean_divergence(pmfs: Floats, tier: int) -> float:
    informed, base = pmfs[:, tier], pmfs[:, tier - 1]
    return max(0.0, float((informed * np.log2(informed / base)).sum() / max(len(pmfs), 1)))


@dataclass(frozen=True)
class Candidate:
    """The likeliest change in what one tier adds to the tier below. Evidence is in bits."""

    tier: int
    start: int
    rows_before: int
    rows_after: int
    evidence: float
    link_before: float
    link_after: float
    # How much better than "no change" each of these explains the rows, over all starts:
    if_gone: float
    if_faded: float
    if_sharpened: float
    if_relearned: float
    old_link_left: float

    def may_be_new(self) -> bool:
        """Whether the rows before are enough to show that the link was not there."""
        return (
            self.rows_before >= _ROWS_TO_RULE_OUT_A_LINK
            and self.link_after * self.rows_before > 4 * self.link_before * self.rows_after
        )

    def is_clear(self) -> bool:
        """Whether more rows are unlikely to alter what `describe` says."""
        if self.link_after > 2 * _CLEAR_LEAD_BITS:
            return True
        if self.if_faded > self.if_gone:
            return self.if_faded - self.if_gone > _CLEAR_LEAD_BITS
        return (
            self.rows_after >= _ROWS_TO_SEE_A_NEW_LINK
            and self.link_after < 0
            and self.if_gone - self.if_faded > _CLEAR_LEAD_BITS / 2
        )

    def describe(self, bits_before: float, bits_after: float) -> Change:
        """What became of a link that was there before."""
        if self.if_sharpened > max(self.if_gone, self.if_faded, self.if_relearned):
            return "strengthened"
        relearned = self.link_after > _CLEAR_LEAD_BITS and self.if_relearned > self.if_faded
        if not relearned:
            return "weakened" if self.if_faded > self.if_gone else "vanished"
        if self.old_link_left > 0.5 * self.link_after:
            if bits_after > _SAME_STRENGTH * bits_before:
                return "strengthened"
            if bits_before > _SAME_STRENGTH * bits_after:
                return "weakened"
        return "changed_form"


class Retrospect:
    """Scores each change point from `earliest` on, over the rows from `first` on."""

    def __init__(
        self, forest: Forest, history: History, target: int, first: int, earliest: int
    ) -> None:
        self._forest, self._history, self._first, self._earliest = forest, history, first, earliest
        times = np.arange(first, history.rows)
        seen, rows = history.last(len(times))[:, target], np.arange(len(times))
        skip = earliest - first
        forest.reset()
        self._pmfs = forest.score(history, times)
        forest.reset()
        backwards = forest.score(history, times[skip:][::-1].copy())[::-1]
        hits = self._pmfs[rows, :, seen]
        self._hits = hits
        self._before = (np.cumsum(np.log2(hits), axis=0) - np.log2(hits))[skip:]
        self._unchanged = _suffix_sums(np.log2(hits[skip:]))
        self._fresh = _suffix_sums(np.log2(backwards[rows[: len(backwards)], :, seen[skip:]]))

    def any_change(self) -> tuple[int, float]:
        """The likeliest start of a change of any kind in the target, and the evidence for it."""
        gains = (self._fresh - self._unchanged)[:, [OWN, PRESENT]].max(axis=1)
        return self._earliest + int(gains.argmax()), float(gains.max())

    def candidate(self, tier: int) -> Candidate:
        ratios = self._hits[:, [tier - 1]] / self._hits[:, [tier]]
        norms = (self._pmfs[:, tier] ** 2 / self._pmfs[:, tier - 1]).sum(axis=1, keepdims=True)
        norms[self._hits[:, tier] == 1] = 1  # a row that was skipped
        rivals = np.hstack([ratios, 1 / (ratios * norms), 1 + _PARTIAL_FADES * (ratios - 1)])
        wins = _suffix_sums(np.log2(rivals))
        # A rival that wins throughout shows a model that does not fit, and no change.
        wins = (wins - np.maximum(wins[0], 0))[self._earliest - self._first :]
        dropped, sharpened = wins[:, 0], wins[:, 1]
        faded = wins[:, 2:].max(axis=1) - _FADE_CHOICE_BITS
        gain = self._fresh - self._unchanged
        # What the tier below gains from a fresh start is the target's own change, not the link's.
        own_change = np.maximum(gain[:, tier - 1], 0)
        rows_after = np.arange(len(gain), 0, -1)
        rows_before = np.arange(len(gain)) + self._earliest - self._first
        link_before = self._before[:, tier] - self._before[:, tier - 1]
        # Where several trees fit about equally ill, a fresh start often finds a luckier one.
        luck = _LUCKY_SHARE * np.maximum(link_before, 0) / (rows_before + 1) * rows_after
        relearned = gain[:, tier] - own_change
        evidence = np.maximum.reduce([faded - luck / 25, dropped, sharpened, relearned - luck])
        evidence -= _NEGLIGIBLE_RATE * rows_after
        at = int(evidence.argmax())
        return Candidate(
            tier=tier,
            start=self._earliest + at,
            rows_before=int(rows_before[at]),
            rows_after=int(rows_after[at]),
            evidence=float(evidence[at]),
            link_before=float(link_before[at]),
            link_after=float(self._fresh[at, tier] - self._fresh[at, tier - 1]),
            if_gone=float(np.logaddexp2.reduce(dropped)),
            if_faded=float(np.logaddexp2.reduce(faded)),
            if_sharpened=float(np.logaddexp2.reduce(sharpened)),
            if_relearned=float(np.logaddexp2.reduce(relearned)),
            old_link_left=float(max(faded[at], 0) - dropped[at]),
        )

    def strengths(self, candidate: Candidate) -> tuple[float, float]:
        """Bits per sample before and after, each by a model that has had time to learn."""
        split = candidate.start - self._first
        times = np.arange(candidate.start, self._history.rows)
        self._forest.reset()
        self._forest.score(self._history, times)
        return (
            _mean_divergence(self._pmfs[split // 2 : split], candidate.tier),
            _mean_divergence(self._forest.score(self._history, times), candidate.tier),
        )
