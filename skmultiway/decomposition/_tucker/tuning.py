"""The tuned constants of the Tucker solvers. The large case is Indian Pines, in the benchmark."""

# Starts
RANDOM_STARTS = 4  # that n_init="auto" may add; enough for every best known fit under ten seeds
MASKED_STARTS = 15  # with zeros in the core, each order of the components has minima of its own
PROMPT_SWEEPS = 4  # a projection that converges this fast has shown no sign of other minima
TRIAL_SWEEPS = 60  # the same for alternating least squares
# Where cells are missing in blocks, zeros in their place mislead a higher-order SVD, and one of
# the fullest fibres does not; but those may be few. So fibres are weighted by several powers.
EMPHASES = (32, 8, 0)
FEW_OBSERVED = 0.3  # with a smaller share of the cells, a PARAFAC fit is a start too
SPARE_DIRECTIONS = 6  # in a sketch, as Halko et al. advise

# Sizes, in cells
LARGE = 2**19  # from here on, passes over the data are what a fit costs
FEW = 2**18  # an intermediate result this small is always kept
MOST_KEPT = 2**22  # and one up to this size if it is small beside the data

# Leading eigenvectors
LONGEST_GRAM = 512  # beyond this side, a few subspace steps cost less than a Gram matrix
KRYLOV_DEPTH = 3
WORTH_KRYLOV = 100  # levels; on more, steps from the last basis cost less than an eigenproblem
INNER_SWEEPS = 8  # over a small projection, for each pass over a large array
INNER_TOLS = 10  # they end at this gain, in tol

# Alternating least squares
LARGEST_EXACT_CORE = 400  # unknowns in one system of equations
SUMMARY_SHARE = 1 / 3  # of the data's size, above which passes are repeated in place of a summary
MOST_GRAM_CELLS = 2**23
GRADIENT_STEPS = 40  # for a larger core that is non-negative or has zeros
CRAWL = (6, 0.1)  # gains that take more than 6 sweeps to fall to a tenth
CRAWL_TOLS = {True: 100, False: 1e4}  # what they must gain, in tol, by whether any axes are held
