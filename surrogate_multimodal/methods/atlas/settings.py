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
#: Descents on it are run again once its points have grown by one part in so many: on one output,
#: and on several, where they take longer.
RESURVEY = (40, 12)
#: A minimum of it counts as feasible if the log of the chance that each limit holds to the first
#: share of its usual size is above the second number.
FEASIBLE_SLACK, FEASIBLE_ODDS = 0.05, -3.0
#: Ends within this score of the best trace a level set.
LEVEL_SCORE = 0.03

# --- Start points -------------------------------------------------------------------------------
#: Minima of the model this near each other are one.
SAME = 0.02
#: A minimum of the model may well be this many of its standard errors lower than predicted.
OPTIMISM = 2.5
#: With the first chance of being real it is evaluated, and with the second it is a candidate.
LIKELY, SHOWN = 0.68, 0.8
#: A candidate may be lower than predicted by half the values' spread and this share of their range.
SURE_RANGE = 0.1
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
#: The starting design has two points and so many for each input, but at most so many beyond d.
DESIGN, MOST_DESIGN = 4, 24
#: Minima are also one, and a point is no start, within this share of the points' usual spacing.
SAME_SPACING = 0.3
#: Below the first chance a minimum is a ripple. One of a vector's model is given the second.
RIPPLE, VECTOR_CHANCE = 0.2, 0.75
#: Two descents on the model drain together if they end within this share of that spacing.
DRAINED = 0.1
#: A region heads for another if its step leaves this share of the way to that one's path.
HEADING = 0.3
#: A descent may get below the model's minimum by the first share of the fall to it, and by the
#: second share of that minimum's height above the best.
FARTHER = (0.5, 0.2)
#: For so many steps for each input, a restart is judged by its start and not by its centre.
YOUNG = 0.15
#: A restart lies at least this far from any better point.
LONELY = 0.03
#: A steered step is at least this share of its length from every evaluated point.
STEERED_APART = 0.2
#: A side to step to is usable if it keeps these shares of the most room and of the longest step.
USABLE_SIDE = (0.7, 0.3)
#: An exploring point keeps this share of its worth where the model rules it out: if it is guided by
#: the model, and if it is not. Where runs seem to fail, it keeps the last share.
DOUBT, PLAIN_DOUBT, FAILING_DOUBT = 1e-3, 0.2, 0.05
#: Under a ceiling, the first share of exploring points keep within about the second of wanted ones.
#: The others weigh the chance of being wanted by the third as a power.
BESIDE_WANTED, BESIDE_REACH, WANTED_POWER = 0.6, 0.08, 0.4
#: Those are also drawn about the best points, with moves of these sizes in each input.
ABOUT_THE_BEST = (0.01, 0.15)
#: Without a model, a new start changes at least this share of the best design's inputs.
LEAST_CHANGED = 0.2

# --- The schedule -------------------------------------------------------------------------------
#: Shares of the evaluations, beside 1 for the descents. Confirming is put off, since the last
#: evaluations go to it anyway; but the best optimum is confirmed soon.
FINISH, CONFIRM, CONFIRM_BEST = 0.3, 0.08, 0.3
#: For descents from points that no known basin explains, without a ceiling and with one.
UNEXPLAINED = (0.5, 0.1)
#: For exploring, over the number of inputs. It grows with the misfit, taken as this at least.
EXPLORE, LEAST_MISFIT = 0.4, 0.4
#: For mixing the angles of known minima, as a multiple of that.
RECOMBINE = 2.25
#: For the model's minima when none of the latest was real: on one output, and on several.
LEAST_BELIEF = (0.1, 0.03)
#: For restarts that ignore the global model, for each input: on one output, and on several.
RESTART, RESTART_ON_VECTORS = 0.02, 0.06
#: In up to so many inputs, exploring covers the box, and no new point is taken for a restart.
EXPLORABLE = 3
#: For so many of those that may be cut short, one runs to its end.
CUT_SHORT = 6
#: After this share of the budget, the best descent has this share until it has ended.
OVERDUE, BEST = 0.35, 3.0
#: It may also go this many times longer than the others without a gain.
BEST_PATIENCE = 3.0
#: The last evaluations that are kept for confirming, for each that seems to be needed.
RESERVE = 1.3
#: The most of the budget that confirming can take, and the list that it aims at while the model
#: still misses new points and so may hide better minima.
CONFIRMING_SHARE, SHORT_LIST = 0.8, 20
#: The model's minima have this share times the square of the belief in them, and at most 1.
BELIEVED = 4.0
#: For restarts on one output, the misfit is taken as this at least.
LEAST_PLAIN_MISFIT = 0.1
#: An optimum takes about so many probes for each input, and so many evaluations with its last
#: steps. On a crease or at an edge it takes so many times more.
PROBES, ENTRY_COST, HIDDEN_COST = 1.7, 2.2, 3
#: That list is at least the first share of what the budget could confirm. The belief in the model's
#: minima counts as the second at least, in working out how many of them are real.
SHORT_SHARE, LEAST_REAL = 0.4, 0.2

