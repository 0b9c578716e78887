"""Finds benchmarks by reading their source: importing them all would load every peer."""

import ast
from pathlib import Path


def modules_with(name: str) -> dict[str, str]:
    """The modules here that define `name`, each with the first line of its docstring."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("[!_]*.py")):
        tree = ast.parse(path.read_text())
        if any(name in _defined(statement) for statement in tree.body):
            found[path.stem] = (ast.get_docstring(tree) or "").partition("\n")[0]
    return found


def _defined(statement: ast.stmt) -> list[str]:
    match statement:
        case ast.FunctionDef(name=name) | ast.AnnAssign(target=ast.Name(id=name)):
            return [name]
        case ast.Assign(targets=targets):
            return list(map(ast.unparse, targets))
    return []
