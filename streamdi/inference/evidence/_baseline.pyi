from collections.abc import Sequence

from streamdi.ctw import Forest
from streamdi.inference.evidence.tilts import Tilt

class Blend:
    def __init__(
        self, tilts: Sequence[Tilt], alphabets: tuple[int, ...], alphabet: int, share: float
    ) -> None: ...

class Baseline:
    def __init__(self, forest: Forest, correctors: Blend, controls: Blend) -> None: ...
