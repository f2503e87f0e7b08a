"""Commands and flags."""

from streamdi.cli.app import main

__all__ = ["main"]
