"""Finds benchmarks by reading their source: importing them all would load every peer."""

import ast
from importlib import import_module
from pathlib import Path
from types import ModuleType

HERE = Path(__file__).parent


def modules_with(name: str) -> dict[str, str]:
    """The modules here and in `runs/` that define `name`, each with its summary line."""
    found = {}
    for path in sorted([*HERE.glob("[!_]*.py"), *HERE.glob("runs/[!_]*.py")], key=lambda p: p.stem):
        tree = ast.parse(path.read_text())
        if any(name in _defined(statement) for statement in tree.body):
            found[path.stem] = (ast.get_docstring(tree) or "").partition("\n")[0]
    return found


def load(name: str) -> ModuleType:
    folder = "runs." if (HERE / "runs" / f"{name}.py").exists() else ""
    return import_module(f"{__package__}.{folder}{name}")


def _defined(statement: ast.stmt) -> list[str]:
    match statement:
        case ast.FunctionDef(name=name) | ast.AnnAssign(target=ast.Name(id=name)):
            return [name]
        case ast.Assign(targets=targets):
            return list(map(ast.unparse, targets))
    return []
