"""What the measures share on the Python side."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from river.stats.base import Bivariate

from streamdi import _checks as check
from streamdi._checks import Sizes
from streamdi._state import MAX_COUNT, Saveable
from streamdi.measures._kernel import PairMeasure
from streamdi.measures.models import MODELS, TREE_RECIPES, Model
from streamdi.measures.results import Estimate, Memory, Trace, Value


class TreeStatistic(Saveable):
    _recipes = TREE_RECIPES
    _usage: Callable[[], list[tuple[int, int]]]

    def _set_limits(
        self, depth: int, window: int | None, reset_every: int | None, max_memory: int
    ) -> None:
        self.depth = check.whole("depth", depth, 0, check.MAX_DEPTH)
        self.window = check.whole_or_none("window", window, 1, check.MAX_WINDOW)
        self.reset_every = check.whole_or_none("reset_every", reset_every, depth + 1, MAX_COUNT)
        self.max_memory = check.whole("max_memory", max_memory, check.MIN_MEMORY, check.MAX_MEMORY)

    @property
    def memory(self) -> Memory:
        """The trees' size, and whether `max_memory` has had an effect."""
        sizes, capped = zip(*self._usage(), strict=True)
        return Memory(sum(sizes), max(capped))

    def revert(self, *sample: object) -> NoReturn:
        """Refuses river's `Rolling`, which hands back a sample without its context."""
        raise TypeError(
            f"utils.Rolling cannot roll a {type(self).__name__}: use its own window=... argument"
        )


class PairStatistic(PairMeasure, TreeStatistic, Bivariate[float]):
    _strictly_past: ClassVar[bool]

    def __init__(
        self,
        alphabet: Sizes = 3,
        depth: int = 3,
        estimator: int = 3,
        model: Model = "mixture",
        window: int | None = None,
        reset_every: int | None = None,
        *,
        delay: int = 0,
        z_alphabet: Sizes | None = None,
        max_memory: int = check.DEFAULT_MEMORY,
    ) -> None:
        self._set_limits(depth, window, reset_every, max_memory)
        check.one_of("model", model, MODELS)
        self.alphabet = check.sizes("alphabet", alphabet)
        self.estimator = check.whole("estimator", estimator, 1, 4)
        self.model = model
        self.delay = check.whole("delay", delay, 0, check.MAX_DELAY)
        self.z_alphabet = None if z_alphabet is None else check.sizes("z_alphabet", z_alphabet)
        if self.reset_every and self.reset_every <= self.depth + self.delay:
            raise ValueError("reset_every must exceed depth + delay, or no block would have a term")
        alphabets = check.stream_sizes(self.alphabet, self.z_alphabet)
        conditions = tuple(range(2, len(alphabets)))
        layouts = self._recipe.transfer if self._strictly_past else self._recipe.directed
        self._open(
            alphabets,
            layouts(model, self.depth, self.delay, conditions),
            self._strictly_past,
            self.estimator,
            self.window,
            self.reset_every,
            self.max_memory,
        )

    def _which(self, estimator: int | None) -> int:
        return self.estimator if estimator is None else check.whole("estimator", estimator, 1, 4)

    def _split(self, forward: Value, reverse: Value, third: Value, samples: int) -> Estimate[Value]:
        same_step: Any = third if self._strictly_past else 0.0 * abs(forward)
        return Estimate(forward, reverse, forward + reverse + same_step, samples, same_step)

    def estimate(self, estimator: int | None = None) -> Estimate[float]:
        """Both directions by any of the four estimators; by default the chosen one."""
        means, samples = self._means()
        forward, reverse, third = means[self._which(estimator) - 1 :: 4]
        return self._split(forward, reverse, third, samples)

    def trace(
        self,
        xs: ArrayLike,
        ys: ArrayLike,
        zs: ArrayLike | None = None,
        *,
        estimator: int | None = None,
    ) -> Trace:
        """`update_many`, returning each sample's terms and the running estimate, for plots."""
        terms, running = self._trace(self._rows(xs, ys, zs), self._which(estimator))
        return Trace(
            self._split(terms[0], terms[1], terms[2], int(np.isfinite(terms[0]).sum())),
            self._split(running[0], running[1], running[2], self._means()[1]),
        )
