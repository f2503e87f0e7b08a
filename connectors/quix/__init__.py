"""The monitor as a step of Quix Streams."""

from streamdi.connectors.quix.step import MonitorStep, step_for

__all__ = ["MonitorStep", "step_for"]
