"""The monitor as a step of Quix Streams."""

from streamdi.connectors.quix.step import Losses, MonitorStep, step_for

__all__ = ["Losses", "MonitorStep", "step_for"]
