"""The answer in plain words: what was found, how the optima differ, and what weakens the list."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..results.cells import input_cells, measure, short, value_cells, value_name, value_unit
from ..results.designs import best_is_unlisted
from ..results.limits import bounds_met, limits_of
from ..results.result import Optimum, Result
from ..results.robustness import SPAN, Robustness
from ..results.text import flat_inputs
from .words import MOST_NAMED, counted, listed, optima_named, percent

# The optima agree in an input if they lie within this share of its range.
ALIKE = 0.02
MOST_COMPARED = 3  # inputs that a sentence names
MOST_SPELLED_OUT = 12  # inputs of a design; a table reads better than a longer sentence
SAFE_CHANCE = 0.95
# Sums of squares below this share of the run's upper quartile differ only by where descents ended.
NEAR_ZERO = 1e-6


def headline(result: Result) -> str:
    count, spent = len(result.optima), counted(len(result.history), "evaluation")
    kind = "maxim" if result.maximize else "minim"
    name = "" if value_name(result) == "value" else f" of {value_name(result)}"
    what = f"{kind}um{name}" if count < 2 else f"distinct {kind}a{name}"
    if result.measurements:
        what = "fit" if count < 2 else "distinct fits"
    return f"{count or 'No'} {what} {'are' if count > 1 else 'is'} confirmed, after {spent}."


def findings(result: Result) -> Iterator[str]:
    title, optima = value_name(result), result.optima
    if not optima:
        if result.x is not None:
            value = _amounts(result, [result.fun])[0]
            yield f"The best point so far has {title} {value}, at {_place(result, result.x)}."
        elif nearest := result.best:
            pairs = zip(limits_of(result), nearest.constraints, strict=False)
            misses = [f"{limit.title} by {short(by, 3)}" for limit, by in pairs if by > 0]
            yield f"No point met all the limits. The nearest is at {_place(result, nearest.x)}."
            if misses:
                yield f"It misses {listed(misses, len(misses))}."
        return
    values = _amounts(result, [_value(optimum) for optimum in optima])
    if len(optima) == 1:
        yield f"It has {title} {values[0]}, at {_place(result, optima[0].x)}."
        return
    usual = np.nanquantile(result.history.fun, 0.75)
    if result.goal.residuals and not result.measurements and optima[-1].fun < NEAR_ZERO * usual:
        yield f"The residuals nearly vanish at each: the {title} is at most {values[-1]}."
    elif values[0] == values[-1]:
        yield f"They have the same {title}, {values[0]}."
    elif len(optima) <= 3:
        others = "the other has" if len(optima) == 2 else "the others have"
        yield f"The best has {title} {values[0]}; {others} {listed(values[1:])}."
    else:
        yield f"The best has {title} {values[0]}, the next {values[1]}, and the last {values[-1]}."
    if len(optima) > MOST_COMPARED and values[0] != values[-1] and result.space.dim <= MOST_NAMED:
        yield f"The best is at {_place(result, optima[0].x)}."
    yield _differences(result)


def scope(result: Result) -> Iterator[str]:
    run = result.circumstances
    if run.within is not None and result.optima:
        yield f"As asked, only those within {run.within:g} of the best value are listed."
    if run.max_optima is not None and len(result.optima) >= run.max_optima:
        yield f"As asked, no more than the best {run.max_optima} are listed."


def _value(optimum: Optimum) -> float:
    return optimum.fun if optimum.predicted is None else optimum.predicted


def _amounts(result: Result, values: list[float]) -> list[str]:
    return [measure(text, value_unit(result)) for text in value_cells(result, values, 4)]


def _with_unit(result: Result, index: int, text: str) -> str:
    return measure(text, result.space.variables[index].unit)


def _place(result: Result, x: np.ndarray) -> str:
    settings = [
        f"{result.names[i]} = {_with_unit(result, i, input_cells(result, i, [x[i]], 4)[0])}"
        for i in result.space.free.tolist()
    ]
    if len(settings) > MOST_SPELLED_OUT:
        return f"the {len(settings)} inputs that its table gives below"
    return listed(settings, len(settings))


def _differences(result: Result) -> str:
    space, unit = result.space, result.space.to_unit(result.xl)
    spreads = np.abs(space.cube.offsets(unit[:, None], unit[:30])).max(axis=(0, 1))
    order = (-spreads).argsort(kind="stable")
    differing = [column for column in order if spreads[column] >= min(ALIKE, spreads.max())]
    phrases = []
    for column in differing[:MOST_COMPARED]:
        index = space.free[column]
        cells = input_cells(result, index, result.xl[:, index], 3)
        if len(cells) == 2:
            span = " against ".join(cells)
        elif space.cube.category[column] or len(cells) == 3:
            span = listed(dict.fromkeys(cells) if len(cells) > 3 else cells)
        elif space.cube.periodic[column]:
            span = f"by up to {short(spreads[column] * space.width[column])}"
        else:
            span = f"{cells[unit[:, column].argmin()]} to {cells[unit[:, column].argmax()]}"
        phrases.append(f"{result.names[index]} ({_with_unit(result, index, span)})")
    alike = [result.names[index] for i, index in enumerate(space.free) if i not in differing]
    most = " most" * (len(differing) > MOST_COMPARED)
    nearly = "nearly " * bool(np.delete(spreads, differing).any())
    agree = f", and {nearly}agree in {listed(alike)}" if alike else ""
    return f"They differ{most} in {listed(phrases)}{agree}."


def decision(result: Result) -> str:
    """What to do with the best design, if no optimum stands for it."""
    if result.x is None or not best_is_unlisted(result):
        return ""
    return (
        "If you must choose now, take the best design evaluated. It is feasible, though a small "
        "change may still improve it."
    )


def under_tolerances(result: Result, estimates: Sequence[Robustness | None]) -> Iterator[str]:
    """The first sentence completes one that begins "If the inputs are off"."""
    found = {rank: estimate for rank, estimate in enumerate(estimates, 1) if estimate}
    if not found:
        return
    sign = -1.0 if result.maximize else 1.0
    worst = {rank: sign * _value(result.optima[rank - 1]) + e.loss for rank, e in found.items()}
    first, best = min(found), min(worst, key=worst.__getitem__)
    steady = min(found, key=lambda rank: found[rank].loss)
    losses = {rank: measure(short(e.loss), value_unit(result)) for rank, e in found.items()}
    sentence = f"optimum {first} gets worse by up to about {losses[first]}"
    if found[steady].loss < 0.7 * found[first].loss:
        sentence += f", and optimum {steady}, the steadiest, by {losses[steady]}"
    yield f"{sentence}."
    if worst[first] - worst[best] > 0.2 * found[first].loss:
        yield f"With that allowed for, optimum {best} is the best."
    elif len(found) == len(estimates) > 1:
        verdict = "it is still the best" if best == first else "no other is clearly better"
        yield f"With that allowed for, {verdict}."
    risky = [rank for rank, estimate in found.items() if estimate.chance < SAFE_CHANCE]
    if risky:
        chances = [found[rank].chance for rank in risky]
        span = " to ".join(dict.fromkeys(map(percent, (min(chances), max(chances)))))
        yield f"{optima_named(risky)} would stay feasible only {span} of the time."
        if safe := [rank for rank in found if rank not in risky]:
            yield f"The best that has room is optimum {safe[0]}."
        if risky[0] == first:
            yield f"To give optimum {first} room, {_remedy(found[first])}."


def best_under_tolerances(result: Result, name: str, estimate: Robustness) -> Iterator[str]:
    """The same for a design that is no confirmed optimum."""
    loss = measure(short(estimate.loss), value_unit(result))
    yield f"{name} gets worse by up to about {loss}."
    if result.x is None:
        yield f"It would meet every limit {percent(estimate.chance)} of the time."
    elif estimate.chance < SAFE_CHANCE:
        yield f"It would stay feasible only {percent(estimate.chance)} of the time."
        yield f"To give it room, {_remedy(estimate)}."
    elif estimate.margins:
        yield f"It would stay feasible {percent(estimate.chance)} of the time."


def on_checking(estimate: Robustness, name: str) -> str:
    """What the figures of the design that is most likely to be built rest on."""
    grounds = []
    if estimate.extrapolated:
        grounds.append(f"are extrapolated beyond the bounds of {listed(estimate.extrapolated)}")
    if estimate.rough:
        grounds.append("are rough")
    if estimate.checks:
        grounds.append(f"take in {counted(estimate.checks, 'real build')}")
    return f"The figures for {name} {listed(grounds)}." if grounds else ""


def _remedy(estimate: Robustness) -> str:
    with np.errstate(invalid="ignore"):  # a limit may be undefined beyond its edge
        lacks = {title: -np.quantile(own, SPAN[0]) for title, own in estimate.margins.items()}
    steps = [
        f"{title} by about {short(lack)}" for title, lack in lacks.items() if 0 < lack < np.inf
    ]
    if steps:
        return f"tighten {listed(steps, MOST_COMPARED)}, and resume the run"
    return "keep some distance from the limits, and from where runs fail"


def weaknesses(result: Result) -> Iterator[str]:
    run, history, space = result.circumstances, result.history, result.space
    yield from run.remarks
    if better := _better_point(result):
        yield better
    if failed := int(np.isnan(history.fun).sum()):
        hides = " An optimum where they lie would be missed." * (failed < len(history))
        yield f"{failed:,} of {counted(len(history), 'evaluation')} failed.{hides}"
    if result.model_options.get("noise") and result.optima:
        yield "The values are noisy, so the order of the optima rests on a model's predictions."
    yield from _for_each(result, lambda optimum: _on_bounds(result, optimum))
    yield from _for_each(result, _at_edge)
    if not result.goal.residuals:
        yield from _for_each(result, lambda optimum: _flat(result, optimum))
    yield from _empty_categories(result)
    if run.unused:
        yield f"The journal has {counted(run.unused, 'evaluation')} that this problem cannot use."
    if not space.complete:
        yield "A constraint was a Python function, which no journal holds: this page leaves it out."


def _better_point(result: Result) -> str | None:
    """The best evaluation, if it lies in no listed basin and so the best optimum is missing."""
    if not result.optima or result.x is None or not best_is_unlisted(result):
        return None
    values = _amounts(result, [result.fun])
    return (
        f"A point that is not confirmed has {value_name(result)} {values[0]}, which beats every "
        f"optimum listed. It is at {_place(result, result.x)}."
    )


def _for_each(result: Result, remark: Callable[[Optimum], str | None]) -> Iterator[str]:
    """One sentence for all the optima that share a remark."""
    ranks: dict[str, list[int]] = {}
    for rank, optimum in enumerate(result.optima, 1):
        if text := remark(optimum):
            ranks.setdefault(text, []).append(rank)
    for text, own in list(ranks.items())[:MOST_COMPARED]:
        yield f"{optima_named(own)} lie{'s' * (len(own) == 1)} {text}."
    if rest := sorted(rank for own in list(ranks.values())[MOST_COMPARED:] for rank in own):
        yield f"The like holds for {optima_named(rest).lower()}: see the tables."


def _on_bounds(result: Result, optimum: Optimum) -> str | None:
    bounds = [
        f"the {side} bound of {result.names[i]}" for i, side in bounds_met(result, optimum).items()
    ]
    return f"on {listed(bounds, 3)}, so a wider range may hold a better one" if bounds else None


def _at_edge(optimum: Optimum) -> str | None:
    if optimum.edge == "failure":
        return "where runs begin to fail, so a better one may lie beyond"
    return "against a step in the value, so a small error may cost much" if optimum.edge else None


def _flat(result: Result, optimum: Optimum) -> str | None:
    flat = flat_inputs(result, optimum)
    return f"in a level valley: other values of {listed(flat)} do as well" if flat else None


def _empty_categories(result: Result) -> Iterator[str]:
    run, space = result.circumstances, result.space
    if not result.optima or run.within is not None or run.max_optima is not None:
        return
    for index in space.free[space.cube.category]:
        lacking = np.setdiff1d(np.arange(space.high[index] + 1), result.xl[:, index])
        if len(lacking):
            names = listed(input_cells(result, index, lacking))
            yield f"No optimum is confirmed for {result.names[index]} = {names}."
