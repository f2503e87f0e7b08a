from typing import Any

from numpy.typing import ArrayLike

from streamdi._checks import Floats, Symbols
from streamdi.ctw import Layout, PairStream, Stream

class PairMeasure(PairStream):
    def get(self) -> float: ...
    def _open(
        self,
        alphabets: tuple[int, ...],
        layouts: tuple[Layout, ...],
        strictly_past: bool,
        estimator: int,
        window: int | None,
        reset_every: int | None,
        max_memory: int,
        all_estimators: bool = True,
    ) -> None: ...
    def _means(self) -> tuple[list[float], int]: ...
    def _trace(self, rows: Symbols, estimator: int) -> Floats: ...
    def _usage(self) -> list[tuple[int, int]]: ...

class SingleMeasure(Stream):
    def update(self, x: Any) -> None: ...
    def update_many(self, xs: ArrayLike) -> None: ...
    def get(self) -> float: ...
    def predict(self) -> Floats: ...
    def _open(
        self,
        alphabet: int,
        layout: Layout,
        estimator: int,
        window: int | None,
        reset_every: int | None,
        max_memory: int,
    ) -> None: ...
    def _usage(self) -> list[tuple[int, int]]: ...
