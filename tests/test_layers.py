import ast
import subprocess
import sys
from pathlib import Path

import surrogate_multimodal

ROOT = Path(surrogate_multimodal.__file__).parent
# A module may import from its own part, and from parts on earlier lines.
LAYERS = """
common
space
record
batched
kriging
local
confirmation
methods
results
execution
run
problems gest openmdao optuna
assessment
report
cli
__init__ __main__
"""
RANK = {part: rank for rank, line in enumerate(LAYERS.splitlines()) for part in line.split()}


def imports(node):
    if isinstance(node, ast.ImportFrom) and node.level:
        yield node
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child)


def test_imports_run_one_way():
    edges = set()
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in imports(ast.parse(path.read_text())):
            if node.level == len(parts):
                targets = (
                    [node.module.split(".")[0]] if node.module else [a.name for a in node.names]
                )
                edges |= {(parts[0], target) for target in targets}
    assert len(edges) > 50
    assert not {(a, b) for a, b in edges if RANK[b] >= RANK[a]}


def test_few_modules_lie_loose_at_the_top():
    assert {path.stem for path in ROOT.glob("*.py")} == {"__init__", "__main__", "gest", "openmdao"}


def test_help_tell_and_the_multistart_methods_do_without_torch(tmp_path):
    script = """
import sys
from surrogate_multimodal import Study, find_optima
from surrogate_multimodal.cli.commands import app
for method in ("mlsl", "tgo", "lattice", "bamlm", "global", "random"):
    str(find_optima(sum, [(0, 1)] * 2, budget=80, method=method))
with Study([(0, 1)], budget=3, method="random", journal="run.jsonl") as study:
    study.ask()
for words in (["--help"], ["tell", "run.jsonl", "0", "1.5"]):
    app(words, standalone_mode=False)
assert "torch" not in sys.modules
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "recorded" in done.stdout, done.stderr


def test_a_default_run_and_ask_do_without_gpytorch_and_botorch(tmp_path):
    script = """
import sys
from surrogate_multimodal import find_optima
from surrogate_multimodal.cli.commands import app
outputs = {"objective": "cost", "constraints": ["load <= 1"]}
str(find_optima(lambda x: {"cost": x @ x, "load": x[0]}, [(-1, 2)] * 2, budget=16, **outputs))
str(find_optima(lambda x: x - 0.3, [(0, 1)] * 2, budget=12, residuals=True))
app(["init"], standalone_mode=False)
app(["ask"], standalone_mode=False)
assert "torch" in sys.modules and not {"gpytorch", "botorch", "linear_operator"} & set(sys.modules)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
