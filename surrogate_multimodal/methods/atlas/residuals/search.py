"""Decides what each evaluation is for: a descent, a lead, evidence or exploration."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch

from ....batched.devices import threads_for
from ....common.types import Array
from ....confirmation.residuals.curves import Curves
from ....confirmation.residuals.evidence import Stage
from ....confirmation.residuals.knobs import K
from ....confirmation.residuals.sites import FitSite, FitSites
from ....kriging.kernels import covariance_for
from ....record.evaluations import Evaluations
from ....record.task import Task
from ...base import Findings, Proposal
from ...surrogates.placed import PlacedSearch
from ...surrogates.search import SurrogateMethod
from ...surrogates.spread import emptiest_point, even_design
from ..unseen import estimate_unseen
from .model import Kernel
from .survey import Ends, Survey


class ResidualSearch(PlacedSearch):
    def __init__(self, method: SurrogateMethod, task: Task, data: Evaluations) -> None:
        super().__init__(task, data)
        covariance = covariance_for(method.kernel, task.dim, self.device, data.cube)
        self.curves = Curves(data)
        self.survey = Survey(
            self.curves, Kernel.of(covariance, method.trend, task.dim, self.device)
        )
        self.sites = FitSites(task, self.curves)
        self.design = self._design(method.initial_points)[len(data.taken) :]
        self.iterations, self.explored, self.surveyed = 0, len(data), -1
        self.leads: Ends | None = None
        self.due: dict[str, float] = {}
        self.clock, self.updated = 0.0, 0
        self.mirrored: set[bytes] = set()

    def _design(self, count: int | None) -> list[Array]:
        """It depends on the seed alone, so that a resumed run completes the same one."""
        cube, rng = self.data.cube, np.random.default_rng(self.task.seed)
        size = count or int(K("n0", 1.0) * cube.dim + K("n1", 2))
        design = list(even_design(size, cube, rng, draws=50))
        if K("shrinkd", 1.0) < 1 and cube.plain:
            design = [0.5 + K("shrinkd", 1.0) * (x - 0.5) for x in design]
        if K("mid", 0):
            design[-1] = cube.place(0.5 + 0.1 * (rng.random(cube.dim) - 0.5))
        # A swap that does not hold costs nothing: its image is as good a start as any.
        for index, order in enumerate(self.survey.swaps.guesses if K("swap", 1) else []):
            source = max(
                design[: max(size - index - 1, 1)], key=lambda x: np.abs(x[order] - x).max()
            )
            if cube.allows(source[order]):
                if index < size // 2 and K("replace", 1):
                    design[size - index - 1] = source[order]
                else:
                    design.append(source[order])
        return design

    def move(self, device: torch.device) -> None:
        self.survey.move(device)

    @contextmanager
    def _computing(self) -> Iterator[None]:
        with threads_for(len(self.survey.rows)), self.survey.kernel.covariance.fastest_mode():
            yield

    def propose(self) -> Proposal | None:
        if self.design:
            return Proposal(self.design.pop(0), "design")
        self.curves.catch_up()
        self.iterations += 1
        with self._computing():
            if self.survey.model is None or len(self.data) > 1.15 * self.updated:
                self._update()
            if self.survey.model is None:
                return Proposal(emptiest_point(self.data, self.rng, self.device), "explore")
            return self._step()

    def _update(self) -> None:
        self.survey.update()
        self.updated = len(self.data)
        if self.survey.model is not None:
            scales = self.survey.model.length_scales()
            mean = np.exp(np.log(scales).mean())
            self.sites.scales = mean * (scales / mean).clip(0.1, 10) ** K("ard", 0.8)

    def _look_around(self) -> None:
        survey, sites, data, cube = self.survey, self.sites, self.data, self.data.cube
        if len(data) - self.surveyed <= len(data) // K("every", 25):
            return
        self.surveyed = len(data)
        self._update()
        own = data.x[[site.row for site in sites]]
        earlier = self.leads.x[self.leads.length.argsort()[:20]] if self.leads else own[:0]
        rows = np.array(survey.rows)
        good = data.x[rows[data.y[rows].argsort()[:3]]]
        starts = np.vstack([own, earlier, good, cube.sample(int(K("starts", 24)), self.rng)])
        ends = survey.ends(starts, int(K("its", 10)))
        self.homes = dict(zip(sites, ends.x, strict=False))
        for site in list(sites):
            if site.stage != Stage.REACHING or site.busy or not site.trusted:
                continue
            home = self.homes[site]
            way = np.linalg.norm(cube.offsets(home, data.x[site.row]))
            for other in sites:
                if data.standing(other.row) < data.standing(site.row):
                    images = survey.swaps.images(home[None])[0]
                    gap = sites.gaps(other, images).min()
                    if other in self.homes:
                        gap = min(gap, cube.distances(images, self.homes[other][None]).min())
                    if gap < min(K("drain", 0.02), 0.5 * way):
                        sites.drop(site)
                        break
        known = np.vstack(
            [ends.x[: len(own)], own, data.x[[s.row for s in sites.awkward.values()]]]
        )
        known = survey.swaps.images(known).reshape(-1, data.dim)
        order = ends.length.argsort()
        keep = cube.distances(ends.x[order], known).min(1, initial=1) > K("same", 0.02)
        keep &= ~np.triu(cube.distances(ends.x[order], ends.x[order]) < K("same", 0.02), 1).any(0)
        for site in sites:
            if site.level is not None:
                keep &= sites.gaps(site, ends.x[order]) > 0.05
        self.leads = Ends(*(part[order[keep]] for part in vars(ends).values()))
        self.followed = np.zeros(keep.sum(), bool)

    def _ceiling(self) -> float:
        found = [self.data.y[site.row] for site in self.sites if site.stage > Stage.REACHING]
        return self.task.ceiling(self.data.merit.min(), found)

    def _step(self) -> Proposal:
        ceiling, data, sites = self._ceiling(), self.data, self.sites
        best = data.best()
        if (
            best not in sites.visited
            and self.curves.usable[best]
            and not any(sites.gaps(s, data.x[best][None])[0] < 3 * sites.accuracy for s in sites)
        ):
            sites.found(best)
        self.ceiling = ceiling
        reached = any(site.stage > Stage.REACHING for site in self.sites) or bool(
            self.sites.awkward
        )
        if self._closing(ceiling) and (proposal := self._confirm(ceiling)):
            return proposal
        if proposal := self._mirror(ceiling):
            return proposal
        late = 1.0 if reached else K("early", 0.3)
        return self._take_turns(
            descend=(1.0, lambda: self._descend(ceiling, True)),
            follow=(K("wf", 0.5) * late, lambda: self._follow(ceiling, K("z", 1.0))),
            confirm=(K("wc", 0.05), lambda: self._confirm(ceiling)),
            scout=(
                K("ws", 0.15) * late,
                lambda: (
                    self._scout(ceiling) if reached or len(self.data) > 8 * self.task.dim else None
                ),
            ),
            explore=(K("wx", 0.15) * late, lambda: self._explore(ceiling)),
        )

    def _take_turns(self, **duties: tuple[float, Callable[[], Proposal | None]]) -> Proposal:
        """Fair queueing: the duties that have work share the evaluations by their weights."""
        if not self.due:
            # A run that is resumed for every point must not always begin with the same duty.
            self.due = {name: self.rng.uniform(0.5, 1) / duty[0] for name, duty in duties.items()}
        due = {name: max(self.due[name], self.clock) for name in duties}
        for name in sorted(due, key=due.__getitem__):
            weight, duty = duties[name]
            if proposal := duty():
                self.clock, self.due[name] = due[name], due[name] + 1 / weight
                self.last = name
                return proposal
        raise AssertionError("Exploration always has a point.")

    def _hope(self, site: FitSite, benefit: float = 1.0) -> float:
        """The least value that its minimum may have."""
        if (
            site.verdict is None
            or site.examined < 0
            and site.stage == Stage.REACHING
            and not site.busy
        ):
            return 0.0
        shape = site.verdict.shape
        length = shape.floor**0.5
        further = K("hf", 2) if shape.away < 0.8 * site.reach else K("hf2", 4)
        doubt = K("hs", 1) * shape.spread + K("hd", 1) * min(shape.doubt, 0.3) * min(
            shape.sizes.min(initial=np.inf), 1e100
        )
        weights = shape.model.curves.weights
        length = max(length - benefit * (further * (shape.value**0.5 - length) + doubt), 0)
        return (length / (1.0 if weights is None else weights.max())) ** 2

    def _drains(self, site: FitSite) -> bool:
        """Whether a better site's Jacobian explains this one's residuals, or its step goes there."""
        data, cube = self.data, self.data.cube
        assert site.verdict is not None
        shape = site.verdict.shape
        images = self.survey.swaps.images(
            np.array([data.x[site.row], data.x[site.row] + shape.step])
        )
        for awkward in self.sites.awkward.values():
            here, there = cube.distances(data.x[awkward.row][None], images[:, 0])[0]
            if there < 0.5 * here and data.standing(awkward.row) < data.standing(site.row):
                return True
        for other in self.sites:
            if (
                other is site
                or other.verdict is None
                or data.standing(other.row) >= data.standing(site.row)
            ):
                continue
            here, there = (self.sites.gaps(other, points) for points in images)
            if there.min() < K("toward", 0.3) * here[there.argmin()]:
                return True
            if other.stage == Stage.REACHING or other.level is not None:
                continue
            offset = cube.offsets(images[0, here.argmin()], data.x[other.row])
            (curves := other.verdict.shape.model.curves).catch_up()
            change = curves.values[site.row] - curves.values[other.row]
            slopes = other.verdict.shape.slopes
            step = np.linalg.lstsq(slopes.T, change[: slopes.shape[1]])[0]
            foretold = offset @ slopes
            if np.linalg.norm(step - offset) < K("newton", 0.4) * np.linalg.norm(
                offset
            ) and np.linalg.norm(change[: slopes.shape[1]] - foretold) < K(
                "newton", 0.4
            ) * np.linalg.norm(foretold):
                return True
        return False

    def _work(
        self, sites: list[FitSite], ceiling: float, reaching: bool, benefit: float = 1.0
    ) -> Proposal | None:
        for site in sorted(sites, key=lambda site: self.data.standing(site.row)):
            if site.busy or not site.open or self._hope(site, benefit) > ceiling:
                continue
            if (
                site.walk is None
                and site.examined < len(self.data)
                and not self.sites.look_at(site)
            ):
                continue
            if (
                (site.stage == Stage.REACHING) != reaching
                and reaching
                or self._hope(site, benefit) > ceiling
            ):
                continue
            if site.stage == Stage.REACHING and not site.image and self._drains(site):
                self.sites.drop(site)
            elif move := self.sites.next_move(site):
                return Proposal(move.x, move.reason, site)
        return None

    def _descend(self, ceiling: float, trusted: bool) -> Proposal | None:
        sites = [
            s
            for s in self.sites
            if s.stage == Stage.REACHING
            and not s.image
            and (s.trusted or not trusted or self.data.y[s.row] <= ceiling * K("prom", 2.0))
        ]
        if (
            self.curves.count <= self.task.dim
            and self.task.within is not None
            and len(self.data) < 0.5 * self.task.budget
        ):
            ceiling = min(ceiling, self.task.within)
        return self._work(sites, ceiling, True, K("ben", 0.4) if trusted else 1.0)

    def _confirm(self, ceiling: float) -> Proposal | None:
        sites = [
            site
            for site in self.sites
            if site.stage != Stage.REACHING or site.image or site.row == self.data.best()
        ]
        if proposal := self._work(sites, ceiling, False):
            return proposal
        awkward = self.sites.awkward
        for key in self._awkward(ceiling):
            if key in awkward and key not in awkward.busy and (move := awkward.next_move(key)):
                return Proposal(move.x, move.reason, key)
        return None

    def _awkward(self, ceiling: float) -> list[int]:
        awkward = self.sites.awkward
        keys = [
            k for k, s in awkward.items() if not s.settled(self.task.dim) and not s.above(ceiling)
        ]
        return sorted(keys, key=lambda key: self.data.standing(awkward[key].row))

    def _closing(self, ceiling: float) -> bool:
        """Whether what is left of the budget is needed to confirm what has been found."""
        task = self.task
        wanted = [
            s
            for s in self.sites
            if s.open and s.stage > Stage.REACHING and self._hope(s) <= ceiling
        ]
        needed = sum(15 * task.dim if s.stage == Stage.LEVEL else 2 * task.dim + 5 for s in wanted)
        needed += sum(self.sites.awkward[key].cost(task) for key in self._awkward(ceiling))
        return task.budget - len(self.data.taken) <= needed

    def _mirror(self, ceiling: float) -> Proposal | None:
        """A wanted fit with its labels swapped."""
        data, sites, swaps = self.data, self.sites, self.survey.swaps
        for site in sites:
            if (
                site.stage == Stage.REACHING
                or site.image
                or site.mirrored
                or data.y[site.row] > ceiling
            ):
                continue
            images = swaps.images(data.x[site.row][None])[0][1:]
            exact = len(images)
            if (
                not exact
                and K("near", 1)
                and len(swaps.guesses) <= 2
                and self.curves.count > data.dim
            ):
                images = data.x[site.row][np.array(swaps.guesses, int).reshape(-1, data.dim)]
            for x in images[data.cube.allows(images)]:
                if data.cube.distances(x[None], data.taken).min() > 1e-9 and all(
                    s.stage == Stage.REACHING
                    and not s.image
                    or sites.gaps(s, x[None])[0] > 3 * sites.accuracy
                    for s in sites
                ):
                    return Proposal(x, "candidate", "image" if exact else "swap")
            site.mirrored = True
        return None

    def _follow(self, ceiling: float, most: float) -> Proposal | None:
        self._look_around()
        leads, data, model = self.leads, self.data, self.survey.model
        assert leads is not None and model is not None
        shortfall = (leads.length - model.outputs.length(ceiling)) / leads.spread
        open_ = (
            ~self.followed
            & (shortfall < most)
            & (leads.feasible > 0.1)
            & (leads.settled | (K("unset", 1) > 0))
        )
        for index in np.flatnonzero(open_)[
            np.hypot(leads.length, K("opt", 1.0) * leads.spread)[open_].argsort()
        ]:
            self.followed[index] = True
            gaps = data.cube.distances(leads.x[index][None], data.taken)[0]
            if gaps.min() > K("new", 0.02):
                return Proposal(leads.x[index], "candidate")
            if (
                (row := int(gaps.argmin())) < len(data)
                and row not in self.sites.visited
                and self.curves.usable[row]
            ):
                if proposal := self._work([self.sites.found(row)], ceiling, True):
                    return proposal
        return None

    def _scout(self, ceiling: float) -> Proposal | None:
        """A descent that takes no notice of the global model, from a good point far from better."""
        data, sites = self.data, self.sites
        for _ in range(3):
            if proposal := self._descend(ceiling, False):
                return proposal
            rows = np.array(self.survey.rows)
            rows = rows[data.y[rows].argsort()]
            images = self.survey.swaps.images(data.x[rows])[:, :6]
            gaps = (
                data.cube.distances(data.x[rows], images.reshape(-1, data.dim))
                .reshape(len(rows), len(rows), -1)
                .min(2)
            )
            lonely = np.where(np.tri(len(rows), k=-1, dtype=bool), gaps, 2.0).min(1)
            lonely *= [row not in sites.visited for row in rows.tolist()]
            lonely *= (1 - np.arange(len(rows)) / len(rows)) ** K("rank", 0.5)
            if not lonely.max() > 0.03:
                break
            sites.found(int(rows[lonely.argmax()])).trusted = False
        return None

    def _explore(self, ceiling: float) -> Proposal:
        self.explored += 1
        self._look_around()
        guided = self.explored % K("plain", 4) != 0
        return Proposal(self.survey.exploration(ceiling, guided, self.rng), "explore")

    def observe(self, proposal: Proposal, row: int | None, value: float) -> None:
        assert row is not None
        self.curves.catch_up()
        tag, sites = proposal.tag, self.sites
        if isinstance(tag, FitSite):
            sites.observe(tag, row, proposal.reason)
        elif isinstance(tag, int):
            sites.awkward.observe(tag, row, proposal.reason)
        elif (
            proposal.reason == "candidate" and self.curves.usable[row] and row not in sites.visited
        ):
            rank = (self.data.y[self.survey.rows] < value).mean()
            if tag is None and rank > K("keepl", 1.0):
                return
            site = sites.found(row)
            if tag == "image":
                site.image, site.trusted, site.reach = True, False, 0.02
            if tag == "swap":
                site.mirrored = True

    def findings(self) -> Findings:
        self.curves.catch_up()
        data, sites = self.data, self.sites.copy()
        if not self.curves.usable.any():
            return Findings([], self.iterations)
        best = data.best()
        if best not in sites.visited and self.curves.usable[best]:
            sites.found(best)
        entries, remarks = sites.listing()
        return Findings(
            entries, self.iterations, estimate_unseen(data, entries, self.task), remarks=remarks
        )
