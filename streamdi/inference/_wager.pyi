from collections.abc import Sequence

from streamdi._checks import Floats
from streamdi.inference.experts import Expert

class Wager:
    def __init__(
        self,
        experts: Sequence[Expert],
        alphabets: tuple[int, ...],
        alphabet: int,
        window: int | None,
        wait: int,
    ) -> None: ...
    @property
    def evidence(self) -> float: ...
    @property
    def peak_evidence(self) -> float: ...
    @property
    def steps_covered(self) -> int: ...
    def expert_evidence(self) -> Floats: ...
