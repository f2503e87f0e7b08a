from collections.abc import Sequence

from streamdi.ctw import Forest, History, PairStream
from streamdi.inference.evidence import Tilt

FIXED_RIVAL_COUNT: int

class Alarm:
    armed_at: int
    raised_at: int
    onset: int
    review_at: int
    def __init__(
        self,
        reference: Forest,
        tilts: Sequence[Tilt],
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
