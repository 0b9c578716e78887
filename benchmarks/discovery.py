"""Finds benchmarks by reading their source: importing them all would load every peer."""

import ast
from importlib import import_module
from pathlib import Path
from types import ModuleType

HERE = Path(__file__).parent
FOLDERS = (".", "runs", "papers")


def _paths() -> dict[str, Path]:
    return {path.stem: path for folder in FOLDERS for path in (HERE / folder).glob("[!_]*.py")}


def modules_with(name: str) -> dict[str, str]:
    """The modules of `FOLDERS` that define `name`, each with its summary line."""
    found = {}
    for stem, path in sorted(_paths().items()):
        tree = ast.parse(path.read_text())
        if any(name in _defined(statement) for statement in tree.body):
            found[stem] = (ast.get_docstring(tree) or "").partition("\n")[0]
    return found


def load(name: str) -> ModuleType:
    parts = _paths()[name].relative_to(HERE).with_suffix("").parts
    return import_module("." + ".".join(parts), __package__)


def _defined(statement: ast.stmt) -> list[str]:
    match statement:
        case ast.FunctionDef(name=name) | ast.AnnAssign(target=ast.Name(id=name)):
            return [name]
        case ast.Assign(targets=targets):
            return list(map(ast.unparse, targets))
    return []
