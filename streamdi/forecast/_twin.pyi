from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats

BEATEN_BY: int
SPANS: tuple[int, ...]
STATE: np.dtype[np.void]
STILLNESS: int
TRAIL_ROWS: int

class Follower:
    arrays: dict[str, NDArray[Any]]
    is_frozen: bool
    is_silent: bool
    def __init__(self, channels: int) -> None: ...

def run(
    followers: list[Follower], inputs: list[Floats], row: int, start: int, stop: int
) -> tuple[int, bool]: ...
def terms_of(inputs: Floats) -> Floats: ...