# --- Two objectives -----------------------------------------------------------------------------
#: The hypervolume that is credited to going on beyond a curve's end, to closing a wide gap in
#: the inputs, and to a new family's start.
END_WORTH, GAP_WORTH, START_WORTH = 0.03, 5e-3, 1e-3
#: A point that is worth the first has this share of the evaluations; below the second, none.
URGENT_WORTH, TRACE, LEAST_WORTH = 2.5e-4, 10.0, 1e-6
#: A curve that the best front beats gets this share of the worth.
BEATEN_SHARE = 0.2
#: A user who gives `within` hopes for so many families, so a finer front is worth that much less.
HOPED_FAMILIES = 5
#: Points on a curve lie at most this far apart, so that designs between them can be interpolated.
SPACING = 0.05
#: Values are in extents of the best front. A curve is wanted up to the first beyond `within`, and
#: beaten if the best front is better by the second.
WANTED_SLACK, BEATEN_BY = 0.01, 0.02
#: The hypervolume reaches this far beyond the front's ends.
REFERENCE = 0.1
#: A descent is hoped to gain at most the first in both objectives, and is credited with half of at
#: most the second.
MOST_HOPED, MOST_CREDITED = 0.3, 0.1
#: A curve's certificate is worth this share of a wide gap, and a try after a failed one this share
#: of the one before.
PROOF_SHARE, RETRY_SHARE = 0.3, 0.15
#: A predicted point may give up the first share of its shift to stay inside the limits, and lies
#: the second share of its step from all evaluated ones.
SHIFT_SLACK, FOLLOWER_APART = 0.02, 0.2
#: A design gets at most so many corrections, and so many for each input.
CORRECTIONS = (10, 4)
#: Their first trust region has this share of the predicted step's length.
CORRECTING = 0.25
#: A predicted step that moves along the front by less than this share of it is not taken.
LEAST_SHIFT = 0.012
#: So many offers are worked out for one point, at most.
MOST_TRIED = 12
#: One that gave no point is passed over until the rows have grown by this factor.
RESTING = 1.2
#: Beyond an end, a step aims at this shift. Its trust region is at least this wide.
END_SHIFT, END_RADIUS = 1.5, 0.15
#: A predicted step is cut to these shares, until the model's error there is within the last number.
SHARES, MOST_ERROR = (1.0, 0.45, 0.2), 0.15
#: Until so many points have been predicted, an extent is at least this share of the usual spread.
FIRST_FOLLOWERS, FIRST_EXTENT = 6, 0.1
#: A gap of one spacing has this share of a wide gap's worth, which grows with the gap's square.
GAP_SHARE = 0.1
#: A step into a gap has a trust region of this multiple of the gap, since the curve may bend.
GAP_RADIUS = 1.5
#: Another level counts as tried by a point within the first length, and starts with the second.
LEVEL_TRIED, LEVEL_RADIUS = 0.15, 0.1
#: A model whose error is below this share of `MOST_ERROR` is sure where its curve ends.
SURE_END = 0.1


@dataclass
class Switches:
    """The parts that an ablation can turn off."""

    steering: bool = True
    unexplained: bool = True
    restarts: bool = True
    curvature: bool = True
    symmetry: bool = True
    #: The shares of the box that drain to each entry. They change no point and no list.
    basins: bool = True


SWITCHES = Switches()
