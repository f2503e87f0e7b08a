"""Leads in event time: on raw ticks and events, with no grid."""

from streamdi.ticks._tally import KEPT_MOVES
from streamdi.ticks.changes import Turn, find_turn
from streamdi.ticks.leads import Weighing
from streamdi.ticks.pair import TickPair
from streamdi.ticks.sums import FIRST_BAND, LAST_BAND
from streamdi.ticks.verdict import Ruling, rule

__all__ = [
    "FIRST_BAND",
    "KEPT_MOVES",
    "LAST_BAND",
    "Ruling",
    "TickPair",
    "Turn",
    "Weighing",
    "find_turn",
    "rule",
]
