"""The direct links among many signals."""

from streamdi.inference.graph.arcs import Structure
from streamdi.inference.graph.network import Network
from streamdi.inference.graph.signals import Recorded
from streamdi.inference.graph.structure import structure_of

__all__ = ["Network", "Recorded", "Structure", "structure_of"]
