"""Decides what each evaluation is for: a lead, a site, a scout or exploration."""

from collections import deque
from collections.abc import Collection

import numpy as np

from ...confirmation.finding import Finding
from ...confirmation.listing import listed
from ...kriging.surrogate import Surrogate
from ...record.evaluations import Evaluations
from ...record.task import Task
from ..base import Findings, Proposal
from ..surrogates.basins import with_basins
from ..surrogates.search import SurrogateMethod
from ..surrogates.spread import clear_of_failures, gap_to
from .base import AtlasBase
from .polish import polish
from .progress import Stage
from .steering import score_models, steer
from .strays import CLEAR, FAINT
from .survey import LIKELY, SAME, Lead, Survey
from .switches import on_far_side, sibling, while_gaining
from .turns import Turns
from .unseen import WORST_MISFIT, estimate_unseen, misfit_of
from .view import View

# A lead with the first chance is followed even before the sites that are on their way. With the
# second it is shown as a candidate.
SURE, SHOWN = 0.95, 0.8
# The duties' weights, where reaching a basin's floor has 1. Confirming is put off, since the run's
# last evaluations go to it anyway.
POLISH, CONFIRM, PARKED = 0.3, 0.08, 0.08
STRAY, STRAY_UNDER_CEILING, FAINT_STRAY = 0.5, 0.1, 0.02
EXPLORE = 0.4
# After this share of the budget, the best site has this weight until it is settled.
OVERDUE, BEST = 0.35, 3.0
# The last evaluations kept for confirming, for each that seems needed.
RESERVE = 1.3
# Siblings, for each point of exploration.
SIBLING = 2.25
# The model hides few minima once it misses new points by less than this share of their deviation.
RESOLVED = 0.15
UNTRIED = "only the model shows an optimum here"


