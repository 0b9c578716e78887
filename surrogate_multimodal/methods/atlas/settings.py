"""Every tuned number of Atlas's global search, with its reason.

Distances are shares of the unit cube's diagonal. d is the number of inputs.
"""

from dataclasses import dataclass

# --- The global model ---------------------------------------------------------------------------
#: Beyond this many inputs a few hundred points tell nothing of the whole box, so there is none.
MOST_MODELLED = 30
#: A point this near another tells nothing of other basins, and with coarse values makes ripples.
CROWDED = 0.002
#: The same for the points that trace a crease or an edge, and for outputs that are vectors.
CROWDED_IF_AWKWARD, CROWDED_VECTORS = 0.02, 0.008
#: A vector is modelled by this many components or elements at most.
MOST_OUTPUTS = 25
#: Past this many times the usual size, a value counts only by its logarithm.
KNEE = 3.0
#: Descents on the model pay this much for a limit that is broken by its usual size, squared.
PENALTY = 100.0
#: They see a maximum rounded off over this share of the usual size of its pieces.
SOFTNESS = 0.02
#: The model's misfit is that of so many of the loneliest points. This much is as bad as any.
LONELIEST, WORST_MISFIT = 20, 0.3

# --- Start points -------------------------------------------------------------------------------
#: Minima of the model this near each other are one.
SAME = 0.02
#: A minimum of the model may well be this many of its standard errors lower than predicted.
OPTIMISM = 2.5
#: With the first chance of being real it is evaluated, and with the second it is a candidate.
LIKELY, SHOWN = 0.68, 0.8
#: With this chance, a region that lies at it has arrived.
SURE = 0.9
#: So many of the latest of those minima tell how far to believe the next.
MEMORY = 10
#: Above these distance ratios, about a third and three quarters of the points lie in another basin.
FAINT, CLEAR = 1.1, 1.3
#: A descent this near its minimum has arrived: it would be of use even if the run ended now.
ARRIVED = 0.007
#: A step on the global model goes aside by this share of the place's error, to learn the slope.
ASIDE = 0.4

# --- The schedule -------------------------------------------------------------------------------
#: Shares of the evaluations, beside 1 for the descents. Confirming is put off, since the last
#: evaluations go to it anyway; but the best optimum is confirmed soon.
FINISH, CONFIRM, CONFIRM_BEST = 0.3, 0.08, 0.3
#: For descents from points that no known basin explains, and for exploring, which is per input.
UNEXPLAINED, EXPLORE = 0.5, 0.4
#: For restarts that ignore the global model, for each input: on one output, and on several.
RESTART, RESTART_ON_VECTORS = 0.02, 0.06
#: After this share of the budget, the best descent has this share until it has ended.
OVERDUE, BEST = 0.35, 3.0
#: The last evaluations that are kept for confirming, for each that seems to be needed.
RESERVE = 1.3
#: The most of the budget that confirming can take, and the list that it aims at while the model
#: still misses new points and so may hide better minima.
CONFIRMING_SHARE, SHORT_LIST = 0.8, 20

# --- Two objectives -----------------------------------------------------------------------------
#: The hypervolume that is credited to going on beyond a curve's end, and to a new family's start.
END_WORTH, START_WORTH = 5e-3, 1e-3
#: A point that is worth the first has this share of the evaluations; below the second, none.
URGENT_WORTH, TRACE, LEAST_WORTH = 6e-5, 10.0, 1e-6
#: A curve that the best front beats gets this share of the worth.
BEATEN_SHARE = 0.2
#: Points on a curve lie at most this far apart, so that designs between them can be interpolated.
SPACING = 0.05


@dataclass
class Switches:
    """The parts that an ablation can turn off."""

    steering: bool = True
    unexplained: bool = True
    restarts: bool = True
    curvature: bool = True
    symmetry: bool = True


SWITCHES = Switches()
