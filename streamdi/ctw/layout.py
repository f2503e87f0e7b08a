"""Which trees make up each model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import MAX_DEPTH

X, Y = 0, 1
OWN, PAST, PRESENT = 0, 1, 2

Variable: TypeAlias = tuple[tuple[int, int], ...]
"""The (stream, lag) pairs whose symbols together make one level of a context."""
Context: TypeAlias = tuple[Variable, ...]
Shape: TypeAlias = tuple[Context, Context]
"""The levels that a tree always splits on, then those where CTW decides."""

LINK_PRIOR = 0.125
"""The prior odds of a lagged link, and of a same-step one, against none."""

_LAG_RUN = 4  # how many neighbouring lags a tree that starts at a later lag may use
_PAIRED_LAGS = 6  # how many of the source's and a condition's lags are tried in every pairing


class TreeLayout(NamedTuple):
    forced: Context
    weighted: Context
    tier: int
    prior: float


@dataclass(frozen=True)
class Layout:
    target: Variable
    trees: tuple[TreeLayout, ...]
    present_variable: Variable = ()
    optional: frozenset[Variable] = frozenset()
    """Variables whose absence is a context of its own, and no reason to skip a row."""
    required: Context = ()
    """Variables that no tree uses, but without which a row is skipped."""

    @cached_property
    def _used(self) -> list[Variable]:
        return [variable for tree in self.trees for variable in tree.forced + tree.weighted]

    @cached_property
    def variables(self) -> Context:
        return (self.target, *dict.fromkeys((*self._used, *self.required)))

    @cached_property
    def levels(self) -> tuple[int, ...]:
        places = {variable: place for place, variable in enumerate(self.variables)}
        return tuple(places[variable] for variable in self._used)

    @cached_property
    def sweep(self) -> tuple[NDArray[np.intc], NDArray[np.intc]]:
        """The descents and ascents of _sweep.pxd."""
        places = {variable: place for place, variable in enumerate(self.variables)}
        contexts = [tree.forced + tree.weighted for tree in self.trees]
        paths = [[root] for root in range(len(contexts))]
        descents: list[tuple[int, int]] = []
        for level in range(max(map(len, contexts))):
            for path, context in zip(paths, contexts, strict=True):
                if level < len(context):
                    descents.append((path[-1], places[context[level]]))
                    path.append(len(paths) + len(descents) - 1)
        ascents = [
            (paths[index][-1 - height], index)
            for height in range(max(len(tree.weighted) for tree in self.trees) + 1)
            for index, tree in enumerate(self.trees)
            if height <= len(tree.weighted)
        ]
        return np.array(descents, np.intc).reshape(-1, 2), np.array(ascents, np.intc)

    @property
    def sees_present(self) -> bool:
        return self.trees[-1].tier == PRESENT

    @property
    def present(self) -> int:
        return self.variables.index(self.present_variable)

    @cached_property
    def span(self) -> int:
        return max(lag for variable in self.variables for _, lag in variable)


def lags(streams: Iterable[int], first: int, last: int) -> Context:
    together = tuple(streams)
    return tuple(tuple((s, lag) for s in together) for lag in range(first, last + 1))


def orders(depth: int) -> list[int]:
    """Every short memory length and ever fewer long ones, so that cost grows as D log D."""
    return [k for k in (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48) if k < depth] + [depth]


def _beside_own_past(own: Context, other: Context) -> list[Shape]:
    """Trees that see `other`: after each length of own past, and from each later lag on."""
    if not other:
        return []
    shapes = [((*own[:k], other[0]), other[1 : MAX_DEPTH + 1]) for k in orders(len(own))]
    for lag in range(1, len(other)):
        run = other[lag + 1 : lag + _LAG_RUN]
        shapes += [((*own[:k], other[lag]), run) for k in range(min(len(own), 1) + 1)]
    return shapes


def _beside_conditions(own: Context, source: Context, conditions: Sequence[Context]) -> list[Shape]:
    shapes: list[Shape] = []
    for condition in conditions:
        for z_lag, z in enumerate(condition[:_PAIRED_LAGS]):
            for x_lag, x in enumerate(source[:_PAIRED_LAGS]):
                older = condition[z_lag + 1 : z_lag + 2] + source[x_lag + 1 : x_lag + 2]
                shapes += [((*own[:k], z, x), older) for k in range(min(len(own), 1) + 1)]
    return shapes


def _interleaved(*contexts: Context) -> Context:
    longest = max(map(len, contexts))
    return tuple(c[level] for level in range(longest) for c in contexts if level < len(c))


def _tier(shapes: Iterable[Shape], tier: int, mass: float) -> list[TreeLayout]:
    distinct = list(dict.fromkeys(shapes))
    return [TreeLayout(*shape, tier, mass / len(distinct)) for shape in distinct]


def _own_tier(own: Context, conditions: Sequence[Context]) -> list[TreeLayout]:
    shapes = [shape for condition in conditions for shape in _beside_own_past(own, condition)]
    if not shapes:
        return _tier([((), own)], OWN, 1)
    return _tier([((), own)], OWN, 0.5) + _tier(shapes, OWN, 0.5)


def _condition_contexts(conditions: Sequence[int], first: int, last: int) -> list[Context]:
    """Each conditioning stream alone; then, if there are several, all of them as one."""
    groups = [[stream] for stream in conditions] + [list(conditions)] * (len(conditions) > 1)
    return [lags(group, first, last) for group in groups]


@lru_cache(maxsize=128)
def own_layout(
    target: int, depth: int, conditions: tuple[int, ...] = (), first_condition_lag: int = 1
) -> Layout:
    contexts = _condition_contexts(conditions, first_condition_lag, depth)
    return Layout(((target, 0),), tuple(_own_tier(lags([target], 1, depth), contexts)))


@lru_cache(maxsize=128)
def mixture_layout(
    target: int,
    source: int,
    depth: int,
    *,
    target_shift: int = 0,
    source_shift: int = 0,
    present_lag: int | None = None,
    conditions: tuple[int, ...] = (),
    first_condition_lag: int = 1,
    max_delay: int = 0,
    link_prior: float = LINK_PRIOR,
) -> Layout:
    """The default model.

    Lags past `depth`, up to `max_delay`, get only short trees.
    """
    own = lags([target], target_shift + 1, target_shift + depth)
    past = lags([source], source_shift + 1, source_shift + depth)
    far = lags([source], source_shift + depth + 1, max_delay)
    given = _condition_contexts(
        conditions, first_condition_lag, depth + max(source_shift, target_shift)
    )

    def seeing(context: Context, shapes: list[Shape]) -> list[Shape]:
        if given and context:
            shapes += _beside_conditions(own, context[:1] if context != past else past, given)
            shapes.append((context[:1], _interleaved(given[-1][:MAX_DEPTH], own, context[1:])))
        return shapes

    past_shapes = seeing(past, _beside_own_past(own, past))
    if far and past:
        run = (past[-1], *far)
        past_shapes += [((x,), run[index + 1 : index + 2]) for index, x in enumerate(run)]
        past_shapes += [((own[0], x), ()) for x in far]
    trees = _own_tier(own, given) + _tier(past_shapes or [((), own)], PAST, link_prior)
    present: Variable = ()
    if present_lag is not None:
        present = ((source, present_lag),)
        shapes = [((*own[:k], present), past) for k in orders(depth)]
        trees += _tier(seeing((present, *past), shapes), PRESENT, link_prior)
    return Layout(((target, target_shift),), tuple(trees), present, frozenset(far))


@lru_cache(maxsize=128)
def joint_layout(
    target: Variable,
    newest: Variable,
    depth: int,
    conditions: tuple[int, ...] = (),
    first_condition_lag: int = 1,
) -> Layout:
    """One tree of the paper's model. Level d holds the symbols of `newest`, d steps earlier."""
    levels = lags(conditions, first_condition_lag, 0) if conditions else ()
    for level in range(1, depth + 1):
        shifted = tuple((stream, lag + level) for stream, lag in newest)
        levels += ((*shifted, *((stream, level) for stream in conditions)),)
    return Layout(target, (TreeLayout((), levels, OWN, 1.0),))
