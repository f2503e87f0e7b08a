"""Every list of tilts: what each test bets on, what its baseline answers with, and drift's rivals.

Saved state holds one table for each tilt, in the order given here. So a released recipe never
changes. To change a list, subclass the recipe and add it to `BET_RECIPES` under a new name.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from streamdi.ctw import Variable, X, Y, orders
from streamdi.inference.evidence.tilts import Tilt, cells
from streamdi.measures import TreeRecipe

Streams: TypeAlias = Sequence[Sequence[int]]
"""Each signal's own stream; for one that is cut by its changes, also that of its level.

A slow signal is best predicted by its changes, but what it drives often follows its level. And its
own level foretells its return to the mean, for which a follower would otherwise get the credit.
"""


class Knowledge(NamedTuple):
    """What a baseline sees: the target, and streams that are not under test."""

    target: int
    depth: int
    reach: int
    """The longest lag that is bet on against it."""
    conditions: tuple[int, ...] = ()
    first_condition_lag: int = 1
    own_levels: Sequence[int] = ()


def _run(stream: int, first: int, last: int) -> Variable:
    return tuple((stream, lag) for lag in range(first, last + 1))


def _simpler_first(contexts: Iterable[Variable]) -> list[Tilt]:
    return [Tilt(context, 1 / len(context) ** 2) for context in contexts]


def _lags(target: int, source: int, first: int, last: int) -> list[Variable]:
    """Each lag alone, beside the target's last symbol, and beside the next lag."""
    contexts: list[Variable] = []
    for lag in range(first, last + 1):
        contexts += [((source, lag),), ((source, lag), (target, 1))]
        contexts += [_run(source, lag, lag + 1)] * (lag < last)
    return contexts


def _levels(source_streams: Sequence[int], last: int) -> list[Variable]:
    return [((level, lag),) for level in source_streams[1:] for lag in range(1, last + 1)]


def step_span(reach: int) -> int:
    """The oldest lag that any bet reads."""
    return reach + 36


