"""Predicting the next symbol."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from river.base import Classifier

from streamdi import _checks as check
from streamdi._checks import Floats
from streamdi._state import Saveable, State, count, dump_part, load_part, real
from streamdi.ctw import PAST, PRESENT, Forest, History, Layout, X, Y
from streamdi.learn.features import hashable, numeric_features
from streamdi.measures import TREE_RECIPES
from streamdi.prepare import MAX_HELD_ROWS, Discretiser, peek_symbol

MAX_SOURCES = 32
_FOREST_BYTES = 32 << 20
_SWITCH_RATE = 1e-3


class _Predictor:
    """Trees over (feature, class) rows."""

    def __init__(self, layout: Layout, alphabets: tuple[int, int], window: int | None) -> None:
        self.history = History(alphabets, layout.span + 1 + (window or 0))
        self.forest = Forest(layout, alphabets, _FOREST_BYTES, window)
        self.weight = 1.0

    def learn(self, symbol: int | None, target: int) -> None:
        self.history.extend(np.array([[-1 if symbol is None else symbol, target]], np.int16))
        self.forest.learn_newest(self.history)

    def dump(self) -> list[Any]:
        return [self.history.dump(), self.forest.dump(), self.weight]

    def load(self, state: list[Any]) -> None:
        self.history.load(state[0])
        self.forest.load(state[1])
        self.weight = real(state[2], 1e-300, 2 * MAX_SOURCES + 1)


class NextSymbolClassifier(Saveable, Classifier):
    """Predicts the next class from earlier classes and from each feature's past and present.

    There is one mixture of context trees for each feature, and they are weighted by how well they
    have lately predicted. Features may be raw; they count from their 128th value on.

    Parameters
    ----------
    sources
        The features to use. By default, the first 32 seen that hold numbers or booleans, and the
        first 32 that hold text. In those of text, a label past the first 64 counts as missing.
    max_classes
        One class more is refused. A small value learns faster.
    depth
        How many past symbols a prediction may use.
    window
        Learn from the last so many samples only.
    rule, bins
        How numbers are cut into symbols, and into how many. `Discretiser` lists the rules.

    Examples
    --------
    >>> from river import evaluate, metrics
    >>> from streamdi import NextSymbolClassifier, simulate
    >>> link = simulate.noisy_copy(3_000, lag=2, seed=1)
    >>> rows = [({"x": x}, y) for x, y in zip(link.x.tolist(), link.y.tolist())]
    >>> score = evaluate.progressive_val_score(rows, NextSymbolClassifier(), metrics.Accuracy())
    >>> round(score.get(), 1)
    0.9
    """

    _kind = "NextSymbolClassifier"
    _recipes = TREE_RECIPES

    def __init__(
        self,
        sources: Iterable[Hashable] | None = None,
        *,
        max_classes: int = 8,
        depth: int = 3,
        window: int | None = None,
        rule: str = "auto",
        bins: int = 3,
    ) -> None:
        named = [sources] if isinstance(sources, str) else sources
        self.sources = None if named is None else [hashable(name) for name in named]
        check.whole("the number of sources", len(self.sources or ()), 0, MAX_SOURCES)
        self.max_classes = check.whole("max_classes", max_classes, 2, check.MAX_ALPHABET)
        self.depth = check.whole("depth", depth, 0, check.MAX_DEPTH)
        self.window = check.whole_or_none("window", window, 1, check.MAX_WINDOW)
        self.rule, self.bins = rule, bins
        self._alphabets = Discretiser(rule, bins).alphabet, self.max_classes
        self._classes: dict[Any, int] = {}
        self._own = _Predictor(self._recipe.own(Y, self.depth), self._alphabets, self.window)
        self._informed: dict[Hashable, tuple[Discretiser, _Predictor]] = {}
        self._texts: list[Hashable] = []  # the features that were picked for their text
        self._recent_targets: list[int] = []  # for the features that are still warming up
        for name in self.sources or ():
            self._add_source(name)

    @property
    def _multiclass(self) -> bool:
        return True

    def _add_source(self, name: Hashable) -> None:
        layout = self._recipe.mixture(Y, X, self.depth, present_lag=0)
        predictor = _Predictor(layout, self._alphabets, self.window)
        predictor.weight = self._own.weight
        self._informed[name] = Discretiser(self.rule, self.bins), predictor

    def _pick_sources(self, x: dict[Any, Any]) -> None:
        new = {name: value for name, value in x.items() if name not in self._informed}
        numeric = numeric_features(new, MAX_SOURCES - len(self._informed) + len(self._texts))
        texts = sorted((name for name in new if isinstance(new[name], str)), key=str)
        del texts[MAX_SOURCES - len(self._texts) :]
        self._texts += texts
        for name in *numeric, *texts:
            self._add_source(name)

    def _usable(self, x: dict[Any, Any]) -> dict[Any, Any]:
        """Nobody asked for text that is picked by default, so it must not stop the loop by
        proving to be an identifier, free text, or a mix of kinds."""
        usable = dict(x)
        for name in self._texts:
            try:
                peek_symbol(self._informed[name][0], x.get(name), "")
            except (TypeError, ValueError):
                usable[name] = None
        return usable

    def _predictions(self, x: dict[Any, Any]) -> list[tuple[_Predictor, Floats]]:
        own = self._own.forest.predict_next(self._own.history)[0]
        predictions = [(self._own, own)]
        for name, (discretiser, predictor) in self._informed.items():
            symbol = peek_symbol(discretiser, x.get(name), f"the feature {name!r}")
            context = predictor.history.last(max(self.depth, 1))
            pmf = own
            if len(context) >= max(self.depth, 1) and (context >= 0).all():
                tiers = predictor.forest.predict_next(predictor.history, max(symbol, 0))
                pmf = tiers[PRESENT if symbol >= 0 else PAST]
            predictions.append((predictor, pmf))
        return predictions

    def predict_proba_one(self, x: dict[Any, Any], **kwargs: Any) -> dict[Any, float]:
        """The chance of each class seen so far, for the next row, whose features are `x`."""
        mixed = np.sum([p.weight * pmf for p, pmf in self._predictions(self._usable(x))], axis=0)
        seen = mixed[: len(self._classes)]
        return dict(zip(self._classes, (seen / seen.sum()).tolist(), strict=True))

    def learn_one(self, x: dict[Any, Any], y: Any) -> None:
        """Take the next row: its features `x`, and its class `y`."""
        if y is None or y != y:
            raise ValueError(f"the class is {y}: leave out rows that have none")
        if y not in self._classes and len(self._classes) == self.max_classes:
            raise ValueError(
                f"the class {check.shown(y)} is one more than max_classes={self.max_classes}"
            )
        # This refuses a bad feature before anything changes.
        predictions = self._predictions(self._usable(x))
        target = self._classes.setdefault(y, len(self._classes))
        scores = [predictor.weight * float(pmf[target]) for predictor, pmf in predictions]
        total = sum(scores)
        for (predictor, _), score in zip(predictions, scores, strict=True):
            predictor.weight = (1 - _SWITCH_RATE) * score / total + _SWITCH_RATE / len(scores)

        if self.sources is None and not x.keys() <= self._informed.keys():
            self._pick_sources(x)
        x = self._usable(x)
        self._own.learn(0, target)
        self._recent_targets.append(target)
        for name, (discretiser, predictor) in self._informed.items():
            symbols = discretiser.update(x.get(name))
            targets = self._recent_targets[len(self._recent_targets) - len(symbols) :]
            for symbol, earlier_target in zip(symbols, targets, strict=False):
                predictor.learn(symbol, earlier_target)
        if all(discretiser.chosen_rule for discretiser, _ in self._informed.values()):
            self._recent_targets.clear()
        del self._recent_targets[:-MAX_HELD_ROWS]

    def __reduce__(self) -> tuple[Any, ...]:
        """The classes go beside the bytes, which could not hold an enum or a date as it is."""
        numbered = object.__new__(type(self))
        vars(numbered).update(vars(self), _classes={n: n for n in self._classes.values()})
        return type(self).from_bytes, (numbered.to_bytes(),), list(self._classes)

    def __setstate__(self, classes: list[Any]) -> None:
        self._classes = {label: symbol for symbol, label in enumerate(classes)}

    def _dump(self) -> State:
        return {
            "classes": list(self._classes),
            "own": self._own.dump(),
            "informed": [[name, dump_part(d), p.dump()] for name, (d, p) in self._informed.items()],
            "recent_targets": self._recent_targets,
            "texts": self._texts,
        }

    def _load(self, state: State) -> None:
        classes = dict.fromkeys(map(hashable, state["classes"][: self.max_classes]))
        self.__setstate__(list(classes))
        self._own.load(state["own"])
        self._recent_targets = [count(t, self.max_classes - 1) for t in state["recent_targets"]]
        for name, discretiser, predictor in state["informed"][: 2 * MAX_SOURCES]:
            self._add_source(hashable(name))
            load_part(self._informed[hashable(name)][0], discretiser)
            self._informed[hashable(name)][1].load(predictor)
        texts = list(map(hashable, state.get("texts", ())))  # format 1 has none
        self._texts = [name for name in self._informed if name in texts]
