"""Decides what each evaluation is for: a descent, a lead, evidence or exploration."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from ....batched.devices import threads_for
from ....confirmation.residuals.curves import Curves
from ....confirmation.residuals.listing import listed_fits
from ....confirmation.residuals.site import FitSite
from ....confirmation.residuals.sites import FitSites
from ....confirmation.residuals.verdict import Stage
from ....kriging.kernels import covariance_for
from ....record.evaluations import Evaluations
from ....record.task import Task
from ...base import Findings, Proposal
from ...surrogates.placed import PlacedSearch
from ...surrogates.search import SurrogateMethod
from ...surrogates.spread import emptiest_point, even_design
from ..unseen import estimate_unseen
from .kernel import Kernel
from .leads import SAME, Leads
from .prospects import drains, hope, on_a_shelf
from .survey import Survey
from .turns import Turns

# The duties' shares of the evaluations, against 1 for the descents.
FOLLOW, SCOUT, EXPLORE = 0.5, 0.15, 0.15
# Until a first descent has ended, those three get this part of their shares.
EARLY = 0.3
# Exploring gets up to so much more where the model knows little, after so many points an input.
RUGGED, RUGGED_AFTER = 3.0, 30
# Confirming gets little while fits are still being found, and then as much as descending.
CONFIRM_EARLY, CONFIRM_LATE = 0.05, 1.0
# One exploration point in so many ignores the model, which may be wrong.
PLAIN_EVERY = 4
# A descent gets this much benefit of the doubt, where a scout gets all of it.
BENEFIT = 0.4
# A scout that has come within this factor of a wanted value counts as any other descent.
PROMOTED = 2.0
# During a descent, the global model is renewed once the data have grown by this factor.
RENEW = 1.15
# At most this share of the budget is kept back for confirming, lest poor fits end the search.
MOST_RESERVED = 0.35
IMAGE_REACH = 0.02


class ResidualSearch(PlacedSearch):
    def __init__(self, method: SurrogateMethod, task: Task, data: Evaluations) -> None:
        super().__init__(task, data)
        covariance = covariance_for(method.kernel, task.dim, self.device, data.cube)
        kernel = Kernel.of(covariance, method.trend, task.dim, self.device)
        self.curves = Curves(data)
        self.survey, self.sites = Survey(self.curves, kernel), FitSites(task, self.curves)
        self.leads = Leads(self.survey, self.sites, self.rng)
        # The design depends on the seed alone, so that a resumed run completes the same one.
        size, rng = method.initial_points or task.dim + 2, np.random.default_rng(task.seed)
        design = self.survey.swaps.tested_in(list(even_design(size, data.cube, rng, 50)), data.cube)
        self.design, resumed = design[len(data.taken) :], len(data) > len(design)
        self.turns = Turns(self.rng, resumed)
        self.iterations, self.explored, self.updated = 0, len(data), 0
        #: When each wanted minimum was first seen to be reached.
        self.reached: dict[FitSite, int] = {}
        if resumed:
            self.on_device(self._resume)

    def move(self, device: torch.device) -> None:
        self.survey.move(device)

    @contextmanager
    def _computing(self) -> Iterator[None]:
        with threads_for(len(self.survey.rows)), self.survey.kernel.covariance.fastest_mode():
            yield

    def _update(self) -> None:
        self.survey.update()
        self.updated = len(self.data)
        if self.survey.model is not None:
            self.sites.scales = self.survey.length_scales()

    def _resume(self) -> None:
        self.curves.catch_up()
        with self._computing():
            self._update()
        self.sites.adopt()

    def propose(self) -> Proposal | None:
        if self.design:
            return Proposal(self.design.pop(0), "design")
        self.curves.catch_up()
        self.iterations += 1
        with self._computing():
            if self.survey.model is None or len(self.data) > RENEW * self.updated:
                self._update()
            if self.survey.model is None:
                return Proposal(emptiest_point(self.data, self.rng, self.device), "explore")
            return self._step()

    def _step(self) -> Proposal:
        data, sites, dim = self.data, self.sites, self.task.dim
        ended = [site for site in sites if site.stage > Stage.REACHING]
        ceiling = self.task.ceiling(data.merit.min(), [data.y[site.row] for site in ended])
        sites.found_best()
        if self._closing(ceiling) and (proposal := self._confirm(ceiling)):
            return proposal
        if image := self.leads.image(ceiling):
            return Proposal(image[0], "candidate", "image" if image[1] else "swap")
        wanted = [site for site in ended if data.y[site.row] <= ceiling]
        news = max((self.reached.setdefault(site, site.row) for site in wanted), default=np.inf)
        quiet = len(data) > min(2 * news + 4 * dim, 0.6 * self.task.budget)
        # At a crease or an edge, confirming is also what descends.
        quiet |= data.best() in [site.row for site in sites.awkward.values()]
        share = 1.0 if ended or sites.awkward else EARLY
        scouting = share == 1.0 or len(data) > 8 * dim
        rugged = RUGGED * self.survey.ignorance * min(len(data) / (RUGGED_AFTER * dim), 1.0)
        return self.turns.next(
            descend=(1.0, lambda: self._descend(ceiling, scouts=False)),
            follow=(FOLLOW * share, lambda: self._follow(ceiling)),
            confirm=(CONFIRM_LATE if quiet else CONFIRM_EARLY, lambda: self._confirm(ceiling)),
            scout=(SCOUT * share, lambda: self._scout(ceiling) if scouting else None),
            explore=((EXPLORE + rugged) * share, lambda: self._explore(ceiling)),
        )

    def _work(
        self, sites: list[FitSite], ceiling: float, confirming: bool = False, benefit: float = 1.0
    ) -> Proposal | None:
        """The next point of the best of these sites that needs one and may be wanted."""
        for site in sorted(sites, key=lambda site: site.standing):
            if site.busy or not site.open or hope(site, benefit) > ceiling:
                continue
            swapped = site.image or site in self.leads.mirrored
            if site.verdict is None and not swapped and on_a_shelf(site, self.sites):
                self.sites.drop(site)
                continue
            outdated = site.walk is None and site.examined < len(self.data)
            if outdated and not self.sites.look_at(site):
                continue
            descending = site.stage == Stage.REACHING
            if not (descending or confirming) or hope(site, benefit) > ceiling:
                continue
            if not (site.arrived or site.image) and drains(site, self.sites, self.survey.swaps):
                self.sites.drop(site)
            elif move := self.sites.next_move(site):
                return Proposal(move.x, move.reason, site)
        return None

    def _descend(self, ceiling: float, scouts: bool) -> Proposal | None:
        task, y = self.task, self.data.y
        sites = [site for site in self.sites if site.stage == Stage.REACHING and not site.image]
        if not scouts:
            sites = [site for site in sites if site.trusted or y[site.row] <= PROMOTED * ceiling]
        # Equations are taken to have a root until half the budget has shown none.
        if self.curves.count <= task.dim and task.within and len(y) < 0.5 * task.budget:
            ceiling = min(ceiling, task.within)
        return self._work(sites, ceiling, benefit=1.0 if scouts else BENEFIT)

    def _follow(self, ceiling: float) -> Proposal | None:
        """Evaluate a lead; or if a point lies there, descend from that."""
        data, sites = self.data, self.sites
        for x in self.leads.promising(ceiling):
            gaps = data.cube.distances(x[None], data.taken)[0]
            if gaps.min() > SAME:
                return Proposal(x, "candidate")
            row = int(gaps.argmin())
            fresh = row < len(data) and row not in sites.visited and self.curves.usable[row]
            if fresh and (proposal := self._work([sites.found(row)], ceiling)):
                return proposal
        return None

    def _scout(self, ceiling: float) -> Proposal | None:
        """A descent that the global model neither begins nor ends."""
        for _ in range(3):
            if proposal := self._descend(ceiling, scouts=True):
                return proposal
            if (row := self.leads.loneliest()) is None:
                break
            self.sites.found(row).trusted = False
        return None

    def _explore(self, ceiling: float) -> Proposal:
        self.explored += 1
        self.leads.look_around()
        guided = self.explored % PLAIN_EVERY != 0
        return Proposal(self.survey.exploration(ceiling, guided, self.rng), "explore")

    def _confirm(self, ceiling: float) -> Proposal | None:
        best, awkward = self.data.best(), self.sites.awkward
        sites = [s for s in self.sites if s.arrived or s.image or s.row == best]
        if proposal := self._work(sites, ceiling, confirming=True):
            return proposal
        for key in self._awkward(ceiling):
            if key in awkward and key not in awkward.busy and (move := awkward.next_move(key)):
                return Proposal(move.x, move.reason, key)
        return None

    def _awkward(self, ceiling: float) -> list[int]:
        """The keys of those that are still to be worked on, best first."""
        sites, dim = self.sites.awkward, self.task.dim
        keys = [
            key for key, site in sites.items() if not (site.settled(dim) or site.above(ceiling))
        ]
        return sorted(keys, key=lambda key: self.data.standing(sites[key].row))

    def _closing(self, ceiling: float) -> bool:
        """Whether what is left of the budget is needed to confirm what has been found."""
        task = self.task
        needed = sum(self.sites.awkward[key].cost(task) for key in self._awkward(ceiling))
        for site in self.sites:
            if site.open and (site.arrived or site.image) and hope(site) <= ceiling:
                needed += 15 * task.dim if site.stage == Stage.LEVEL else 2 * task.dim + 5
        return task.budget - len(self.data.taken) <= min(needed, MOST_RESERVED * task.budget)

    def observe(self, proposal: Proposal, row: int | None, value: float) -> None:
        assert row is not None
        self.curves.catch_up()
        tag, sites = proposal.tag, self.sites
        if isinstance(tag, FitSite):
            sites.observe(tag, row, proposal.reason)
        elif isinstance(tag, int):
            sites.awkward.observe(tag, row, proposal.reason)
        elif proposal.reason == "candidate" and self.curves.usable[row]:
            if row in sites.visited:
                return
            site = sites.found(row)
            if tag == "image":
                site.image, site.trusted, site.reach = True, False, IMAGE_REACH
            elif tag == "swap":
                self.leads.mirrored.add(site)

    def findings(self) -> Findings:
        self.curves.catch_up()
        if not self.curves.usable.any():
            return Findings([], self.iterations)
        entries, remarks = listed_fits(self.sites.copy())
        unseen = estimate_unseen(self.data, entries, self.task)
        return Findings(entries, self.iterations, unseen, remarks=remarks)
