from collections.abc import Sequence

from streamdi._checks import Floats
from streamdi.inference.evidence.tilts import Tilt

class Wealth:
    def __init__(
        self,
        bets: Sequence[Tilt],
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
    def bits_won(self) -> Floats: ...
