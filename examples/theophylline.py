"""Two different sets of parameters fit these measurements equally well.

The data are subject 1 of R's `Theoph` (Upton's study). A single fit would report either answer,
and never mention that absorption and elimination can swap roles.
"""

import numpy as np
from scipy.special import exprel

from surrogate_multimodal import Variable, find_fits

DOSE = 4.02  # mg/kg
HOURS = np.array([0.25, 0.57, 1.12, 2.02, 3.82, 5.10, 7.03, 9.05, 12.12, 24.37])
MG_PER_L = np.array([2.84, 6.57, 10.50, 9.66, 8.58, 8.36, 7.47, 6.89, 5.94, 3.28])


def concentration(hours: np.ndarray, ka: float, ke: float, V: float) -> np.ndarray:
    shape = hours * np.exp(-min(ka, ke) * hours) * exprel(-abs(ka - ke) * hours)
    return DOSE * ka / V * shape


rate = Variable(0.01, 10, log=True, unit="1/h")
bounds = {"ka": rate, "ke": rate, "V": Variable(0.003, 3, log=True, unit="L/kg")}
result = find_fits(concentration, HOURS, MG_PER_L, bounds, within=5, budget=120, seed=0)
print(result)
