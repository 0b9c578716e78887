"""From a method's name to its settings and back."""

from dataclasses import fields
from importlib import import_module
from typing import Any

from ..common.checks import one_of
from .base import Method

MODULES = {
    "Atlas": "atlas",
    "Loom": "loom",
    "PartitionedAgents": "agents",
    "SurrogateMultistart": "surrogate_multistart",
    "Ego": "ego",
    **dict.fromkeys(["Mlsl", "Tgo", "Lattice", "Bamlm", "Global", "RandomSearch"], "multistart"),
}

NAMES: dict[str, tuple[str, dict[str, Any]]] = {
    "atlas": ("Atlas", {}),
    "loom": ("Loom", {}),
    "agents": ("PartitionedAgents", {}),
    "agents-local": ("PartitionedAgents", {"local": True}),
    "single": ("SurrogateMultistart", {}),
    "mppi": ("SurrogateMultistart", {"points": 3}),
    "ego": ("Ego", {}),
    "mlsl": ("Mlsl", {}),
    "tgo": ("Tgo", {}),
    "lattice": ("Lattice", {}),
    "bamlm": ("Bamlm", {}),
    "global": ("Global", {}),
    "random": ("RandomSearch", {}),
}


def resolve_method(method: str | Method, settings: dict[str, Any] | None = None) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or an instance such as Loom(), not {method!r}.")
    one_of("method", method, NAMES)
    class_name, preset = NAMES[method]
    kind = getattr(import_module(f"{__package__}.{MODULES[class_name]}"), class_name)
    for key in settings or {}:
        one_of(f"setting of {method}", key, [field.name for field in fields(kind)])
    return kind(**{**preset, **(settings or {})})


def plain_settings(method: Method) -> dict[str, Any]:
    """The settings that are plain data. Kernels and functions cannot go into a journal."""
    settings = {field.name: getattr(method, field.name) for field in fields(method)}
    return {key: value for key, value in settings.items() if type(value) in (bool, int, float, str)}
