# The mirror of _linalg/solves.py: one small least-squares problem per level.

cdef enum:
    LANES = 8  # levels that are solved side by side, in loops that the compiler vectorises
    FULL_EXCHANGES = 3

cdef enum:  # the working vectors of each lane
    FREE, INVERSE, ROW, SOLUTION, VIOLATION

cdef double DAMPING = 1e-11
cdef double TINY = 1e-200


@cython.final
cdef class LevelSolver:
    """Solves by LDL' decompositions, and meets bounds by block principal pivoting."""

    cdef:
        index size
        double[:, :, ::1] system, lower  # (size + 1, size, LANES): the last row is the right side
        double[:, :, ::1] vectors  # (5, size, LANES)
        double[:, ::1] guess, free  # (size, levels)
        index[:, ::1] queue  # (3, levels): those left, and for each its fewest errors and chances
        index loaded[LANES]  # the Gram matrix in each lane

    def __init__(self, index size, index n_levels):
        self.size = size
        self.system, self.lower = np.empty((size + 1, size, LANES)), np.empty((size + 1, size, LANES))
        self.vectors = np.zeros((5, size, LANES))
        self.guess, self.free = np.empty((size, n_levels)), np.empty((size, n_levels))
        self.queue = np.empty((3, n_levels), dtype=np.intp)

    def __call__(self, const double[:, :, :] grams, const index[::1] gram_of,
                 const double[:, ::1] rhs, double[:, ::1] factor, bint nonnegative):
        with nogil:
            self.solve(grams, gram_of, rhs, factor, nonnegative)

    cdef int solve(self, const double[:, :, :] grams, const index[::1] gram_of,
                   const double[:, ::1] rhs, double[:, ::1] factor, bint nonnegative) except -1 nogil:
        """Replace each column of ``factor`` by the solution that is nearest to it."""
        cdef index n_left = factor.shape[1], n_again, attempt, batch, lane, level, i
        cdef index levels[LANES]
        if grams.shape[0] == 1 and not nonnegative:
            return self.solve_shared(grams, rhs, factor)
        for i in range(self.size):
            for level in range(n_left):
                self.free[i, level] = 0.0 if nonnegative and factor[i, level] <= 0 else 1.0
                self.guess[i, level] = self.free[i, level] * factor[i, level]
        for level in range(n_left):
            self.queue[0, level], self.queue[1, level] = level, self.size + 1
        for lane in range(LANES):
            self.loaded[lane] = -1
        for attempt in range(20 * self.size + 20):
            n_again = 0
            for batch in range((n_left + LANES - 1) // LANES):
                for lane in range(LANES):  # spare lanes repeat the last level
                    levels[lane] = self.queue[0, min(batch * LANES + lane, n_left - 1)]
                self.factorize(0 if self.load(grams, gram_of, rhs, levels) else self.size)
                self.substitute(nonnegative)
                for lane in range(min(<index>LANES, n_left - batch * LANES)):
                    level = levels[lane]
                    for i in range(self.size):
                        factor[i, level] = self.vectors[SOLUTION, i, lane]
                    if nonnegative and self.exchange(lane, level):
                        for i in range(self.size):
                            factor[i, level] = max(factor[i, level], 0.0)
                        self.queue[0, n_again] = level
                        n_again += 1
            n_left = n_again
            if n_left == 0:
                break
        return 0

    cdef int solve_shared(self, const double[:, :, :] grams, const double[:, ::1] rhs,
                          double[:, ::1] factor) except -1 nogil:
        """Solve without bounds for one Gram matrix: decompose it once, and substitute row by row."""
        cdef index i, j, k, level, n_levels = factor.shape[1]
        cdef double value
        for i in range(self.size):
            for j in range(i + 1):
                value = grams[0, i, j] if j < i else grams[0, i, i] * (1 + DAMPING) + TINY
                for k in range(j):
                    value -= self.vectors[ROW, k, 0] * self.lower[j, k, 0]
                if j < i:
                    self.vectors[ROW, j, 0] = value
                    self.lower[i, j, 0] = value * self.vectors[INVERSE, j, 0]
            self.vectors[INVERSE, i, 0] = 1 / max(value, 0.1 * (DAMPING * grams[0, i, i] + TINY))
            value = DAMPING * grams[0, i, i] + TINY
            for level in range(n_levels):
                factor[i, level] = rhs[i, level] + value * factor[i, level]
            for k in range(i):
                value = self.lower[i, k, 0]
                for level in range(n_levels):
                    factor[i, level] -= value * factor[k, level]
        for i in range(self.size - 1, -1, -1):
            value = self.vectors[INVERSE, i, 0]
            for level in range(n_levels):
                factor[i, level] *= value
            for k in range(i + 1, self.size):
                value = self.lower[k, i, 0]
                for level in range(n_levels):
                    factor[i, level] -= value * factor[k, level]
        return 0

    cdef int load(self, const double[:, :, :] grams, const index[::1] gram_of,
                  const double[:, ::1] rhs, index* levels) except -1 nogil:
        """Put damped systems into the lanes, and tell whether a matrix or a free set is new."""
        cdef index lane, level, which, i, j
        cdef bint changed = False
        cdef double damping
        for lane in range(LANES):
            level = levels[lane]
            which = gram_of[level]
            if which != self.loaded[lane]:
                self.loaded[lane], changed = which, True
                for i in range(self.size):
                    for j in range(i):
                        self.system[i, j, lane] = grams[which, i, j]
                    self.system[i, i, lane] = grams[which, i, i] * (1 + DAMPING) + TINY
            for i in range(self.size):
                damping = DAMPING * grams[which, i, i] + TINY
                self.system[self.size, i, lane] = rhs[i, level] + damping * self.guess[i, level]
                changed |= self.vectors[FREE, i, lane] != self.free[i, level]
                self.vectors[FREE, i, lane] = self.free[i, level]
        return changed

    cdef int factorize(self, index first_row) except -1 nogil:
        """Decompose from this row on. An entry that is not free gets an inverse pivot of 0."""
        cdef index i, j, k, lane
        cdef double total[LANES]
        for i in range(first_row, self.size + 1):
            for j in range(min(i + 1, self.size)):
                for lane in range(LANES):
                    total[lane] = self.system[i, j, lane]
                for k in range(j):
                    for lane in range(LANES):
                        total[lane] -= self.vectors[ROW, k, lane] * self.lower[j, k, lane]
                if j < i:
                    for lane in range(LANES):
                        self.vectors[ROW, j, lane] = total[lane]
                    for lane in range(LANES):
                        total[lane] *= self.vectors[INVERSE, j, lane]
                    for lane in range(LANES):
                        self.lower[i, j, lane] = total[lane]
                else:
                    for lane in range(LANES):  # rounding must not make a pivot negative
                        total[lane] = max(total[lane], 0.1 * DAMPING * self.system[i, i, lane])
                        total[lane] = self.vectors[FREE, i, lane] / total[lane]
                    for lane in range(LANES):
                        self.vectors[INVERSE, i, lane] = total[lane]
        return 0

    cdef int substitute(self, bint nonnegative) except -1 nogil:
        """Find the solutions and, for bounds, by how much each entry violates its condition."""
        cdef index i, k, lane
        cdef double total[LANES]
        for i in range(self.size - 1, -1, -1):
            for lane in range(LANES):
                total[lane] = self.lower[self.size, i, lane]
            for k in range(i + 1, self.size):
                for lane in range(LANES):
                    total[lane] -= self.lower[k, i, lane] * self.vectors[SOLUTION, k, lane]
            for lane in range(LANES):
                self.vectors[SOLUTION, i, lane] = total[lane]
        for i in range(self.size if nonnegative else 0):
            for lane in range(LANES):  # a gradient at the level of rounding would start a cycle
                total[lane] = self.system[self.size, i, lane]
                total[lane] -= 1e-13 * fabs(total[lane])
            for k in range(self.size):
                for lane in range(LANES):
                    total[lane] -= (
                        self.system[max(i, k), min(i, k), lane] * self.vectors[SOLUTION, k, lane]
                    )
            for lane in range(LANES):
                total[lane] *= 1 - self.vectors[FREE, i, lane]
                total[lane] -= self.vectors[SOLUTION, i, lane]
            for lane in range(LANES):
                self.vectors[VIOLATION, i, lane] = total[lane]
        return 0

    cdef int exchange(self, index lane, index level) except -1 nogil:
        """Free or bind the entries that violate their condition; tell whether there are any."""
        cdef index i, n_wrong = 0
        for i in range(self.size):
            n_wrong += self.vectors[VIOLATION, i, lane] > 0
        if n_wrong == 0:
            return False
        self.queue[2, level] -= 1
        if n_wrong < self.queue[1, level]:
            self.queue[1, level], self.queue[2, level] = n_wrong, FULL_EXCHANGES
        for i in range(self.size - 1, -1, -1):
            if self.vectors[VIOLATION, i, lane] > 0:
                self.free[i, level] = 1 - self.free[i, level]
                if self.queue[2, level] < 0:  # exchanging one entry at a time is sure to end
                    break
        return True