class AtlasSearch(AtlasBase):
    def __init__(self, method: SurrogateMethod, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.survey, self.resumed, self.blank = Survey(self.sites), len(data) > 0, self.tracker
        if self.resumed:
            self.survey.adopt()
        self.surveyed, self.news = -1, True
        self.awkward: set[int] = set()
        self.turns, self.surprise = Turns(self.rng if self.resumed else None), 0.0
        self.misses = deque([1.0], maxlen=4)

    def update(self) -> None:
        survey, barred = self.survey, self.sites.readings.barred
        if not survey.view.holds(barred):
            survey.view, self.tracker = View(self.data), self.blank
        survey.view.catch_up(barred, self.awkward)
        self.tracker = self.tracker.updated(survey.view.data)

    def step(self, surrogate: Surrogate) -> Proposal:
        survey, count, dim = self.survey, len(self.survey.view.data), self.task.dim
        self.iterations += 1
        # The longer the model has foretold every result, the less can a new look at it show.
        rest = 0 if survey.leads else min(self.tracker.calm // 4, count // 6)
        if count - self.surveyed > count // 40 + (0 if self.news else 2) + rest:
            survey.resolved = bool(np.mean(self.misses) < RESOLVED)
            survey.look_around(surrogate, self.rng)
            self.surveyed, self.news = count, False
        survey.review()
        ceiling = survey.ceiling()

        def work(*stages: Stage, scouts: bool | None = None) -> Proposal | None:
            return self._work(surrogate, ceiling, stages, scouts)

        def explore() -> Proposal:
            return self.exploration(surrogate, survey.view.data, ceiling)

        if self._closing(ceiling) and (proposal := work(*Stage, scouts=False)):
            return proposal
        if proposal := while_gaining(surrogate, survey.view.data, self.design_size(), self.rng):
            return proposal
        # While the global model foretells new points well, it needs little help to see basins.
        distrust = min(1.0, float(np.mean(self.misses)) / WORST_MISFIT)
        credit, exploring = survey.credit(), EXPLORE / dim * max(distrust, 0.4)
        # Among angles the global model polishes in a few steps, and learns from them.
        polishing = 1.0 if self.data.cube.periodic.any() else POLISH

        def reach() -> Proposal | None:
            sure = self._follow(ceiling, SURE) if credit > 0.5 else None
            return sure or work(Stage.REACHING, scouts=False)

        def lead() -> Proposal | None:
            return work(Stage.REACHING, scouts=True) or self._follow(ceiling, LIKELY)

        def scout(least_ratio: float) -> Proposal | None:
            return self._scout(surrogate, ceiling, least_ratio)

        def parked() -> Proposal | None:
            survey.reprieve(ceiling)
            return work(Stage.REACHING)

        return self.turns.take(
            best=(BEST, lambda: self._overdue(surrogate, ceiling)),
            reach=(1.0, reach),
            lead=(float(np.clip(4 * credit**2, 0.1, 1.0)), lead),
            polish=(polishing, lambda: work(Stage.POLISHING)),
            confirm=(CONFIRM, lambda: work(Stage.CONFIRMING) or work(Stage.WAITING)),
            stray=(STRAY if ceiling == np.inf else STRAY_UNDER_CEILING, lambda: scout(CLEAR)),
            faint_stray=(FAINT_STRAY * dim * max(distrust, 0.1), lambda: scout(FAINT)),
            far_side=(1.0, lambda: on_far_side(surrogate, survey.view.data, self.rng)),
            sibling=(
                SIBLING * exploring,
                lambda: sibling(surrogate, survey.view.data, ceiling, self.rng),
            ),
            parked=(PARKED, parked),
            explore=(exploring, explore),
        )

    def _closing(self, ceiling: float) -> bool:
        """Whether what is left of the budget is needed to confirm what has been found."""
        keys = self._wanted(ceiling, list(Stage), scouts=False)
        needed = sum(self.survey.cost(key) for key in keys)
        return self.task.budget - len(self.data.taken) <= RESERVE * needed

    def _overdue(self, surrogate: Surrogate, ceiling: float) -> Proposal | None:
        """In a long, thin valley it may need far more than the run's last evaluations."""
        if len(self.data.taken) < OVERDUE * self.task.budget or not self.sites:
            return None
        best = min(self.sites, key=lambda key: self.data.standing(self.sites[key].row))
        return self._work(surrogate, ceiling, list(Stage), None, only=best)

    def _wanted(self, ceiling: float, stages: Collection[Stage], scouts: bool | None) -> list[int]:
        """The sites in these stages that may yet be wanted, best first."""
        keys = [key for key in self.sites if self._is_wanted(key, ceiling, stages, scouts)]
        guidance, standing = self.survey.guidance, self.data.standing
        return sorted(keys, key=lambda key: (guidance[key].shelf, standing(self.sites[key].row)))

    def _is_wanted(
        self, key: int, ceiling: float, stages: Collection[Stage], scouts: bool | None
    ) -> bool:
        stage = self.survey.stage(key)
        if stage == Stage.DONE or stage not in stages or self.survey.above(key, ceiling):
            return False
        if self.survey.parked(key, ceiling):
            return False
        return scouts in (None, stage == Stage.REACHING and self.survey.young(key))

    def _work(
        self,
        surrogate: Surrogate,
        ceiling: float,
        stages: Collection[Stage],
        scouts: bool | None,
        only: int | None = None,
    ) -> Proposal | None:
        sites, survey = self.sites, self.survey
        for key in self._wanted(ceiling, stages, scouts):
            if only not in (None, key) or key in sites.busy or not survey.slide(surrogate, key):
                continue
            site, guidance = sites[key], survey.guidance[key]
            steered = guidance.trust >= 0 and survey.stage(key) == Stage.REACHING
            steered &= not self.data.cube.discrete.all()
            if survey.stage(key) == Stage.POLISHING and not guidance.polished:
                if proposal := polish(survey, surrogate, key, np.exp(self.surprise)):
                    return proposal
                guidance.polished, site = True, sites[key]
            # The local model is asked once it has points of its own, if only to be compared.
            asked = not steered or site.spent > self.task.dim
            if asked and site.examined < len(self.data) and not sites.look_at(key):
                continue
            if not self._is_wanted(key, ceiling, stages, scouts):
                continue
            if steered and survey.stage(key) == Stage.REACHING:
                if proposal := steer(survey, surrogate, key, np.exp(self.surprise)):
                    return proposal
                if not self._is_wanted(key, ceiling, stages, scouts):
                    continue
            if move := sites.next_move(key):
                return Proposal(move.x, move.reason, key)
        return None

    def _leads(self, ceiling: float, least_chance: float) -> list[Lead]:
        leads = self.survey.leads
        return [lead for lead in leads if lead.chance >= least_chance and lead.hope <= ceiling]

    def _follow(self, ceiling: float, least_chance: float) -> Proposal | None:
        survey, data = self.survey, self.survey.view.data
        for lead in sorted(self._leads(ceiling, least_chance), key=lambda lead: lead.value):
            survey.leads.remove(lead)
            x = clear_of_failures(data, lead.x, 0.01, self.rng)
            if x is not None and gap_to(data.cube, x, data.pending) > SAME * self.task.diagonal:
                return Proposal(x, "candidate")
        return None

    def _scout(self, surrogate: Surrogate, ceiling: float, least_ratio: float) -> Proposal | None:
        survey = self.survey
        # While the model has leads that come true, they are the cheaper way to a basin.
        if survey.credit() > 0.5 and self._leads(ceiling, LIKELY):
            return None
        for _ in range(3):
            if proposal := self._work(surrogate, ceiling, [Stage.REACHING], scouts=True):
                return proposal
            if not survey.arrived():
                break
            row = survey.strays.strangest(np.array(survey.view.rows), survey.spacing, least_ratio)
            if row is None:
                break
            survey.strays.tried.add(row)
            survey.guidance[self.sites.found(row)].scout = True
        return None

    def own_result(self, proposal: Proposal, row: int | None, value: float) -> None:
        assert row is not None
        survey, key, surrogate = self.survey, proposal.tag, self.tracker.surrogate
        if key is not None:
            self.news |= survey.stage(key) == Stage.REACHING
            guidance = survey.guidance[key]
            if surrogate is not None:
                with self._computing():
                    self.surprise = score_models(survey, surrogate, key, row, self.surprise)
            verdict = self.sites[key].verdict
            if guidance.fall is None and verdict and verdict.kind != "smooth":
                self.awkward.add(row)
            # A step that was meant to learn, and not to fall, says nothing of the trust region.
            learning = guidance.fall is not None and guidance.fall <= 0
            survey.paid.add(key)
            survey.strays.tried.add(row)
            self.sites.observe(key, row, "confirm" if learning else proposal.reason, guidance.fall)
            guidance.fall = None
            return
        self.news = True
        if surrogate is None or self.sites.readings.barred[row]:
            return
        if proposal.reason == "candidate":
            survey.paid.add(self.sites.found(row))
        elif proposal.reason == "explore":
            with self._computing():
                self.misses.append(abs(surrogate.mean(proposal.x[None])[0] - surrogate.warp(value)))

    def findings(self) -> Findings:
        survey, data, barred = self.survey.copy(), self.data, self.sites.readings.barred
        view, tracker = survey.view, self.tracker
        if not view.holds(barred):
            view, tracker = View(data), self.blank
        survey.view = view = view.copy()
        view.catch_up(barred, self.awkward)
        with self._computing():
            surrogate = tracker.updated(view.data).surrogate
            if surrogate is None:
                return Findings([], self.iterations)
            survey.look_around(surrogate, np.random.default_rng(self.task.seed))
            for key in list(survey.sites):
                survey.slide(surrogate, key)
            entries, remarks = listed(survey.sites)
            believed = survey.leads if survey.credit() > 0.5 else []
            leads = [lead for lead in believed if lead.chance >= SHOWN]
            entries += [Finding(lead.x, lead.value, why=UNTRIED) for lead in leads]
            entries = with_basins(surrogate, data, entries, self.task.seed)
            unseen = estimate_unseen(data, entries, self.task, misfit_of(surrogate, view.data))
        if unseen is not None:
            unseen += survey.passed_over(entries)
        return Findings(entries, self.iterations, unseen, remarks=remarks)
