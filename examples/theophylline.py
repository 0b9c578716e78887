"""Two different sets of parameters fit these measurements equally well.

The data are subject 1 of R's `Theoph` (Upton's study). A single fit would report either answer,
and never mention that absorption and elimination can swap roles.
"""

import numpy as np
from scipy.special import exprel

from surrogate_multimodal import Variable, find_optima

DOSE = 4.02  # mg/kg
HOURS = np.array([0.25, 0.57, 1.12, 2.02, 3.82, 5.10, 7.03, 9.05, 12.12, 24.37])
MG_PER_L = np.array([2.84, 6.57, 10.50, 9.66, 8.58, 8.36, 7.47, 6.89, 5.94, 3.28])


def misfit(ka: float, ke: float, V: float) -> float:
    shape = HOURS * np.exp(-min(ka, ke) * HOURS) * exprel(-abs(ka - ke) * HOURS)
    return ((DOSE * ka / V * shape - MG_PER_L) ** 2).sum()


rate = Variable(0.01, 10, log=True)
bounds = {"ka": rate, "ke": rate, "V": Variable(0.003, 3, log=True)}
result = find_optima(misfit, bounds, budget=200, seed=0)
print(result)
