"""What kind of function is this, here? Smooth is tried first, and the others if it fails."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.types import Array
from .creases import Shape, fit_creases, shape_of
from .edges import fit_edge
from .fitting import NOISE_HURDLE, Fitted, Fitter, Values, fit_rough
from .jitter import triples
from .local_model import LocalModel
from .neighbourhood import Neighbourhood, model_size

# A model that gains this much log density on each point it need not have fitted has no rival.
CONVINCING = 2.5
# With the nearest points farther than this share of the diagonal, anything looks rough.
CROWDED = 0.06
# The log density by which a step, a rough bowl or a crease must beat the smooth model.
STEP_HURDLE, ROUGH_HURDLE, CREASE_HURDLE = 5.0, 6.0, 3.0
# The same for a model in another frame, which is tried if a quadratic misses by at most this share.
FRAME_HURDLE, QUADRATIC_MISFIT = 3.0, 0.15


@dataclass(frozen=True, eq=False)
class Memory:
    """What one look at a place passes to the next. It saves work, and keeps a trial going.

    frame: (d, d), in which the basin is round. creases: the last such model of each output,
    made at the point `x`. level: how many directions were being tried for that, and at what value.
    jitter: its size in the objective, once close points have shown it.
    """

    frame: Array | None = None
    x: Array | None = None
    creases: tuple[LocalModel | None, ...] = ()
    shapes: tuple[Shape, ...] = ()
    level: tuple[int, float] | None = None
    jitter: float = 0.0


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """gap: the distance to the nearest point beyond the edge. jump: the rise there, if any."""

    objective: Fitted
    constraints: list[Fitted]
    memory: Memory
    edge: LocalModel | None = None
    gap: float = np.inf
    jump: float = np.inf
    failing: bool = False


def diagnose(near: Neighbourhood, memory: Memory, search: bool) -> Diagnosis:
    """Unless asked to `search`, creases are kept as they were."""
    fits, creased, above = [], [], np.zeros(len(near.rows))
    for index, values in enumerate([near.objective, *near.constraints]):
        frame = near.frame if index == 0 else np.eye(near.dim)
        most, skip = model_size(near.dim) + int((~values.real).sum()), None
        fitter, crease = Fitter(values, frame, most), None
        best = (fitter.with_warps() if index == 0 else fitter).smooth()
        if (
            index == 0
            and _doubtful(best, values)
            and (other := _own_frame(values, frame)) is not None
        ):
            refitter = Fitter(values, other, most).with_warps()
            if (refit := refitter.smooth()).score > best.score + FRAME_HURDLE:
                frame, fitter, best = other, refitter, refit
        if index == 0 and _doubtful(best, values) and (step := _step(values, frame, most, best)):
            best, skip, above = step[0], step[1], step[2][: len(near.rows)]
        # The floor of a level valley that bends would pass for a crease.
        if _doubtful(best, values, skip) and _crowded(near) and not memory.level:
            smooth, crease = best, _creases(near, values, skip, memory, index, search)
            fitter = fitter if skip is None else Fitter(values, frame, most, None, skip)
            noisy, shown = fitter.noisy(), memory.jitter * (index == 0)
            if shown or _stuck(near, best):
                noisy = replace(noisy, score=noisy.score + NOISE_HURDLE)
            rivals = [best, noisy, crease]
            if index == 0:
                rough = fit_rough(values, frame, most, skip)
                rivals.append(replace(rough, score=rough.score - ROUGH_HURDLE))
            best = max(rivals, key=lambda fit: fit.score)
            if best.noisy:
                allowed = max(triples(values).jitter, 2 * shown)
                rivals = [fit for fit in rivals if not fit.noisy or fit.noise <= allowed]
                best = max(rivals, key=lambda fit: fit.score)
            if best.creased:
                # It may have had more points to gain on than the smooth model.
                wide = Fitter(values, frame, len(values.rises), None, skip).with_warps().smooth()
                if wide.score > best.score - CREASE_HURDLE:
                    best = smooth
        fits.append(best)
        creased.append(crease)
    memory = Memory(
        near.frame,
        near.x,
        tuple(fit.model if fit else None for fit in creased),
        tuple(shape_of(fit) if fit else Shape() for fit in creased),
        memory.level,
        memory.jitter,
    )
    return _with_edge(Diagnosis(fits[0], fits[1:], memory), near, above)


def _own_frame(values: Values, frame: Array) -> Array | None:
    """The frame of a plain quadratic through the values, if that is far from the one in use.

    In a very narrow valley no model fits in the wrong frame, so none could lead to the right one.
    """
    dim, offsets = len(frame), values.offsets[1:]
    if len(offsets) < dim * (dim + 3) // 2 + 2:
        return None
    first, second = np.triu_indices(dim)
    terms = np.hstack([offsets, offsets[:, first] * offsets[:, second]])
    sizes = np.abs(values.rises[1:]) + 0.01 * values.scale
    fit = np.linalg.lstsq(terms / sizes[:, None], values.rises[1:] / sizes)[0]
    if np.abs((terms @ fit - values.rises[1:]) / sizes).mean() > QUADRATIC_MISFIT:
        return None
    hessian = np.zeros((dim, dim))
    hessian[first, second] = fit[dim:]
    bends, axes = np.linalg.eigh(hessian + hessian.T)
    own = axes * np.sqrt(np.abs(bends) / (np.abs(bends).max() + 1e-300)).clip(1e-4)
    return own if np.linalg.cond(np.linalg.solve(frame, own)) > 5 else None


def _crowded(near: Neighbourhood) -> bool:
    count = 2 * near.dim + 3
    distances = np.sort(near.distances[near.rows])
    return len(distances) > count and distances[count - 1] < CROWDED * near.dim**0.5


def _stuck(near: Neighbourhood, smooth: Fitted) -> bool:
    """Whether a tight crowd of points has taught the smooth model nothing."""
    tight = near.distances[near.rows] < 0.1 * CROWDED * near.dim**0.5
    return smooth.score < CONVINCING and tight.sum() > 3 * near.dim + 4


def _doubtful(fitted: Fitted, values: Values, skip: Array | None = None) -> bool:
    dim = values.offsets.shape[1]
    real = values.real if skip is None else values.real & ~skip
    spare = min(int(real.sum()), model_size(dim)) - dim - 1
    return spare > 2 and fitted.score < CONVINCING * (spare - 0.3 * dim**2)


def _step(
    values: Values, frame: Array, most: int, smooth: Fitted
) -> tuple[Fitted, Array, Array] | None:
    """The model of the low side, the points that it skips, and how far each lies above it."""
    distances, dim = np.linalg.norm(values.offsets, axis=1), len(frame)
    steepest = (values.rises / (distances + 1e-300) * values.real).argmax()
    jump = values.rises[steepest]
    skip = values.rises > 0.5 * jump
    if distances[steepest] > CROWDED * dim**0.5:
        return None  # over such a distance, any wall looks like a step
    if jump <= 0 or (~skip & (distances > 0.5 * distances[steepest])).sum() < dim + 1:
        return None
    fitted = Fitter(values, frame, most, None, skip).smooth()
    if fitted.score < smooth.score + STEP_HURDLE:
        return None
    model = fitted.model
    above = values.base + values.rises - model.mean(values.offsets)[:, 0]
    spread = model.covariance(values.offsets, np.ones(1)).diagonal() + model.new_errors(
        values.offsets
    )
    clear = skip & (above > 0.4 * jump) & (above**2 > 9 * spread)
    if not clear[steepest]:
        return None
    # A point that may lie on either side is marked NaN.
    known = clear | np.isin(np.arange(len(skip)), fitted.rows)
    return fitted, skip, np.where(known, above * clear, np.nan)


def _creases(
    near: Neighbourhood,
    values: Values,
    skip: Array | None,
    memory: Memory,
    index: int,
    search: bool,
) -> Fitted:
    fitter = Fitter(values, np.eye(near.dim), len(values.rises), None, skip)
    model = memory.creases[index] if memory.creases else None
    shape, earlier = Shape(1), None
    if model is not None and memory.x is not None:
        shape = memory.shapes[index]
        earlier = model.parts(values.offsets[fitter.rows] - near.offset(memory.x))[:, 1:]
    best = fit_creases(fitter, shape, earlier, search)
    while search or model is None:
        shape, earlier = shape_of(best), best.model.parts(values.offsets[fitter.rows])[:, 1:]
        others = [Shape(shape.creases - 1, shape.worst and shape.creases > 2)] * (shape.creases > 1)
        if _doubtful(best, values, skip):
            others += shape.successors(near.dim)
        others = [s for s in others if (s.creases + 1) * (near.dim + 1) + 2 < len(fitter.rows)]
        fits = [best, *(fit_creases(fitter, other, earlier, True) for other in others)]
        best = max(fits, key=lambda fit: fit.score)
        if model is not None or shape_of(best).creases <= shape.creases:
            break
    return best


def _with_edge(diagnosis: Diagnosis, near: Neighbourhood, above: Array) -> Diagnosis:
    barred = near.readings.barred
    if not (barred.any() or (above > 0).any()):
        return diagnosis
    jumps = np.where(barred, np.inf, np.nan if (above > 0).any() else 0.0)
    jumps[near.rows] = above
    rows = near.nearest(min(30 + 15 * near.dim, 150))
    rows = rows[~np.isnan(jumps[rows])]
    beyond = jumps[rows] > 0
    if not beyond[: 3 * near.dim + 4].any():
        return diagnosis
    first = rows[beyond.argmax()]
    return replace(
        diagnosis,
        edge=fit_edge(near.all_offsets[rows], beyond),
        gap=float(near.distances[first]),
        jump=float(jumps[first]),
        failing=not near.data.succeeded[first],
    )
