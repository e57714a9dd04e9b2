"""The tuned constants of the PARAFAC solver. The cases are those of benchmarks/speed.py."""

# Starts
AUTO_STARTS = 16  # enough for every best known fit under ten seeds (benchmarks/reliability.py)
FEW_OBSERVED = 0.3  # with a smaller share of the cells, starts begin under a ridge
FADING_RIDGE = (0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5)  # times the mean weight
FADING_SWEEPS = 10  # under each of them
# If the starts disagree, the best run is tried again with these of its components drawn anew,
# counted from the one that adds least. A weak component has many minima, and the rest few.
EXCHANGED = (0, 0, 0, 0, 1, 1, 2, 3)
GENERATIONS = 3  # as long as that helps
POOR_FIT = 0.05  # with a larger unexplained share, the largest cells are tried as components
REVIVALS = 2  # times that a run's components of size zero get new loadings

# Compression
WORTH_COMPRESSING = 2**13  # cells; below this it takes longer than it saves
SPARE_DIRECTIONS = 6  # per mode, so that weak components survive it
COMPRESSED_TOL = 1e-8  # finer differences are lost in the return to the array
SUBSAMPLE_CELLS = 2**20  # where masks differ too much to compress, an eighth of the samples at most
CLOSE = 1.2  # a run within this factor of the best compressed loss may be the best on the array
TRIAL_SWEEPS = 2  # on the array, to compare those runs
MOST_FINISHED = 4

# The direct decomposition as a start, with missing cells
FILL_TOL = 1e-3
FILL_SWEEPS = 15

# Where the work is done
SMALL_ARRAY = 2**20  # cells; up to here, the compiled sweep on one thread beats a threaded BLAS
MOST_COMPILED_WORK = 2**27  # operations of a sweep, which an interrupt must wait for
SWEEP_WORK = 1e5  # operations that take as long as the calls within a compiled sweep
LEVEL_WORK = 100  # operations per level and component, beside those that the formulas count
CALL_WORK = 3e6  # the same for the Python calls of a sweep in NumPy
STEP_CALLS = 7  # a Levenberg-Marquardt step has this many times those calls

# Levenberg-Marquardt steps
LM_NUMBERS = 2**26  # the most entries of V'V that they may hold
LM_COPIES = 4.0  # of that matrix, while a step is solved
DEAREST_STEP = 50  # sweeps; with more for its system of equations, sweeps alone end sooner
TURN = (30, 400)  # sweeps between decisions; within these, as many as the next line says
TURN_IN_STEPS = 2  # sweeps go on for the price of this many steps, since most never need any
STALL = (7, 0.1)  # sweeps stall if their gains take more than 7 to fall to a tenth
WINDOW = 20  # steps between decisions, and iterations over which a gain is judged
FIRST_DAMPING = 1e-3
UNDAMPED = 1e-8
DAMPING_RANGE = (1e-12, 1e4)

# Divergence
CRAWL = 1e-4  # the share of the loss that a window gains, at most, in a run that diverges
CANCELLATION = 0.01  # the smallest eigenvalue of the triple cosines, if components cancel
RUNAWAY = 3  # the size of a component that grows in missing cells, relative to the data's

# The weight on missing cells (benchmarks/hidden_components.py)
LARGEST_WEIGHT = 0.03  # more would bend spectra where a band of missing cells crosses a peak
TRIAL_WEIGHT = 0.1  # of the unexplained share
LARGEST_TURN = 0.05  # radians; a spike that spoils a spectrum turns it by 0.15 or more
