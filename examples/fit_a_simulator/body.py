"""A drug's way through the body, as a stand-alone program: body.py DOSE KA KE VOLUME.

It knows nothing of the measurements. Like most solvers it chooses its own steps, and it writes
them to course.csv.
"""

import math
import sys

dose, absorption, elimination, volume = map(float, sys.argv[1:])
hours, step, gut, blood = 0.0, 0.002, dose, 0.0
with open("course.csv", "w") as table:
    print("time [h],gut [mg/kg],concentration [mg/L]", file=table)
    while hours < 26:
        print(hours, gut, blood / volume, sep=",", file=table)
        absorbed, kept = -gut * math.expm1(-absorption * step), math.exp(-elimination * step / 2)
        gut, blood = gut - absorbed, (blood * kept + absorbed) * kept
        hours, step = hours + step, min(1.02 * step, 0.05)
