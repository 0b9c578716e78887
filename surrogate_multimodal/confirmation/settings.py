"""Every tuned number of the local search and the certificate, with its reason.

Lengths are in the unit cube. d is the number of inputs. The *accuracy* is the user's `tolerance`
as such a length.
"""

from ..kriging.series_choice import MANY

# --- Reading the values -------------------------------------------------------------------------
#: Arithmetic fills 15 to 17 digits, so values that all have fewer than this many were printed.
PRINTED_DIGITS = 12
#: So many different values must agree on their digits, since a few may be round by chance.
LEAST_VALUES = 4
#: The deviation of a rounding error, in units of the last digit.
ROUNDING_ERROR = 0.29
#: What a few operations in double precision leave, as a share of the value.
ARITHMETIC_ERROR = 4e-16
#: Values this many times the spread of all lower ones above those are a penalty, not a slope.
PENALTY_GAP = 1e3
#: A jump or a spurious value stands this many times clear of the other near values.
CLEAR_GAP = 6.0
#: A value is worth a repeat if it is off by the first share of the values' usual spread, and
#: the slope to its neighbours is the second many times that spread.
LEAST_GLITCH, GLITCH_SLOPE = 0.01, 12.0
#: The two sides of a jump have near points whose distances differ by the first factor. The far
#: side's values differ by less than the second share of the jump, and a value within the third
#: share of either side lies on that side.
JUMP_VARIED, JUMP_LEVEL, JUMP_SIDE = 1.3, 0.3, 0.4
#: A centre is suspect if, out to the first multiple of the nearest point's distance, every rise is
#: at least the second share of the largest.
GLITCH_RING, GLITCH_ALIKE = 2.5, 0.7
#: Penalties differ among themselves by less than this share of their gap to the other values.
PENALTY_LEVEL = 0.1
#: So many rows are read for the digits, and for a grid of residuals. More would tell nothing new.
DIGIT_ROWS, GRID_ROWS = 60, 30
#: The first so many rows for each input show the sizes of the terms over the whole box.
SCATTERED_ROWS = 20
#: Where rows of different basins are ranked, a limit that is broken by its usual size costs this
#: many times the values' spread.
ROUGH_PRICE = 3.0
#: This share of the scattered points count as good. Fewer would put the scale at one lucky point.
GOOD_QUANTILE = 0.25
#: An ordered input moves like a real one if so many of its levels lie within one accuracy.
FINE_LEVELS = 3
#: An error counts as jitter, and not as rounding, if it is this many times that of the digits.
ABOVE_ROUNDING = 3.0

