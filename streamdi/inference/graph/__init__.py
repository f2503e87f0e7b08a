"""The direct links among many signals."""

from streamdi.inference.graph.network import Arc, Network

__all__ = ["Arc", "Network"]
