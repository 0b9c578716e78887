"""The lightest cantilever that is stiff enough and does not resonate with a motor.

The forbidden band of frequencies cuts the designs in two: a light beam tuned below the motor,
and a heavier one tuned above it.
"""

import numpy as np

from surrogate_multimodal import find_optima

LENGTH, MODULUS, DENSITY, TIP_MASS, MOTOR_HZ = 1.0, 70e9, 2700.0, 5.0, 20.0


def beam(width: float, height: float) -> tuple[float, list[float]]:
    mass = DENSITY * LENGTH * width * height
    stiffness = MODULUS * width * height**3 / (4 * LENGTH**3)
    hertz = np.sqrt(stiffness / (TIP_MASS + 0.24 * mass)) / (2 * np.pi)
    sag = 9.81 * TIP_MASS / stiffness
    too_soft, resonant = np.log(sag / 0.004), 0.3**2 - np.log(hertz / MOTOR_HZ) ** 2
    return mass, [too_soft, resonant]


bounds = {"width": (0.02, 0.06), "height": (0.02, 0.08)}
result = find_optima(beam, bounds, budget=80, n_constraints=2, seed=0)
print(result)
