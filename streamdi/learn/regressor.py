"""A mechanism as a river regressor, and as a transformer that hands its lags to another model."""

from __future__ import annotations

import math
from typing import Any

from river.base import Regressor, SupervisedTransformer, Transformer

from streamdi._checks import probability
from streamdi._state import Saveable, State
from streamdi.learn.columns import target_of
from streamdi.learn.contest import Contest


class _Lagged(Saveable):
    def __init__(self, *, max_delay: int = 128, window: int | None = None) -> None:
        self.max_delay, self.window = max_delay, window
        self._contest = Contest(max_delay, window)

    def learn_one(self, x: dict[Any, Any], y: Any) -> None:
        """Take the next step's features `x` and its target `y`, which is None if it is missing."""
        self._contest.learn(x, y)

    @property
    def weights(self) -> dict[str, float]:
        """The main values that the forecast now rests on, such as `valve[t-3]`, and their weights
        in the data's own units; NaN for one that acts through a curve. The target's own past is
        `<target>[t-1]` and so on."""
        return {lag.name: lag.weight for lag in self._contest.lags()}

    def _dump(self) -> State:
        return self._contest.dump()

    def _load(self, state: State) -> None:
        self._contest.load(state)


class InfluenceRegressor(_Lagged, Regressor):
    """Forecasts a target from its own past, and from the features' present and past.

    It finds which features matter and at what delays, needs no scaling, and follows changes. Rows
    must come in order, one for each step. Features may be numbers, booleans or text; one that a row
    lacks keeps its last value. Only `learn_one` changes state.

    Parameters
    ----------
    max_delay
        The longest delay to try, in rows; at most 500.
    window
        Let rows fade over about so many, to follow a slow change. By default, 8,192.

    Examples
    --------
    >>> import numpy as np
    >>> from streamdi import InfluenceRegressor
    >>> a, b, noise = np.random.default_rng(1).normal(size=(3, 1_000))
    >>> model = InfluenceRegressor()
    >>> for t in range(1_000):
    ...     model.learn_one({"a": a[t], "b": b[t]}, 2 * b[t - 20] + noise[t] / 2)
    >>> {name: round(weight, 1) for name, weight in model.weights.items()}
    {'b[t-20]': 2.0}
    """

    _kind = "InfluenceRegressor"

    def predict_one(self, x: dict[Any, Any]) -> float:
        """The target of the next step, whose features are `x`."""
        return self._contest.forecast(x)

    def predict_interval_one(self, x: dict[Any, Any], level: float = 0.95) -> tuple[float, float]:
        """The range that holds the target with probability `level`, going by the recent misses."""
        margin = self._contest.misses.margin(probability("level", level))
        forecast = self._contest.forecast(x)
        return forecast - margin, forecast + margin

    def score_one(self, x: dict[Any, Any], y: Any) -> float:
        """How surprising `y` is, in bits: about one ordinary row in 2**b scores over b. Call it
        before `learn_one`. A missing target scores 0."""
        size = abs(target_of(y) - self._contest.forecast(x))
        return 0.0 if math.isnan(size) else self._contest.misses.bits(size)


# While it learns, river's pipeline transforms only with a `Transformer`.
class InfluenceLags(_Lagged, SupervisedTransformer, Transformer):  # type: ignore[misc]
    """Replaces a row by the delayed values that tell of the target, for another model to use.

    They are the ones that an `InfluenceRegressor` rests on, so they change when it does. While
    there are none, it gives the last target. Only `learn_one` changes state.

    Parameters
    ----------
    max_delay
        The longest delay to try, in rows; at most 500.
    window
        Let rows fade over about so many, to follow a slow change. By default, 8,192.

    Examples
    --------
    >>> import numpy as np
    >>> from streamdi import InfluenceLags
    >>> a, b, noise = np.random.default_rng(1).normal(size=(3, 1_000))
    >>> lags = InfluenceLags()
    >>> for t in range(1_000):
    ...     lags.learn_one({"a": a[t], "b": b[t]}, 2 * b[t - 20] + noise[t] / 2)
    >>> lags.transform_one({"a": 0.0, "b": 0.0}) == {"b[t-20]": b[-20]}
    True
    """

    _kind = "InfluenceLags"

    def transform_one(self, x: dict[Any, Any]) -> dict[Any, Any]:
        """The values named in `weights`, for the next step, whose features are `x`."""
        columns, values = self._contest.columns, {}
        row = columns.row(x)[0]
        for name, column, lag, _ in self._contest.lags():
            value = (row if lag == 1 else columns.recent[1 - lag])[column]
            if not math.isnan(value):
                values[name] = value
        # Some of river's models fail on an empty row.
        return values or {columns.name_of(0, 1): self._contest.last}
