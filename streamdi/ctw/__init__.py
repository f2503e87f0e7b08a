"""Context trees on symbols, and mixtures of them."""

from streamdi.ctw._forest import Forest
from streamdi.ctw._history import History
from streamdi.ctw._stream import PairStream, Stream
from streamdi.ctw.layout import (
    LINK_PRIOR,
    OWN,
    PAST,
    PRESENT,
    Layout,
    Variable,
    X,
    Y,
    joint_layout,
    mixture_layout,
    orders,
    own_layout,
)
from streamdi.ctw.streams import checked_rows, history_of, run_rows

__all__ = [
    "LINK_PRIOR",
    "OWN",
    "PAST",
    "PRESENT",
    "Forest",
    "History",
    "Layout",
    "PairStream",
    "Stream",
    "Variable",
    "X",
    "Y",
    "checked_rows",
    "history_of",
    "joint_layout",
    "mixture_layout",
    "orders",
    "own_layout",
    "run_rows",
]
