from collections.abc import Sequence

from streamdi.ctw._forest import Forest
from streamdi.ctw._history import History
from streamdi.ctw._stream import PairStream
from streamdi.inference.experts import Expert

FIXED_RIVAL_COUNT: int

class Alarm:
    armed_at: int
    raised_at: int
    onset: int
    review_at: int
    def __init__(
        self,
        reference: Forest,
        experts: Sequence[Expert],
        controls: Sequence[int],
        alphabets: tuple[int, ...],
        limits: Sequence[float],
    ) -> None: ...
    def dismiss(self, rows: int) -> None: ...
    def rearm(self, history: History, start: int) -> None: ...

class AlarmPair(PairStream):
    @property
    def _alarms(self) -> tuple[Alarm, Alarm]: ...
    def _open(self, alphabets: tuple[int, ...], kept: int, on_x: Alarm, on_y: Alarm) -> None: ...
