# The mirror of `Parafac2Problem.sweep`: project each slab, and give the result a PARAFAC sweep.

cdef enum:
    MOST_JACOBI_SWEEPS = 30  # they take 2 or 3 from the last rotation, and under 10 from none

cdef double ORTHOGONAL = 1e-22  # a squared cosine; the loss errs by the second order of a cosine
cdef double VANISHED = 1e-28  # a squared length, relative to that of all rows


cdef inline void rotate(double* x, double* y, index n, double cosine, double sine) noexcept nogil:
    cdef index i
    cdef double first, second
    for i in range(n):
        first, second = x[i], y[i]
        x[i], y[i] = cosine * first - sine * second, sine * first + cosine * second


cdef inline double short_dot(double* x, double* y, index n) noexcept nogil:
    cdef index i
    cdef double even = 0, odd = 0
    if n > 32:
        return dot(x, y, n)
    for i in range(n // 2):
        even += x[2 * i] * y[2 * i]
        odd += x[2 * i + 1] * y[2 * i + 1]
    return even + odd + (x[n - 1] * y[n - 1] if n % 2 else 0)


@cython.final
cdef class Parafac2Iteration(Iteration):
    cdef:
        ParafacIteration parafac  # of `projected`, whose memory it shares
        const double[:, :, ::1] slabs
        double[:, :, ::1] projected, rotations
        double[:, ::1] mixing, weights, products, rows
        double[::1] squares
        index size
        double least_score

    def __init__(self, slabs, projected, ParafacIteration parafac, least_score, thresholds):
        cdef index size = parafac.size, n_rows = slabs.shape[1]
        self.slabs, self.projected, self.parafac, self.size = slabs, projected, parafac, size
        self.least_score, self.squares = least_score, np.empty(size)
        self.rotations = np.empty((len(slabs), size, size))
        self.mixing, self.weights = np.empty((size, size)), np.empty((size, size))
        self.products, self.rows = np.empty((size, n_rows)), np.empty((size, n_rows))
        Iteration.__init__(self, size, parafac.starts[3], 0, thresholds)

    cdef double sweep(self, double[:, ::1] point) except? -1 nogil:
        cdef index slab, i, j, n_slabs = self.slabs.shape[0], size = self.size
        cdef index n_rows = self.slabs.shape[1], width = self.slabs.shape[2]
        cdef index first = self.parafac.values.starts[2], step = self.parafac.values.starts[3]
        cdef double score, least
        cdef double* rotation
        self.parafac.take_factor(point, 2)
        for slab in range(n_slabs):
            rotation, least = &self.rotations[slab, 0, 0], 0
            for i in range(size):
                least = max(least, self.least_score * fabs(point[i, slab]))
                for j in range(size if self.anderson.count < 0 else 0):  # a new run
                    rotation[i * size + j] = i == j
            for j in range(size):
                score = point[j, slab] if fabs(point[j, slab]) > least else least or 1
                for i in range(size):
                    self.mixing[i, j] = score * short_dot(
                        rotation + i * size, &point[j, n_slabs], size
                    )
            product(
                &self.parafac.values.factors[0, first], &self.slabs[slab, 0, 0],
                &self.products[0, 0], size, n_rows, width, step, width, n_rows, True,
            )
            multiply(self.mixing, self.products, False, self.rows)
            self.orthogonalize(rotation)
            for j in range(size):
                score = 1 / sqrt(self.squares[j]) if self.squares[j] > 0 else 0
                for i in range(size):
                    self.weights[i, j] = score * rotation[j * size + i]
            multiply(self.weights, self.rows, False, self.products)
            product(
                &self.products[0, 0], &self.slabs[slab, 0, 0], &self.projected[slab, 0, 0],
                size, width, n_rows, n_rows, width, width, False,
            )
        return self.parafac.sweep(point)

    cdef int orthogonalize(self, double* rotation) except -1 nogil:
        """Rotate pairs of ``rows``, and of ``rotation``, until they are orthogonal (Hestenes)."""
        cdef index size = self.size, n = self.rows.shape[1], i, j, attempt
        cdef double* rows = &self.rows[0, 0]
        cdef double* squares = &self.squares[0]
        cdef double total, cross, gap, tangent, cosine
        cdef bint rotated = True
        for attempt in range(MOST_JACOBI_SWEEPS + 1):
            total = 0
            for i in range(size):
                squares[i] = short_dot(rows + i * n, rows + i * n, n)
                total += squares[i]
            for i in range(size):
                squares[i] *= squares[i] > VANISHED * total
            if attempt == MOST_JACOBI_SWEEPS:
                break
            rotated = False
            for i in range(size):
                for j in range(i):
                    if squares[i] <= 0 or squares[j] <= 0:
                        continue
                    cross = short_dot(rows + i * n, rows + j * n, n)
                    if cross * cross <= ORTHOGONAL * squares[i] * squares[j]:
                        continue
                    rotated, gap = True, (squares[j] - squares[i]) / 2
                    tangent = cross / (fabs(gap) + sqrt(gap * gap + cross * cross))
                    tangent = -tangent if gap < 0 else tangent
                    cosine = 1 / sqrt(1 + tangent * tangent)
                    rotate(rows + i * n, rows + j * n, n, cosine, cosine * tangent)
                    rotate(rotation + i * size, rotation + j * size, size, cosine, cosine * tangent)
                    squares[i] -= tangent * cross
                    squares[j] += tangent * cross
            if not rotated:
                break
        return 0
