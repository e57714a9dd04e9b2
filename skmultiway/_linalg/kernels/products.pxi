# Row-major products, and the mirror of decomposition/_parafac/tree.py.

cdef extern from "skinny.h" nogil:
    bint skinny_product(const double*, const double*, double*, int, int, int, int, int, int, bint)


cdef int multiply(
    const double[:, ::1] left, const double[:, ::1] right, bint transposed, double[:, ::1] out
) except -1 nogil:
    """Write ``left @ right``, or ``left @ right.T``, into the top left corner of ``out``.

    ``left`` may have more columns than are needed. Any of the three may be cut from a wider matrix.
    """
    cdef:
        int n_rows = left.shape[0]
        int n_columns = right.shape[0] if transposed else right.shape[1]
        int depth = right.shape[1] if transposed else right.shape[0]
        # NumPy may give any stride to a matrix of one row.
        int left_step = max(left.shape[1], left.strides[0] // <index>sizeof(double))
        int right_step = max(right.shape[1], right.strides[0] // <index>sizeof(double))
        int out_step = max(out.shape[1], out.strides[0] // <index>sizeof(double))
    assert depth <= left.shape[1] and n_rows <= out.shape[0] and n_columns <= out.shape[1]
    product(
        &left[0, 0], &right[0, 0], &out[0, 0], n_rows, n_columns, depth, left_step, right_step,
        out_step, transposed,
    )
    return 0


cdef void product(
    const double* left, const double* right, double* out, int n_rows, int n_columns, int depth,
    int left_step, int right_step, int out_step, bint transposed,
) noexcept nogil:
    cdef double one = 1, zero = 0
    cdef char how = b"T" if transposed else b"N", plain = b"N"
    if not skinny_product(
        left, right, out, n_rows, n_columns, depth, left_step, right_step, out_step, transposed
    ):
        dgemm(
            &how, &plain, &n_columns, &n_rows, &depth, &one, <double*>right, &right_step,
            <double*>left, &left_step, &zero, out, &out_step,
        )


cdef inline void matrix_times(
    const double* matrix, int n_rows, int n_columns, const double* vector, double* out
) noexcept nogil:
    product(vector, matrix, out, 1, n_rows, n_columns, n_columns, n_columns, n_rows, True)


cdef inline void times_matrix(
    const double* vector, const double* matrix, int n_rows, int n_columns, double* out
) noexcept nogil:
    product(vector, matrix, out, 1, n_columns, n_rows, n_rows, n_columns, n_columns, False)


cdef inline double dot(double* left, double* right, int length) noexcept nogil:
    cdef int step = 1
    return ddot(&length, left, &step, right, &step)


@cython.final
cdef class DimensionTree:
    """Contracts an array with all factors but one, for each mode in turn from mode 0 up."""

    cdef:
        const double[:, ::1] matrix
        const index[::1] starts  # of each mode's columns in `factors`, and their end
        index n_modes, split
        double[:, ::1] factors  # the caller keeps them up to date
        double[:, ::1] product, partial
        double[::1] inner

    def __init__(self, matrix, split, starts, n_rows):
        self.matrix, self.split, self.starts, self.n_modes = matrix, split, starts, len(starts) - 1
        widest = max(matrix.shape)
        self.factors = np.empty((n_rows, self.starts[self.n_modes]))
        self.product, self.partial = np.empty((n_rows, widest)), np.empty((n_rows, widest))
        self.inner = np.empty(widest)

    cdef index khatri_rao(self, index first, index end) except -1 nogil:
        """Put the product of these modes' factors into ``product``, and return its width."""
        cdef index row, mode, level, cell, width = 1
        cdef double loading
        for row in range(self.factors.shape[0]):
            width = self.starts[end] - self.starts[end - 1]
            for cell in range(width):
                self.product[row, cell] = self.factors[row, self.starts[end - 1] + cell]
            for mode in range(end - 2, first - 1, -1):
                # Downwards, so that the copy which all levels read is overwritten last.
                for level in range(self.starts[mode + 1] - self.starts[mode] - 1, -1, -1):
                    loading = self.factors[row, self.starts[mode] + level]
                    for cell in range(width):
                        self.product[row, level * width + cell] = loading * self.product[row, cell]
                width *= self.starts[mode + 1] - self.starts[mode]
        return width

    cdef int contract(self, index mode, double[:, ::1] out) except -1 nogil:
        """Write the contraction for ``mode`` into the first columns of ``out``."""
        cdef:
            bint left = mode < self.split
            index first = 0 if left else self.split, end = self.split if left else self.n_modes
            index cells = self.matrix.shape[0 if left else 1]
            index length = self.starts[mode + 1] - self.starts[mode], row, cell, width
        assert length <= out.shape[1]
        if mode == first:
            self.khatri_rao(self.split if left else 0, self.n_modes if left else self.split)
            multiply(self.product, self.matrix, left, self.partial)
        if mode + 1 < end:
            width = self.khatri_rao(mode + 1, end)
            cells //= width
            for row in range(self.factors.shape[0]):  # the result takes the place of the product
                matrix_times(
                    &self.partial[row, 0], cells, width, &self.product[row, 0], &self.inner[0]
                )
                for cell in range(cells):
                    self.product[row, cell] = self.inner[cell]
        for row in range(self.factors.shape[0]):
            self.contract_before(
                &self.product[row, 0] if mode + 1 < end else &self.partial[row, 0],
                cells, row, first, mode, &out[row, 0],
            )
        return 0

    cdef int contract_before(
        self, double* values, index cells, index row, index first, index mode, double* out
    ) except -1 nogil:
        """Contract one row's values with the factors from ``first`` to just before ``mode``."""
        cdef index other, length, cell
        cdef double* target
        if mode == first:
            for cell in range(cells):
                out[cell] = values[cell]
        for other in range(first, mode):
            length = self.starts[other + 1] - self.starts[other]
            cells //= length
            target = &self.product[row, 0] if values == &self.inner[0] else &self.inner[0]
            target = out if other + 1 == mode else target
            times_matrix(&self.factors[row, self.starts[other]], values, length, cells, target)
            values = target
        return 0
