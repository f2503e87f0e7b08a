"""The rules that turn values into symbols, their spelling, and the automatic choice."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from streamdi._checks import Floats, shown
from streamdi.prepare.values import LARGEST_NUMBER

MAX_BINS = 64
WARM_UP = 128
VALUES = "values"
"""Not a rule that can be asked for: numbers are forecast as they are."""
LEVEL_BINS = 5

_SLOW_AT_FIRST_LAG, _SLOW_ON_AVERAGE = 0.8, 0.35
_MOST_INTEGER_LABELS = 6
_MOST_AUTO_LABELS = 16
_STATE_SHARE = 0.05  # rarer words among numbers are faults
_SPELLINGS = "auto, levels, edges:A,B,..., changes[:T], returns[:T], ordinal[:N] or labels[:N]"


@dataclass(frozen=True)
class Rule:
    kind: str
    alphabet: int
    edges: tuple[float, ...] = ()
    """Fixed cuts; without them, running quantiles."""
    order: int = 0
    fallback: str = ""
    """What numbers that were taken for labels are cut by, if more values turn up than fit."""
    labels: tuple[float, ...] = ()
    """Values whose symbols are settled from the start."""
    follows_shifts: bool = False
    """Whether quantiles start afresh once the signal has left their range."""

    @property
    def is_text(self) -> bool:
        return self.kind == "labels" and not self.fallback

    def __str__(self) -> str:
        if self.kind == "edges":
            return "edges:" + ",".join(f"{edge:g}" for edge in self.edges)
        if self.edges:
            return f"{self.kind}:{self.edges[1]:g}"
        return f"{self.kind}:{self.order}" if self.order else self.kind


def parse_rule(text: str, bins: int) -> Rule:
    if not isinstance(text, str):
        raise TypeError(f"a rule is text ({_SPELLINGS}), not {shown(text)}")
    kind, _, tail = text.partition(":")
    try:
        parts = [float(p[:-1]) / 100 if p.endswith("%") else float(p) for p in tail.split(",") if p]
    except ValueError:
        parts = [math.nan]
    size = parts[0] if len(parts) == 1 else math.nan
    if not parts and kind in ("auto", "levels", "changes", "returns", "labels"):
        return Rule(kind, bins)
    if kind == "labels" and size in range(2, MAX_BINS + 1):
        return Rule(kind, int(size), order=int(size))
    if kind == "ordinal" and (not parts or size in (2, 3, 4)):
        order = int(size) if parts else 3
        return Rule(kind, math.factorial(order), order=order)
    if kind in ("changes", "returns") and 0 <= size < math.inf:
        return Rule(kind, 3, (-size, size))
    rising = all(map(math.isfinite, parts)) and all(a < b for a, b in pairwise(parts))
    if kind == "edges" and 0 < len(parts) < MAX_BINS and rising:
        return Rule(kind, len(parts) + 1, tuple(parts))
    raise ValueError(f"{shown(text)} is not a rule: use {_SPELLINGS}, with edges in rising order")


def needs_warm_up(rule: Rule) -> bool:
    return rule.kind == "auto" or (rule.kind == "labels" and not rule.order)


def _is_slow(values: Floats) -> bool:
    """Whether values mostly follow on from earlier ones, as in a trend, walk or counter."""
    _, places, repeats = np.unique(values, return_inverse=True, return_counts=True)
    if len(repeats) < 2:
        return True
    if (np.diff(values) == 0).mean() > max(0.5, 1.2 * repeats.max() / len(values)):
        return True
    ranks = (np.cumsum(repeats) - repeats / 2)[places]
    correlations = [
        1 - np.mean((ranks[lag:] - ranks[:-lag]) ** 2) / (2 * ranks.var())
        for lag in range(1, min(9, len(ranks)))
    ]
    return bool(correlations[0] > _SLOW_AT_FIRST_LAG or np.mean(correlations) > _SLOW_ON_AVERAGE)


def _are_small_integers(distinct: Floats, most: int = _MOST_INTEGER_LABELS) -> bool:
    return 0 < len(distinct) <= most and bool(np.isin(distinct, np.arange(-1, 10)).all())


def choose_rule(rule: Rule, values: Floats, fixed_alphabet: bool) -> Rule:
    """Settle "auto", or the size of "labels", from the warm-up's values."""
    values = values[~np.isnan(values)]
    numbers = values[values < LARGEST_NUMBER]
    distinct, repeats = np.unique(values, return_counts=True)
    # Beside on and off, or 1 and 2, a word that keeps coming is one more state.
    is_state = len(numbers) < (1 - _STATE_SHARE) * len(values) and _are_small_integers(
        np.unique(numbers)
    )
    if rule.kind == "labels" or len(values) > 2 * len(numbers) or is_state:
        most = MAX_BINS if rule.kind == "labels" else _MOST_AUTO_LABELS
        alphabet = rule.alphabet if fixed_alphabet else min(max(len(distinct) + 2, 3), most)
        commonest = distinct[np.argsort(-repeats, kind="stable")][:alphabet]
        return Rule("labels", alphabet, labels=tuple(commonest.tolist()))
    kind = "changes" if _is_slow(numbers) else "levels"
    distinct = np.unique(numbers)
    most = rule.alphabet if fixed_alphabet else _MOST_INTEGER_LABELS
    if _are_small_integers(distinct, most):
        alphabet = max(len(distinct), rule.alphabet)
        return Rule("labels", alphabet, fallback=kind, labels=tuple(distinct.tolist()))
    return Rule(kind, rule.alphabet, follows_shifts=kind == "levels")


def as_values(rule: Rule) -> Rule:
    """The rule for a signal of a pair that is forecast."""
    if rule.kind != "labels":
        return Rule(VALUES, LEVEL_BINS)
    if rule.is_text:
        return rule
    return replace(rule, alphabet=max(rule.alphabet, LEVEL_BINS), fallback=VALUES)
