"""The tuned constants of robust PARAFAC. The cases are those of benchmarks/robust_study.py."""

# Cells
CELL_LIMIT = 4.0  # standard deviations; normal noise passes it in 1 of 16,000 cells
FEW_CELLS = 12  # with n cells, Student's t widens that limit by about this over n
STRICT_LIMIT = 2.0  # at first, since bad cells draw a fit their way and inflate its noise
STRICT_STEPS = 3
ROUNDING = 1e-6  # a residual below this share of the signal is none, also in float32
SCORE_STEPS = 12  # of reweighting, at most, for the scores of a sample
UNSETTLED = 0.05  # their last change, relative; a cell on the limit may go in and out for ever
FORGIVEN_CELLS = 0.05  # the share of a sample that may be outlying without raising its distance

# Samples
RESIDUAL_QUANTILE = 0.995  # with the usual 0.975, one clean array in ten loses 2 of 20 samples
SCORE_QUANTILE = 0.99
LEAST_SPREAD = 0.08  # of log distances, so that a fifth more noise never makes an outlier
STRONG_SPREAD = 0.5  # the share of the spread that a sample which would dominate the fit may have
N_KNEES = 100  # sizes that are tried as the one from which residuals grow with the sample
KNEE_PRICE = 4.0  # in squared standard deviations, as for any further parameter
JITTER = 1e-4  # standard deviations; it keeps the subsets of MinCovDet from being singular

# The start
BULK = 0.9  # the quantile of a sample's absolute cells that measures its size
SUBSETS = 40  # random ones; with 25% outliers, one of them is clean at 98% up to 8 components
SUBSET_STEPS = 3
SPARE_DIRECTIONS = 20  # beside the components, in which those subsets are compared
BEYOND_SUPPORT = 0.05  # the say of the worst samples: enough to keep a rare component in a tie
START_TOL = 1e-6
FIRST_LIMITS = (STRICT_LIMIT,) * 3 + (CELL_LIMIT,)  # of the rounds in which all samples are fitted
MASKED_STARTS = 2  # with false zeros masked, the array cannot be compressed and starts are slow
SUBSPACE_STARTS = 2
WORTH_CHANGING = 0.95  # of the residuals; in a tie, least squares is kept
WORTH_RESTARTING = 0.7  # of the residuals; a subspace always fits a little better than PARAFAC

# Rounds of flagging and fitting
MOST_ROUNDS = 30
ROUND_SWEEPS = 6
SETTLED = 1e-3  # the share of the cells that may still change sides in the last round
