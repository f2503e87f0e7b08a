from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.forecast.layout import Layout

TRAIL_ROWS: int
BLOCK_LAYOUT: tuple[int, ...]
TOTALS_LAYOUT: tuple[int, ...]
ROW_WEIGHTING: tuple[int, int]
SLOW_MEMORY: float
GATE: np.dtype[np.void]
SENTRY: np.dtype[np.void]

class Forecaster:
    arrays: dict[str, Floats]
    rows: int
    review_at: int
    position: float
    counts_rests: bool
    is_alarmed: bool
    def __init__(self, layout: Layout, kept_misses: int) -> None: ...
    def recentre(self, kept: Floats) -> None: ...
    def take(self, values: list[float]) -> None: ...
    def foresee(self, values: list[float]) -> float: ...

def run(forecasters: Sequence[Forecaster], inputs: Sequence[Floats]) -> int: ...
def step_response(coefficients: Floats, lags: Mapping[int, int], steps: int) -> Floats: ...
def recorded_blocks(
    values: Floats, unit: float, record: float
) -> tuple[Floats, NDArray[np.bool_]]: ...
def frozen_rows(gates: Floats) -> list[int]: ...
