"""The tuned constants of the PARAFAC2 solver."""

# Starts
AUTO_STARTS = (3, 12)  # the first, if they all meet near the bilinear loss; or else the second
LEAST_EIGENVALUE = 1e-3  # of the profiles' correlations in a start, so that none is lost
# Unless the starts agree on a loss within this factor of that of a bilinear model, the best run is
NEAR_BILINEAR = 2.0
EXCHANGED = 3  # tried again with each of so many weak spectra drawn anew,
GENERATIONS = 4  # up to this many times.

# Compression
SPARE_DIRECTIONS = 6  # in mode 2, so that weak components survive it
COMPRESSED_TOL = 1e-7  # finer differences are lost in the return to the array
ROTATION_WORK = 500  # operations that take as long as the roots and divisions of a plane rotation
LEAST_SCORE = 1e-7  # relative to the largest of its sample; far above rounding

# Signs. Profiles that hardly overlap fit about as well with scores of opposite signs, so a score
# goes against the others of its sample only if that gains this share of its square, or else
# that share of the sample's loss. The first asks for a cosine of 0.22 between two profiles.
DISCORD_PRICE = 0.2
DECISIVE_GAIN = 0.75
TRIAL_STEPS = 3  # by which a change of sign is judged
SIGN_ROUNDS = 4

# New samples
SETTLED = 1e-9  # the change of a sample's scores in one step, relative to the largest
MOST_STEPS = 500
MOST_BOUND_STEPS = 2000  # for non-negative profiles, which settle more slowly
UNSETTLED = 1e-5  # with a larger change after the last step, a percent may still be to come

# The first values of missing cells
FILL_SWEEPS = 10
FILL_RIDGE = 1e-3  # so that a row with few cells stays small

# Non-negative profiles: the weight of the bound, beside 1 for the data, in each step
FIRST_PENALTY, PENALTY_GROWTH, MOST_PENALTY = 0.1, 1.04, 1e3
FEASIBLE = (1e-5, 1e-3)  # the negative part of a sample's largest unit profile, and of any
LEAST_WEIGHT = 1e-6  # of a profile's penalty, relative to the largest of its sample
