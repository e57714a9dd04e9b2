/* Products of a matrix of few rows with a row-major matrix, which is read where it lies.
 *
 * A BLAS first copies both into panels, and with few rows that takes longer than the arithmetic.
 * Whether the CPU has the instructions is asked at run time; if not, `skinny_product` returns 0 and
 * the caller uses the BLAS.
 */

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef struct {
    const double *left, *right;
    double *out;
    long left_step, right_step, out_step, n_columns, depth;
} operands;

#define WIDE __attribute__((target("avx2,fma")))
#define INLINE static inline __attribute__((always_inline)) WIDE
#define EACH(i, n) _Pragma("GCC unroll 4") for (int i = 0; i < n; i++)
#define QUAD(address) (*(quad *)(address))

enum { MOST_ROWS = 32, DEPTH_BLOCK = 32 };

/* Add to `sums` some rows of left times `n_quads` quads of right, for the depths in a range. */
INLINE void add_columns(operands p, int n_rows, int n_quads, long column, long first, long end,
                        quad sums[4][3]) {
    EACH(i, n_rows) EACH(j, n_quads)
        sums[i][j] = first ? QUAD(p.out + i * p.out_step + column + 4 * j) : (quad){0};
    for (long k = first; k < end; k++)
        EACH(i, n_rows) EACH(j, n_quads)
            sums[i][j] += p.left[i * p.left_step + k] * QUAD(p.right + k * p.right_step + column + 4 * j);
}

INLINE void store(operands p, int n_rows, int n_quads, long column, quad sums[4][3]) {
    EACH(i, n_rows) EACH(j, n_quads) QUAD(p.out + i * p.out_step + column + 4 * j) = sums[i][j];
}

/* out = left @ right. The last quad overlaps the one before, so it is read first and stored last. */
INLINE void plain(operands p, int n_rows) {
    quad sums[4][3], last[4][3];
    for (long first = 0; first < p.depth; first += DEPTH_BLOCK) {
        long end = first + DEPTH_BLOCK < p.depth ? first + DEPTH_BLOCK : p.depth, column = 0;
        add_columns(p, n_rows, 1, p.n_columns - 4, first, end, last);
        for (; column + 12 <= p.n_columns; column += 12) {
            add_columns(p, n_rows, 3, column, first, end, sums);
            store(p, n_rows, 3, column, sums);
        }
        for (; column + 4 < p.n_columns; column += 4) {
            add_columns(p, n_rows, 1, column, first, end, sums);
            store(p, n_rows, 1, column, sums);
        }
        store(p, n_rows, 1, p.n_columns - 4, last);
    }
}

/* out = left @ right.T, three rows of right at a time; past the end, the last row is repeated. */
INLINE void transposed(operands p, int n_rows) {
    long rest = p.depth % 4, tail = p.depth - 4;
    quad fresh = {0, rest > 2, rest > 1, rest > 0}; /* of the last quad, what the loop leaves */
    for (long column = 0; column < p.n_columns; column += 3) {
        quad sums[4][3];
        long at[3];
        EACH(j, 3) at[j] = column + j < p.n_columns ? column + j : p.n_columns - 1;
        EACH(i, n_rows) EACH(j, 3)
            sums[i][j] = QUAD(p.left + i * p.left_step + tail) * fresh * QUAD(p.right + at[j] * p.right_step + tail);
        for (long k = 0; k <= tail; k += 4)
            EACH(i, n_rows) EACH(j, 3)
                sums[i][j] += QUAD(p.left + i * p.left_step + k) * QUAD(p.right + at[j] * p.right_step + k);
        EACH(i, n_rows) EACH(j, 3)
            p.out[i * p.out_step + at[j]] = (sums[i][j][0] + sums[i][j][2]) + (sums[i][j][1] + sums[i][j][3]);
    }
}

/* Take the rows in even groups of up to four, whose sums then stay in registers. */
static WIDE void by_groups(operands p, int n_rows, int is_transposed) {
    for (int n_groups = (n_rows + 3) / 4; n_groups; n_groups--) {
        int n = (n_rows + n_groups - 1) / n_groups;
        switch (n) {
        case 1: is_transposed ? transposed(p, 1) : plain(p, 1); break;
        case 2: is_transposed ? transposed(p, 2) : plain(p, 2); break;
        case 3: is_transposed ? transposed(p, 3) : plain(p, 3); break;
        default: is_transposed ? transposed(p, 4) : plain(p, 4);
        }
        n_rows -= n, p.left += n * p.left_step, p.out += n * p.out_step;
    }
}

static int skinny_product(const double *left, const double *right, double *out, int n_rows,
                          int n_columns, int depth, int left_step, int right_step, int out_step,
                          int is_transposed) {
    operands p = {left, right, out, left_step, right_step, out_step, n_columns, depth};
    if (n_rows > MOST_ROWS || (is_transposed ? depth : n_columns) < 4) return 0;
    if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))) return 0;
    by_groups(p, n_rows, is_transposed);
    return 1;
}

#else
#define skinny_product(...) 0
#endif
