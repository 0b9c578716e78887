"""The tests of an optimum. Each that fails gives the probes that would tell most about it.

The notation is that of `balance.py` and `rays.py`. docs/confirmation.md explains each test.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..common.types import Array
from . import settings
from .rays import IDEAL, STIFFER, Rays
from .verdict import FALLS

# A probe that an evaluated point all but repeats is tried at these shares of its length instead.
OTHER_LENGTHS = (1.0, 0.55, 1.7, 0.3, 2.6, 0.15)
NOISY_LENGTHS = (1.0, 0.7, 1.2, 0.5, 0.85)
# Under noise one probe in so many lies at the model's minimum, which may become the centre.
AT_THE_MINIMUM = 4
# How many probes a failed test offers at most, for workers that would otherwise be idle.
MOST_PROBES = 32
# In a corner with more edges than this, the ways between them are too many to try.
MOST_EDGES = 4


class Probe(NamedTuple):
    step: Array
    why: str


class Certificate:
    """Coordinates of the near rows are (n, k), along the axes, in units of the probes' lengths."""

    def __init__(self, rays: Rays, most: int = 1) -> None:
        self.rays, self.balance, self.most = rays, rays.balance, min(most, MOST_PROBES)
        self.near, self.model = rays.balance.near, rays.balance.model
        near, axes = self.near, self.balance.axes
        # Rows at other levels of an integer help the model, but show nothing about this one.
        self.alike = ~near.steps[self.model.rows][:, ~near.moving].any(axis=1)
        rows = near.rows[~near.steps[near.rows][:, ~near.moving].any(axis=1)]
        self.rows = rows[
            np.isin(rows, self.model.rows) | np.isin(rows, near.own[-10 * near.dim - 10 :])
        ]
        self.steps = near.steps[self.rows]
        self.lengths = np.maximum(rays.both_ways(rays.lengths), 1e-3 * rays.scales)
        self.farthest = max(
            settings.FARTHEST_RELEASE * near.dim**0.5,
            2 * rays.lengths[rays.released].max(initial=0.0),
        )
        self.along = self.steps @ axes.T / self.lengths
        self.across = np.linalg.norm(self.steps - self.steps @ axes.T @ axes, axis=1)

    def probes(self) -> list[Probe]:
        """Those of the first test that fails; none if the centre is a minimum."""
        tests = (
            self._falls,
            self._bracketed,
            self._released,
            self._spanned,
            self._bounded,
            self._foretold,
            self._no_hidden_valley,
        )
        for test in (self._jitter_shown, *tests, self._corner_tried):
            if probes := self._new(test()):
                return probes
        return []

    def _new(self, wanted: Iterator[tuple[int | Array, float, str]]) -> list[Probe]:
        """From a ray or a direction and a length, steps that are not evaluated yet."""
        probes, near = list[Probe](), self.near
        for way, length, why in wanted:
            if near.readings.noisy and isinstance(way, int):
                # Repeats at one length could not tell the model's own error from the noise.
                length *= NOISY_LENGTHS[(len(near.own) + len(probes)) % len(NOISY_LENGTHS)]
            if isinstance(way, int):
                length = min(length, self.rays.known_to(way))
            for share in OTHER_LENGTHS:
                if isinstance(way, int):
                    step = self.rays.step_at(way, share * length)
                else:
                    step = share * length * way
                step = near.cube.offsets(near.point(step), near.x)
                if near.readings.noisy or self._adds(step):
                    break
            probes.append(Probe(step, why))
            if len(probes) >= self.most:
                break
        return probes

    def _adds(self, step: Array) -> bool:
        """Whether a step lies apart from each known one, in the frame or across a valley."""
        near, frame = self.near, self.model.frame
        # Another search's point that the tests do not count is no reason to leave a probe out.
        counted = np.concatenate([[near.row], self.model.rows, near.own, near.barred])
        gaps = near.steps[counted] - step
        if not near.is_new(near.x + step):
            return False
        least = (1e-6 if self.balance.on_edge else settings.REPEATED_PROBE) * np.linalg.norm(
            step @ frame
        )
        across = np.linalg.norm(gaps @ self.balance.axes.T / self.lengths, axis=1) > 0.5
        return bool(((np.linalg.norm(gaps @ frame, axis=1) > least) | across).all())

    def _length(self, ray: int) -> float:
        """Where the place is far from known, a longer probe tells more of the slope."""
        rays = self.rays
        shortest = 2 * self.near.accuracy if rays.rates[ray] else 0.0
        return max(
            rays.lengths[ray],
            min(
                settings.LOOSE_PROBE[0] * rays.reaches[ray],
                settings.LOOSE_PROBE[1] * rays.lengths[ray],
                rays.horizon,
            ),
            shortest,
        )

    def _falls(self) -> Iterator[tuple[int, float, str]]:
        """The model itself falls along no ray, as it would at a saddle."""
        rays = self.rays
        falls = np.where(rays.falls > 0, -rays.rises - rays.errors, 0.0)
        if falls.max(initial=0.0) > rays.tolerance:
            ray, rung = np.unravel_index(falls.argmax(), falls.shape)
            yield int(ray), rays.distances[ray, rung], FALLS

    @cached_property
    def _off_floor(self) -> Array:
        """(n, k): how far each row lies from the floor along each axis, by the slope there."""
        balance = self.balance
        slopes = balance.gradients(self.steps, self.model.values(self.steps)) @ balance.axes.T
        return slopes / (np.abs(balance.curvatures) * self.lengths + 1e-300)

    def _bracketed(self) -> Iterator[tuple[int, float, str]]:
        """A near point lies on each side along each axis, and on the floor of any valley."""
        rays, count = self.rays, self.rays.count
        for ray in np.argsort(-rays.gains[: 2 * count], kind="stable").tolist():
            axis, sign = ray % count, 1.0 if ray < count else -1.0
            if rays.rooms[ray] < 0.5 * self.lengths[axis] or self.balance.on_edge:
                continue
            if self.near.dim > settings.MOST_PINNED and rays.gains[ray] < rays.tolerance / count:
                continue  # there are too many axes to try those that the model is sure of
            stiff = STIFFER * self.lengths < self.lengths[axis]
            aside = np.linalg.norm(self._off_floor[:, stiff], axis=1) if stiff.any() else 0.0
            radii = np.hypot(np.linalg.norm(self.along[:, ~stiff], axis=1), aside)
            nearest = settings.NEAREST_IN_A_VALLEY if stiff.any() else 1.0
            out = sign * self.along[:, axis] * self.lengths[axis] / rays.lengths[ray]
            free = int((~stiff).sum())
            cosine = max(settings.ALONG_THE_RAY / free**0.5, settings.FEW_AXES / free * (free > 1))
            seen = out > cosine * np.maximum(radii, nearest)
            seen &= (
                aside < (settings.OFF_LEVEL_FLOOR if rays.level[ray] else settings.OFF_FLOOR) * out
            )
            seen &= (radii < settings.FARTHEST_PROBE) & (
                self.across < 2 * radii * self.lengths.max()
            )
            lower = self.near.readings.merit[self.rows] < self.near.value - rays.tolerance
            if not (seen & (~lower | self.near.readings.noisy)).any():
                yield ray, self._length(ray), "no point on one side has shown a rise"

    def _released(self) -> Iterator[tuple[int, float, str]]:
        """A near point lies off each wall that holds only weakly, or that is only learned."""
        rays, distances = self.rays, np.linalg.norm(self.steps, axis=1)
        aside = np.linalg.norm(self.along, axis=1)
        for ray in range(rays.released.start, rays.released.stop):
            length, out = rays.lengths[ray], self.steps @ rays.ways[ray]
            doubtful = self.model.creased or length > settings.WEAKLY_HELD * self.near.accuracy
            if (
                doubtful
                and rays.rooms[ray] > 0.5 * length
                and self.near.dim <= settings.MOST_PINNED
            ):
                reach = settings.FARTHEST_PROBE * max(length, self.near.accuracy)
                seen = out > settings.ALONG_THE_RAY * np.maximum(distances, length)
                # Far up a wall beside the release, a rise says nothing of the release itself.
                seen &= (distances < reach) & (aside < settings.FARTHEST_PROBE)
                if not seen.any():
                    yield ray, self._length(ray), "no point off one of its limits has shown a rise"

    def _spanned(self) -> Iterator[tuple[int | Array, float, str]]:
        """Near points span every direction, so that no slope rests on far ones alone."""
        rays, balance, why = self.rays, self.balance, "one direction has not been tried"
        if self.near.has_slopes and not len(balance.active):
            return
        radii = np.linalg.norm(self.along, axis=1)
        close = (
            (radii < 3 * settings.FARTHEST_PROBE) & (radii > 0) & (self.across < 2 * self.farthest)
        )
        for way in _unspanned(self.along[close] / radii[close, None]):
            ways = np.outer([1, -1], way * self.lengths @ balance.axes)
            step = max(ways, key=lambda step: np.linalg.norm(self.near.point(step) - self.near.x))
            yield step, 1.0, why
        if not len(balance.releases):
            return
        distances = np.linalg.norm(self.steps, axis=1)
        close = (distances < self.farthest) & (distances > 0)
        sizes, axes = np.linalg.svd(balance.releases, full_matrices=False)[1:]
        # Steps are measured in releases, or no probe could span the narrow angle of a sharp corner.
        axes = axes[sizes > 1e-6] / sizes[sizes > 1e-6, None]
        shares = self.steps[close] @ axes.T
        lengths = np.maximum(np.linalg.norm(shares, axis=1), distances[close])
        untried = _unspanned(shares / lengths[:, None])
        for ray in dict.fromkeys(np.abs(balance.releases @ axes.T @ untried.T).argmax(0).tolist()):
            if rays.rooms[rays.released][ray] > 0:
                yield rays.released.start + ray, self._length(rays.released.start + ray), why

    def _bounded(self, share: float = 1.0) -> Iterator[tuple[int | Array, float, str]]:
        """With the model's errors, no more than the tolerance is left to gain."""
        rays, balance, why = self.rays, self.balance, "its value is not bounded"
        if self.bound <= share * rays.tolerance:
            return
        # What is in doubt may be the place of the walls, which points at the centre tell best.
        if rays.gains.sum() < max(0.5 * share * rays.tolerance, balance.level_error) or not len(
            rays.gains
        ):
            step = balance.step.move
            yield (
                step
                if step.any() or self.near.readings.noisy
                else self.near.accuracy * self._random_way(),
                1.0,
                why,
            )
        order = np.argsort(-rays.gains).tolist()
        if self.near.readings.noisy:
            order = [
                ray for ray in order if rays.gains[ray] >= settings.IN_DOUBT * rays.gains.max()
            ] * self.most
        for count, ray in enumerate(order, len(self.near.own)):
            if self.near.readings.noisy and count % AT_THE_MINIMUM == 0:
                yield balance.step.move, 1.0, why
            fall = min(rays.gains[ray], settings.IN_DOUBT * rays.tolerance)
            doubted = rays.distances[ray, (rays.falls[ray] >= fall).argmax()]
            yield ray, max(self._length(ray), doubted), why

    @cached_property
    def bound(self) -> float:
        """A sum of squares cannot fall below zero."""
        squares_alone = self.model.formula.squares and not self.model.formula.groups
        return min(self.rays.bound, self.near.value) if squares_alone else self.rays.bound

    def _random_way(self) -> Array:
        way = np.random.default_rng(len(self.near.steps)).standard_normal(len(self.near.x))
        way = way * self.near.moving * np.where(self.balance.presses * way > 0, -1, 1)
        return way / np.linalg.norm(way)

    @cached_property
    def miss(self) -> float:
        """How far the nearest values are missed when each is left out, as a share of their rise."""
        balance, model = self.balance, self.model
        kept = np.flatnonzero(self.alike)[: 2 * self.near.dim + 1]
        if not len(kept):
            return np.inf
        steps, terms = self.near.steps[model.rows[kept]], balance.terms + model.changes[kept]
        errors = balance.lagrangian(steps, terms) - balance.lagrangian(
            steps, terms - model.errors[kept]
        )
        sizes = 0.5 * (steps @ balance.axes.T) ** 2 @ np.abs(balance.curvatures)
        across = steps - steps @ balance.axes.T @ balance.axes
        sizes += np.abs(across @ balance.normals.T) @ balance.forces + self.rays.rise
        sizes += 0.5 * np.abs((across @ balance.hessian * across).sum(1))
        excess = np.maximum(np.abs(errors) - settings.WITHIN_NOISE * balance.noise, 0.0)
        return float(np.sqrt(np.mean((excess / sizes) ** 2)))

    def _foretold(self) -> Iterator[tuple[int | Array, float, str]]:
        """The model foretells the near values, which a smooth one cannot on a crease."""
        close = np.linalg.norm(self.along, axis=1) < settings.FARTHEST_PROBE
        many = (close & (self.across < 2 * self.farthest)).sum() >= 3 * self.near.dim + 2
        bends = np.abs(self.balance.curvatures)
        thin = self.model.tip and (
            not many or bends.max(initial=0) > settings.THIN_CONE * bends.min(initial=np.inf)
        )
        if self.miss <= (settings.FORETOLD_IF_MANY if many else settings.FORETOLD) and not thin:
            return
        rays, why = self.rays, "no local model foretells the values about it"
        doubts = rays.errors[:, IDEAL] / (np.abs(rays.rises[:, IDEAL]) + rays.rise)
        for ray in np.argsort(-doubts).tolist():
            yield ray, self._length(ray), why
        yield self._random_way(), 2 * self.near.accuracy, why

    def _no_hidden_valley(self) -> Iterator[tuple[int | Array, float, str]]:
        """The curvature is known between the axes too, so that no valley can run obliquely.

        One level direction among k changes the rise along a random one by about 1.4 / k of it.
        """
        rays, count = self.rays, self.rays.count
        close = np.linalg.norm(self.along, axis=1) < settings.FARTHEST_PROBE
        is_root = self.model.formula.squares and self.near.value < rays.tolerance
        if self.near.readings.noisy or self.balance.on_edge or is_root or not len(rays.oblique):
            return
        if close.sum() >= count * (count + 3):
            return
        errors, rises = (part[rays.oblique, IDEAL:] for part in (rays.errors, rays.rises))
        doubts = (errors / np.maximum(np.abs(rises), rays.rise)).min(axis=1)
        bends = np.abs(self.balance.curvatures)
        # A valley that is half learned shows as one axis that is softer than the rest.
        suspect = count > 3 and bends.min() < settings.SOFTER * np.median(bends)
        most = min(settings.HIDDEN_VALLEY[int(suspect)] / count, settings.MOST_DOUBT)
        if np.sqrt(np.mean(doubts**2)) > most:
            rng = np.random.default_rng(len(self.near.steps))
            for _ in range(self.most):
                # The softest directions are tried most, since a valley shows there first.
                shares = rng.standard_normal(count) / np.arange(1, count + 1) ** 0.5
                step = unit(shares) * self.lengths @ self.balance.axes
                yield (
                    step,
                    settings.BEYOND,
                    "a valley may run between the directions that were tried",
                )

    def _jitter_shown(self) -> Iterator[tuple[Array, float, str]]:
        """Noise that nobody declared has been seen on points too close for any slope to explain."""
        balance, near, rays = self.balance, self.near, self.rays
        if near.readings.noisy or balance.noise < max(
            settings.ABOVE_ROUNDING * balance.rounding, settings.TIE * rays.tolerance
        ):
            return
        if balance.noise < 1e-13 * abs(near.value) or not len(rays.lengths):
            return
        length = settings.JITTER_STEP * rays.lengths[rays.lengths > 0].min(initial=near.accuracy)
        if (np.linalg.norm(self.steps, axis=1) < 3 * length).sum() < settings.JITTER_POINTS:
            yield self._random_way(), length, "its values may jitter"

    def _corner_tried(self) -> Iterator[tuple[Array, float, str]]:
        """Points lie on the ways off its walls, and between them, where a crease may lead out."""
        near, edges, length = self.near, self.balance.releases, 2 * self.near.accuracy
        why, inwards = "the way out of its corner has not been tried", np.sign(near.low + near.high)
        faces = near.moving & (near.low * near.high == 0)
        creased = self.model.creased or self.model.tip is not None
        edges = np.diag(inwards)[faces] if creased else edges
        if not near.readings.formula.plain or not 0 < len(edges) <= MOST_EDGES:
            return
        distances = np.linalg.norm(self.steps, axis=1)
        close = (distances < self.farthest) & (distances > 0)
        tried = self.steps[close] / distances[close, None]
        # The rise between the edges is the sum of theirs only if no crease parts them.
        for way, cosine in [
            (unit(edges.sum(0)), settings.DIAGONAL_COSINE),
            *((edge, settings.EDGE_COSINE) for edge in edges),
        ]:
            room = near.cube.offsets(near.point(1e-4 * way), near.x) @ way > 0.9e-4
            if room and not (tried @ way > cosine).any():
                yield way, length, why
        rates = (near.readings.value[self.rows[close]] - near.value) / distances[close]
        known = np.isfinite(rates) & (distances[close] > 1e-9)
        nearest = known & (distances[close] < 3 * length)
        if len(edges) > 1 and not len(self.balance.axes) and nearest.any():
            linear = tried[nearest] @ np.linalg.lstsq(tried[nearest], rates[nearest])[0]
            creased |= bool(
                np.abs(linear - rates[nearest]).max() > settings.CORNER_MISS * rates[nearest].max()
            )
        if creased and known.any():
            # The rate of rise changes with the direction no faster than the steepest slope.
            ways = unit(np.random.default_rng(0).dirichlet(np.ones(len(edges)), 200) @ edges)
            least = rates[known] - settings.CORNER_RATE * rates[known].max() * cdist(
                ways, tried[known]
            )
            if least.max(1).min() < 0:
                yield ways[least.max(1).argmin()], length, why

    def sharpening(self) -> list[Probe]:
        """Under noise and at an edge the tolerance is wide, so an entry is worth more points."""
        wide = self.near.readings.noisy or self.balance.on_edge
        return self._new(self._bounded(settings.SHARP)) if wide else []

    def pinning(self) -> list[Probe]:
        """Probes along the axes on which the place is not known to the accuracy."""
        rays, near = self.rays, self.near
        accuracy = max(
            near.accuracy, settings.NOISY_ACCURACY * near.cube.diagonal * near.readings.noisy
        )
        reaches = (rays.reaches * ~rays.level)[: 2 * rays.count]
        if np.linalg.norm(rays.both_ways(reaches)) <= accuracy or self.balance.on_edge:
            return []
        # Nearer than this, the values' own errors hide the rise.
        least = rays.lengths * np.sqrt(4 * self.balance.noise / rays.rise)
        order = [
            ray
            for ray in np.argsort(-reaches).tolist()
            if least[ray] < 4 * accuracy or self.near.readings.noisy
        ]
        return self._new(
            (ray, max(2 * accuracy, settings.BEYOND * reaches[ray], least[ray]), "")
            for ray in order
            if reaches[ray] * np.sqrt(rays.count) > accuracy
        )


def unit(ways: Array) -> Array:
    return ways / (np.linalg.norm(ways, axis=-1, keepdims=True) + 1e-300)


def _unspanned(ways: Array) -> Array:
    """(n, k), unit vectors -> (u, k), the directions that they leave out."""
    sizes, axes = np.linalg.eigh(ways.T @ ways)
    return axes.T[sizes < settings.SPANNED]
