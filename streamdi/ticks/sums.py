"""The kernel's sums by name, and the evidence in them. All of them add over stretches of time."""

from __future__ import annotations

import numpy as np

from streamdi._checks import Floats
from streamdi.ticks._tally import BANDS, RUNS

OVERLAP = RUNS - 1
"""The run of the moves that overlap in time. The others are runs of bands."""
LAST_BAND = np.arange(OVERLAP) % BANDS
FIRST_BAND = np.maximum(LAST_BAND - np.repeat([0, 1, BANDS], BANDS), 0)

_STAKES = 0.5 ** np.arange(16)
_STAKE_WEIGHTS = 0.8 ** np.arange(16) / (0.8 ** np.arange(16)).sum()
_ENDS = np.cumsum([8, 5 * RUNS, 6 * RUNS, BANDS, 3 * BANDS]).tolist()
KERNELS_AT, CELLS_AT = slice(*_ENDS[-2:]), slice(_ENDS[-1], None)


class Sums:
    """Whatever is of pairs of moves is indexed by the feed whose move came first."""

    def __init__(self, flat: Floats) -> None:
        self.rows, self.seconds = float(flat[0]), float(flat[1]) / 1e6
        self.moves, self.squares, self.echoes = flat[2:8].reshape(3, 2)
        blocks = flat[_ENDS[0] : _ENDS[1]].reshape(5, RUNS)
        self.products, self.product_squares = blocks[:2], blocks[2:4]
        self.difference, self.total = blocks[0] - blocks[1], blocks[0] + blocks[1]
        """Of the products in which x came first, and those in which y did."""
        self.difference_squares = np.maximum(blocks[2] + blocks[3] - 2 * blocks[4], 0)
        self.total_squares = np.maximum(blocks[2] + blocks[3] + 2 * blocks[4], 0)
        """Over blocks of time."""
        self.fits = flat[_ENDS[1] : _ENDS[2]].reshape(3, 2, RUNS)
        self.closeness_squares = flat[_ENDS[2] : _ENDS[3]]
        self.kernels = flat[KERNELS_AT].reshape(3, BANDS)
        """Of the unclipped moves within each band's lag: x with x, y with y, and x with y."""


def differences(flat: Floats) -> tuple[Floats, Floats]:
    """`difference` and its squares for each run of bands, of many rows of sums at once."""
    blocks = flat[:, _ENDS[0] : _ENDS[1]].reshape(-1, 5, RUNS)[:, :, :OVERLAP]
    return blocks[:, 0] - blocks[:, 1], blocks[:, 2] + blocks[:, 3] - 2 * blocks[:, 4]


def evidence(sums: Floats, squares: Floats) -> Floats:
    """log2 of an e-value for each sum, against its terms being as likely negative as positive."""
    logs = sums[..., None] * _STAKES - squares[..., None] * (_STAKES**2 / 2)
    most = logs.max(axis=-1)
    mixed = np.exp(np.maximum(logs - most[..., None], -50)) @ _STAKE_WEIGHTS
    found: Floats = (most + np.log(mixed)) / np.log(2)
    return found


def z_scores(sums: Floats, squares: Floats) -> Floats:
    found: Floats = sums / np.sqrt(np.maximum(squares, 1e-9))
    return found
