"""The measure that a monitor runs on symbols."""

from __future__ import annotations

from streamdi._checks import DEFAULT_MEMORY
from streamdi.measures._kernel import PairMeasure
from streamdi.measures.models import TreeRecipe

_SAME_STEP = 8  # where the kernel keeps estimator 1 of the same-step share


class PairRates(PairMeasure):
    """With `x_first`, a directed information; otherwise a transfer entropy."""

    def __init__(
        self,
        recipe: TreeRecipe,
        alphabets: tuple[int, ...],
        model: str,
        depth: int,
        max_delay: int,
        estimator: int,
        window: int | None,
        x_first: bool,
    ) -> None:
        layouts = (recipe.directed if x_first else recipe.transfer)(model, depth, 0, (), max_delay)
        self._estimator, needs_all = estimator, estimator in (2, 4)
        self._open(
            alphabets, layouts, not x_first, estimator, window, None, DEFAULT_MEMORY, needs_all
        )

    def bits(self) -> list[float]:
        """Per sample: from x to y, from y to x, and within the same step."""
        return self._means()[0][self._estimator - 1 :: 4]

    @property
    def same_step_bits_won(self) -> float:
        means, terms = self._means()
        return means[_SAME_STEP] * terms

    @property
    def capped_samples(self) -> int:
        return max(capped for _, capped in self._usage())
