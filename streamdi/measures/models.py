"""The trees behind each measure, in the order that the kernel takes them."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, TypeAlias, get_args

from streamdi.ctw import LINK_PRIOR, Layout, X, Y, joint_layout, mixture_layout, own_layout

Model: TypeAlias = Literal["mixture", "joint"]
MODELS = get_args(Model)


def directed_layouts(
    model: str, depth: int, delay: int, conditions: tuple[int, ...] = (), max_delay: int = 0
) -> tuple[Layout, ...]:
    """y_i is paired with x_(i - delay), which counts as coming first; so does z_i."""
    if model == "joint":
        x, y = ((X, delay),), ((Y, 0),)
        of_y, of_x, of_both = (joint_layout(t, t, depth, conditions, 0) for t in (y, x, y + x))
        if delay:  # y's own tree must not get a head start
            of_y = replace(of_y, required=(((X, delay + depth),),))
        return of_y, of_x, of_both
    forward = mixture_layout(
        Y, X, depth, source_shift=delay, present_lag=delay,
        conditions=conditions, first_condition_lag=0, max_delay=max_delay,
    )  # fmt: skip
    reverse = mixture_layout(
        X, Y, depth, target_shift=delay,
        conditions=conditions, first_condition_lag=0, max_delay=max_delay,
    )  # fmt: skip
    return forward, reverse


def transfer_layouts(
    model: str,
    depth: int,
    delay: int,
    conditions: tuple[int, ...] = (),
    max_delay: int = 0,
    link_prior: float = LINK_PRIOR,
) -> tuple[Layout, ...]:
    """Each direction sees its source's lags from delay + 1 on, and z's past only."""
    sides = (Y, X), (X, Y)
    if model == "joint":
        own = [joint_layout(((t, 0),), ((t, 0),), depth, conditions) for t, _ in sides]
        pairs = [
            joint_layout(((t, 0), (s, 0)), ((t, 0), (s, delay)), depth, conditions)
            for t, s in sides
        ]
        return (*own, *pairs)
    return tuple(
        mixture_layout(
            t, s, depth, source_shift=delay, present_lag=0,
            conditions=conditions, max_delay=max_delay, link_prior=link_prior,
        )
        for t, s in sides
    )  # fmt: skip


class TreeRecipe:
    """Saved state holds the trees in the order given here, so a released recipe never changes.

    To change a list of trees, subclass this and add it to `TREE_RECIPES` under a new name.
    """

    own = staticmethod(own_layout)
    mixture = staticmethod(mixture_layout)
    directed = staticmethod(directed_layouts)
    transfer = staticmethod(transfer_layouts)


TREE_RECIPES = {"trees-1": TreeRecipe()}