def _steps(source: int, reach: int) -> list[Variable]:
    """A lag beside a much older one: "the source has lately moved".

    A baseline that tracks soon absorbs the level of a slow source. What is left to win comes just
    after its steps.
    """
    lags, spans = sorted({1, (reach + 1) // 2}), (reach + 12, step_span(reach))
    return [((source, lag), (source, span)) for lag in lags for span in spans]


def _whole_pasts(target: int, source: int, first: int, depth: int) -> list[Variable]:
    """Unbroken runs of both pasts. The longest can express any link within `depth`."""
    return [
        _run(source, first, last) + _run(target, 1, own)
        for last in orders(depth)
        for own in orders(depth)
        if last >= first
    ]


def _own_levels(known: Knowledge) -> list[Variable]:
    return [
        ((level, 1), *last) for level in known.own_levels for last in ((), ((known.target, 1),))
    ]


class BetRecipe(TreeRecipe):
    paired_lags = 6
    """Up to this lag, the source is tried beside each lag of each conditioning stream."""
    bet_prior_count = 8
    """Bets are slow to act, so that the baseline learns what it can first."""
    shortest_memory = 16
    corrector_switch_rate = 5e-4
    control_switch_rate = 1e-6
    rows_per_condition_cell = 12
    near_reach = 10
    far_reach = 0
    """Without a `max_delay`, lags up to the first are tried in full, and up to this by one bet."""
    finest_phase = math.inf
    """A longer `period` is cut into whole steps. Quarter steps would take years to fill."""

    def influence_bets(self, first: int, depth: int, conditions: Sequence[int]) -> list[Tilt]:
        contexts = _lags(Y, X, first, depth) + _whole_pasts(Y, X, first, depth)
        contexts += _steps(X, depth) if depth else []
        near = range(first, min(depth, self.paired_lags) + 1)
        contexts += [((X, i), (z, j)) for z in conditions for i in near for j in near]
        return _simpler_first(contexts)

    def delay_bets(self, reach: int) -> list[Tilt]:
        return _simpler_first(
            [*_lags(Y, X, 1, reach), _run(X, reach, reach + 1), *_steps(X, reach)]
        )

    def pair_bets(self, target: int, sources: Sequence[int], depth: int, reach: int) -> list[Tilt]:
        source = sources[0]
        contexts = _lags(target, source, 1, reach)
        contexts += _whole_pasts(target, source, 1, min(depth, reach))
        return _simpler_first(contexts + _levels(sources, reach) + _steps(source, reach))

    def far_bets(self, source: int, first: int, last: int) -> list[Tilt]:
        """Together they have about the prior of a few near bets, and so cost those little."""
        return [Tilt(((source, lag),), 0.03) for lag in range(first, last + 1)]

    def graph_bets(self, target: int, sources: Sequence[int], reach: int) -> list[Tilt]:
        contexts = _lags(target, sources[0], 1, reach) + _levels(sources, reach)
        return _simpler_first(contexts + _steps(sources[0], reach)[-1:])

    def present_bets(self, target: int, source: int) -> list[Tilt]:
        return _simpler_first([((source, 0),), ((source, 0), (target, 1))])

    def stand_in_bets(self, target: int, source: int) -> list[Tilt]:
        """The source's present symbol, without and with its last one."""
        now, last, own = (source, 0), (source, 1), (target, 1)
        contexts = (now,), (now, own), (now, last), (now, own, last)
        return [Tilt(context, flat=True, prior_count=0.5) for context in contexts]

    def staked(
        self, bets: Sequence[Tilt], alphabets: Sequence[int], window: int | None
    ) -> list[Tilt]:
        """The bets with their prior counts, and the memories that a window gives them."""
        bets = [b if b.flat else b._replace(prior_count=self.bet_prior_count) for b in bets]
        if not window:
            return bets
        return [
            b._replace(memory=max(self.shortest_memory, window / cells(b.context, alphabets)))
            for b in bets
        ]

    def correctors(self, known: Knowledge) -> list[Tilt]:
        target, depth = known.target, known.depth
        tracking = [
            Tilt(_run(target, 1, order), 4, memory, flat=True, prior_count=0.25)
            for order in range(min(depth, 2) + 1)
            for memory in (12, 96)
        ]
        # A source that merely echoes the target at lag l shows the target's own lags past l.
        echoed = known.reach + depth
        contexts: list[Variable] = [((target, lag),) for lag in range(depth + 1, echoed + 1)]
        contexts += [((target, lag), (target, 1)) for lag in range(2, min(echoed, 2 * depth) + 1)]
        contexts += [_run(target, lag, lag + 1) for lag in range(2, min(echoed, 2 * depth))]
        contexts += _steps(target, known.reach)
        for stream in known.conditions:
            contexts += _lags(target, stream, known.first_condition_lag, known.reach)
        return tracking + _simpler_first(contexts) + [Tilt(c, 4) for c in _own_levels(known)]

    def controls(self, known: Knowledge) -> list[Tilt]:
        target, depth = known.target, known.depth
        controls = [
            Tilt(_run(target, 1, order), 1, memory)
            for order in range(min(depth, 1) + 1)
            for memory in (0, 16, 128)
        ]
        # Each context that a bet reads beside the source needs a control that reads it alone.
        controls += [Tilt(_run(target, 1, order)) for order in orders(depth)]
        near = range(known.first_condition_lag, min(depth, self.paired_lags) + 1)
        beside = _own_levels(known) + [((z, lag),) for z in known.conditions for lag in near]
        return controls + [Tilt(context, prior_count=self.bet_prior_count) for context in beside]

    def rows_to_learn(self, target_size: int, condition_sizes: Sequence[int]) -> int:
        """Until the baseline has learned the conditions, a source that resembles them would win."""
        return self.rows_per_condition_cell * target_size * sum(condition_sizes)

    def rivals(
        self, target: int, source_size: int, depth: int, reach: int
    ) -> list[tuple[Tilt, int]]:
        """Drift's relearning rivals, each with the place of its control. Controls come first."""
        source, own = 1 - target, (target, 1)
        quick = _lags(target, source, 1, depth) + _lags(target, source, 0, 0)
        quick += [((source, lag),) for lag in range(depth + 1, reach + 1)]
        # A cell remembers visits, so a control needs more of them to span the same time.
        controls = [
            Tilt(context, memory=memory * source_size, prior_count=count * source_size)
            for context, memory, count in (((), 40, 3), ((own,), 40, 3), ((), 400, 8))
        ]
        return [
            *((control, place) for place, control in enumerate(controls)),
            *((Tilt(c, memory=40, prior_count=3), int(own in c)) for c in quick),
            *((Tilt(((source, lag),), memory=400, prior_count=8), 2) for lag in range(depth + 1)),
        ]


class ForecastRecipe(BetRecipe):
    """Adds forecasts for numbers, and on symbols a cheap bet for each long delay."""

    far_reach = 128
    finest_phase = 32.0


BET_RECIPES = {"bets-1": BetRecipe()}
MONITOR_RECIPES = {**BET_RECIPES, "forecasts-1": ForecastRecipe()}
