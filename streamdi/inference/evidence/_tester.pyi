from collections.abc import Sequence

from streamdi.ctw import PairStream
from streamdi.inference.evidence._baseline import Baseline
from streamdi.inference.evidence._wealth import Wealth

class Tester(PairStream):
    def _open(
        self,
        alphabets: tuple[int, ...],
        kept: int,
        targets: Sequence[tuple[Baseline, Sequence[Wealth]]],
    ) -> None: ...
    def _wealth(self, index: int) -> Wealth: ...
