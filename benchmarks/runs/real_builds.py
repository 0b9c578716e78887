"""The chance of staying feasible on the examples for CalculiX and nec2c, against real builds.

It needs `ccx` and `nec2c`.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from surrogate_multimodal import check_robustness, find_optima
from surrogate_multimodal.cli.simulation import simulation
from surrogate_multimodal.cli.study_file import StudyFile

from ..harness import print_table
from ..store import Runs
from ..versions import ROOT

TOLERANCES = {"motor_arm": 0.2, "yagi": 2.0}  # mm, for every input
BUILDS = 128


def measure(example: str) -> list[Any]:
    with TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples" / example, folder, dirs_exist_ok=True)
        study = StudyFile.read(Path(folder) / "study.toml")
        fun, options = simulation(study), study.options() | {"journal": None}
        result = find_optima(fun, study.bounds, **options)
        design = next(iter(result.optima), result.best)
        tolerances = dict.fromkeys(result.names, TOLERANCES[example])
        (before,) = result.robustness(tolerances, designs=[design])
        after = check_robustness(fun, result, tolerances, design=design)
        builds = before.builds[:BUILDS]
        around = dict(zip(result.names, np.add.outer(design.x, [-5, 5]), strict=True))
        options |= {"method": "random", "x0": builds, "budget": BUILDS}
        real = find_optima(fun, around, **options).history.feasible.mean()
    estimates = [
        f"{own.chance:.0%} ± {100 * own.chance_error:.0f}" + ", rough" * own.rough
        for own in (before, after)
    ]
    kind = "optimum 1" if result.optima else "the best, unconfirmed"
    return [example, kind, f"±{TOLERANCES[example]:g} mm", *estimates, f"{real:.0%}"]


def main(runs: Runs) -> None:
    rows = runs.ours(measure, [(example,) for example in TOLERANCES])
    header = ["example", "design", "tolerance", "estimate", "after 10 checks"]
    print_table([*header, f"{BUILDS} real builds"], list(rows.values()))
