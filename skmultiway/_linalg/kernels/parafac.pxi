# The mirror of `ParafacProblem.sweep`, for an array in memory with free or non-negative modes.
#
# Levels with the same weights in all their cells form a class, and share a Gram matrix. The table
# of weights has one entry for each combination of classes, and so just one for a complete array.


@cython.final
cdef class ParafacIteration(Iteration):
    cdef:
        DimensionTree values, weights
        LevelSolver solver
        index size, n_modes
        const index[::1] starts, class_of, nonnegative
        const double[:, ::1] bases  # the modes' bases side by side, padded with rows of zeros
        double sum_of_squares, ridge
        double[:, ::1] rhs, reduced_rhs, pairs, square, squared_lengths
        double[:, :, ::1] grams

    def __init__(self, values, weights, starts, class_of, bases, nonnegative, n_components,
                 sum_of_squares, ridge, thresholds):
        cdef index size = n_components, n_pairs = size * (size + 1) // 2, longest = 0, classes = 0
        cdef index mode
        self.values, self.weights = DimensionTree(*values, size), DimensionTree(*weights, n_pairs)
        self.size, self.n_modes, self.starts = size, len(nonnegative), starts
        self.class_of, self.bases, self.nonnegative = class_of, bases, nonnegative
        self.sum_of_squares, self.ridge = sum_of_squares, ridge
        for mode in range(self.n_modes):
            longest = max(longest, self.starts[mode + 1] - self.starts[mode])
            classes = max(classes, self.weights.starts[mode + 1] - self.weights.starts[mode])
        self.solver = LevelSolver(size, longest)
        self.rhs, self.reduced_rhs = np.empty((size, longest)), np.empty((size, longest))
        self.pairs, self.grams = np.empty((n_pairs, classes)), np.empty((classes, size, size))
        self.square, self.squared_lengths = np.empty((size, size)), np.empty((self.n_modes, size))
        Iteration.__init__(self, size, starts[self.n_modes], starts[1], thresholds)

    cdef double sweep(self, double[:, ::1] point) except? -1 nogil:
        cdef index mode, start = 0, end = 0, width
        cdef double loss
        for mode in range(1, self.n_modes):
            self.take_factor(point, mode)
        for mode in range(self.n_modes):
            start, end = self.starts[mode], self.starts[mode + 1]
            width = self.values.starts[mode + 1] - self.values.starts[mode]
            if width == end - start:
                self.values.contract(mode, self.rhs)
            else:
                self.values.contract(mode, self.reduced_rhs)
                multiply(self.reduced_rhs, self.bases[:width, start:end], False, self.rhs)
            width = self.form_grams(mode)
            self.solver.solve(
                self.grams[:width], self.class_of[start:end], self.rhs, point[:, start:end],
                self.nonnegative[mode],
            )
            self.take_factor(point, mode)
        loss = self.loss(point)
        return loss + self.normalize(point)

    cdef int take_factor(self, double[:, ::1] point, index mode) except -1 nogil:
        """Give the trees a mode's factor, and the products of its pairs of rows summed by class."""
        cdef:
            index start = self.starts[mode], end = self.starts[mode + 1]
            index first = self.values.starts[mode], width = self.values.starts[mode + 1] - first
            index offset = self.weights.starts[mode]
            index n_classes = self.weights.starts[mode + 1] - offset, i, j, pair, level, column
            double[:, ::1] factor = point[:, start:end], sums = self.weights.factors
            double loading
        if width == end - start:
            copy(factor, self.values.factors[:, first:])
        else:
            multiply(factor, self.bases[:width, start:end], True, self.values.factors[:, first:])
        for i in range(self.size):
            self.squared_lengths[mode, i] = dot(&factor[i, 0], &factor[i, 0], end - start)
        if n_classes == 1:
            multiply(factor, factor, True, self.square)
            for i in range(self.size):
                for j in range(i + 1):
                    sums[i * (i + 1) // 2 + j, offset] = self.square[i, j]
            return 0
        for pair in range(sums.shape[0]):
            for column in range(offset, offset + n_classes):
                sums[pair, column] = 0
        for level in range(end - start):
            column, pair = offset + self.class_of[start + level], 0
            for i in range(self.size):
                loading = factor[i, level]
                for j in range(i + 1):
                    sums[pair + j, column] += loading * factor[j, level]
                pair += i + 1
        return 0

    cdef index form_grams(self, index mode) except -1 nogil:
        """Fill in the lower triangle of each class's Gram matrix, with the ridge; count them."""
        cdef index n_classes = self.weights.starts[mode + 1] - self.weights.starts[mode]
        cdef index i, j, pair, which, other
        cdef double extra
        if self.weights.starts[self.n_modes] > self.n_modes:
            self.weights.contract(mode, self.pairs)
        else:  # one weight for all cells
            for pair in range(self.pairs.shape[0]):
                self.pairs[pair, 0] = self.weights.matrix[0, 0]
                for other in range(self.n_modes):
                    self.pairs[pair, 0] *= 1 if other == mode else self.weights.factors[pair, other]
        for i in range(self.size):
            extra = self.ridge
            for other in range(self.n_modes):
                extra *= 1 if other == mode else self.squared_lengths[other, i]
            for which in range(n_classes):
                for j in range(i + 1):
                    self.grams[which, i, j] = self.pairs[i * (i + 1) // 2 + j, which]
                self.grams[which, i, i] += extra
        return n_classes

    cdef double loss(self, double[:, ::1] point) except? -1 nogil:
        """Return the loss from the last mode's equations, less that of the ridge."""
        cdef index mode = self.n_modes - 1, i, j, pair
        cdef index start = self.starts[mode], offset = self.weights.starts[mode]
        cdef index length = self.starts[mode + 1] - start
        cdef index n_classes = self.weights.starts[mode + 1] - offset
        cdef double gain = 0
        for i in range(self.size):
            gain += 2 * dot(&point[i, start], &self.rhs[i, 0], length)
            for j in range(i + 1):
                pair = i * (i + 1) // 2 + j
                gain -= (1 if i == j else 2) * dot(
                    &self.pairs[pair, 0], &self.weights.factors[pair, offset], n_classes
                )
        return self.sum_of_squares - gain

    cdef double normalize(self, double[:, ::1] point) except? -1 nogil:
        """Move each component's scale into mode 0, and return the loss of the ridge."""
        cdef index i, mode, level, start, end
        cdef double length, scale, squares = 0
        for i in range(self.size):
            scale = 1
            for mode in range(1, self.n_modes):
                start, end = self.starts[mode], self.starts[mode + 1]
                length = sqrt(self.squared_lengths[mode, i])
                if length > 1e-100:
                    scale, length = scale * length, 1 / length
                    for level in range(start, end):
                        point[i, level] *= length
                else:
                    scale = 0
                    for level in range(start, end):
                        point[i, level] = 1 / sqrt(end - start)
            for level in range(self.starts[1]):
                point[i, level] *= scale
            squares += scale * scale * self.squared_lengths[0, i]
        return self.ridge * squares
