"""From a recipe's lists to the compiled parts that run them."""

from __future__ import annotations

from collections.abc import Sequence

from streamdi._checks import DEFAULT_MEMORY
from streamdi.ctw import Forest
from streamdi.inference.evidence._baseline import Baseline, Blend
from streamdi.inference.evidence._wealth import Wealth
from streamdi.inference.evidence.bets import BetRecipe, Knowledge, step_span
from streamdi.inference.evidence.tilts import Tilt, affordable

MIN_WINDOW = 64


def new_baseline(
    recipe: BetRecipe, known: Knowledge, alphabets: tuple[int, ...], window: int | None
) -> tuple[Baseline, int]:
    """The baseline, and how many rows it and its bets read back."""
    target = known.target
    layout = recipe.own(target, known.depth, known.conditions, known.first_condition_lag)
    tree_window = None if window is None else max(4 * window, 4096)
    correctors, controls = (
        Blend(affordable(tilts, alphabets, target), alphabets, alphabets[target], share)
        for tilts, share in (
            (recipe.correctors(known), recipe.corrector_switch_rate),
            (recipe.controls(known), recipe.control_switch_rate),
        )
    )
    forest = Forest(layout, alphabets, DEFAULT_MEMORY, tree_window)
    kept = max(known.reach + known.depth, step_span(known.reach)) + 2 + (tree_window or 0)
    return Baseline(forest, correctors, controls), kept


def new_wealth(
    recipe: BetRecipe,
    bets: Sequence[Tilt],
    target: int,
    alphabets: tuple[int, ...],
    window: int | None,
    wait: int = 0,
) -> Wealth:
    """Bets start after `wait` rows."""
    return Wealth(
        recipe.staked(bets, alphabets, window), alphabets, alphabets[target], window, wait
    )
