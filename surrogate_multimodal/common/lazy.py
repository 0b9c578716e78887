"""Names that are imported on first use, so that nobody waits for torch without needing it."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_names(package: str, modules: dict[str, str]) -> Callable[[str], Any]:
    """A module `__getattr__` that finds each name in the given submodule of `package`."""

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return find


def figure(name: str) -> Callable[..., Any]:
    """A function of `report`, for the `plot()` shortcuts of the parts below it."""
    return getattr(import_module("..report", __package__), name)
