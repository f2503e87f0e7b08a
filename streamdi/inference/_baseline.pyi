from collections.abc import Sequence

from streamdi.ctw._forest import Forest
from streamdi.inference.experts import Expert

class Blend:
    def __init__(
        self, experts: Sequence[Expert], alphabets: tuple[int, ...], alphabet: int, share: float
    ) -> None: ...

class Baseline:
    def __init__(self, forest: Forest, rivals: Blend, controls: Blend) -> None: ...
