# The mirror of _optimize/anderson.py and of `iterate` in _optimize/iteration.py.

cdef enum:
    MEMORY = 5


@cython.final
cdef class Anderson:
    """Extrapolates the columns of a point from ``first`` on."""

    cdef:
        index first, count
        double[:, ::1] result_changes, step_changes  # (MEMORY, entries)
        double[::1] result, step, leap
        double[:, :, :] gram
        double[:, ::1] rhs, weights
        index[::1] only
        LevelSolver solver

    def __init__(self, index n_rows, index n_columns, index first):
        size = n_rows * (n_columns - first)
        self.first = first
        self.result_changes, self.step_changes = np.empty((MEMORY, size)), np.empty((MEMORY, size))
        self.result, self.step, self.leap = np.zeros(size), np.zeros(size), np.empty(size)
        self.gram = np.empty((1, MEMORY, MEMORY))
        self.rhs, self.weights = np.empty((MEMORY, 1)), np.empty((MEMORY, 1))
        self.only, self.solver = np.zeros(1, dtype=np.intp), LevelSolver(MEMORY, 1)

    cdef int record(self, const double[:, ::1] before, const double[:, ::1] after) except -1 nogil:
        """Take note of a sweep. ``count`` is -1 before the first, and 0 to forget all others."""
        cdef index slot = max(self.count, 0) % MEMORY, row, column, entry, other
        cdef index width = before.shape[1] - self.first, size = self.step.shape[0]
        cdef double value
        for row in range(before.shape[0]):
            for column in range(width):
                entry, value = row * width + column, after[row, self.first + column]
                self.result_changes[slot, entry] = value - self.result[entry]
                self.result[entry] = value
            for column in range(width):
                entry = row * width + column
                value = after[row, self.first + column] - before[row, self.first + column]
                self.step_changes[slot, entry] = value - self.step[entry]
                self.step[entry] = value
        self.count += 1
        for other in range(min(self.count, <index>MEMORY)):
            value = dot(&self.step_changes[slot, 0], &self.step_changes[other, 0], size)
            self.gram[0, slot, other] = self.gram[0, other, slot] = value
        return 0

    cdef int extrapolate(self, double[:, ::1] point, double trust) except -1 nogil:
        """Add ``trust`` times the predicted leap to the point."""
        cdef index used = min(self.count, <index>MEMORY), size = self.step.shape[0]
        cdef index width = point.shape[1] - self.first, row, column
        for row in range(MEMORY):
            self.rhs[row, 0] = self.weights[row, 0] = 0
            for column in range(MEMORY if row >= used else 0):
                self.gram[0, row, column] = self.gram[0, column, row] = 0
        matrix_times(&self.step_changes[0, 0], used, size, &self.step[0], &self.rhs[0, 0])
        self.solver.solve(self.gram, self.only, self.rhs, self.weights, False)
        times_matrix(&self.weights[0, 0], &self.result_changes[0, 0], used, size, &self.leap[0])
        if dot(&self.leap[0], &self.step[0], size) < 0:
            trust = -trust
        for row in range(point.shape[0]):
            for column in range(width):
                point[row, self.first + column] += trust * self.leap[row * width + column]
        return 0


cdef int copy(const double[:, ::1] source, double[:, ::1] target) except -1 nogil:
    cdef index row, column
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]
    return 0


cdef class Iteration:
    """The accelerated iteration of a model, which a subclass gives by its ``sweep``."""

    cdef:
        Anderson anderson
        double[:, ::1] trial, swept
        double tol, resolution, steep, allowance, floor
        double last_gain, trust  # as the last call left them

    def __init__(self, n_rows, n_columns, first_mixed, thresholds):
        self.anderson = Anderson(n_rows, n_columns, first_mixed)
        self.trial, self.swept = np.empty((n_rows, n_columns)), np.empty((n_rows, n_columns))
        self.tol, self.resolution, self.steep, self.allowance, self.floor = thresholds

    cdef double sweep(self, double[:, ::1] point) except? -1 nogil:
        """Update the point in place, and return its loss."""
        raise NotImplementedError

    def iterate(self, double[:, ::1] point, double best, double[::1] losses, bint resume=False):
        """Improve a point whose loss is ``best``, in place, until ``losses`` is full.

        Return the number of sweeps, and whether they converged. They also end before a loss under
        ``floor``, which only the residuals can measure. With ``resume``, the sweeps go on as if the
        last call, on the same point, had not ended.
        """
        cdef:
            index done = 0
            double loss, gain, small, last_gain = INFINITY, trust = 1
            bint plain = True, converged = False
        with nogil:
            if resume:
                last_gain, trust, plain = self.last_gain, self.trust, self.anderson.count == 0
            else:
                self.anderson.count = -1
                copy(point, self.trial)
            while done < losses.shape[0] and not converged:
                copy(self.trial, self.swept)
                loss = self.sweep(self.swept)
                if loss < self.floor:
                    break
                self.anderson.record(self.trial, self.swept)
                gain = best - loss
                if gain >= 0:
                    small = self.tol * loss + self.resolution
                    converged = (
                        loss <= self.resolution
                        or max(gain, last_gain) <= small
                        or (gain <= self.allowance * small and gain < self.steep * last_gain < INFINITY)
                    )
                    copy(self.swept, point)
                    best, last_gain, trust = loss, gain, min(1.0, 2 * trust)
                else:
                    small = self.tol * best + self.resolution
                    converged = plain or (-gain <= self.resolution and last_gain <= small)
                    self.anderson.count, trust = 0, trust / 4
                losses[done] = best
                done += 1
                copy(point, self.trial)
                plain = self.anderson.count == 0
                if not (plain or converged):
                    self.anderson.extrapolate(self.trial, trust)
        self.last_gain, self.trust = last_gain, trust
        return done, converged
