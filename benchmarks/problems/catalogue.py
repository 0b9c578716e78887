"""The problems that have stored optima, by name."""

from .loose_fits import LOOSE_FITS
from .open_designs import OPEN
from .unseen_designs import UNSEEN

DESIGNS = {problem.name: problem for problem in OPEN + UNSEEN}
FITS = {problem.name: problem for problem in LOOSE_FITS}
EVERY = DESIGNS | FITS
