"""The problems that have stored optima, by name."""

from .loose_fits import LOOSE_FITS
from .open_designs import OPEN
from .sizing import PIPELINE, SIZING
from .stochastic import STOCHASTIC
from .unseen_designs import UNSEEN

DESIGNS = {problem.name: problem for problem in OPEN + UNSEEN}
FITS = {problem.name: problem for problem in LOOSE_FITS}
NOISY = {problem.name: problem for problem in STOCHASTIC}
LARGE = {problem.name: problem for problem in [*SIZING, PIPELINE]}
EVERY = DESIGNS | FITS | NOISY | LARGE
