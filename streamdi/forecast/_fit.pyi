from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats

_Summary: TypeAlias = tuple[float, float, float]

OFFER_SIZE: int

def log_bayes_factor(share: float, terms: int, rows: float, free_rows: float) -> float: ...

class Fit:
    def __init__(
        self, terms: Sequence[tuple[int, int, int, int, int]], ridge: Floats, reach: int
    ) -> None: ...
    def weigh(
        self,
        sums: Floats,
        known: int,
        offers: NDArray[np.intc],
        offer_priors: Floats,
        bands: NDArray[np.intc],
        band_priors: Floats,
        allowances: tuple[float, ...],
        only: NDArray[np.intc] | None = None,
    ) -> tuple[_Summary, _Summary, _Summary, float, float, float] | None: ...
    def added_nats(self, sums: Floats, known: int) -> float: ...
    def choose(
        self, sums: Floats, target: int, prices: Floats, inflation: float, seed: int
    ) -> tuple[NDArray[np.intc], Floats, Floats]: ...
