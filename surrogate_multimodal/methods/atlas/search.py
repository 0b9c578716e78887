"""Decides what each evaluation is for: a lead, a site, a scout or exploration."""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from ...common.types import Array
from ...confirmation.finding import Finding
from ...confirmation.listing import final_list, one_per_minimum
from ...kriging.contest import contest_for
from ...kriging.surrogate import Surrogate
from ...kriging.tracker import ByPress, Fitter
from ...record.evaluations import Evaluations
from ...record.task import Task
from ...space.neighbours import distance_to
from ..base import Findings, Proposal
from ..surrogates.search import SurrogateMethod, SurrogateSearch
from ..surrogates.spread import clear_of_failures, maximin_design
from .explore import exploration_point
from .sites import Stage
from .survey import Survey
from .unseen import estimate_unseen

# One exploration point in so many all but ignores the model, which may be wrong.
PLAIN_EVERY = 6
# A lead with the first chance is followed when no site is on its way, and with the second even
# before those. With the third it is shown as a candidate.
LIKELY, SURE, SHOWN = 0.68, 0.95, 0.8


class AtlasBase(SurrogateSearch):
    """The design, the global model and exploration, which exact and noisy runs share."""

    def __init__(self, method: SurrogateMethod, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.explored = len(data)

    def objective_fitter(self, method: SurrogateMethod, usual: ByPress) -> Fitter:
        return contest_for(method.kernel, usual, self.task.dim)

    def design_size(self) -> int:
        return 4 * self.task.dim + 2

    def design(self, count: int, rng: np.random.Generator) -> Array:
        return maximin_design(count, self.task.dim, rng, draws=50)

    def exploration(self, surrogate: Surrogate, ceiling: float) -> Proposal:
        self.explored += 1
        guided = self.explored % PLAIN_EVERY != 0
        return Proposal(
            exploration_point(surrogate, self.data, ceiling, guided, self.rng), "explore"
        )

    def findings(self) -> Findings:
        findings = super().findings()
        return replace(findings, unseen=estimate_unseen(self.data, findings.entries, self.task))


class AtlasSearch(AtlasBase):
    def __init__(self, method: SurrogateMethod, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.survey, self.resumed = Survey(task, data), len(data) > 0
        if self.resumed:
            self.survey.adopt()
        self.surveyed, self.news = -1, True
        self.due: dict[str, float] = {}
        self.clock = 0.0
        self.misses = deque([1.0], maxlen=4)

    def step(self, surrogate: Surrogate) -> Proposal:
        survey, count, dim = self.survey, len(self.data), self.task.dim
        self.iterations += 1
        if count - self.surveyed > count // 40 + (0 if self.news else 2):
            survey.look_around(surrogate, self.rng)
            self.surveyed, self.news = count, False
        survey.review(surrogate)
        ceiling = survey.ceiling()

        def work(*stages: Stage, scouts: bool | None = None) -> Proposal | None:
            return self._work(surrogate, ceiling, stages, scouts)

        if self._closing(ceiling) and (proposal := work(*Stage, scouts=False)):
            return proposal
        # While the global model foretells new points well, it needs little help to see basins.
        distrust = min(1.0, float(np.mean(self.misses)) / 0.3)
        return self._take_turns(
            reach=(
                1.0,
                lambda: (
                    self._follow(ceiling, SURE)
                    or work(Stage.REACHING, scouts=False)
                    or self._follow(ceiling, LIKELY)
                ),
            ),
            polish=(1.0, lambda: work(Stage.POLISHING)),
            confirm=(0.08, lambda: work(Stage.CONFIRMING)),
            scout=(0.12 * dim * max(distrust, 0.1), lambda: self._scout(surrogate, ceiling)),
            long_shot=(0.04, lambda: self._follow(ceiling, 0.0)),
            explore=(0.24 / dim * max(distrust, 0.4), lambda: self.exploration(surrogate, ceiling)),
        )

    def _take_turns(self, **duties: tuple[float, Callable[[], Proposal | None]]) -> Proposal:
        """Fair queueing: the duties that have work share the evaluations by their weights."""
        if self.resumed and not self.due:
            # A run that is resumed for every point must not always begin with the same duty.
            self.due = {name: self.rng.exponential(1 / duty[0]) for name, duty in duties.items()}
        due = {name: max(self.due.get(name, 0.0), self.clock) for name in duties}
        for name in sorted(due, key=due.__getitem__):
            weight, duty = duties[name]
            if proposal := duty():
                self.clock, self.due[name] = due[name], due[name] + 1 / weight
                return proposal
        raise AssertionError("Exploration always has a point.")

    def _closing(self, ceiling: float) -> bool:
        """Whether what is left of the budget is needed to confirm what has been found."""
        dim, digits = self.task.dim, max(0.0, np.log10(1e-3 / self.task.tolerance))
        costs = (3 * dim + 5, 2 * dim + 3, 1.5 * dim + 2)
        keys = self._open(ceiling, list(Stage), scouts=False)
        # With many inputs, the neighbours leave many sides open.
        extra = dim * digits + 2 * max(dim - 4, 0)
        needed = sum(costs[self.survey.stage(key)] + extra for key in keys)
        return self.task.budget - len(self.data.taken) <= needed

    def _open(self, ceiling: float, stages: Collection[Stage], scouts: bool | None) -> list[int]:
        """The sites in these stages that may yet be wanted, best first."""
        survey, data, keys = self.survey, self.data, []
        for key, site in survey.sites.items():
            stage = survey.stage(key)
            scouting = stage == Stage.REACHING and site.on_trial(data.dim, extra=1)
            if stage == Stage.DONE or stage not in stages or scouts not in (None, scouting):
                continue
            if not site.above(ceiling):
                keys.append(key)
        return sorted(keys, key=lambda key: data.standing(survey.sites[key].row))

    def _work(
        self, surrogate: Surrogate, ceiling: float, stages: Collection[Stage], scouts: bool | None
    ) -> Proposal | None:
        survey = self.survey
        for key in self._open(ceiling, stages, scouts):
            if key in survey.busy:
                continue
            site = survey.sites[key]
            if site.examined < len(self.data) and not (site.spent and site.sounding):
                survey.refresh(surrogate, key)
                if key not in self._open(ceiling, stages, scouts):
                    continue
            survey.busy.add(key)
            return Proposal(*survey.sites[key].next_point(self.data, survey.accuracy), key)
        return None

    def _follow(self, ceiling: float, least_chance: float) -> Proposal | None:
        survey, data = self.survey, self.data
        leads = [
            lead for lead in survey.leads if lead.chance >= least_chance and lead.hope <= ceiling
        ]
        lowest_first = least_chance or ceiling < np.inf
        for lead in sorted(leads, key=lambda lead: lead.value if lowest_first else -lead.chance):
            survey.leads.remove(lead)
            x = clear_of_failures(data, lead.x, 0.01, self.rng)
            if x is not None and distance_to(x, data.pending) > 0.02 * self.task.diagonal:
                return Proposal(x, "candidate")
        return None

    def _scout(self, surrogate: Surrogate, ceiling: float) -> Proposal | None:
        dim = self.task.dim
        # In few inputs the model can tell which parts lie above a ceiling, and a scout cannot.
        if len(self.data) < 11 * dim or (ceiling < np.inf and dim < 4):
            return None
        for _ in range(3):
            if proposal := self._work(surrogate, ceiling, [Stage.REACHING], scouts=True):
                return proposal
            if (row := self.survey.loneliest(surrogate)) is None:
                break
            self.survey.found(row, scout=True)
        return None

    def observe(self, proposal: Proposal, row: int | None, value: float) -> None:
        assert row is not None
        survey, key, surrogate = self.survey, proposal.tag, self.tracker.surrogate
        if key is not None:
            survey.busy.discard(key)
            self.news |= survey.stage(key) == Stage.REACHING
            survey.sites[key] = survey.sites[key].after(
                self.data, row, proposal.reason, survey.accuracy
            )
            survey.visited[survey.sites[key].row] = len(self.data)
            return
        self.news = True
        if surrogate is None or np.isnan(value):
            return
        if proposal.reason == "candidate":
            survey.found(row)
        elif proposal.reason == "explore":
            with self._computing():
                self.misses.append(abs(surrogate.mean(proposal.x[None])[0] - surrogate.warp(value)))

    def entries(self, surrogate: Surrogate) -> list[Finding]:
        survey, best = self.survey.copy(), self.data.best()
        survey.look_around(surrogate, np.random.default_rng(self.task.seed))
        for key in list(survey.sites):
            if survey.outdated(key):
                survey.refresh(surrogate, key)
        verdicts = [
            site.verdict
            for site in survey.sites.values()
            if site.verdict and (site.verdict.plausible or site.row == best)
            if site.verdict.finding.confirmed or not site.blocked
        ]
        verdicts = one_per_minimum(verdicts, 2 * survey.accuracy)
        untried = [Finding(lead.x, lead.value) for lead in survey.leads if lead.chance >= SHOWN]
        return final_list(surrogate, self.data, verdicts, untried, self.task.seed)
