"""Designs with limits: the cost and the truth of the list, against SLSQP, COBYLA and COBYQA.

--problems takes names, "open", "unseen" or "all". Tune on the open ones only, with --first-seed 0.
With --stop listed, a run ends once all wanted optima are reached and listed.

The budget is 40 evaluations an input, and at least 100. Limits arrive as one vector, and a worst
case as its cases. "Best" counts evaluations until a feasible point is within the problem's `close`
of the best value, which is about 0.1%. "All" counts until that holds near every wanted optimum.
"Listed" counts until they are true entries, as `benchmarks/runs/listing.py` judges them.

The peers restart from Sobol points, for five budgets at most, and each is stopped once it cannot
beat an earlier one. The peer's figure is the best of their medians over five seeds. Counts are
medians, a dash means never, and gains are geometric means of the peer's count over ours.

On the open problems the peers' figures are by default those of `peer_runs/designs.reference.json`.
They are medians over five seeds too, measured by an earlier driver of the same solvers, and the
project's targets were set against them. --no-reference uses the present driver's in their place.
"""

import json
from typing import Any

import numpy as np

from surrogate_multimodal import Study

from ..harness import report_seeds
from ..peers import limited
from ..problems.catalogue import DESIGNS
from ..problems.design import Design
from ..store import PEER_RUNS, Runs
from .listing import tolerance_for, watch
from .tables import PEER_BUDGETS, check_stop, chosen, print_against_peers, print_peers, race

REFERENCE = PEER_RUNS / "designs.reference.json"


def watch_design(design: Design, seed: int, stop: str, **settings: Any) -> dict:
    cases, limits = design.observe(np.full(design.dim, 0.5))
    study = Study(
        design.bounds,
        seed=seed,
        objective="max(cases)" if len(cases) > 1 else "value",
        constraints=["limits <= 0"] if len(limits) else [],
        within=design.within or None,
        **settings,
    )

    def evaluate(u: np.ndarray) -> tuple[dict, float]:
        cases, limits = design.observe(u)
        outputs = {"cases": cases} if len(cases) > 1 else {"value": cases[0]}
        return outputs | ({"limits": limits} if len(limits) else {}), design.value_of(cases, limits)

    return watch(design, study, evaluate, "value_tolerance" in settings, stop)[0]


def search(name: str, method: str, stop: str, seed: int) -> dict:
    design = DESIGNS[name]
    settings = {"method": method, "budget": design.budget} | tolerance_for(design, seed)
    return watch_design(design, seed, stop, **settings)


def peer_costs(solver: str, name: str, budget: int, seed: int) -> list[int | None]:
    programme = limited.Programme(DESIGNS[name], budget)
    progress = limited.run(solver, programme, limited.sobol_starts(DESIGNS[name].dim, seed))
    return [progress.best, progress.every]


def main(
    runs: Runs,
    problems: str = "open",
    seeds: int = 5,
    first_seed: int = 10,
    method: str = "atlas",
    stop: str = "budget",
    reference: bool = True,
    peers_only: bool = False,
) -> None:
    check_stop(stop)
    names = chosen(problems, DESIGNS)
    given = json.loads(REFERENCE.read_text()) if reference else {}
    most = {name: PEER_BUDGETS * DESIGNS[name].budget for name in names if name not in given}
    measured = race(runs, peer_costs, limited.SOLVERS, most, report_seeds(5))
    costs = {name: (given | measured)[name] for name in names}
    if peers_only:
        return print_peers(DESIGNS, costs)
    drawn = range(first_seed, first_seed + seeds)
    results = runs.ours(search, [(name, method, stop, seed) for seed in drawn for name in names])
    print_against_peers(DESIGNS, costs, results)
