"""The direct links among many signals."""

from streamdi.inference.graph.arcs import Fate, Structure
from streamdi.inference.graph.network import Network
from streamdi.inference.graph.structure import structure_of

__all__ = ["Fate", "Network", "Structure", "structure_of"]
