"""Importing what an extra installs."""

import warnings
from importlib import import_module


def require(extra: str, *modules: str) -> None:
    for module in modules:
        try:
            with warnings.catch_warnings(record=True):  # some insist on warning of their imports
                import_module(module)
        except ModuleNotFoundError as error:
            raise ImportError(
                f"this needs {error.name}, from the {extra} extra: "
                f'run pip install ".[{extra}]" in a clone of streamdi'
            ) from None
