"""Which of your signals drives which, how strongly, with what delay, and when that changes."""

import lazy_loader

from streamdi import _moved

# The stub beside this file lists the names. They load on first use: numpy and river take longer to
# import than `streamdi --help` may.
_load, _listed, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "simulate"]


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    return _load(name)


def __dir__() -> list[str]:
    return [*_listed(), "__version__"]


_moved.install()
