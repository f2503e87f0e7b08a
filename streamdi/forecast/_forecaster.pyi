import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats, Symbols
from streamdi.forecast.columns import Columns

KEPT_SURPRISES: int
SYMBOL_COLUMNS: tuple[int, int]
PHASE_BINS: int
BLOCK_LAYOUT: tuple[int, ...]
TOTALS_LAYOUT: tuple[int, ...]
ROW_WEIGHTING: tuple[int, int]
SLOW_MEMORY: float
GATE_FIELDS: tuple[str, ...]
SENTRY_FIELDS: tuple[str, ...]
SENTRY_SIZE: int
AGREEMENT_SIZE: int

class Forecaster:
    arrays: dict[str, Floats]
    rows: int
    review_at: int
    position: float
    is_alarmed: bool
    def __init__(self, columns: Columns) -> None: ...
    def run(self, rows: Floats, symbols: Symbols, clock: int) -> int: ...
    def recentre(self, kept: Floats) -> None: ...

def step_response(
    coefficients: Floats, target: int, source: int, far: int, far_lag: int, steps: int
) -> Floats: ...
def recorded_blocks(
    values: Floats, unit: float, record: float
) -> tuple[Floats, NDArray[np.bool_]]: ...
