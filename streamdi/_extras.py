"""Importing what an extra installs."""

from importlib import import_module


def require(extra: str, *modules: str) -> None:
    for module in modules:
        try:
            import_module(module)
        except ModuleNotFoundError as error:
            raise ImportError(
                f"this needs {error.name}, from the {extra} extra: "
                f'run pip install ".[{extra}]" in a clone of streamdi'
            ) from None
