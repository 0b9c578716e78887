"""Local searches on the true function. Each is a generator: yield a point, receive its value."""

from .base import LocalSearch, Start, Walk
from .bfgs import Bfgs
from .orbit import Orbit
from .unirandi import Unirandi

__all__ = ["Bfgs", "LocalSearch", "Orbit", "Start", "Unirandi", "Walk"]
