"""One mechanism of a river loop's target, taking a row at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from streamdi._state import State, count
from streamdi.forecast import (
    BLOCK,
    LEAST_ROWS,
    NEAR_LAGS,
    ROWS,
    Channel,
    Specification,
    block,
    regress,
    run_together,
)
from streamdi.inference import Drift, Learner, Settings, lines_in, next_due, with_cycles
from streamdi.learn.columns import Columns, Row
from streamdi.learn.lags import Lag, lags_of
from streamdi.learn.sources import SourceSearch
from streamdi.prepare import MOST_ROWS

FEWEST_ROWS = 8
"""For a first fit. It may be wild, but it counts only once it has forecast well."""
_UNSEARCHED = 3  # so few columns are all offered
_YOUTH = 512
"""In rows. So long after a change, the record is searched twice as often."""
_OPENING_ROWS = 256


class _Forecasts(Learner):
    """A learner that claims nothing, and so need not wait for evidence or leave out rests."""

    def __init__(
        self,
        specifications: Sequence[Specification],
        settings: Settings,
        first_row: int,
        kept_misses: int = 1,
    ) -> None:
        super().__init__(specifications, settings, first_row, kept_misses)
        self.mechanisms[0].forecaster.counts_rests = True

    @property
    def next_refit(self) -> int:
        mechanism = self.mechanisms[0]
        age = mechanism.rows - mechanism.regime_start
        return int(min(mechanism.regime_start + next_due(age, age, 4, 4, 512), mechanism.block_end))

    def _refit(self) -> list[Drift]:
        self.fit()
        return []

    def fit(self) -> None:
        mechanism = self.mechanisms[0]
        mechanism.settle()
        mechanism.refit(False, True, 1.0)
        if FEWEST_ROWS <= (sums := mechanism.regime_sums())[ROWS] < LEAST_ROWS:
            mechanism.coefficients[:] = regress(sums, mechanism.terms, past=True).coefficients


class Follower:
    """It rests on the rows from `since` on, and searches them now and then for what it lacks."""

    def __init__(self, learner: _Forecasts, settings: Settings, since: int, search_at: int) -> None:
        self._settings, self.since, self.search_at = settings, since, search_at
        self._use(learner)

    def _use(self, learner: _Forecasts) -> None:
        self._learner, self.mechanism = learner, learner.mechanisms[0]
        self._forecaster, self._refit_at = self.mechanism.forecaster, learner.next_refit
        channels = self.mechanism.specification.channels
        self._places = [(channel.signal, -channel.behind) for channel in channels]
        self._curves = [(n, channel.curve) for n, channel in enumerate(channels) if channel.curve]
        self._lags: list[Lag] | None = None

    @classmethod
    def started(cls, columns: Columns, like: Specification, settings: Settings, since: int) -> Self:
        specification = like._replace(sources=_offered(columns, like.sources))
        learner = _replayed(columns, specification, settings, since)
        return cls(learner, settings, since, _next_search(columns.rows, since))

    def inputs(self, row: Row, recent: list[Row]) -> Row:
        inputs = [recent[back][n] if back else row[n] for n, back in self._places]
        for number, curve in self._curves:
            inputs[number] = curve.at(inputs[number])
        return inputs

    def foresee(self, inputs: Row) -> float:
        return self._forecaster.foresee(inputs)

    def take(self, inputs: Row, columns: Columns) -> None:
        """The row that the `columns` have just taken."""
        if columns.rows < self._refit_at:
            self._forecaster.take(inputs)
        else:
            self._learner.take([np.array([[*inputs, self._forecaster.position + 1]])])
            self._refit_at, self._lags = self._learner.next_refit, None
        if columns.rows >= self.search_at:
            self._search(columns)

    @property
    def used(self) -> tuple[Channel, ...]:
        """The sources that the forecast now rests on."""
        sources = enumerate(self.mechanism.specification.sources, start=1)
        return tuple(c for n, c in sources if self.mechanism.coefficients[block(n) :][:BLOCK].any())

    def lags(self, columns: Columns) -> list[Lag]:
        if self._lags is None:
            self._lags = lags_of(self.mechanism, columns)
        return self._lags

    def _search(self, columns: Columns) -> None:
        was, self.search_at = self.mechanism.specification, _next_search(columns.rows, self.since)
        age = min(columns.rows - self.since, self._settings.window or math.inf)
        rows, cycles = columns.last(int(min(age + was.reach, MOST_ROWS))), was.cycles
        age = int(min(age, len(rows.positions)))
        own = rows._replace(values=rows.values[:, :1]).part(slice(-age, None))
        # While a replay loses nothing, periods and curves are worth estimating anew.
        anew = columns.rows - self.since <= MOST_ROWS and age >= _YOUTH
        cycles = with_cycles(() if anew else cycles, lines_in([own]), [own], twins=False)
        sources = _offered(columns, tuple(c for c in self.used if not (anew and c.curve)))
        sources += tuple(SourceSearch(rows, age, was.reach, cycles).beside(sources))
        if cycles != was.cycles or not set(sources) <= set(was.sources):
            now = was._replace(sources=sources, cycles=cycles)
            self._use(_replayed(columns, now, self._settings, self.since))

    def dump(self) -> State:
        return {"learner": self._learner.dump(), "rows": [self.since, self.search_at]}

    @classmethod
    def loaded(cls, state: State, columns: Columns, settings: Settings, reach: int) -> Self:
        learner = _Forecasts.loaded(state["learner"][:1], settings, len(columns.keys))
        (specification,), (since, search_at) = learner.specifications, state["rows"]
        if learner.rows != columns.rows or specification.memory > max(reach, NEAR_LAGS):
            raise ValueError("a mechanism does not fit the record")
        return cls(learner, settings, count(since, columns.rows), count(search_at))


def _next_search(rows: int, since: int) -> int:
    age = rows - since
    return since + next_due(age, age, 2 if since and age < _YOUTH else 1, 32, MOST_ROWS)


def _offered(columns: Columns, sources: tuple[Channel, ...]) -> tuple[Channel, ...]:
    few = range(1, len(columns.keys)) if len(columns.keys) <= _UNSEARCHED + 1 else ()
    return tuple(dict.fromkeys([*map(Channel, few), *sources]))


def _replayed(
    columns: Columns, specification: Specification, settings: Settings, since: int
) -> _Forecasts:
    """Refitted only at each fourfold of its rows, since nobody awaits these forecasts."""
    wanted = min(columns.rows - since + NEAR_LAGS - 1, settings.window or MOST_ROWS)
    rows = columns.last(wanted + specification.memory)
    first = columns.rows - len(rows.positions)
    start = max(first, columns.rows - wanted)
    learner = _Forecasts([specification], settings, start)
    mechanism = learner.mechanisms[0]
    inputs = mechanism.prime(rows, start - first, _OPENING_ROWS)
    while (done := learner.rows - start) < len(inputs):
        stop = min(max(4 * done, _OPENING_ROWS), mechanism.block_end - start)
        run_together([mechanism], [inputs[done : int(stop)]])
        learner.fit()
    return learner
