"""`MonitorStep` under its public name. It keeps monitors, and so its code is the service's."""

from streamdi.service import MonitorStep

__all__ = ["MonitorStep"]
