"""EGO looks for the best optimum. How does it do on the others?"""

from surrogate_multimodal import compare

comparison = compare("camel", methods=["atlas", "ego"], budget=80, repeats=2)
print(comparison)
comparison.plot().savefig("against_ego.png")
