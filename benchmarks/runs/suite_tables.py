"""The tables that `suite.py` prints from its runs."""

from collections.abc import Callable, Sequence

import numpy as np

from ..harness import geometric_mean, pick, print_table

# For each set, the least gain at 1%, at 0.1%, and on any one problem.
GAIN_TARGETS = {"suite": (3.3, np.nan, 1.0)}
FAMILY_TARGETS, LEAST_RECALL, MOST_FALSE = (3.0, 2.5, 1.5), 0.97, 0.005


def print_costs(
    costs: dict, names: list[str], methods: list[str], rivals: Sequence[str], cap: Callable
) -> np.ndarray:
    """Gives Atlas's gains (problems, 2), at 1% and 0.1%.

    In those and in the means, a miss costs `cap(method, problem)`.
    """

    def medians(method: str) -> np.ndarray:
        """(problems, 2); NaN where it was not run."""
        return np.array([np.median(pick(costs, method, n) or [[np.nan] * 2], 0) for n in names])

    def capped(method: str) -> np.ndarray:
        return np.minimum(medians(method), [[cap(method, name)] for name in names])

    present = [capped(method) for method in methods if method in rivals]
    best = np.fmin.reduce([np.full((len(names), 2), np.nan), *present])
    gains = best / capped("atlas")
    # Each is what is shown, and what is averaged.
    columns = {method: (medians(method)[:, 0], capped(method)[:, 0]) for method in methods}
    columns |= {"best peer": (best[:, 0],) * 2, "gain": (gains[:, 0],) * 2}
    columns |= {"atlas, 0.1%": (medians("atlas")[:, 1], capped("atlas")[:, 1])}
    columns |= {"best peer, 0.1%": (best[:, 1],) * 2, "gain, 0.1%": (gains[:, 1],) * 2}
    columns = {label: pair for label, pair in columns.items() if not np.isnan(pair[0]).all()}
    rows = [*zip(names, *(shown for shown, _ in columns.values()), strict=True)]
    rows.append(("geometric mean", *(geometric_mean(part) for _, part in columns.values())))
    print_table(["problem", *columns], rows)
    return gains


def print_each(atlas: dict) -> None:
    keys = ("calls", "recall", "false")
    rows = [[*job[1:3], *run["costs"], *map(run["last"].get, keys)] for job, run in atlas.items()]
    print_table(["problem", "seed", "cost", "cost, 0.1%", *keys], sorted(rows))


def _totals(lists: list[dict]) -> list[float]:
    sums = (sum(one[key] for one in lists) for key in ("false", "loose", "entries"))
    return [len(lists), np.mean([one["recall"] for one in lists]), *sums]


def print_lists(atlas: dict) -> None:
    """Rows for all the runs, and for each problem that has a fault at the end."""
    whole = [run["shares"] for run in atlas.values() if run["shares"]]
    parts = {
        "a quarter of the budget": [shares[2] for shares in whole],
        "the whole budget": [shares[3] for shares in whole],
    }
    if len(whole) < len(atlas):
        parts["the end, early stops included"] = [run["last"] for run in atlas.values()]
    for name in dict.fromkeys(job[1] for job in atlas):
        lists = [run["last"] for run in pick(atlas, "atlas", name)]
        if any(one["recall"] < 1 or one["false"] for one in lists):
            parts[f"the end, {name}"] = lists
    print_table(
        ["list at", "runs", "recall", "false or repeated", "beyond the tolerance", "entries"],
        ([part, *_totals(lists)] for part, lists in parts.items() if lists),
    )
    if whole:
        _print_estimates([one for shares in whole for one in shares])


def _print_estimates(lists: list[dict]) -> None:
    estimate, truth = np.array([[one["estimate"], one["unseen"]] for one in lists], float).T
    rows = []
    for low, high in ((0, 0.1), (0.1, 0.5), (0.5, 1.5), (1.5, np.inf)):
        if (inside := (estimate >= low) & (estimate < high)).any():
            means = estimate[inside].mean(), truth[inside].mean()
            rows.append(
                [f"{low} to {high}", inside.sum(), *means, f"{(truth[inside] > 0.5).mean():.0%}"]
            )
    header = ["estimate of unseen", "lists", "mean estimate", "mean truly unseen", "any unseen"]
    print_table(header, rows)


def print_targets(set_name: str, gains: np.ndarray, atlas: dict | None) -> None:
    """`atlas` is None if the runs ended before their lists could be whole."""
    labels = ("gain at 1%", "gain at 0.1%", "least gain at 1%")
    figures = (*map(geometric_mean, gains.T), gains[:, 0].min())
    targets = GAIN_TARGETS.get(set_name, FAMILY_TARGETS)
    rows = [
        [label, figure, f"{target} or more", figure >= target]
        for label, figure, target in zip(labels, figures, targets, strict=True)
        if np.isfinite(target)
    ]
    if atlas:
        _, recall, false, _, entries = _totals([run["last"] for run in atlas.values()])
        share = false / max(entries, 1)
        rows.append(["recall", recall, f"{LEAST_RECALL} or more", recall >= LEAST_RECALL])
        rows.append(["false", f"{share:.2%}", f"{MOST_FALSE:.1%} or less", share <= MOST_FALSE])
    print_table(
        ["measure", "measured", "target", "met"],
        ([*row, "yes" if met else "no"] for *row, met in rows),
    )
