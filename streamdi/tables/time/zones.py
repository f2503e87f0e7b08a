"""Taking a wall clock's times to UTC."""

from __future__ import annotations

from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.tables.time.dates import DAY

_EPOCH = datetime(1970, 1, 1)
_SPAN = -6e10, 2.5e11  # within the years that datetime holds


def _offsets(zone: tzinfo, walls: Floats, fold: int) -> Floats:
    distinct, places = np.unique(np.clip(walls, *_SPAN), return_inverse=True)
    moments = ((_EPOCH + timedelta(seconds=s)).replace(fold=fold) for s in distinct.tolist())
    found: Floats = np.array([(zone.utcoffset(m) or timedelta()).total_seconds() for m in moments])
    return found[places]


class ZoneClock:
    """Gives each wall time its offset from UTC. When the clocks go back, an hour comes twice: a
    series is in its second round once its own times have gone back."""

    def __init__(self, zone: tzinfo, newest_first: bool) -> None:
        self.zone, self._direction = zone, -1 if newest_first else 1
        self._rounds: dict[int, tuple[float, float, bool]] = {}

    def offsets(self, walls: Floats, series: NDArray[np.int64] | None) -> Floats:
        if (fixed := self.zone.utcoffset(None)) is not None:
            return np.full(len(walls), fixed.total_seconds())
        walls = np.nan_to_num(walls)
        days = walls // DAY * DAY
        offsets = _offsets(self.zone, days - 1, 0)
        changing = np.flatnonzero(offsets != _offsets(self.zone, days + DAY, 1))
        minutes = walls[changing] // 60 * 60
        first, second = (_offsets(self.zone, minutes, fold) for fold in (0, 1))
        offsets[changing] = first
        twice = first > second
        for row, *both in zip(changing[twice], first[twice], second[twice], strict=True):
            whose = 0 if series is None else int(series[row])
            again = self._is_second_round(whose, self._direction * walls[row], both[0] - both[1])
            offsets[row] = both[:: self._direction][again]
        return offsets

    def _is_second_round(self, series: int, wall: float, shift: float) -> bool:
        start, last, again = self._rounds.get(series, (wall, -np.inf, False))
        if abs(wall - start) > shift:  # another year's change
            start, last, again = wall, -np.inf, False
        # Hourly rows repeat one time. Finer ones that do so may only share a coarse stamp.
        again = bool(again or wall < last or wall == last == start)
        self._rounds[series] = start, wall, again
        return again
