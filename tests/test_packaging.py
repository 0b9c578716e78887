"""A clean install has what the code needs, whatever else happens to be on this machine."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from typer.main import get_command
from typer.testing import CliRunner

from surrogate_multimodal.cli.commands import app

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = SETTINGS["project"]


def required(*extras):
    """The requirements by name, with those of the extras and of any extra that they name."""
    lines = [*PROJECT["dependencies"]]
    lines += [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    found = {canonicalize_name(each.name): each for each in map(Requirement, lines)}
    own = found.pop(PROJECT["name"], None)
    return found | (required(*own.extras) if own else {})


def imported(folder):
    names = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    own = {"surrogate_multimodal", "benchmarks", "examples"}
    return {name.partition(".")[0] for name in names} - sys.stdlib_module_names - own


@pytest.mark.parametrize(
    ("folder", "extras"),
    [
        ("surrogate_multimodal", ["dask", "gest", "openmdao", "optuna"]),
        ("examples", ["dask", "gest", "openmdao", "optuna", "rdkit"]),
        ("benchmarks", ["test"]),
        ("tests", ["test"]),
    ],
)
def test_every_import_is_declared(folder, extras):
    # Dask comes with distributed, and scikit-learn is imported only by the hook that it calls.
    declared = {*required(*extras), "dask", "scikit-learn"}
    sources = packages_distributions()
    assert not [
        name
        for name in imported(folder) - {"dask_jobqueue"}  # only a machine with Slurm needs it
        if not declared & set(map(canonicalize_name, sources.get(name, [])))
    ]


def test_every_requirement_has_a_tested_version_that_it_allows():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    tested = {canonicalize_name(pin.name): str(pin.specifier).removeprefix("==") for pin in pins}
    for name, requirement in required("test", "lint").items():
        assert tested[name] in requirement.specifier, name


def test_every_file_of_the_package_goes_into_a_wheel():
    patterns = ["*.py", "*.pyc", *SETTINGS["tool"]["setuptools"]["package-data"]["*"]]
    files = [path for path in (ROOT / "surrogate_multimodal").rglob("*") if path.is_file()]
    assert not [path for path in files if not any(map(path.match, patterns))]


@pytest.mark.parametrize("command", get_command(app).commands)
def test_each_command_has_its_help(command):
    """Where typer and click do not fit together, this is what fails."""
    shown = CliRunner().invoke(app, [command, "--help"])
    assert shown.exit_code == 0 and "Usage" in shown.output
