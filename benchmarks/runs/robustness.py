"""The report's estimates of robustness, against sampling the true function.

For each optimum of a run, the true function is evaluated at the builds of the estimate's sample, on
both sides of a bound, and at the points of the slices that the report draws.
What relaxing a limit would buy is checked by solving the relaxed problem with SLSQP.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from surrogate_multimodal import Choice, Integer, Optimum, Result, Variable, find_optima, problems
from surrogate_multimodal.results.limits import bounds_met, known_excess, limits_of
from surrogate_multimodal.results.nearby import SURE, fit_nearby
from surrogate_multimodal.results.slices import FEASIBLE, UNSURE, reach_of, slice_at, steps_along
from surrogate_multimodal.space.expressions import parse

from ..harness import print_table, report_seeds
from ..store import Runs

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


def sheet(thickness: float, height: float) -> dict[str, float]:
    return {"mass": 3 * thickness + height, "stress": 10 / (thickness * height)}


def vessel(shell: float, head: float, radius: float, length: float) -> dict[str, Any]:
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return {
        "cost": cost + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius,
        "stress": np.array([0.0193 * radius / shell, 0.00954 * radius / head]),
        "volume": np.pi * radius**2 * (length + 4 * radius / 3),
    }


def stepped(x: np.ndarray) -> dict[str, Any]:
    """A cantilever of three steps, with a width and a height for each."""
    widths, heights = x[:3], x[3:]
    return {
        "mass": widths @ heights,
        "stress": 6 * np.array([3, 2, 1]) / (widths * heights**2),
        "sag": (4 * np.array([19, 7, 1]) / (widths * heights**3)).sum(),
    }


def panel(skin: float, rib: float, pitch: float, depth: float) -> dict[str, Any]:
    """The stress is given at 60 places, and the place of the largest moves with the pitch."""
    places, stiffness = np.linspace(0, 1, 60), skin**2 + 0.02 * rib * depth**2 / pitch
    shape = 1 + 0.3 * np.sin(9 * places + pitch) * np.exp(-places)
    return {
        "mass": skin + 0.1 * rib * depth / pitch,
        "stress": 8 * shape / stiffness + 0.3 * (pitch / skin) ** 2 * places,
        "slenderness": depth / rib,
    }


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
    "sheet": Case(
        sheet,
        {"thickness": (1, 4), "height": (1, 5)},
        50,
        {"objective": "mass", "constraints": ["stress <= 5"]},
    ),
    "vessel": Case(
        vessel,
        {"shell": (0.5, 2), "head": (0.2, 2), "radius": (30, 70), "length": (50, 200)},
        100,
        {"objective": "cost", "constraints": ["stress <= 1", "volume >= 1296000"]},
    ),
    "stepped": Case(
        stepped,
        [(1, 3)] * 3 + [(1, 4)] * 3,
        120,
        {"objective": "mass", "constraints": ["stress <= 2", "sag <= 4.5"]},
    ),
    "panel, least peak": Case(
        panel,
        {"skin": (1, 3), "rib": (1, 3), "pitch": (1, 5), "depth": (4, 20)},
        100,
        {"objective": "max(stress)", "constraints": ["mass <= 2", "slenderness <= 12"]},
    ),
    "panel": Case(
        panel,
        {"skin": (1, 3), "rib": (1, 3), "pitch": (1, 5), "depth": (4, 20)},
        100,
        {"objective": "mass", "constraints": ["stress <= 4", "slenderness <= 12"]},
    ),
}


def truth(case: Case, result: Result, x: np.ndarray) -> np.ndarray:
    """The value, and the excess over each limit."""
    space, goal = result.space, result.goal
    returned = case.fun(**space.params(x)) if space.named else case.fun(x)
    excess = []
    if goal.objective:
        named = {**returned, **space.by_name(x)}
        excess = [np.max(limit.excess(named)) for limit in goal.limits]
        returned = parse(goal.objective)(named)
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


def designs_of(result: Result) -> list[Optimum]:
    """The optima; or if there are none, the best design, which the report treats in their place."""
    return result.optima or [result.best]


def sliced(case: Case, result: Result) -> list[int]:
    """Counts of the points of the slices along each input and each pair of inputs.

    They are: drawn; with the true value within the band; drawn where limits or failures apply; of
    those, drawn as sure; and of those, right.
    """
    counts, dim = np.zeros(5, int), result.space.dim
    limited = bool(limits_of(result) or np.isnan(result.history.fun).any())
    for design in () if result.space.cube.equalities.any() else designs_of(result):
        if (model := fit_nearby(result, design)) is None:
            continue
        reach, moving = reach_of(result, model), np.flatnonzero(model.moving)
        axes = {i: steps_along(reach, i, 13)[:, None] * np.eye(dim)[i] for i in moving}
        planes = [(axes[i][:, None] + axes[j]).reshape(-1, dim) for i, j in combinations(moving, 2)]
        drawn = slice_at(result, model, np.vstack([*axes.values(), *planes]))
        x, means, spreads, verdicts, _ = (part[drawn.holds] for part in drawn)
        true = np.array([truth(case, result, point) for point in x])
        band = SURE * spreads[:, 0] + 1e-9 * np.abs(true[:, 0])
        within = ~(np.abs(true[:, 0] - means[:, 0]) > band)
        feasible = np.isfinite(true[:, 0]) & (true[:, 1:] <= 0).all(axis=1)
        sure = (verdicts != UNSURE) & limited
        right = sure & (feasible == (verdicts == FEASIBLE))
        counts += [len(x), within.sum(), len(x) * limited, sure.sum(), right.sum()]
    return counts.tolist()


def checked(case: Case, result: Result, share: float) -> list[dict[str, Any] | None]:
    """For each optimum, pairs of an estimate and the truth. Tolerances are `share` of a range."""
    space, rows = result.space, []
    tolerances = {
        name: f"{-100 * np.expm1(-share * width)}%" if variable.log else share * width
        for name, variable, width in zip(space.names, space.variables, space.width, strict=True)
        if isinstance(variable, Variable)
    }
    unequal = [not limit.equality for limit in limits_of(result)]
    designs = designs_of(result)
    for rank, found in enumerate(result.robustness(tolerances, designs=designs)):
        if found is None:
            rows.append(None)
            continue
        true = np.array([truth(case, result, x) for x in found.builds])
        changes, margins = true[:, 0] - designs[rank].fun, -true[:, 1:][:, unequal]
        losses = (-1 if result.maximize else 1) * changes[np.isfinite(found.changes)]
        feasible = np.isfinite(changes) & (margins >= 0).all(axis=1)
        rows.append(
            {
                "rough": found.rough,
                "beyond": bool(found.extrapolated),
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
    rows = {f"{share:.0%}": checked(case, result, share) for share in (0.01, 0.05)}
    return {**rows, "slices": sliced(case, result)}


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
        at_risk = [row for row in rows if row and min(row["chance"]) < 1]
        wrong = [row for row in at_risk if np.ptp(row["chance"]) > 0.1]
        print(
            f"At {share}, {rows.count(None)} of {len(rows)} designs have no estimate. Of the "
            f"{len(at_risk)} that can become infeasible, {sum(r['beyond'] for r in at_risk)} have "
            f"builds beyond a bound. The chance is off by over 10 points for {len(wrong)}, of "
            f"which {sum(row['rough'] for row in wrong)} are marked rough."
        )
    drawn, within, limited, sure, right = np.sum([r["slices"] for r in results.values()], axis=0)
    print(
        f"The slices hold the true value within their band at {within / drawn:.1%} of {drawn:,} "
        f"points. They are sure of feasibility at {sure / limited:.1%} of the {limited:,} points "
        f"with limits or failures, and right at {right:,} of those {sure:,}."
    )
    print("Errors: median / 90th percentile / worst.\n")
    print_table(
        ["tolerance", "designs", "loss, %", "margins, %", "chance, points", "gain, %"], table
    )
