"""Where new descents begin: at the global model's minima, at lonely points, and at swaps."""

from collections.abc import Iterator

import numpy as np

from ....common.types import Array
from ....confirmation.residuals.site import TOUCHING, FitSite
from ....confirmation.residuals.sites import FitSites
from ....confirmation.residuals.verdict import Stage
from .survey import Ends, Survey

# Descents on the model start from the sites, and from so many leads, good and random points.
KEPT_LEADS, GOOD_STARTS, RANDOM_STARTS = 20, 3, 24
# They are repeated once the data have grown by one part in so many.
STALE = 25
# Ends this near each other are one. A level set claims a wider strip.
SAME, SAME_LEVEL_SET = 0.02, 0.05
# A lead is followed if the model allows a wanted value there within so many deviations.
DEVIATIONS, LEAST_FEASIBLE = 1.0, 0.1
LEAST_LONELY = 0.03


class Leads:
    def __init__(self, survey: Survey, sites: FitSites, rng: np.random.Generator) -> None:
        self.survey, self.sites, self.data, self.rng = survey, sites, sites.data, rng
        #: Sites whose images have all been tried.
        self.mirrored: set[FitSite] = set()
        self._ends: Ends | None = None
        self._followed, self._surveyed = np.zeros(0, bool), -1

    def look_around(self) -> None:
        """Descend on the model. The ends at which no site arrives are the leads."""
        survey, sites, data, cube = self.survey, self.sites, self.data, self.data.cube
        if len(data) - self._surveyed <= len(data) // STALE:
            return
        self._surveyed = len(data)
        survey.update()
        sites.scales = survey.length_scales()
        own, rows = data.x[[site.row for site in sites]], np.array(survey.rows)
        earlier = own[:0] if self._ends is None else self._ends.x[:KEPT_LEADS]
        good = data.x[rows[data.y[rows].argsort()[:GOOD_STARTS]]]
        ends = survey.ends(np.vstack([own, earlier, good, cube.sample(RANDOM_STARTS, self.rng)]))
        self._merge(dict(zip(sites, ends.x, strict=False)))
        awkward = data.x[[site.row for site in sites.awkward.values()]]
        known = survey.swaps.images(np.vstack([ends.x[: len(own)], own, awkward]))
        ends = ends[ends.length.argsort()]
        keep = cube.distances(ends.x, known.reshape(-1, data.dim)).min(1, initial=1) > SAME
        keep &= ~np.triu(cube.distances(ends.x, ends.x) < SAME, 1).any(0)
        for site in sites:
            if site.level is not None:
                keep &= site.gaps(ends.x) > SAME_LEVEL_SET
        self._ends, self._followed = ends[keep], np.zeros(keep.sum(), bool)

    def _merge(self, homes: dict[FitSite, Array]) -> None:
        """Drop the descents that the model sees ending where a better one does."""
        cube = self.data.cube
        for site, home in homes.items():
            if site.arrived or site.busy or not site.trusted:
                continue
            images = self.survey.swaps.images(home[None])[0]
            near = min(SAME, 0.5 * site.gaps(home[None])[0])
            if any(
                min(other.gaps(images).min(), cube.distances(images, homes[other][None]).min())
                < near
                for other in self.sites
                if other.standing < site.standing
            ):
                self.sites.drop(site)

    def promising(self, ceiling: float) -> Iterator[Array]:
        """The leads that may be wanted, the low and sure first. Each is given once."""
        self.look_around()
        ends, model = self._ends, self.survey.model
        assert ends is not None and model is not None
        shortfall = (ends.length - model.outputs.length(ceiling)) / ends.spread
        usable = ~self._followed & (shortfall < DEVIATIONS) & (ends.feasible > LEAST_FEASIBLE)
        for index in np.flatnonzero(usable)[np.hypot(ends.length, ends.spread)[usable].argsort()]:
            self._followed[index] = True
            yield ends.x[index]

    def loneliest(self) -> int | None:
        """A good row that is far from any better one. It takes no notice of the model."""
        data, rows = self.data, np.array(self.survey.rows)
        rows, count = rows[data.y[rows].argsort()], len(rows)
        images = self.survey.swaps.images(data.x[rows])[:, :6].reshape(-1, data.dim)
        gaps = data.cube.distances(data.x[rows], images).reshape(count, count, -1).min(2)
        lonely = np.where(np.tri(count, k=-1, dtype=bool), gaps, 2.0).min(1)
        lonely *= [row not in self.sites.visited for row in rows.tolist()]
        lonely *= np.sqrt(1 - np.arange(count) / count)
        return int(rows[lonely.argmax()]) if lonely.max() > LEAST_LONELY else None

    def image(self, ceiling: float) -> tuple[Array, bool] | None:
        """A wanted fit with its labels swapped, and whether that is known to change nothing."""
        data, sites, swaps = self.data, self.sites, self.survey.swaps
        for site in sites:
            if site.stage == Stage.REACHING or site.image or site in self.mirrored:
                continue
            if data.y[site.row] > ceiling:
                continue
            images = swaps.images(site.x[None])[0][1:]
            exact = bool(len(images))
            # Like parts that are not quite alike often give a second fit near the image.
            if not exact and 0 < len(swaps.guesses) <= 2 and sites.curves.count > data.dim:
                images = site.x[np.array(swaps.guesses)]
            new = data.cube.allows(images) & (data.cube.distances(images, data.taken).min(1) > 1e-9)
            for other in sites:
                if other.arrived or other.image:
                    new &= other.gaps(images) > TOUCHING * sites.accuracy
            if new.any():
                return images[new.argmax()], exact
            self.mirrored.add(site)
        return None
