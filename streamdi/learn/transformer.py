"""Live influence as features."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from typing import Any

from river.base import Transformer

from streamdi._state import Saveable, State
from streamdi.inference import MIN_WINDOW
from streamdi.learn.discretised import Discretised
from streamdi.learn.features import hashable, numeric_features
from streamdi.learn.influence import Influence
from streamdi.measures import TransferEntropy
from streamdi.prepare import parse_rule

MAX_AUTOMATIC_FEATURES = 6


class InfluenceFeatures(Saveable, Transformer):
    """Adds, for each pair of features a and b, the transfer entropies `a_to_b` and `b_to_a`.

    Features may be raw; one that a row lacks counts as missing. Only `learn_one` changes state.

    Parameters
    ----------
    pairs
        Pairs of features' names. By default, every pair among the first row's first six numeric
        features, by name. Text features count only if they are named here.
    window
        Rest on the last so many rows only; None for all of them.
    depth
        How many past symbols a context tree may use.
    rule, bins
        Giving either, or a window under 64, cuts the features into symbols as `Discretiser` does.

    Examples
    --------
    >>> from streamdi import InfluenceFeatures, simulate
    >>> link, features = simulate.noisy_copy(5_000, seed=1), InfluenceFeatures(window=2_000)
    >>> for a, b in zip(link.x, link.y):
    ...     features.learn_one({"a": a, "b": b})
    >>> {name: round(value, 1) for name, value in features.transform_one({"a": 1}).items()}
    {'a': 1, 'a_to_b': 0.5, 'b_to_a': 0.0}
    """

    _kind = "InfluenceFeatures"

    def __init__(
        self,
        pairs: Iterable[Sequence[Hashable]] | None = None,
        *,
        window: int | None = 500,
        depth: int = 2,
        rule: str = "auto",
        bins: int = 3,
    ) -> None:
        # A list, because river's clone takes a tuple of tuples for an estimator's description.
        self.pairs = None if pairs is None else [hashable(pair) for pair in pairs]
        if any(not isinstance(pair, tuple) or len(pair) != 2 for pair in self.pairs or ()):
            raise ValueError('pairs must be a list of pairs of features, such as [("a", "b")]')
        self.window, self.depth, self.rule, self.bins = window, depth, rule, bins
        self._new_measure()  # refuses bad settings now, not at the first row
        self._measures = {pair: self._new_measure() for pair in self.pairs or ()}

    def _new_measure(self) -> Influence | Discretised[TransferEntropy]:
        if (self.rule, self.bins) == ("auto", 3) and (
            self.window is None or self.window >= MIN_WINDOW
        ):
            return Influence(self.window, depth=self.depth)
        alphabet = parse_rule(self.rule, self.bins).alphabet
        return Discretised(TransferEntropy(alphabet, self.depth, window=self.window), self.rule)

    def learn_one(self, x: dict[Any, Any]) -> None:
        """Take the next row `x`, a dict of features."""
        if self.pairs is None and not self._measures:
            pairs = combinations(numeric_features(x, MAX_AUTOMATIC_FEATURES), 2)
            self._measures = {pair: self._new_measure() for pair in pairs}
        for pair, measure in self._measures.items():  # refuse the row before any pair takes it
            values = x.get(pair[0]), x.get(pair[1])
            if not all(type(value) is float for value in values):
                measure._check(values, [f"the feature {name!r}" for name in pair])
        for (first, second), measure in self._measures.items():
            measure.update(x.get(first), x.get(second))

    def transform_one(self, x: dict[Any, Any]) -> dict[Any, Any]:
        """The row `x`, with the bits of each pair's two directions added."""
        features = dict(x)
        for (first, second), measure in self._measures.items():
            if isinstance(measure, Influence):
                forward, reverse = measure.get(), measure.reverse
            else:
                estimate = measure.statistic.estimate()
                forward, reverse = estimate.forward, estimate.reverse
            features[f"{first}_to_{second}"], features[f"{second}_to_{first}"] = forward, reverse
        return features

    def _dump(self) -> State:
        return {"measures": list(self._measures.items())}

    def _load(self, state: State) -> None:
        self._measures = {hashable(pair): measure for pair, measure in state["measures"]}
        for (_, _), measure in self._measures.items():
            if not (
                isinstance(measure, Influence) or isinstance(measure.statistic, TransferEntropy)
            ):
                raise TypeError("a measure is of the wrong kind")
