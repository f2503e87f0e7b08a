"""Whether the latest stretches show another lead than the earlier ones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from streamdi._checks import Floats
from streamdi.inference import Change
from streamdi.ticks.leads import Scale, Weighing
from streamdi.ticks.sums import differences, z_scores
from streamdi.ticks.verdict import rule

_FEWEST_BEFORE, _FEWEST_AFTER = 6, 2  # stretches
_FEWEST_FOR_DELAY = 8  # stretches, for an interval that can be trusted
_DIFFERS_Z = 4.0
_MARGIN = 0.02  # of alpha, since many splits are tried, and again at every check
_MISSED_Z = 6.0
_LEFT = 0.2  # of what was expected
_NO_SIGN = -3.0  # bits of evidence: with more, the lead may only have moved
_MOVED = 1.3  # between the ends of the two intervals


class Turn(NamedTuple):
    split: int
    """The first stretch after it."""
    change: Change
    source: int
    is_reversal: bool


def _differs(parts: Floats) -> Floats:
    """For a split after each stretch but the last: the most that the two sides differ by."""
    rows, sums, squares = (np.cumsum(a, axis=0) for a in (parts[:, :1], *differences(parts)))
    share = (rows[-1] - rows[:-1]) / rows[:-1]
    spread = squares[-1] - squares[:-1] + share**2 * squares[:-1]
    # Without this, a quiet spell would differ surely from anything.
    spread = np.maximum(spread, share * squares[:-1])
    found: Floats = np.abs(z_scores(sums[-1] - (1 + share) * sums[:-1], spread)).max(axis=1)
    return found


def _is_missed(shown: Weighing, other: Weighing, source: int) -> bool:
    """Whether a lead is surely not on the other side. It shows less when the feeds are quiet, so
    the least that could be expected is taken."""
    run, old, new = shown.run(source), shown.sums, other.sums
    squares = float(new.difference_squares[run])
    met = new.fits[1, source, run] / (old.fits[1, source, run] + 1)
    share = min(met, *new.moves / (old.moves + 1))
    expected, found = share * old.difference[run], new.difference[run]
    is_missed = abs(expected) - found * np.sign(expected) > _MISSED_Z * math.sqrt(squares) > 0
    return bool(is_missed and expected and found / expected < _LEFT)


def _turn_at(parts: Floats, split: int, scale: Scale, alpha: float) -> Turn | None:
    before, after = Weighing(parts[:split], scale), Weighing(parts[split:], scale)
    old, new = rule(before, alpha).source, rule(after, alpha * _MARGIN).source
    if old is None:
        if new is None or not _is_missed(after, before, new):
            return None
        return Turn(split, "appeared", new, False)
    if new is None:
        is_gone = max(after.evidence) < _NO_SIGN and _is_missed(before, after, old)
        return Turn(split, "vanished", old, False) if is_gone else None
    if new != old:
        is_gone = after.evidence[old] < 0 and before.evidence[new] < -math.log2(alpha)
        return Turn(split, "appeared", new, True) if is_gone else None
    if min(split, len(parts) - split) < _FEWEST_FOR_DELAY and not _is_missed(before, after, old):
        return None
    (_, low, high), (_, new_low, new_high) = before.delay(old), after.delay(old)
    has_moved = new_low > _MOVED * high or low > _MOVED * new_high
    has_flipped = before.signs[before.run(old)] != after.signs[after.run(old)]
    return Turn(split, "changed_form", old, False) if has_moved or has_flipped else None


def find_turn(parts: Floats, scale: Scale, alpha: float) -> Turn | None:
    """Tries the split at which the two sides differ most, once it is not the latest."""
    if len(parts) < _FEWEST_BEFORE + _FEWEST_AFTER:
        return None
    found = _differs(parts)[_FEWEST_BEFORE - 1 :]
    split = _FEWEST_BEFORE + int(found.argmax())
    if found.max() < _DIFFERS_Z or len(parts) - split < _FEWEST_AFTER:
        return None
    return _turn_at(parts, split, scale, alpha)