# --- The local model ----------------------------------------------------------------------------
#: It holds the points that a quadratic needs and a few more, but no more than this for each input,
POINTS_PER_INPUT = 16
#: and beyond this many only three for each input, since the time grows with the cube of the count.
MOST_POINTS = 220
#: A point is crowded if a nearer one lies within this share of its distance from the centre.
CROWDED = 0.25
#: Under noise it holds this many times more, to average over.
NOISY_POINTS = 12
#: A noisy value counts half if it lies this many times the near values' scatter above the centre.
NOISY_HEIGHT = 8.0
#: Of a vector it keeps the elements nearest to being the worst: so many for each input and so many
#: more, by the pair that gives fewer. No more than one limit for each input can hold an optimum.
ELEMENTS = ((6, 30), (2, 90))
#: The frame is renewed, at most this often, while it changes by more than this factor.
FRAME_ROUNDS, REFRAME = 4, 2.5
#: The most by which one round may stretch a direction against another.
MOST_STRETCH = 100.0
#: Among several terms, one that is foretold to this share of its changes can do no better.
EXACT_ENOUGH = 1e-4
#: With several terms, each input is stretched by this power of its share in their slopes.
SLOPES_POWER = 0.7
#: A frame is also taken from the values alone, where the nearest are missed by the first share of
#: their change, if it stretches one direction against another by more than the second number.
VALLEY_MISS, THIN_VALLEY = 0.1, 8.0
#: Creases are looked for where the nearest values are missed by this share of their change,
CREASE_MISS = 0.04
#: those values lie within this share of the diagonal, and pieces cut the miss by this factor.
CREASE_RADIUS, CREASE_GAIN = 0.06, 0.33
#: In more inputs than this, the points are too few to learn a crease from.
MOST_CREASED = 15
#: A cone's tip is tried this far below the centre, as shares of the nearest rises. It has to gain
#: this much log density, and curvatures this far apart may be the floor of a crease instead.
CONE_HEIGHTS, CONE_HURDLE, THIN_CONE = (0.15, 0.7), 2.0, 300.0
#: A cone is tried where the nearest values are missed by this share of their change.
CONE_MISS = 0.1
#: Jitter that nobody declared is at most this share of a term's usual differences.
MOST_JITTER = 0.02
#: It is also at most the second multiple of the largest change at so many nearest points.
JITTER_POINTS, JITTER_SEEN = 3, 1.5
#: Declared noise is read from at least so many close pairs, and is at most this multiple of that.
NOISE_PAIRS, NOISE_SEEN = 8, 2.0
#: The radii of curvature that an edge may have. The longest that parts the points is taken.
EDGE_RADII = (1.0, 0.1)
#: An input whose effect is below this share of the largest is tested, by steps to these places.
#: They are uneven, so that a symmetry cannot pass for an input that is ignored.
SLIGHT_EFFECT, SCREENED_AT = 0.02, (0.04, 0.97, 0.35, 0.68)
#: Another descent's points are left out within this share of an accuracy, where they crowd.
CROWD_OF_OTHERS = 0.1
#: Models are judged on the nearest points: so many for each input and so many more, without noise
#: and with it. The rest count for this much each.
SCORED, NOISY_SCORED, FAR_SCORE = (3, 4), (8, 8), 0.1
#: A limit counts a quarter in that choice if its usual change is this many times its margin.
LIMIT_REACH = 3.0
#: An input that may be 0 gets a logarithm only below this share of its range.
NEAR_ZERO = 0.1
#: An edge is modelled if it lies within so many trust regions, or within this length.
EDGE_REACH = (3.0, 0.15)

# --- The step -----------------------------------------------------------------------------------
#: The limits of a trust region's half-width.
LARGEST_RADIUS, SMALLEST_RADIUS = 0.4, 1e-9
#: At first it is this share of the distance to the second nearest point.
FIRST_RADIUS = 0.5
#: It is at least the first number. The second stands for that distance if there is no such point.
LEAST_FIRST_RADIUS, LONE_GAP = 0.02, 0.2
#: After a step that gains nothing, the radius shrinks to the step's length, within these shares.
#: In more inputs than the third number it shrinks more slowly, as a model takes longer to mend.
SHRINK = (0.4, 0.8, 3)
#: A gain keeps the first share of the radius at least. A failure leaves the second share of the
#: step's length, and the third is the power of the number of inputs by which shrinking slows.
KEPT_RADIUS, FAILED_LENGTH, SLOWING = 0.6, 0.7, 0.7
#: In the step, a broken limit costs this many times the objective's slope.
PENALTY = 300.0
#: The merit function charges this many times a limit's multiplier, which makes it exact.
PRICE = 1.5
#: A step aims inside each limit by this many of the model's standard errors.
MARGIN = 0.7
#: A margin is at most this share of the step's length. At an edge and under noise it is cut to this
#: share too, since a point on the wrong side tells as much there.
MARGIN_SHARE = 0.3
#: The last step back inside the limits has this share of the length of a step for gain.
RESTORING = 0.25
#: The descent goes on while the model foresees this share of the value's tolerance.
WORTH_A_STEP = 0.3
#: It goes on for this share instead if the trust region cuts the step short, and in many inputs.
WORTH_A_SHORT_STEP = 0.1
#: One point in so many may repeat the way that a descent has come over so many points, and so many
#: for each input, or over twice that.
STRIDE_EVERY, STRIDE_OVER = 3, (8, 0.25)
#: That way must be the first multiple of the model's own step. It gives way by the second share.
STRIDE_RATIO, STRIDE_GIVE = 3.0, 0.2
#: The first points about a start lie at most this far from it.
FIRST_SPREAD = 0.1
#: Unit steps span a direction if their squares along it add up to this much.
SPANNED = 0.02
#: After failed steps, a slope is renewed unless points within so many radii give it.
SLOPE_REACH = 3.0
#: A limit without a multiplier costs this share of the objective's slope, so that it costs too.
IDLE_PRICE = 0.3
#: Margins may cost half the gain, and this share of the tolerance to reach a feasible point.
FEASIBLE_COST = 0.2
#: Values within this share of the tolerance tie. Noisy ones do so within the second share more.
TIE, NOISY_TIE = 0.05, 0.15
#: The model may overrule an evaluated value by this many times its noise.
OVERRULED = 5.0
#: The way to a better point is looked at for a hill at these shares of its length.
HILL_SHARES = (0.0, 0.15, 0.4, 0.7)

