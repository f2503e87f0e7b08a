from collections.abc import Sequence

from streamdi.ctw._stream import PairStream
from streamdi.inference._baseline import Baseline
from streamdi.inference._wager import Wager

class Tester(PairStream):
    def _open(
        self,
        alphabets: tuple[int, ...],
        kept: int,
        targets: Sequence[tuple[Baseline, Sequence[Wager]]],
    ) -> None: ...
    def _wager(self, index: int) -> Wager: ...
