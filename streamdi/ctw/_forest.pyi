import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi._state import State
from streamdi.ctw._history import History
from streamdi.ctw.layout import Layout

class Forest:
    capped: int
    def __init__(
        self,
        layout: Layout,
        alphabets: tuple[int, ...],
        max_bytes: int,
        window: int | None = None,
        every_present: bool = False,
    ) -> None: ...
    @property
    def memory(self) -> int: ...
    def reset(self) -> None: ...
    def predict_next(self, history: History) -> Floats: ...
    def score(self, history: History, times: NDArray[np.int64]) -> Floats: ...
    def dump(self) -> State: ...
    def load(self, state: State) -> None: ...
