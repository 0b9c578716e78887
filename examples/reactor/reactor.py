"""A batch reactor, as a stand-alone program: reads reactor.in, writes result.json.

The feed A becomes the product P by two routes: on a catalyst that heat destroys, and directly,
which needs heat. P decays in turn. So a long cool batch and a short hot one both pay. A hot batch
that is also long boils dry, and the program then fails as a real solver would.
"""

import json
import math
import sys

with open(sys.argv[1]) as file:
    settings = {key.strip(): float(value) for key, value in (line.split("=") for line in file)}
kelvin, hours = settings["temperature"], settings["duration"]


def rate(at_360: float, activation: float) -> float:
    return at_360 * math.exp(activation * (1 / 360 - 1 / kelvin))


catalysed, poisoning = rate(2.5, 3000), rate(12.0, 11000)
direct, decay, boiling = rate(0.25, 9000), rate(0.25, 5000), rate(0.03, 8000)
feed, product, catalyst, solvent, steps = 1.0, 0.0, 1.0, 1.0, 4000
step = hours / steps
for number in range(steps):
    made = feed * -math.expm1(-step * (catalysed * catalyst + direct))
    feed, product = feed - made, (product + made) * math.exp(-step * decay)
    catalyst *= math.exp(-step * poisoning)
    solvent -= step * boiling
    if solvent <= 0:
        sys.exit(f"the reactor boiled dry after {number * step:.2f} h")
print(f"integrated {steps} steps")
with open("result.json", "w") as file:
    json.dump({"value": product - 0.01 * hours - 1e-4 * max(kelvin - 370, 0) ** 2}, file)
