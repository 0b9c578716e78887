"""UNIRANDI: line searches in random directions (Pál and Csendes)."""

import math
from collections.abc import Generator
from dataclasses import dataclass

from ..common.types import Array
from .base import LocalSearch, Start, Walk, clip

# The step shrinks after two bad draws, long before the point is that close to the minimum.
STEP_PER_ACCURACY = 0.01


@dataclass(frozen=True)
class Unirandi(LocalSearch):
    """`improved` adds a search along the recent advance after every d successful ones."""

    improved: bool = True
    first_step: float = 0.05

    def run(self, start: Start) -> Walk:
        walker = _Walker(start.x, start.value, min(self.first_step, start.radius))
        anchor, successes, failures = start.x, 0, 0
        while walker.step >= STEP_PER_ACCURACY * start.accuracy:
            if (yield from walker.search(start.rng.standard_normal(len(start.x)))):
                successes, failures = successes + 1, 0
                if self.improved and successes % len(start.x) == 0:
                    advance, anchor = walker.x - anchor, walker.x
                    yield from walker.search(advance)
            else:
                failures += 1
                if failures == 2:
                    walker.step, failures = walker.step / 2, 0
        return True


@dataclass
class _Walker:
    x: Array
    value: float
    step: float

    def search(self, direction: Array) -> Generator[Array, float, bool]:
        """Try a direction and then its opposite, doubling the step while the value falls."""
        length = math.sqrt(direction @ direction)
        for unit in (direction / length, -direction / length) if length else ():
            moved = False
            while (value := (yield (trial := clip(self.x + self.step * unit)))) < self.value:
                self.x, self.value, self.step, moved = trial, value, 2 * self.step, True
            if moved:
                self.step /= 2
                return True
        return False
