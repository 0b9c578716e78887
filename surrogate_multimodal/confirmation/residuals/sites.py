"""The sites of a search for fits: the best point so far in each basin, and its evidence."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ...common.types import Array
from ...record.task import Task
from ..evidence import LOOSEST_TOLERANCE
from ..finding import Finding
from ..listing import listed
from ..sites import Sites
from .curves import Curves
from .evidence import Demands, Stage, Verdict, examine
from .knobs import K
from .level_sets import ON_PATH, LevelSet, Walk
from .local_model import LocalModel
from .probes import Move

LONGEST_REACH = 0.6
# Two sites this many accuracies apart stand for one minimum.
TOUCHING = 3.0
# Under noise, the accuracy gives way as far as this share of the diagonal.
COARSEST = 0.008
# So many of a site's points may fail before it is taken to lie against an edge.
MOST_FAILURES = 4
# Equations are weighed anew once their slopes differ by this factor, but only so many times.
UNBALANCED, MOST_WEIGHINGS = 20.0, 5
# A candidate is shown if its minimum seems to lie within this share of the diagonal.
PLAUSIBLE = 0.05
SHELF = "the fit does not change about it, and it may lie on a shelf"
COARSE = (
    "The residuals are rounded or jitter, which limits how closely a fit can be placed (see "
    "x_error); to do better, print more digits or tighten the solver's tolerances."
)


@dataclass(eq=False)
class FitSite:
    """`verdict` dates from when the data had `examined` rows. stretch: of its length scales.

    idle: evaluations since the last real gain. stalled: whether the last step gained nothing.
    walk: what it is doing on level ground, and `waiting` the point that the walk needs.
    """

    row: int
    reach: float
    curves: Curves
    verdict: Verdict | None = None
    examined: int = -1
    stretch: float = 1.0
    spent: int = 0
    idle: int = 0
    failures: int = 0
    stalled: bool = False
    busy: bool = False
    trusted: bool = True
    level: LevelSet | None = None
    walk: Walk | None = None
    waiting: Array | None = None
    linking: bool = False
    apart: bool = False
    shelved: bool = False
    image: bool = False
    uneven: bool = False
    weighings: int = 0
    mirrored: bool = False

    @property
    def stage(self) -> Stage:
        return self.verdict.stage if self.verdict else Stage.REACHING

    @property
    def open(self) -> bool:
        return self.stage != Stage.CONFIRMED and not self.shelved


class FitSites(list[FitSite]):
    """A site that no smooth model of the residuals explains moves to `awkward`, as a plain value.

    scales: (d,), the length scales for local models. visited: rows on which a site has stood.
    """

    def __init__(self, task: Task, curves: Curves) -> None:
        super().__init__()
        self.task, self.curves, self.data = task, curves, curves.data
        self.accuracy = min(task.tolerance, LOOSEST_TOLERANCE) * task.diagonal
        self.awkward = Sites(task, curves.data)
        self.scales = np.full(task.dim, 0.3 * task.diagonal)
        self.visited: set[int] = set()

    def copy(self) -> "FitSites":
        """For a look that changes nothing here. Its walks stand still."""
        twin = copy(self)
        twin[:] = [replace(site, walk=None) for site in self]
        twin.awkward, twin.visited = self.awkward.copy(), set(self.visited)
        return twin

    def found(self, row: int, reach: float | None = None) -> FitSite:
        if reach is None:
            distances = self.data.cube.distances(self.data.x[row][None], self.data.x)[0]
            reach = max(K("r0", 1.0) * np.sort(distances)[: self.task.dim + 1][-1], K("rmin", 0.1))
        self.append(FitSite(row, float(np.clip(reach, self.accuracy, LONGEST_REACH)), self.curves))
        self.visited.add(row)
        return self[-1]

    def drop(self, site: FitSite) -> None:
        if site in self:
            self.remove(site)

    def gaps(self, site: FitSite, points: Array) -> Array:
        """(m,): how far the points are from a site, or from its level set."""
        if site.level is not None:
            return np.maximum(site.level.gaps(points) - ON_PATH, 0.0)
        return self.data.cube.distances(points, self.data.x[site.row][None])[:, 0]

    def _demands(self, site: FitSite, model: LocalModel) -> Demands:
        task = self.task
        precision = 0.01 * task.within if task.within else np.inf
        # The count is of the data, so that a resumed run loses no patience.
        crowd = int((model.distances < 0.06).sum()) - (4 * task.dim + 12)
        if not model.noise or max(crowd, site.idle - 2 * task.dim - 6) <= 0:
            return Demands(self.accuracy, precision, uneven=site.uneven)
        accuracy = max(
            self.accuracy,
            0.25 * self.accuracy * 2 ** min(max(site.idle, crowd) / (task.dim + 2), 40),
        )
        return Demands(min(accuracy, COARSEST * task.diagonal), precision, True, site.uneven)

    def look_at(self, site: FitSite) -> bool:
        """Examine a site on the data as they are now. False if it is no more."""
        data = self.data
        site.curves.catch_up()
        if site.level is None:
            site.row = self._lowest_beside(site)
        self.visited.add(site.row)
        if self._absorbed(site):
            self.drop(site)
            return False
        near = site.verdict is None or site.stalled or site.verdict.shape.away < 0.02
        flat = site.level.flat if site.level and site.level.level else None
        try:
            with np.errstate(all="ignore"):
                model = LocalModel(site.curves, site.row, self.scales * site.stretch, noisy=near)
                if self._balance(site, model):
                    model = LocalModel(site.curves, site.row, model.scales, noisy=near)
                verdict = examine(model, site.reach, self._demands(site, model), site.stalled, flat)
        except np.linalg.LinAlgError:
            return self._hand_over(site)
        stretch = float(model.scales[0] / self.scales[0])
        site.stretch = float(
            np.clip((site.stretch * stretch) ** 0.5, K("smin", 0.02), K("smax", 2))
        )
        site.verdict, site.examined = verdict, len(data)
        impatient = site.idle > 14 + 7 * data.dim or site.failures >= MOST_FAILURES
        ended = verdict.stage != Stage.REACHING or impatient
        if site.curves.weights is not None and ended and not verdict.shape.is_root:
            # Any other minimum depends on the weights.
            site.curves, site.weighings, site.verdict = self.curves, MOST_WEIGHINGS, None
            site.reach, site.idle, site.level = max(site.reach, 0.05), 0, None
            return self.look_at(site)
        if verdict.stage == Stage.AWKWARD or (impatient and verdict.move):
            return self._hand_over(site)
        return True

    def _balance(self, site: FitSite, model: LocalModel) -> bool:
        """Weigh equations so that their slopes are alike. True if the weights have changed.

        Their roots stay, and the narrow curved valley that unlike units make is gone.
        """
        curves = site.curves
        if curves.count > model.dim or site.weighings >= MOST_WEIGHINGS or site.level:
            return False
        slopes = curves.expanded(model.expansion(np.zeros(model.dim))[1][:, : model.width])
        sizes = np.hypot(np.linalg.norm(slopes, axis=0), curves.expanded(model.residuals))
        if not sizes.min() > 1e-14 * sizes.max() or site.stage != Stage.REACHING:
            return False
        weights = sizes.max() / sizes
        change = weights if curves.weights is None else weights / curves.weights
        if change.max() < K("unb", UNBALANCED) * change.min():
            return False
        site.curves, site.verdict = Curves(self.data, weights), None
        site.weighings += 1
        site.curves.catch_up()
        return True

    def _hand_over(self, site: FitSite) -> bool:
        self.drop(site)
        self.awkward.found(site.row, max(site.reach, 5 * self.accuracy))
        return False

    def _lowest_beside(self, site: FitSite) -> int:
        data, radius = self.data, TOUCHING * self.accuracy
        beside = data.cube.distances(data.x[site.row][None], data.x)[0] <= radius
        rows = np.flatnonzero(beside & self.curves.usable)
        best = int(min(rows, key=site.curves.standing))
        return best if self._better(site, best) else site.row

    def _better(self, site: FitSite, row: int) -> bool:
        """By more than jitter and rounding."""
        data, model = self.data, site.verdict.shape.model if site.verdict else None
        curves = site.curves
        if not curves.usable[row] or curves.standing(row) >= curves.standing(site.row):
            return False
        tie = 1e-13 * curves.y[site.row]
        if model and site.verdict and site.stage != Stage.REACHING:
            if (
                np.linalg.norm(
                    model.data.cube.offsets(data.x[row], model.x) - site.verdict.shape.step
                )
                > site.verdict.shape.away
            ):
                tie += site.verdict.shape.value_noise
        return bool(data.violation[site.row] > 0 or curves.y[site.row] - curves.y[row] > tie)

    def _absorbed(self, site: FitSite) -> bool:
        """Whether another site stands for the same minimum."""
        data, x = self.data, self.data.x[site.row][None]
        for other in self:
            if other is site:
                continue
            if other.level is not None and site.level is None:
                if not self.gaps(other, x)[0] and other.level.shares_curve(site.row):
                    return True
            elif site.level is None and (
                not other.open
                or (site.open and data.standing(other.row) <= data.standing(site.row))
            ):
                doubt = other.verdict.shape.doubt if other.verdict and not other.open else 0.0
                if self.gaps(other, x)[0] <= TOUCHING * max(self.accuracy, 2 * doubt):
                    return True
        rows = [other.row for other in self.awkward.values()]
        return site.open and bool(
            data.cube.distances(x, data.x[rows]).min(initial=1) < TOUCHING * self.accuracy
        )

    def next_move(self, site: FitSite) -> Move | None:
        """The point that a site needs, which is then in flight. None if it needs none now."""
        for _ in range(3):
            if site.walk is None and site.examined < len(self.data) and not self.look_at(site):
                return None
            if (
                site.walk is None
                and site.stage == Stage.LEVEL
                and not site.shelved
                and not self._set_out(site)
            ):
                return None
            if site not in self or not site.open or site.verdict is None:
                return None
            if site.waiting is not None:
                site.busy = True
                return Move(site.waiting, "confirm", str(site.verdict.why))
            if site.verdict.move and site.examined == len(self.data):
                site.busy = True
                return site.verdict.move
        return None

    def twin_set(self, site: FitSite) -> LevelSet | None:
        """Another site's level set that has this one's residuals; the nearest, if several."""
        sets = [
            o.level for o in self if o is not site and o.level and o.level.shares_curve(site.row)
        ]
        return min(sets, key=lambda level: level.gaps(self.data.x[site.row][None])[0], default=None)

    def _set_out(self, site: FitSite) -> bool:
        """Begin to walk on level ground. False while another walk may yet come this way."""
        assert site.verdict is not None
        twin = self.twin_set(site)
        if twin is not None and not twin.finished:
            return False
        site.linking = twin is not None and len(twin.flat) > 1 and not site.apart
        if twin is not None and site.linking:
            site.walk = twin.link(site.row)
        else:
            site.level = LevelSet(site.verdict.shape)
            site.walk = site.level.trace()
        self._walk_on(site, None)
        return True

    def _walk_on(self, site: FitSite, row: int | None) -> None:
        assert site.walk is not None
        try:
            with np.errstate(all="ignore"):
                site.waiting = next(site.walk) if row is None else site.walk.send(row)
            return
        except StopIteration as stop:
            end = stop.value
        except np.linalg.LinAlgError:
            end = "lost"
        site.walk, site.waiting, site.examined, site.idle, level = None, None, -1, 0, site.level
        if end != "traced" or level is None:
            site.apart = end == "apart"
            if not site.apart:
                self.drop(site)
        elif level.lower is not None:
            site.row, site.level, site.verdict, site.stalled = level.lower, None, None, False
            site.reach = max(site.reach, 0.1)
        elif not level.level:
            site.level, site.uneven = None, True
        else:
            site.shelved = not level.rank and not level.held.any()

    def observe(self, site: FitSite, row: int, reason: str) -> None:
        """Take the result of a site's point."""
        data, site.busy, site.examined = self.data, False, -1
        site.spent += 1
        site.curves.catch_up()
        if site.walk is not None:
            return self._walk_on(site, row)
        assert site.verdict is not None
        shape, site.idle = site.verdict.shape, site.idle + 1
        step = float(np.linalg.norm(data.cube.offsets(data.x[row], data.x[site.row])))
        if not self.curves.usable[row]:
            site.failures += 1
            site.reach, site.stalled = max(0.5 * min(site.reach, step), self.accuracy), False
            return None
        if not self._better(site, row):
            if reason == "refine":
                shrunk = K("shrink", 0.6) * min(
                    site.reach, max(K("st", 1.5) * step, 0.3 * site.reach)
                )
                site.reach = max(shrunk, 2 * self.accuracy)
            site.stalled = reason == "refine"
            return None
        fallen = site.curves.y[site.row] - site.curves.y[row]
        if reason == "refine":
            site.stalled = fallen < K("stall", 0.05) * shape.fall and not data.violation[site.row]
            grown = step * (K("grow", 2.0) if fallen > 0.5 * shape.fall else 1.0)
            site.reach = min(
                max(grown, K("keep", 0.7) * site.reach, 2 * self.accuracy), LONGEST_REACH
            )
        if step > self.accuracy and abs(fallen) > 1e-6 * shape.value + shape.value_noise:
            site.idle = 0
            site.failures = max(site.failures - 0.5, 0)
        if site.level is not None and step > ON_PATH:
            site.level = None
        site.uneven &= step < ON_PATH
        site.row = row
        self.visited.add(row)
        return None

    def listing(self) -> tuple[list[Finding], list[str]]:
        """The optima and the candidates, and remarks for the closing message. Changes the sites."""
        data, cube = self.data, self.data.cube
        for site in sorted(self, key=lambda site: (site.open, data.standing(site.row))):
            if site.waiting is None and self._outdated(site):
                self.look_at(site)
        least, kept = data.merit.min(), list[tuple[FitSite, Finding]]()
        for site in sorted(self, key=lambda site: (site.open, data.standing(site.row))):
            assert site.verdict is not None
            finding, shape = site.verdict.finding(), site.verdict.shape
            lowest = (
                finding.value
                <= least
                + 2 * abs(shape.fall)
                + 1e-3 * least
                + shape.value_noise
                + (1e-3 * self.accuracy * np.linalg.norm(shape.slopes)) ** 2
            )
            if site.shelved or (
                finding.confirmed and site.level and not (site.level.whole or lowest)
            ):
                finding = Finding(finding.x, finding.value, finding.row, why=SHELF)
                shown = lowest and all(other.why != SHELF for _, other in kept)
            else:
                near = shape.away < min(PLAUSIBLE * cube.diagonal, 0.9 * site.reach)
                shown = finding.confirmed or site.row == data.best() or near
                shown &= finding.confirmed or not any(
                    o.level and o.level.shares_curve(site.row) for o, _ in kept
                )
            if shown and not self._repeats(finding, kept):
                kept.append((site, finding))
        others, remarks = listed(self.awkward) if self.awkward else ([], [])
        entries = [finding for _, finding in kept]
        confirmed = [pair for pair in kept if pair[1].confirmed]
        entries += [finding for finding in others if not self._repeats(finding, confirmed)]
        if any(
            f.confirmed and s.verdict and s.verdict.shape.doubt > 0.5 * self.accuracy
            for s, f in kept
        ):
            remarks = [COARSE, *remarks[1:]] if remarks else [COARSE]
        return entries, remarks

    def _outdated(self, site: FitSite) -> bool:
        """Whether it may have changed. A confirmed one stands until a lower point comes near."""
        if site.open or site.verdict is None:
            return site.examined < len(self.data)
        return site.level is None and self._lowest_beside(site) != site.row

    def _repeats(self, finding: Finding, kept: list[tuple[FitSite, Finding]]) -> bool:
        def error(entry: Finding) -> float:
            return 0.0 if entry.error is None else float(np.linalg.norm(entry.error))

        return any(
            self.gaps(site, finding.x[None])[0]
            <= max(TOUCHING * self.accuracy, 1.5 * (error(finding) + error(other)))
            for site, other in kept
        )
