"""Every tuned number of the local search and the certificate, with its reason.

Lengths are in the unit cube. d is the number of inputs. The *accuracy* is the user's `tolerance`
as such a length.
"""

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
#: The radii of curvature that an edge may have. The longest that parts the points is taken.
EDGE_RADII = (1.0, 0.1)
#: An input whose effect is below this share of the largest is tested, by steps to these places.
#: They are uneven, so that a symmetry cannot pass for an input that is ignored.
SLIGHT_EFFECT, SCREENED_AT = 0.02, (0.04, 0.97, 0.35, 0.68)

# --- The step -----------------------------------------------------------------------------------
#: The limits of a trust region's half-width.
LARGEST_RADIUS, SMALLEST_RADIUS = 0.4, 1e-9
#: At first it is this share of the distance to the second nearest point.
FIRST_RADIUS = 0.5
#: After a step that gains nothing, the radius shrinks to the step's length, within these shares.
#: In more inputs than the third number it shrinks more slowly, as a model takes longer to mend.
SHRINK = (0.4, 0.8, 3)
#: In the step, a broken limit costs this many times the objective's slope.
PENALTY = 300.0
#: The merit function charges this many times a limit's multiplier, which makes it exact.
PRICE = 1.5
#: A step aims inside each limit by this many of the model's standard errors.
MARGIN = 0.7
#: The descent goes on while the model foresees this share of the value's tolerance.
WORTH_A_STEP = 0.3

# --- The certificate ----------------------------------------------------------------------------
#: A looser `tolerance` would let a point on a slope pass for an optimum.
LOOSEST_TOLERANCE = 0.005
#: The default tolerance of the value is this share of what a limit costs over one accuracy,
LIMIT_SHARE = 0.02
#: and this share at an edge, where each evaluation tells only its side.
EDGE_SHARE = 0.25
#: A curvature below this share of the largest does not tighten that tolerance further.
LEAST_CURVATURE = 1e-8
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
#: Jitter counts only once it shows on points this share of its own radius apart.
JITTER_STEP = 0.05

# --- Regions and the list -----------------------------------------------------------------------
#: Once the value is bounded, pinning the place gets so many evaluations, and so many an input.
PLACE_EFFORT = (6, 3)
#: A fit is also placed to this share of its standard errors.
FIT_SHARE = 0.05
#: Each step doubles a root's digits, so it is placed to this share of the accuracy.
ROOT_SHARE = 0.02
#: Under noise the place is asked for only to this share of the diagonal.
NOISY_ACCURACY = 0.015
#: Beyond this many inputs it gets none, and an entry is confirmed by its value alone.
MOST_PINNED = 24
#: A region is left after so many evaluations without a gain, and so many for each input.
PATIENCE = (15, 10)
#: Entries this many accuracies apart, or within each other's errors, are one.
TOUCHING = 3.0
#: A candidate is shown if its minimum seems to lie within this share of the diagonal.
PLAUSIBLE = 0.05
#: Pieces of a bent level set are apart if no chain of its points has gaps below this.
LEVEL_GAP = 0.25

# --- Two objectives -----------------------------------------------------------------------------
#: A design is on a curve if no step gains this share of the best front's extent in both objectives.
CURVE_TOLERANCE = 3e-3
#: Two are on the same one if they lie within the first share of the diagonal, and on the way
#: between them no objective rises by the second share of that extent above both.
CURVE_GAP, CURVE_HILL = 0.5, 0.05
