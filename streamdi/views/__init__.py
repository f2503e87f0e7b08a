"""Results for people: text, plots, the terminal, the dashboard and metrics."""

import lazy_loader

# The stub beside this file lists what is offered. Names load on first use, since some need extras.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