# --- The certificate ----------------------------------------------------------------------------
#: A looser `tolerance` would let a point on a slope pass for an optimum.
LOOSEST_TOLERANCE = 0.005
#: The default tolerance of the value is this share of what a limit costs over one accuracy,
LIMIT_SHARE = 0.02
#: this share in many inputs, where a finer one would take more steps than anyone has,
MANY_SHARE = 0.1
#: and this share at an edge, where each evaluation tells only its side.
EDGE_SHARE = 0.25
#: Along a fit's valley it is at least this share of one residual's variance.
SCATTER_SHARE = 0.02
#: A curvature below this share of the largest does not tighten that tolerance further.
LEAST_CURVATURE = 1e-8
#: What the curvatures and limits give is at most the first share of the value or, if that is more,
#: the second share of how far the best quarter of the scattered points lie above the least.
RELATIVE_TOLERANCE, GOOD_SHARE = 2e-3, 1e-5
#: After so many times the effort for the place, it widens to such a share of its widest. That is
#: as above, but at most the last share of that height.
WIDENING, WIDEST_SHARE = ((2.0, 0.1), (3.5, 1.0)), 3e-3
#: The tolerance is at least this many errors of a value: one printed digit. Noise can be averaged.
DIGIT, NOISE_SHARE = 3.45, 0.5
#: Probes lie where the value has risen by this many tolerances, and by this many of its errors.
RISE, NOISY_RISE = 4.0, 4.0
#: Rays end at this length. A direction that has not risen by then is level.
HORIZON, NOISY_HORIZON = 0.1, 0.3
#: Where a valley bends too much to be followed that far, this length will do in the end.
SHORT_HORIZON = 0.025
#: Equal values make a plateau if their points spread this far in every direction.
PLATEAU_WIDTH = 0.02
#: The model's errors count this many times, in the bound on the gain and in a bracket.
CONFIDENCE = 2.0
#: Probes do not resolve less than this share of the tolerance, so no smaller error is stated.
LEAST_ERROR = 0.2
#: A probe counts as evidence up to this many times its ideal distance.
FARTHEST_PROBE = 6.0
#: The slope across a limit may rest on points within this share of the diagonal.
FARTHEST_RELEASE = 0.025
#: The nearest values must be foretold to this share of their rise; to the second if they are many.
FORETOLD, FORETOLD_IF_MANY = 0.15, 0.35
#: In random directions among k axes, the rise must be known to the first share of itself, over k;
#: to the second if one curvature is below the share `SOFTER` of the usual one.
HIDDEN_VALLEY, SOFTER = (0.6, 0.25), 0.35
#: With few axes it must still be known to this share, since a few points then cost little.
MOST_DOUBT = 0.08
#: Jitter counts only once it shows on points this share of a probe, and of the accuracy, apart.
JITTER_STEP = 0.05
#: A point lies on a ray's side if this share of its distance is along the ray.
ALONG_THE_RAY = 0.4
#: Among k axes that share is also this much over k, or one line of points would serve all sides.
FEW_AXES = 1.1
#: In a valley it may lie as near as the first share of a probe's length, since the floor is hard to
#: hit from afar. It may lie off the floor by the second share of its distance, or the third if the
#: valley is level.
NEAREST_IN_A_VALLEY, OFF_FLOOR, OFF_LEVEL_FLOOR = 0.4, 0.7, 1.5
#: A limit holds weakly if the rise of a probe off it takes this share of an accuracy.
WEAKLY_HELD = 0.3
#: Where the place is loose, a probe goes out to this share of how far it may be off, but to no more
#: than so many of its usual lengths.
LOOSE_PROBE = (0.3, 3.0)
#: A probe goes to where this share of the tolerance is in doubt. Under noise, rays take turns if
#: they hold this share of the largest doubt.
IN_DOUBT = 0.3
#: It goes no farther than where the model's error is this many times the rise that it should show.
OUTGROWN = 4.0
#: A probe repeats a point that lies within this share of its length.
REPEATED_PROBE = 0.1
#: A value is not missed if it lies within this many times its noise.
WITHIN_NOISE = 2.5
#: Probes for a hidden valley, and for the place, go out this many times the length in question.
BEYOND = 1.5
#: A corner's diagonal, and each of its edges, is tried by a step with at least this cosine to it.
DIAGONAL_COSINE, EDGE_COSINE = 0.9, 0.99
#: Its rises show a crease if a plane misses them by the first share. Their rate then changes with
#: the direction by at most the second multiple of the steepest.
CORNER_MISS, CORNER_RATE = 0.3, 1.5
#: A level direction is bent if it leaves its line by this share of its length.
BENT = 0.01
#: Parts of a unit direction below this come from the model's errors.
SLIGHT_PART = 0.004

