from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import State

KEPT_MOVES: int
BANDS: int
CELLS: int
RUNS: int
CELLS_PER_BAND: int
WIDTH: int

class Tally:
    sums: Floats
    lags: NDArray[np.int64]
    def __init__(
        self, kinds: Sequence[str], sizes: Sequence[float], grain: int, block: tuple[int, int]
    ) -> None: ...
    @property
    def moves(self) -> tuple[int, int]: ...
    @property
    def longest_lag(self) -> int: ...
    @property
    def gaps(self) -> int: ...
    @property
    def overlong(self) -> int: ...
    def feed(self, values: Floats, times: NDArray[np.int64]) -> None: ...
    def dump(self) -> State: ...
    def load(self, state: State) -> None: ...
