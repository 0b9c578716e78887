"""Decides what each evaluation is for: a lead, a site, a scout or exploration."""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import replace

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
from .knobs import K
from .polish import polish
from .progress import FINE, ROUGH, Stage
from .steering import frame_of, outlook
from .survey import SAME, Lead, Survey
from .switches import on_far_side, while_gaining
from .unseen import estimate_unseen, misfit_of
from .view import CROWDED, View

# A lead with the first chance is followed when no site is on its way, and with the second even
# before those. With the third it is shown as a candidate.
LIKELY, SURE, SHOWN = 0.68, 0.95, 0.8
UNTRIED = "only the model shows an optimum here"


class AtlasSearch(AtlasBase):
    def __init__(self, method: SurrogateMethod, task: Task, data: Evaluations) -> None:
        super().__init__(method, task, data)
        self.survey, self.resumed, self.blank = Survey(self.sites), len(data) > 0, self.tracker
        if self.resumed:
            self.survey.adopt()
        self.surveyed, self.news = -1, True
        self.awkward: set[int] = set()
        self.due: dict[str, float] = {}
        self.clock, self.surprise = 0.0, 0.0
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
            survey.resolved = bool(np.mean(self.misses) < K('res', 0.15))
            survey.look_around(surrogate, self.rng)
            self.surveyed, self.news = count, False
        survey.review()
        ceiling = survey.ceiling()

        def work(*stages: Stage, scouts: bool | None = None) -> Proposal | None:
            return self._work(surrogate, ceiling, stages, scouts)

        def explore() -> Proposal:
            return self.exploration(surrogate, survey.view.data, ceiling)

        if self._closing(ceiling) and (proposal := work(*Stage, scouts=False)):
            self.last = 'closing', proposal.tag  # TEMP
            return proposal
        if proposal := while_gaining(surrogate, survey.view.data, self.design_size(), self.rng):
            return proposal
        # While the global model foretells new points well, it needs little help to see basins.
        distrust = min(1.0, float(np.mean(self.misses)) / 0.3)
        credit, exploring = survey.credit(), 0.3 / dim * max(distrust, 0.4)
        return self._take_turns(
            reach=(
                1.0,
                lambda: (
                    (self._follow(ceiling, SURE) if credit > 0.5 else None)
                    or work(Stage.REACHING, scouts=False)
                ),
            ),
            lead=(
                float(np.clip(4 * credit**2, 0.1, 1.0)),
                lambda: work(Stage.REACHING, scouts=True) or self._follow(ceiling, LIKELY),
            ),
            polish=(K('pol', 0.3), lambda: work(Stage.POLISHING)),
            confirm=(0.08, lambda: work(Stage.CONFIRMING) or work(Stage.WAITING)),
            stray=(
                K("stray", 0.5) if ceiling == np.inf else 0.1,
                lambda: self._scout(surrogate, ceiling, K("q1", 1.3)),
            ),
            scout=(
                K("scout", 0.02) * dim * max(distrust, 0.1),
                lambda: self._scout(surrogate, ceiling, K("q2", 1.1)),
            ),
            far_side=(1.0, lambda: on_far_side(surrogate, survey.view.data, self.rng)),
            parked=(0.08, lambda: survey.reprieve(ceiling) or work(Stage.REACHING)),
            long_shot=(0.3 * exploring, lambda: self._follow(ceiling, 0.0)),
            explore=(exploring, explore),
        )

    def _take_turns(self, **duties: tuple[float, Callable[[], Proposal | None]]) -> Proposal:
        """Fair queueing: the duties that have work share the evaluations by their weights."""
        if not self.due:
            # A run that is resumed for every point must not always begin with the same duty.
            waits = self.rng.exponential(size=len(duties)) if self.resumed else [0.5] * len(duties)
            self.due = {name: w / duties[name][0] for name, w in zip(duties, waits, strict=True)}
        due = {name: max(self.due.get(name, 0.0), self.clock) for name in duties}
        for name in sorted(due, key=due.__getitem__):
            weight, duty = duties[name]
            if proposal := duty():
                self.clock, self.due[name] = due[name], due[name] + 1 / weight
                self.last = name, proposal.tag  # TEMP
                return proposal
        raise AssertionError("Exploration always has a point.")

    def _closing(self, ceiling: float) -> bool:
        """Whether what is left of the budget is needed to confirm what has been found."""
        keys = self._wanted(ceiling, list(Stage), scouts=False)
        needed = sum(self.survey.cost(key) for key in keys)
        return self.task.budget - len(self.data.taken) <= needed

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
        self, surrogate: Surrogate, ceiling: float, stages: Collection[Stage], scouts: bool | None
    ) -> Proposal | None:
        sites, survey = self.sites, self.survey
        for key in self._wanted(ceiling, stages, scouts):
            if key in sites.busy or not survey.slide(surrogate, key):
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
                if proposal := self._steer(surrogate, key):
                    return proposal
                if not self._is_wanted(key, ceiling, stages, scouts):
                    continue
            if move := sites.next_move(key):
                return Proposal(move.x, move.reason, key)
        return None

    def _steer(self, surrogate: Surrogate, key: int) -> Proposal | None:
        """A step by the global model. None if that has no more to say."""
        site, guidance, data = self.sites[key], self.survey.guidance[key], self.data
        centre, accuracy, diagonal = data.x[site.row], self.sites.accuracy, self.task.diagonal
        seen = outlook(surrogate, data.cube, centre, site.reach, accuracy, np.exp(self.surprise))
        x, way = seen.x, max(seen.away, K("dw", 0.7) * seen.doubt)
        if way < min(ROUGH * diagonal, 0.5 * site.reach) and not data.violation[site.row]:
            spread = 0.5 * np.abs(np.linalg.eigvalsh(seen.hessian)).max() * (3 * way) ** 2
            lowest = surrogate.mean(seen.target[None]) - spread
            guidance.floor = min(float(surrogate.warp.inverse(lowest)[0]), data.y[site.row])
            guidance.arrival, x = seen.target, seen.target
            reach = min(site.reach, max(2 * way, 3 * accuracy))
            self.sites[key] = replace(site, reach=reach, hint=frame_of(seen.hessian))
        step = float(np.linalg.norm(data.cube.offsets(x, centre)))
        if step < max(FINE * diagonal, accuracy) or gap_to(data.cube, x, data.taken) < 0.2 * step:
            return None
        if guidance.arrival is None and step < CROWDED * diagonal:
            return None
        values = surrogate.warp.inverse(surrogate.mean(np.array([centre, x])))
        guidance.fall = float(values[0] - values[1])
        self.sites.busy.add(key)
        return Proposal(x, "refine", key)

    def _leads(self, ceiling: float, least_chance: float) -> list[Lead]:
        leads = self.survey.leads
        return [lead for lead in leads if lead.chance >= least_chance and lead.hope <= ceiling]

    def _follow(self, ceiling: float, least_chance: float) -> Proposal | None:
        survey, data = self.survey, self.survey.view.data
        leads = self._leads(ceiling, least_chance)
        if not least_chance:
            # A doubtful lead in a crowd is mostly a ripple of the model.
            room = K("lroom", 0.25) * survey.spacing
            leads = [lead for lead in leads if gap_to(data.cube, lead.x, data.taken) > room]
        lowest_first = least_chance or ceiling < np.inf
        for lead in sorted(leads, key=lambda lead: lead.value if lowest_first else -lead.chance):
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
            stray = survey.strangest()
            if stray is None or stray[1] < least_ratio:
                break
            survey.scouted.add(stray[0])
            survey.guidance[self.sites.found(stray[0])].scout = True
        return None

    def own_result(self, proposal: Proposal, row: int | None, value: float) -> None:
        assert row is not None
        survey, key, surrogate = self.survey, proposal.tag, self.tracker.surrogate
        if key is not None:
            self.news |= survey.stage(key) == Stage.REACHING
            guidance = survey.guidance[key]
            if surrogate is not None:
                self._compare(surrogate, key, row)
            verdict = self.sites[key].verdict
            if guidance.fall is None and verdict and verdict.kind != "smooth":
                self.awkward.add(row)
            # A step that was meant to learn, and not to fall, says nothing of the trust region.
            learning = guidance.fall is not None and guidance.fall <= 0
            survey.paid.add(key)
            survey.scouted.add(row)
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

    def _compare(self, surrogate: Surrogate, key: int, row: int) -> None:
        """Score both models on how well they foretold a site's point."""
        site, guidance, data = self.sites[key], self.survey.guidance[key], self.data
        if self.sites.readings.barred[row]:
            guidance.trust = min(guidance.trust - 1, 0.5 * guidance.trust)
            return
        with self._computing():
            means, covariance = (part[0] for part in surrogate.joint(data.x[None, [site.row, row]]))
        rise, warp = data.y[row] - data.y[site.row], surrogate.warp
        if guidance.fall is not None:
            spread = max(covariance.trace() - 2 * covariance[0, 1], 1e-24) ** 0.5
            error = abs(np.diff(warp(data.y[[site.row, row]]) - means)[0]) / spread
            self.surprise = max(0.8 * self.surprise + 0.2 * np.log(np.clip(1.5 * error, 0.5, 5)), 0)
        if site.examined >= 0 and site.verdict and (place := site.verdict.place):
            own = abs(place.rise_at(data.x[row]) - rise) + 1e-300
            other = abs(np.diff(warp.inverse(means))[0] - rise) + 1e-300
            guidance.trust = 0.7 * guidance.trust + 0.3 * np.clip(np.log(own / other), -2, 2)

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
