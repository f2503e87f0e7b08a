"""Which of your signals drives which, how strongly, with what delay, and when that changes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamdi._state import StateError as StateError
    from streamdi.measures.directed_information import DirectedInformation as DirectedInformation
    from streamdi.measures.entropy_rate import EntropyRate as EntropyRate
    from streamdi.measures.transfer_entropy import TransferEntropy as TransferEntropy

# Loaded on first use: numpy and river take longer to import than `streamdi --help` may.
_HOMES = {
    "DirectedInformation": "measures.directed_information",
    "EntropyRate": "measures.entropy_rate",
    "StateError": "_state",
    "TransferEntropy": "measures.transfer_entropy",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamdi' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"streamdi.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(_HOMES)
