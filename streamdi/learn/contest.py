"""A forecast that follows change, by letting a young mechanism compete with the old one.

When the misses grow, a rival is started on the rows since they began to. The old mechanism, the
rival and the target's last value are each weighted by how well they have lately forecast. So a
false alarm costs only time, and no history is lost until the rival has won.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from streamdi._checks import MAX_WATCHED_DELAY, MAX_WINDOW, whole, whole_or_none
from streamdi._state import State, real
from streamdi.forecast import NEAR_LAGS, Channel, Specification
from streamdi.inference import MIN_WINDOW, Settings
from streamdi.learn.columns import Columns, Row, target_of
from streamdi.learn.follower import FEWEST_ROWS, Follower
from streamdi.learn.lags import Lag
from streamdi.learn.misses import Misses

_MEMORY = 32  # rows, of each forecast's mean miss
_KEENNESS = 8  # a weight goes as the mean miss to minus this power
_LARGEST_MISS = 12.0  # times the worst mean miss, or a wild target would level them for long
_WINNING = 0.8  # of the old mechanism's mean miss
_SHORTEST_TRIAL, _LONGEST_TRIAL = 128, 384  # rows
_NEWCOMER_ROWS = 256  # after which a new feature is looked at

_Foreseen: TypeAlias = tuple[Row, list[Row], list[float], float]
"""A row, each follower's inputs, each forecast, and their blend."""


class Contest:
    def __init__(self, max_delay: int, window: int | None) -> None:
        self._reach = whole("max_delay", max_delay, 0, MAX_WATCHED_DELAY) + 1
        window = whole_or_none("window", window, MIN_WINDOW, MAX_WINDOW)
        self._settings = Settings(window, 0.01, 100_000)  # no test or watch reads the last two
        self.columns, self.misses = Columns(self._reach), Misses()
        self._followers: list[Follower] = []
        self._latest: _Foreseen | None = None
        self.last = 0.0
        """The latest target that was not missing."""
        self._losses = [0.0]
        """Of the last value, and then of each follower."""

    @property
    def _is_rival_ahead(self) -> bool:
        return len(self._followers) == 2 and self._losses[2] < _WINNING * self._losses[1]

    def lags(self) -> list[Lag]:
        return self._followers[self._is_rival_ahead].lags(self.columns) if self._followers else []

    def _foreseen(self, row: Row) -> _Foreseen:
        """Kept, since a row is mostly forecast and then learned."""
        if self._latest and self._latest[0] == row:
            return self._latest
        last, losses, recent, inputs = self.last, self._losses, self.columns.recent, list[Row]()
        forecasts, least = [last], min(losses) + 1e-300
        total, moved = (least / (losses[0] + 1e-300)) ** _KEENNESS, 0.0
        for number, follower in enumerate(self._followers, start=1):
            inputs.append(follower.inputs(row, recent))
            forecast = follower.foresee(inputs[-1])
            forecasts.append(forecast if -1e200 < forecast < 1e200 else last)
            weight = (least / (losses[number] + 1e-300)) ** _KEENNESS
            total, moved = total + weight, moved + weight * (forecasts[-1] - last)
        self._latest = row, inputs, forecasts, last + moved / total
        return self._latest

    def forecast(self, x: Mapping[Any, Any]) -> float:
        return self._foreseen(self.columns.row(x)[0])[-1]

    def learn(self, x: Mapping[Any, Any], y: Any) -> None:
        columns, followers = self.columns, self._followers
        target, (row, new) = target_of(y), columns.row(x)
        if new and columns.widen(row, new):
            for follower in followers:
                follower.search_at = min(follower.search_at, columns.rows + _NEWCOMER_ROWS)
        _, inputs, forecasts, blend = self._foreseen(row)
        self._latest, is_alarmed = None, False
        if target == target:
            if followers or columns.target == columns.target:  # else there may be no last value
                losses = self._losses
                most = _LARGEST_MISS * max(losses) or math.inf
                for number, forecast in enumerate(forecasts):
                    miss = abs(target - forecast)
                    losses[number] += ((miss if miss < most else most) - losses[number]) / _MEMORY
                is_alarmed = self.misses.add(abs(target - blend))
            self.last = target
        columns.add(row, target)
        for number, follower in enumerate(followers):
            follower.take(inputs[number], columns)
        if len(followers) == 2:
            self._judge()
        elif is_alarmed and followers:
            old = followers[0].mechanism.specification
            since = columns.rows + 1 - min(self.misses.rising_for, _SHORTEST_TRIAL // 2)
            self._enter(old._replace(sources=followers[0].used), min(since, columns.rows))
        elif not followers and columns.rows >= NEAR_LAGS + FEWEST_ROWS:
            self._enter(Specification(self._reach, Channel(0), ()), 0)

    def _enter(self, like: Specification, since: int) -> None:
        self._followers.append(Follower.started(self.columns, like, self._settings, since))
        self._losses.append(self._losses[-1])
        self.misses.quieten()

    def _judge(self) -> None:
        age, (_, old, new) = self.columns.rows - self._followers[1].since, self._losses
        has_won = age >= _SHORTEST_TRIAL and self._is_rival_ahead
        if has_won or age >= (_SHORTEST_TRIAL if new > old else _LONGEST_TRIAL):
            del self._followers[1 - has_won], self._losses[2 - has_won]
            self.misses.judged(has_won)

    def dump(self) -> State:
        return {
            "columns": self.columns.dump(),
            "misses": self.misses.dump(),
            "followers": [follower.dump() for follower in self._followers],
            "last": self.last,
            "losses": self._losses,
        }

    def load(self, state: State) -> None:
        self.columns.load(state["columns"])
        self.misses.load(state["misses"])
        self._followers = [
            Follower.loaded(saved, self.columns, self._settings, self._reach)
            for saved in state["followers"][:2]
        ]
        self.last = real(state["last"], -1e150, 1e150)
        self._losses = [real(state["losses"][n], 0, 1e300) for n in range(len(self._followers) + 1)]
