"""With two objectives: follows each trade-off curve by predicting and correcting.

Values are in units of the extent of the best front, and a point's *worth* is about the
hypervolume that it is expected to add.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from ...common.types import Array
from ...confirmation.balanced import CurveRegions, along
from ...confirmation.curves import beaten, curves_of, on_a_curve
from ...confirmation.settings import LARGEST_RADIUS
from ...confirmation.verdict import Move, Verdict
from ...record.evaluations import Evaluations
from ...record.task import Task
from . import settings

#: What a point is worth, the row and the shift that it is for, and what works it out.
Offer = tuple[float, tuple[int, float], Callable[[], Move | None]]


class Tracing:
    """Like the search, it holds nothing that the record does not."""

    def __init__(self, task: Task, data: Evaluations) -> None:
        self.task, self.data, self.regions = task, data, CurveRegions(task, data)
        self._spent: dict[tuple[int, float], int] = {}

    def _look(
        self, optima: Iterable[int], hasty: bool
    ) -> tuple[list[Verdict], list[list[Verdict]]]:
        data, regions, readings = self.data, self.regions, self.regions.readings
        self.both = both = np.column_stack([data.y, data.second])
        good = np.flatnonzero(np.isfinite(readings.merit))
        good = good[np.lexsort(both[good].T[::-1])]
        self.best = good[
            both[good, 1] < np.minimum.accumulate(np.append(np.inf, both[good, 1]))[:-1]
        ]
        known = both[np.isfinite(readings.value)]
        extents = np.ptp(both[self.best], axis=0) if len(self.best) > 2 else np.zeros(2)
        usual = np.subtract(*np.quantile(known, [0.75, 0.25], axis=0)) if len(known) else np.ones(2)
        followed = [row for row, reason in enumerate(data.reasons) if reason == "follow"]
        extents = np.where(extents > 1e-3 * usual, extents, usual)
        if hasty and len(followed) < settings.FIRST_FOLLOWERS:
            extents = np.maximum(extents, settings.FIRST_EXTENT * usual)
        regions.rescale(extents + 1e-300)
        verdicts = regions.all_settled([*regions.tips(), *followed, *optima], hasty)
        verdicts = [v for v in verdicts if np.isfinite(readings.value[v.row])]
        return verdicts, curves_of(regions, verdicts)

    def _within(self) -> Array:
        """(2,): by how much the best front may beat a curve that is still wanted."""
        given = np.array([self.task.within, self.task.second_within], float)
        shares = np.nan_to_num(given / self.regions.scales, nan=np.inf)
        return (
            np.where(np.isfinite(shares), shares, shares.min()) + settings.WANTED_SLACK
        ) * self.regions.scales

    def fronts(self, optima: Iterable[int]) -> list[list[int]]:
        """The rows of each wanted curve that has a point with a certificate."""
        curves = self._look(optima, hasty=False)[1]
        rows = [
            [v.row for v in curve] for curve in curves if any(v.finding.confirmed for v in curve)
        ]
        wanted = [
            own
            for own in rows
            if not beaten(self.both[own], self.both[self.best], self._within()).all()
        ]
        # A lone point beside a longer curve is a part of it that could not be joined.
        longer = np.array([row for own in wanted if len(own) > 1 for row in own], int)
        gaps = [
            self.data.cube.distances(self.data.x[own[:1]], self.data.x[longer]).min(initial=9)
            for own in wanted
        ]
        return [
            own
            for own, gap in zip(wanted, gaps, strict=True)
            if len(own) > 1 or gap > settings.SPACING * self.task.diagonal
        ]

    def next_move(self, optima: Sequence[int]) -> tuple[float, Move] | None:
        """The most worthwhile point. Curves end at `optima`, those of the first objective."""
        verdicts, curves = self._look(optima, hasty=True)
        # Where there are several families, finding the rest is worth more than a finer front.
        families = self._families(curves)
        if self.task.within or self.task.second_within:
            families = max(families, settings.HOPED_FAMILIES)
        offers = [*self._corrections(verdicts, curves, families), *self._starts(verdicts)]
        for curve in curves:
            offers += self._continuations(curve, families)
        offers.sort(key=lambda offer: -offer[0])
        count = len(self.data)
        offers = [
            offer for offer in offers if count > settings.RESTING * self._spent.get(offer[1], 0)
        ]
        for worth, key, work in [offer for offer in offers if offer[0] > settings.LEAST_WORTH][
            : settings.MOST_TRIED
        ]:
            move = work()
            if move and self.data.cube.distances(move.x[None], self.data.taken).min() > 1e-9:
                return worth, move
            self._spent[key] = count
        return None

    def _families(self, curves: list[list[Verdict]]) -> int:
        """How many curves at most pass one level of the first objective. Pieces count as one."""
        spans = np.reshape([self.both[[c[0].row, c[-1].row], 0] for c in curves], (-1, 2))
        middles = spans.mean(axis=1, keepdims=True)
        return int(((spans[:, 0] <= middles) & (middles <= spans[:, 1])).sum(1).max(initial=1))

    def _share(self, rows: Sequence[int]) -> float:
        """1 for what is on the best front, less for what that beats, 0 for what is unwanted."""
        values, front = self.both[list(rows)], self.both[self.best]
        if beaten(values, front, self._within()).all():
            return 0.0
        return (
            settings.BEATEN_SHARE
            if beaten(values, front, settings.BEATEN_BY * self.regions.scales).all()
            else 1.0
        )

    def _added(self, values: Array) -> float:
        """The hypervolume that a design with these values would add between those of the front."""
        front = (self.both[self.best] - values) / self.regions.scales
        if (front <= 0).all(axis=1).any():
            return 0.0
        width = front[front[:, 1] <= 0, 0].min(
            initial=settings.REFERENCE + front[:, 0].max(initial=0.0)
        )
        return float(
            width
            * front[front[:, 0] <= 0, 1].min(
                initial=settings.REFERENCE + front[:, 1].max(initial=0.0)
            )
        )

    def _corrections(
        self, verdicts: list[Verdict], curves: list[list[Verdict]], families: int
    ) -> Iterator[Offer]:
        regions, (few, each), busy = self.regions, settings.CORRECTIONS, self.regions.busy()
        unproven = {
            self._to_prove(curve) for curve in curves if not any(v.finding.confirmed for v in curve)
        }
        traced = self.data.x[[v.row for curve in curves for v in curve]]
        for verdict in verdicts:
            rows = regions.descent(verdict.row)
            if not verdict.moves or rows[0] in busy or len(rows) > few + each * self.task.dim:
                continue
            gain = min(-verdict.lowest, settings.MOST_HOPED)
            hoped = self.both[verdict.row] - gain * regions.scales
            if on_a_curve(regions, verdict):
                worth = (
                    settings.PROOF_SHARE
                    * settings.GAP_WORTH
                    * self._share([verdict.row])
                    * (verdict.row in unproven)
                )
            elif beaten(hoped[None], self.both[self.best], self._within())[0]:
                continue
            else:
                gap = self.data.cube.distances(verdict.finding.x[None], traced).min(initial=9)
                apart = min(gap / (settings.SPACING * self.task.diagonal), 1.0)
                most = min(gain, settings.MOST_CREDITED)
                added = self._added(self.both[verdict.row] - 0.5 * most * regions.scales)
                # A beaten curve adds no hypervolume, so a design counts by what it adds to a curve.
                share = self._share([verdict.row])
                whole = max(share, settings.BEATEN_SHARE) * (apart == 1)
                fresh = apart**2 if share == settings.BEATEN_SHARE else whole
                worth = max(added / len(rows) ** 0.5 / families, settings.START_WORTH * fresh)
                worth = worth if curves else 1.0 + worth
            yield worth, (verdict.row, 0.0), partial(self._correction, verdict.row)

    def _to_prove(self, curve: list[Verdict]) -> int:
        """The row whose certificate is to stand for a curve: one that is begun, or the middle."""
        reasons, descent = self.data.reasons, self.regions.descent
        probes = [sum(reasons[row] == "confirm" for row in descent(v.row)) for v in curve]
        return curve[int(np.argmax(probes)) if any(probes) else len(curve) // 2].row

    def _correction(self, row: int) -> Move | None:
        fresh = self.regions.settled(row)
        if on_a_curve(self.regions, fresh) and fresh.row != row:
            return None
        return fresh.moves[0] if fresh.moves else None

    def _starts(self, verdicts: list[Verdict]) -> Iterator[Offer]:
        """Designs that nothing beats, and that are far from all that is being followed."""
        data, cube, rank = self.data, self.data.cube, self.regions.readings.rank
        rows = self.best if len(self.best) else rank.argsort()[: int(np.isfinite(rank).any())]
        gaps = cube.distances(data.x[rows], data.x[[v.row for v in verdicts]]).min(
            axis=1, initial=9
        )
        for row in rows[gaps > 2 * settings.SPACING * cube.diagonal][:3].tolist():
            yield settings.START_WORTH, (row, 0.0), partial(self._correction, row)

    def _continuations(self, curve: list[Verdict], families: int) -> Iterator[Offer]:
        """Beyond each end, between points that lie far apart, and at the neighbouring levels."""
        data, cube, scales = self.data, self.data.cube, self.regions.scales
        rows = [verdict.row for verdict in curve]
        places = (self.both[rows] / scales) @ [1.0, -1.0]
        lengths = np.linalg.norm(cube.offsets(data.x[rows[1:]], data.x[rows[:-1]]), axis=1)
        for index, sign in ((0, -1.0), (-1, 1.0)):
            radius = min(
                max(2 * lengths[index] if len(lengths) else 0.0, settings.END_RADIUS),
                LARGEST_RADIUS,
            )
            yield from self._offer(
                settings.END_WORTH * self._share([rows[index]]),
                curve[index],
                settings.END_SHIFT * sign,
                radius,
            )
        for index, length in enumerate(lengths):
            pair, shift = rows[index : index + 2], 0.5 * (places[index + 1] - places[index])
            spacings = length / (settings.SPACING * cube.diagonal)
            spread = settings.GAP_SHARE * settings.GAP_WORTH * spacings**2 * (spacings > 1)
            worth = max(
                self._added(self.both[pair].mean(axis=0)) / families,
                min(spread, 0.5 * settings.GAP_WORTH) * self._share(pair),
            )
            yield from self._offer(worth, curve[index], shift, settings.GAP_RADIUS * length)
        if cube.levels and self._share(rows) == 1:
            middle = rows[len(rows) // 2]
            for x in cube.neighbours(data.x[middle], categories=True):
                close = cube.distances(x[None], data.taken)[0] < settings.LEVEL_TRIED
                if not (cube.alike(data.taken, x) & close).any():
                    move = partial(Move, x, "follow", middle, settings.LEVEL_RADIUS)
                    yield 0.5 * settings.GAP_WORTH, (middle, np.inf), move

    def _offer(
        self, worth: float, verdict: Verdict, shift: float, radius: float
    ) -> Iterator[Offer]:
        # Each try that has led nowhere makes the next one shorter, and less worthwhile.
        tries = self.regions.followers(verdict.row)
        moves = (self.both[tries] - self.both[verdict.row]) / self.regions.scales
        ways = moves @ [1.0, -1.0] / (shift or 1.0)
        failed = int((~(ways <= 0) & ~(ways > 1.9 + 9 * (abs(shift) == settings.END_SHIFT))).sum())
        if failed < len(settings.SHARES):
            work = partial(
                self._predicted, verdict.row, shift, float(radius), settings.SHARES[failed:]
            )
            yield worth * settings.RETRY_SHARE**failed, (verdict.row, float(shift)), work

    def _predicted(
        self, row: int, shift: float, radius: float, shares: Sequence[float]
    ) -> Move | None:
        verdict = self.regions.alone(row)
        for share in shares:
            found = along(
                verdict, shift * share, radius * share, settings.SHIFT_SLACK * abs(shift * share)
            )
            if found is None or (found.error > settings.MOST_ERROR and share != shares[-1]):
                continue
            gaps = self.data.cube.distances(found.x[None], self.data.taken)[0]
            if (
                abs(found.shift) > settings.LEAST_SHIFT
                and gaps.min() > settings.FOLLOWER_APART * gaps[row]
            ):
                return Move(
                    found.x, "follow", row, float(max(settings.CORRECTING * gaps[row], 0.01))
                )
            if found.error < settings.SURE_END * settings.MOST_ERROR:
                break  # the model is sure that the curve ends here
        return None
