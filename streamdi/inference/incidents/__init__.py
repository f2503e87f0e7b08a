"""From alarms to incidents: one for each fault, on the signal to look at."""

from streamdi.inference.incidents.fault import Fault, Particulars
from streamdi.inference.incidents.warden import Suspicion, TwinTap, Warden, twin_channels

__all__ = ["Fault", "Particulars", "Suspicion", "TwinTap", "Warden", "twin_channels"]
