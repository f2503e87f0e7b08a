"""Which of your signals drives which, how strongly, with what delay, and when that changes."""

import lazy_loader

from streamdi import _moved

# The stub beside this file lists the names. They load on first use: numpy and river take longer to
# import than `streamdi --help` may.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "simulate"]

_moved.install()
