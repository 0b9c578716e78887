"""The report's estimates of robustness, against sampling the true function.

For each optimum of a run, the true function is evaluated at the points of the estimate's sample.
What relaxing a limit would buy is checked by solving the relaxed problem with SLSQP.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from surrogate_multimodal import Choice, Integer, Result, Variable, find_optima, problems
from surrogate_multimodal.results.limits import bounds_met, known_excess, limits_of

from .harness import print_table, report_seeds
from .store import Runs

TIMES = np.linspace(0.5, 12, 14)
MEASURED = 2 * np.exp(-0.2 * TIMES) - 1.5 * np.exp(-1.1 * TIMES) + 0.03 * np.sin(7 * TIMES)


def beam(width: float, height: float) -> dict[str, float]:
    mass, stiffness = 2700 * width * height, 70e9 * width * height**3 / 4
    hertz = np.sqrt(stiffness / (5 + 0.24 * mass)) / (2 * np.pi)
    return {"mass": mass, "sag": 49050 / stiffness, "detuning": np.log(hertz / 20) ** 2}


def spring(wire: float, coil: float, turns: float) -> dict[str, float]:
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return {
        "weight": (turns + 2) * coil * wire**2,
        "travel": coil**3 * turns / (71785 * wire**4),
        "shear": shear,
        "surge": 140.45 * wire / (coil**2 * turns),
    }


def rotor(angle: float, size: float, blades: int, alloy: str) -> dict[str, float]:
    turn, strength = np.radians(angle), {"steel": 1.0, "brass": 0.7}[alloy]
    power = size * (3 + np.cos(2 * turn) + 0.4 * np.cos(turn)) - 0.3 * (blades - 4) ** 2
    return {"power": power, "stress": size**2 * (1 + 0.1 * np.sin(turn)) / strength}


def blend(a: float, b: float, c: float) -> float:
    return np.sin(7 * a) * np.cos(5 * b) + c**2


def decay(x: np.ndarray) -> np.ndarray:
    return x[2] * (np.exp(-x[0] * TIMES) - np.exp(-x[1] * TIMES)) / (x[1] - x[0] + 1e-9) - MEASURED


def sloped(x: np.ndarray) -> tuple[float, np.ndarray]:
    return 0.5 * (x**4 - 16 * x**2 + 5 * x).sum(), 2 * x**3 - 16 * x + 2.5


def bowl(x: np.ndarray) -> float:
    return float(np.cosh(np.cumsum(x - 0.3)).sum())


def fragile(x: np.ndarray) -> float:
    return np.nan if x[0] + x[1] > 1.2 else (x[0] - 0.9) ** 2 + (x[1] - 0.8) ** 2


class Case(NamedTuple):
    fun: Callable[..., Any]
    bounds: Any
    budget: int
    options: dict[str, Any] = {}


def _built_in(name: str, budget: int, **options: Any) -> Case:
    problem = problems.get(name)
    options["n_constraints"] = problem.n_constraints
    return Case(problem, problem.bounds, budget, options)


CASES = {
    "camel": _built_in("camel", 100),
    "muller-brown": _built_in("muller-brown", 80),
    "hartmann3": _built_in("hartmann3", 120),
    "rosenbrock2": _built_in("rosenbrock2", 120),
    "constrained-branin": _built_in("constrained-branin", 80),
    "hartmann6, bamlm": _built_in("hartmann6", 900, method="bamlm"),
    "bowl in 10 inputs, bamlm": Case(bowl, [(-1, 1)] * 10, 900, {"method": "bamlm"}),
    "beam": Case(
        beam,
        {"width": (0.02, 0.06), "height": (0.02, 0.08)},
        60,
        {"objective": "mass", "constraints": ["sag <= 4", "detuning >= 0.09"]},
    ),
    "spring": Case(
        spring,
        {"wire": (0.05, 0.1), "coil": (0.25, 1.3), "turns": (2, 15)},
        100,
        {"objective": "weight", "constraints": ["travel >= 1", "shear <= 1", "surge >= 1"]},
    ),
    "rotor": Case(
        rotor,
        {
            "angle": Variable(0, 360, periodic=True),
            "size": (0.5, 2),
            "blades": Integer(3, 5),
            "alloy": Choice(["steel", "brass"]),
        },
        150,
        {"objective": "power", "maximize": True, "constraints": ["stress <= 2"]},
    ),
    "blend": Case(
        blend,
        dict.fromkeys("abc", (0, 1)),
        70,
        {"constraints": ["a + b + c == 1", "a - b <= 0.6"]},
    ),
    "residuals": Case(decay, [Variable(0.05, 5, log=True)] * 3, 80, {"residuals": True}),
    "gradients": Case(sloped, [(-5, 5)] * 3, 80, {"jac": True}),
    "failing": Case(fragile, [(0, 1)] * 2, 80),
}


def truth(case: Case, result: Result, x: np.ndarray) -> np.ndarray:
    """The value, and the excess over each limit."""
    space, goal = result.space, result.goal
    returned = case.fun(**space.params(x)) if space.named else case.fun(x)
    excess = []
    if goal.objective:
        excess = [limit.excess({**returned, **space.by_name(x)}) for limit in goal.limits]
        returned = returned[goal.objective]
    elif goal.jac or goal.n_constraints:
        returned, excess = returned[0], [] if goal.jac else returned[1]
    value = returned @ returned if goal.residuals else returned
    return np.array([value, *excess, *known_excess(result, x[None])[0]])


def true_gain(case: Case, result: Result, rank: int, title: str, step: float) -> float:
    """How much better the optimum gets when the limit or the bound is relaxed by `step`."""
    optimum, space, limits = result.optima[rank], result.space, limits_of(result)
    moving, sign = space.free[~space.cube.discrete], -1 if result.maximize else 1
    width, equal = (space.high - space.low)[moving], np.array([c.equality for c in limits], bool)

    def at(move: np.ndarray) -> np.ndarray:
        x = optimum.x.copy()
        x[moving] += move * width
        return truth(case, result, x)

    def best(relaxed: float) -> float:
        low, high = space.low.copy(), space.high.copy()
        for index, side in bounds_met(result, optimum).items():
            if title == f"the {side} bound of {space.names[index]}":
                low[index], high[index] = low[index] - relaxed, high[index] + relaxed
        room = np.column_stack([low - optimum.x, high - optimum.x])[moving] / width[:, None]
        room[space.cube.periodic[~space.cube.discrete]] = -1, 1
        slack = relaxed * np.array([limit.title == title for limit in limits])
        constraints = [
            {"type": kind, "fun": lambda move, rows=rows: (slack - at(move)[1:])[rows]}
            for kind, rows in (("eq", equal), ("ineq", ~equal))
            if rows.any()
        ]
        start, settings = np.zeros(len(moving)), {"method": "SLSQP", "tol": 1e-12}
        bounds = room.clip(-0.15, 0.15)
        return minimize(
            lambda move: sign * at(move)[0],
            start,
            bounds=bounds,
            constraints=constraints,
            **settings,
        ).fun

    return best(0.0) - best(step)


def checked(case: Case, result: Result, share: float) -> list[dict[str, Any] | None]:
    """For each optimum, pairs of an estimate and the truth. Tolerances are `share` of a range."""
    space, rows = result.space, []
    tolerances = {
        name: f"{-100 * np.expm1(-share * width)}%" if variable.log else share * width
        for name, variable, width in zip(space.names, space.variables, space.width, strict=True)
        if isinstance(variable, Variable)
    }
    unequal = [not limit.equality for limit in limits_of(result)]
    for rank, found in enumerate(result.robustness(tolerances)):
        if found is None:
            rows.append(None)
            continue
        true = np.array([truth(case, result, x) for x in found.points])
        changes, margins = true[:, 0] - result.optima[rank].fun, -true[:, 1:][:, unequal]
        losses = (-1 if result.maximize else 1) * changes[np.isfinite(found.changes)]
        feasible = np.isfinite(changes) & (margins >= 0).all(axis=1)
        rows.append(
            {
                "rough": found.rough,
                "loss": [found.loss, np.nanquantile(losses, 0.95)],
                "chance": [found.chance, feasible.mean()],
                "margin": [
                    [np.ptp(np.quantile(part, [0.05, 0.95])) for part in pair]
                    for pair in zip(found.margins.values(), margins.T, strict=True)
                ],
                "gain": [
                    [hold.rate * hold.step, true_gain(case, result, rank, hold.title, hold.step)]
                    for hold in found.holds
                ],
            }
        )
    return rows


def measure(name: str, seed: int) -> dict[str, list]:
    case = CASES[name]
    result = find_optima(case.fun, case.bounds, budget=case.budget, seed=seed, **case.options)
    return {f"{share:.0%}": checked(case, result, share) for share in (0.01, 0.05)}


def _errors(pairs: list, relative: bool = True) -> str:
    if not pairs:
        return "–"
    estimate, true = np.array(pairs).T
    size = np.maximum(np.abs(true), 1e-9) if relative else 1.0
    errors = 100 * np.abs(estimate - true) / size
    return " / ".join(f"{error:.1f}" for error in np.quantile(errors, [0.5, 0.9, 1]))


def summary(title: str, rows: list[dict[str, Any]]) -> list[Any]:
    return [
        title,
        len(rows),
        _errors([row["loss"] for row in rows]),
        _errors([pair for row in rows for pair in row["margin"]]),
        _errors([row["chance"] for row in rows if min(row["chance"]) < 1], relative=False),
        _errors([pair for row in rows for pair in row["gain"]]),
    ]


def main(runs: Runs, seeds: int = 2) -> None:
    results = runs.ours(measure, [(name, seed) for name in CASES for seed in report_seeds(seeds)])
    table = []
    for share in ("1%", "5%"):
        rows = [row for result in results.values() for row in result[share]]
        for rough, kind in ((False, "not marked"), (True, "marked rough")):
            table.append(
                summary(f"{share}, {kind}", [r for r in rows if r and r["rough"] == rough])
            )
        print(f"At {share}, {rows.count(None)} of {len(rows)} optima have no estimate.")
    print("Errors: median / 90th percentile / worst.\n")
    print_table(
        ["tolerance", "optima", "loss, %", "margins, %", "chance, points", "gain, %"], table
    )
