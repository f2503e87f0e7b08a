"""Which contexts the tests bet on, and which ones their baselines are given to answer with."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from streamdi._checks import DEFAULT_MEMORY
from streamdi.ctw._forest import Forest
from streamdi.ctw.layout import Variable, orders, own_layout
from streamdi.inference._baseline import Baseline, Blend
from streamdi.inference._wager import Wager

MIN_WINDOW = 64
PAIRED_LAGS = 6
"""Up to this lag, the source is tried beside each lag of each conditioning stream."""
MAX_TABLE = 1 << 16
"""The most (context, symbol) cells of an expert that reads more than one symbol."""
MAX_CELLS = 1 << 24
"""The most cells of all the experts on one question: 256 MiB."""

_RIVAL_SWITCH_RATE = 5e-4
_CONTROL_SWITCH_RATE = 1e-6
_CONTROL_MEMORIES = (0, 16, 128)
_BET_PRIOR_COUNT = 8  # slow to act, so that the baseline learns what it can first
_TRACKING_MEMORIES = (12, 96)
_SHORTEST_MEMORY = 16
_ROWS_PER_CONDITION_CELL = 12


Streams: TypeAlias = Sequence[Sequence[int]]
"""Each signal's own stream; for one that is cut by its changes, also that of its level.

A slow signal is best predicted by its changes, but what it drives often follows its level. And its
own level foretells its return to the mean, for which a follower would otherwise get the credit.
"""


class Expert(NamedTuple):
    context: Variable
    prior: float = 1.0
    memory: float = 0.0
    """About how many visits a cell remembers; 0 for all of them."""
    flat: bool = False
    prior_count: float = 2.0
    """The prior count in O and E. A larger one makes the expert slower to act."""


def run(stream: int, first: int, last: int) -> Variable:
    return tuple((stream, lag) for lag in range(first, last + 1))


def _cells(context: Variable, alphabets: Sequence[int]) -> int:
    return math.prod(alphabets[stream] for stream, _ in context)


def affordable(experts: Iterable[Expert], alphabets: Sequence[int], target: int) -> list[Expert]:
    kept = [
        expert
        for expert in dict.fromkeys(experts)
        if len(expert.context) <= 1
        or _cells(expert.context, alphabets) * alphabets[target] <= MAX_TABLE
    ]
    if sum(_cells(e.context, alphabets) for e in kept) * alphabets[target] > MAX_CELLS:
        raise ValueError("the alphabets and lags need over 256 MiB of tables: use fewer of either")
    return kept


def simpler_first(contexts: Iterable[Variable]) -> list[Expert]:
    return [Expert(context, 1 / len(context) ** 2) for context in contexts]


def lag_contexts(target: int, source: int, first: int, last: int) -> list[Variable]:
    """Each lag alone, beside the target's last symbol, and beside the next lag."""
    contexts: list[Variable] = []
    for lag in range(first, last + 1):
        contexts += [((source, lag),), ((source, lag), (target, 1))]
        contexts += [run(source, lag, lag + 1)] * (lag < last)
    return contexts


def level_contexts(source_streams: Sequence[int], last: int) -> list[Variable]:
    return [((level, lag),) for level in source_streams[1:] for lag in range(1, last + 1)]


def step_contexts(source: int, reach: int) -> list[Variable]:
    """A lag beside a much older one: "the source has lately moved".

    A baseline that tracks soon absorbs the level of a slow source. What is left to win comes just
    after its steps.
    """
    lags, spans = sorted({1, (reach + 1) // 2}), (reach + 12, step_span(reach))
    return [((source, lag), (source, span)) for lag in lags for span in spans]


def step_span(reach: int) -> int:
    return reach + 36


def whole_contexts(target: int, source: int, first: int, depth: int) -> list[Variable]:
    """Unbroken runs of both pasts. The longest can express any link within `depth`."""
    return [
        run(source, first, last) + run(target, 1, own)
        for last in orders(depth)
        for own in orders(depth)
        if last >= first
    ]


def new_baseline(
    target: int,
    alphabets: tuple[int, ...],
    depth: int,
    reach: int,
    window: int | None,
    conditions: tuple[int, ...] = (),
    first_condition_lag: int = 1,
    own_levels: Sequence[int] = (),
) -> tuple[Baseline, int]:
    """The baseline against bets on lags up to `reach`, and how many rows it reads back."""
    rivals = [
        Expert(run(target, 1, order), 4, memory, flat=True, prior_count=0.25)
        for order in range(min(depth, 2) + 1)
        for memory in _TRACKING_MEMORIES
    ]
    # A source that merely echoes the target at lag l shows the target's own lags past l.
    echoed = reach + depth
    contexts: list[Variable] = [((target, lag),) for lag in range(depth + 1, echoed + 1)]
    contexts += [((target, lag), (target, 1)) for lag in range(2, min(echoed, 2 * depth) + 1)]
    contexts += [run(target, lag, lag + 1) for lag in range(2, min(echoed, 2 * depth))]
    contexts += step_contexts(target, reach)
    for stream in conditions:
        contexts += lag_contexts(target, stream, first_condition_lag, reach)
    levels = [((level, 1), *last) for level in own_levels for last in ((), ((target, 1),))]
    rivals += simpler_first(contexts) + [Expert(context, 4) for context in levels]
    layout = own_layout(target, depth, conditions, first_condition_lag)
    tree_window = None if window is None else max(4 * window, 4096)
    forest = Forest(layout, alphabets, DEFAULT_MEMORY, tree_window)
    controls = [
        Expert(run(target, 1, order), 1, memory)
        for order in range(min(depth, 1) + 1)
        for memory in _CONTROL_MEMORIES
    ]
    # Each context that a bet reads beside the source needs a control that reads it alone.
    controls += [Expert(run(target, 1, order)) for order in orders(depth)]
    controls += [Expert(context, prior_count=_BET_PRIOR_COUNT) for context in levels]
    near = range(first_condition_lag, min(depth, PAIRED_LAGS) + 1)
    controls += [
        Expert(((z, lag),), prior_count=_BET_PRIOR_COUNT) for z in conditions for lag in near
    ]
    rival_blend, control_blend = (
        Blend(affordable(group, alphabets, target), alphabets, alphabets[target], share)
        for group, share in ((rivals, _RIVAL_SWITCH_RATE), (controls, _CONTROL_SWITCH_RATE))
    )
    baseline = Baseline(forest, rival_blend, control_blend)
    return baseline, max(echoed, step_span(reach)) + 2 + (tree_window or 0)


def new_wager(
    experts: Sequence[Expert],
    target: int,
    alphabets: tuple[int, ...],
    window: int | None,
    wait: int = 0,
) -> Wager:
    """Bets start after `wait` rows."""
    experts = [e if e.flat else e._replace(prior_count=_BET_PRIOR_COUNT) for e in experts]
    if window:
        experts = [
            e._replace(memory=max(_SHORTEST_MEMORY, window / _cells(e.context, alphabets)))
            for e in experts
        ]
    return Wager(experts, alphabets, alphabets[target], window, wait)


def rows_to_learn(target_size: int, condition_sizes: Sequence[int]) -> int:
    """Until the baseline has learned the conditions, a source that resembles them would win."""
    return _ROWS_PER_CONDITION_CELL * target_size * sum(condition_sizes)


def p_value(evidence_bits: float) -> float:
    """Never exactly 0, so that its logarithm can be taken."""
    return float(2.0 ** -min(max(evidence_bits, 0.0), 1000.0))
