"""Decides what each evaluation is for: a descent, a new start, evidence, or exploration."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import partial
from typing import TypeGuard

import numpy as np

from ...common.types import Array
from ...confirmation.finding import Finding
from ...confirmation.listing import listed
from ...confirmation.regions import Regions
from ...confirmation.settings import MOST_PINNED
from ...confirmation.verdict import Stage, Verdict
from ...kriging.contest import contest_for
from ...kriging.series_on_device import OnDevice
from ...kriging.tracker import ByPress
from ...record.evaluations import Evaluations
from ...record.task import Task
from ..base import Findings, Proposal
from ..closing import proposal_of
from ..surrogates.basins import with_basins
from ..surrogates.placed import PlacedSearch
from ..surrogates.search import SurrogateMethod, computing
from ..surrogates.spread import clear_of_failures, even_design, gap_to
from . import settings
from .board import STARTS, Board
from .explore import exploration_point, point_without_a_model, restart_point
from .global_model import GlobalModel
from .settings import SWITCHES
from .starts import loneliest, unexplained
from .steering import steered
from .survey import Survey, survey, traced_floor
from .switches import has_switches, on_far_side, sibling, while_gaining
from .symmetry import next_image
from .tracing import Tracing
from .unseen import estimate_unseen

#: A share of the evaluations, and what gives the duty's next point if it has one.
Duty = tuple[float, Callable[[], Proposal | None]]
GOLDEN = (5**0.5 - 1) / 2
UNTRIED = "only the model shows an optimum here"


class AtlasSearch(PlacedSearch):
    """It holds nothing that the record does not: its members only spare work."""

    def __init__(self, method: SurrogateMethod, task: Task, data: Evaluations) -> None:
        super().__init__(task, data)
        self.method, self.regions = method, Regions(task, data)
        usual = ByPress.of(
            method.kernel, method.trend, task.dim, task.noise, self.device, data.cube
        )
        self.covariance = usual.likelihood.covariance
        self.model = GlobalModel.of(contest_for(method.kernel, usual, task.dim), self.device)
        self._survey: tuple[int, Survey] | None = None
        self._passed: set[int] = set()  # rows that were found to be no start
        self.tracing = Tracing(task, data) if task.objectives > 1 else None
        self._designs: dict[int, Array] = {}

    @property
    def structured(self) -> bool:
        """Whether each evaluation tells of several outputs, so that descents are cheap."""
        task = self.task
        return (
            bool(task.n_constraints or task.residuals or task.objectives > 1)
            or not self.data.formula.plain
        )

    def design_size(self) -> int:
        task = self.task
        if self.method.initial_points:
            return self.method.initial_points
        if "start" in (*self.data.reasons, *(d.reason for d in self.data.awaited.values())):
            return 0
        if (self.structured and not task.noise) or task.dim > settings.MOST_MODELLED:
            return task.dim + 2
        # Gradients tell more for each point, and switches carry the design on where it pays.
        each = 2 if task.jac or has_switches(self.data.cube) else settings.DESIGN
        return min(each * task.dim + 2, task.dim + settings.MOST_DESIGN)

    def _design_point(self) -> Proposal | None:
        """The design depends on the seed alone, so that a resumed run completes the same one."""
        size, taken = (
            min(self.design_size(), self.task.budget),
            len(self.data) + len(self.data.in_flight),
        )
        if taken < size and size not in self._designs:
            rng = np.random.default_rng(self.task.seed)
            self._designs[size] = even_design(size, self.data.cube, rng, draws=50)
        left = self._designs[size][taken:] if taken < size else ()
        return next((Proposal(x, "design") for x in left if self._is_new(x)), None)

    def propose(self) -> Proposal | None:
        if proposal := self._design_point():
            return proposal
        with computing(self.covariance, len(self.data)):
            self.model, self._survey, board = self._look()
            return self._schedule(board)

    def _look(self) -> tuple[GlobalModel, tuple[int, Survey] | None, Board]:
        """The regions, and the global model's view of them, on the data as they are now."""
        regions, data, model, surveyed = self.regions, self.data, self.model, self._survey
        # In few inputs a local model is too small to be worth the transfers.
        if data.dim > MOST_PINNED:
            regions.algebra = OnDevice(self.device)
        rng, best = np.random.default_rng([self.task.seed, len(data), 1]), regions.readings.best()
        rows = [
            row
            for row, reason in enumerate(data.reasons)
            if reason in STARTS and len(regions.descent(row)) == 1
        ]
        verdicts = regions.all_settled(
            [*regions.tips(), *rows, *([] if best is None else [best])], True
        )
        if len(data) < 3 or data.dim > settings.MOST_MODELLED:
            return model, None, Board(regions, verdicts, None, None)
        awkward = np.zeros(len(data), bool)
        for verdict in verdicts:
            if (balance := verdict.balance) and (balance.model.creased or balance.model.edge):
                awkward[regions.descent(verdict.row)] = True
        model = model.updated(regions.readings, awkward)
        if not model.ready:
            return model, None, Board(regions, verdicts, None, None)
        held, centres = len(model.rows), [verdict.row for verdict in verdicts]
        # A few more points change little, so the descents on a large model are not run for each.
        stale = (
            surveyed is None
            or not 0 <= held - surveyed[0] <= held // settings.RESURVEY[self.structured]
        )
        if surveyed is None or stale:
            surveyed = held, survey(model, centres, rng)
        found = self._at_minima(surveyed[1], verdicts)
        verdicts = regions.all_settled([*centres, *found], True) if found else verdicts
        return model, surveyed, Board(regions, verdicts, model, surveyed[1])

    def _at_minima(self, seen: Survey, verdicts: list[Verdict]) -> list[int]:
        """The best row at each minimum of the model that has one, but no region."""
        data, cube, rank = self.data, self.data.cube, self.regions.readings.rank
        same = seen.same
        minima = seen.minima[seen.chances > settings.RIPPLE]
        centres = data.x[[verdict.row for verdict in verdicts]]
        minima = minima[cube.distances(minima, centres).min(axis=1, initial=9) > 0.5 * same]
        ranks = np.where(cube.distances(minima, data.x) <= 0.5 * same, rank, np.inf)
        return ranks.argmin(axis=1)[np.isfinite(ranks.min(axis=1))].tolist()

    def _schedule(self, board: Board) -> Proposal | None:
        task, model = self.task, board.model if board.survey else None
        taken = len(self.data) + len(self.data.in_flight)
        rng = np.random.default_rng([task.seed, taken])
        needed = settings.RESERVE * sum(map(board.cost, {*board.finishing, *board.best}))
        last = [*board.best, *board.finishing, *board.descending]
        if task.budget - taken <= needed and (proposal := self._work(board, last)):
            return proposal
        if SWITCHES.symmetry and self._is_new(x := next_image(board)):
            return Proposal(x, "candidate")
        if model and self._is_new(x := while_gaining(model, self.design_size(), rng)):
            return Proposal(x, "explore")
        duties = [*self._local_duties(board, taken), *self._global_duties(board, rng)]
        if self.tracing and (offer := self.tracing.next_move(_ends(board))):
            urgency = offer[0] / settings.URGENT_WORTH
            share = settings.TRACE if urgency > 1 else settings.CONFIRM * urgency
            duties.append((share, lambda: proposal_of(offer[1], on_curve=True)))
        return _take_turns(duties, taken, lambda p: p.reason == "repeat" or self._is_new(p.x))

    def _local_duties(self, board: Board, taken: int) -> list[Duty]:
        """Steps and probes of the regions that there are."""
        best, finishing = board.best, board.finishing
        first = self.structured and not self.tracing and not any(map(board.arrived, best))
        overdue = taken > settings.OVERDUE * self.task.budget
        prompt = self.structured or self.data.cube.periodic.any()
        shares = [
            (settings.BEST, best if first or overdue else []),
            (1.0, board.descending),
            (1.0 if prompt else settings.FINISH, _at(Stage.DESCENDING, finishing)),
            (settings.CONFIRM_BEST, _at(Stage.CONFIRMING, best)),
            (settings.CONFIRM, finishing),
        ]
        return [(share, partial(self._work, board, verdicts)) for share, verdicts in shares]

    def _global_duties(self, board: Board, rng: np.random.Generator) -> list[Duty]:
        """The ways of finding new basins."""
        task, model, structured = self.task, board.model if board.survey else None, self.structured
        misfit = model.misfit if model else 1.0
        exploring = settings.EXPLORE / task.dim * max(misfit, settings.LEAST_MISFIT)
        least = settings.LEAST_BELIEF[structured]
        duties: list[Duty] = [
            (
                min(max(settings.BELIEVED * board.belief**2, least), 1.0),
                partial(self._model_minimum, board, rng),
            ),
            (exploring, lambda: Proposal(self._explore(board, rng), "explore")),
        ]
        if model and self.data.cube.periodic.any():
            duties.append((1.0, lambda: _exploring(on_far_side(model, rng))))
            share = settings.RECOMBINE * exploring
            duties.append((share, lambda: _exploring(sibling(model, board.ceiling, rng))))
        # Without a global model a restart is dear, so one descent is finished first.
        ended = any(v.stage >= Stage.CONFIRMED for v in board.verdicts) or not board.best
        if not (any(map(board.arrived, board.verdicts)) if model else ended):
            return duties
        if SWITCHES.restarts and (structured or not model):
            share = settings.RESTART_ON_VECTORS * task.dim * max(misfit, settings.LEAST_MISFIT)
            duties.append((min(share, 1.0), partial(self._restart, board, rng)))
        elif SWITCHES.restarts:
            share = settings.RESTART * task.dim * max(misfit, settings.LEAST_PLAIN_MISFIT)
            duties.append((share, partial(self._from_unexplained, board, settings.FAINT)))
        believed = board.belief > 0.5 and len(board.free_minima)
        if model and SWITCHES.unexplained and not (structured or task.noise or believed):
            share = settings.UNEXPLAINED[bool(board.ceiling < np.inf)]
            duties.append((share, partial(self._from_unexplained, board, settings.CLEAR)))
        return duties

    def _work(self, board: Board, verdicts: Iterable[Verdict]) -> Proposal | None:
        return next((p for verdict in verdicts if (p := self._move(board, verdict))), None)

    def _restart(self, board: Board, rng: np.random.Generator) -> Proposal | None:
        """One descent after another, as a user would restart a local solver."""
        going = [v for v in board.restarted[::-1] if not board.heads_for_another(v)]
        going += [v for v in board.restarted if v not in going and board.unexplained(v)]
        going += [] if board.survey else board.descending
        if proposal := self._work(board, going):
            return proposal
        if proposal := self._work(board, self._fresh(board, loneliest(board.regions))):
            return proposal
        if self.task.noise or self.task.dim <= settings.EXPLORABLE:
            return None
        # A descent that is cut short would miss an optimum that lies close to a known one.
        reasons = self.data.reasons
        due = reasons.count("explore") >= settings.CUT_SHORT * (1 + reasons.count("restart"))
        return Proposal(restart_point(board, self.device, rng), "restart" if due else "explore")

    def _from_unexplained(self, board: Board, least: float) -> Proposal | None:
        """Descents from points whose distance ratio is at least this."""
        assert board.survey is not None
        if proposal := self._work(board, filter(board.unexplained, board.restarted[::-1])):
            return proposal
        rows = unexplained(board.regions, board.ratios, least, board.survey.spacing)
        return self._work(board, self._fresh(board, rows))

    def _fresh(self, board: Board, rows: Iterable[int]) -> Iterable[Verdict]:
        """New regions at the first few of these rows, unless one leads straight to a known one."""
        for row in [row for row in rows if row not in self._passed][:2]:
            # A noisy model is dear, and the way to a known region would take one for each hop.
            astray = self.task.noise and board.regions.alone(row).better
            verdict = None if astray else board.regions.settled(row)
            if verdict and verdict.moves and len(board.regions.descent(verdict.row)) == 1:
                yield verdict
            self._passed.add(row)

    def _move(self, board: Board, verdict: Verdict) -> Proposal | None:
        """A region's next point. Its steps go out one at a time, and its probes together."""
        fresh, data = board.regions.settled(verdict.row), self.data
        joined = fresh.row not in board.regions.descent(verdict.row)
        if fresh is not verdict and (joined or not board.wanted(fresh, settings.BEST_PATIENCE)):
            return None
        verdict, moves = fresh, list(fresh.moves)
        if board.regions.descent(verdict.row)[0] in board.regions.busy():
            moves = [move for move in moves if move.reason in ("confirm", "spread", "level")]
            gaps = data.cube.distances(
                np.reshape([move.x for move in moves], (-1, data.dim)), data.pending
            )
            moves = [move for move, gap in zip(moves, gaps.min(axis=1), strict=True) if gap > 1e-12]
        elif (
            board.model and board.survey and SWITCHES.steering and verdict.stage == Stage.DESCENDING
        ):
            moves = [steered(board.model, verdict) or moves[0]]
        moves = [move for move in moves if move.reason == "repeat" or self._is_new(move.x)]
        return proposal_of(moves[0]) if moves else None

    def _is_new(self, x: Array | None) -> TypeGuard[Array]:
        """The record would not change with a known point, so it would be proposed for ever."""
        if x is None or self.task.noise:
            return x is not None
        return gap_to(self.data.cube, x, self.data.taken) > 1e-13

    def _model_minimum(self, board: Board, rng: np.random.Generator) -> Proposal | None:
        for index in board.free_minima:
            assert board.survey is not None
            if (
                x := clear_of_failures(self.data, board.survey.minima[index], 0.01, rng)
            ) is not None:
                return Proposal(x, "candidate")
        return None

    def _explore(self, board: Board, rng: np.random.Generator) -> Array:
        if board.model is None or board.survey is None:
            return point_without_a_model(board.readings, self.device, rng)
        return exploration_point(board.model, board.ceiling, rng)

    def findings(self) -> Findings:
        if not len(self.data):
            return Findings()
        onlooker = copy(self)
        onlooker.regions = self.regions.copy()
        if self.tracing:
            onlooker.tracing = copy(self.tracing)
            onlooker.tracing.regions = self.tracing.regions.copy()
        return onlooker._findings()

    def _findings(self) -> Findings:
        data, task = self.data, self.task
        with computing(self.covariance, len(data)):
            board = self._look()[2]
            model, seen = board.model, board.survey
            rows = [v.row for v in board.verdicts if not board.drains(v)]
            floor = seen.floor if seen else None
            if model and seen and sum(v.finding.level > 0 for v in board.verdicts) > 1:
                floor = traced_floor(model, seen, np.random.default_rng(task.seed))
            entries, remarks = listed(self.regions, rows, floor)
            if model and seen:
                entries += self._predicted(board, seen)
            if model and seen and SWITCHES.basins:
                entries = with_basins(
                    lambda x: model.descend(x, 1e-2, 20, 0.05), data, entries, task.seed
                )
            exhausted = len(data) >= data.cube.count and not task.noise
            unseen = 0.0 if exhausted else estimate_unseen(board, entries)
        spurious = np.flatnonzero(board.readings.spurious).tolist()
        steps = sum(reason not in ("design", "data") for reason in data.reasons)
        fronts = self.tracing.fronts(_ends(board)) if self.tracing else ()
        return Findings(entries, steps, unseen, remarks=remarks, fronts=fronts, set_aside=spurious)

    def _predicted(self, board: Board, seen: Survey) -> list[Finding]:
        """Minima of the model that the data pin down. One far from all data is no candidate."""
        assert board.model is not None
        known = board.readings.value[np.isfinite(board.readings.value)]
        entries = []
        for index in board.free_minima if board.belief > 0.5 else ():
            x, value = seen.minima[index], float(seen.values[index])
            most_doubt = 0.5 * board.readings.spread + settings.SURE_RANGE * np.ptp(known)
            sure = value - seen.lowest[index] < most_doubt
            if sure and (seen.chances[index] >= settings.SHOWN or board.model.kind != "value"):
                entries.append(Finding(x, value, why=UNTRIED))
        return entries


def _ends(board: Board) -> list[int]:
    """The optima of the first objective, at each of which a trade-off curve may end."""
    return [v.row for v in board.verdicts if board.arrived(v) and board.readings.feasible[v.row]]


def _at(stage: Stage, verdicts: list[Verdict]) -> list[Verdict]:
    return [verdict for verdict in verdicts if verdict.stage == stage]


def _exploring(x: Array | None) -> Proposal | None:
    return None if x is None else Proposal(x, "explore")


def _take_turns(
    duties: list[Duty], count: int, is_new: Callable[[Proposal], bool]
) -> Proposal | None:
    """The duties that have work share the evaluations. The count alone says whose turn it is."""
    turn = count * GOLDEN % 1
    while duties:
        shares = np.cumsum([share for share, _ in duties])
        index = int(np.searchsorted(shares, turn * shares[-1], side="right"))
        share, duty = duties.pop(index)
        if (proposal := duty()) and is_new(proposal):
            return proposal
        turn = min((turn * shares[-1] - shares[index] + share) / share, 1 - 1e-12)
    return None