# --- Regions and the list -----------------------------------------------------------------------
#: Once the value is bounded, pinning the place gets so many evaluations, and so many an input.
PLACE_EFFORT = (6, 3)
#: A fit is also placed to this share of its standard errors.
FIT_SHARE = 0.05
#: Each step doubles a root's digits, so it is placed to this share of the accuracy.
ROOT_SHARE = 0.02
#: Under noise the place is asked for only to this share of the diagonal.
NOISY_ACCURACY = 0.015
#: A noisy entry, or one at an edge, gets points until its bound is this share of the tolerance.
SHARP = 0.5
#: It gets none once this share of the budget, or of its region's patience, is spent.
SHARPENED_UNTIL = 0.6
#: Beyond this many inputs no place is pinned down, and an entry is confirmed by its value alone.
MOST_PINNED = MANY
#: One fit of the model serves this many probes for each input there, and under noise this many
#: for each point that the region has had.
PROBES_A_FIT = 0.1
#: There, a new descent takes its first slopes from points within this distance.
OWN_SLOPES = 1.0
#: There, so many evaluations an input must have gained less than this share of the tolerance.
QUIET, QUIET_GAIN = 1.5, 0.2
#: A region is left after so many evaluations without a gain, and so many for each input.
PATIENCE = (15, 10)
#: It gets this many times more on a crease, at an edge and under noise, where gains come slowly.
HIDDEN_PATIENCE = 2.5
#: It gets this share of them if its model shows no feasible point.
INFEASIBLE_PATIENCE = 0.3
#: Entries this many accuracies apart, or within each other's errors, are one.
TOUCHING = 3.0
#: A candidate is shown if its minimum seems to lie within this share of the diagonal.
PLAUSIBLE = 0.05
#: Pieces of a bent level set are apart if no chain of its points has gaps below this.
LEVEL_GAP = 0.25
#: A level valley is accepted at the short length after this many times the effort for the place.
VALLEY_EFFORT = 1.5
#: Under noise a direction is soft if the place is off by this many times what is asked.
NOISY_SOFT = 5.0
#: Other levels are compared once a descent is within so many accuracies of its end.
LEVELS_FROM = 10.0
#: A soft direction may leave its line by this share of the distance along it, and a level one by
#: this share of that.
SOFT_BEND, LEVEL_BEND = 0.2, 0.1
#: The message remarks on errors of the values that are this many times the basin's own tolerance.
COARSE = 10.0

# --- Two objectives -----------------------------------------------------------------------------
#: A design is on a curve if no step gains this share of the best front's extent in both objectives.
CURVE_TOLERANCE = 3e-3
#: Between certified designs, one also counts if the most that it may gain is this many times that.
NEARLY = 2.6
#: Two are on the same one if they lie within the first share of the diagonal, and on the way
#: between them no objective rises by the second share of that extent above both.
CURVE_GAP, CURVE_HILL = 0.5, 0.05
#: If one of them has a nearer neighbour on that side, they must lie within this share.
BRANCH_GAP = 0.1
