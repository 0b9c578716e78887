"""Find the true optima of the problems in `benchmarks/problems/`, and store them.

A local solver runs on the true function from --starts Sobol points, and from the user's design if
there is one. Each distinct end, and each optimum that is stored already, is then polished by the
descent that judges entries. Optima are kept up to three times `within` above the best. A basin
that no start falls into is missed, so the table says how many starts found each optimum.

After a change to a problem, pass --anew, and delete its peers' stored runs.
"""

import json
import warnings

import numpy as np
from scipy.stats import qmc

from ..harness import print_table, split
from ..problems.catalogue import EVERY
from ..problems.landscape import OPTIMA, Landscape, TrueOptimum
from ..store import Runs


def search(problem: Landscape, starts: int, anew: bool) -> tuple[list[TrueOptimum], list[int]]:
    """The optima, and how many starts led to each."""
    points = list(qmc.Sobol(problem.dim, rng=0).random(starts))
    if getattr(problem, "start", None) is not None:
        points.append(problem.to_cube(problem.start))
    ends = [problem.solve(u) for u in points]
    known = [] if anew else [optimum.u for optimum in problem.optima]
    rough = _good(problem, problem.distinct(ends + known))
    optima = _good(problem, problem.distinct(problem.descend(end.u) for end in rough))
    return optima, [sum(problem.same(end, optimum.u) for end in ends) for optimum in optima]


def _good(problem: Landscape, optima: list[TrueOptimum]) -> list[TrueOptimum]:
    margin = np.inf if problem.within is None else 3 * problem.within
    return [optimum for optimum in optima if optimum.value <= optima[0].value + margin]


def store(name: str, optima: list[TrueOptimum]) -> None:
    """One optimum a line, so that a change is easy to read."""
    stored = json.loads(OPTIMA.read_text())
    stored[name] = [[float(f"{value:.10g}"), u.round(10).tolist()] for u, value in optima]
    blocks = [
        f'"{key}": [\n' + ",\n".join(map(json.dumps, rows)) + "\n]" for key, rows in stored.items()
    ]
    OPTIMA.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def main(runs: Runs, problems: str = "", starts: int = 64, anew: bool = False) -> None:
    if not problems or set(split(problems)) - set(EVERY):
        raise SystemExit(f"--problems takes some of: {', '.join(EVERY)}.")
    rows = []
    for name in split(problems):
        with warnings.catch_warnings(action="ignore"):
            optima, hits = search(EVERY[name], starts, anew)
        store(name, optima)
        found = (f"{end.value:.6g} ({count})" for end, count in zip(optima, hits, strict=True))
        rows.append([name, ", ".join(found)])
    print_table(["problem", "optima (starts that led there)"], rows)
