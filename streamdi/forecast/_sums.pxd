# The layout of a row of regressors, and of the running sums that are kept of such rows.
#
# A mechanism's sums are one flat array, so that adding, fading and saving them are array operations:
# the totals below; for each lag the sum of products of surprises, then of their squares; and the
# lower triangle of the regressors' Gram matrix, each of its rows padded to a multiple of four.

from streamdi._fours cimport four


cdef extern from *:
    """
    static STREAMDI_WIDE void streamdi_subtract_outer(
        double *__restrict matrix, int stride, const double *__restrict column, double factor,
        int size, int is_whole
    ) {
        for (int i = 0; i < size; i++) {
            const double scale = factor * column[i];
            double *row = matrix + i * stride;
            /* Rows are padded, so that whole fours can be taken. */
            for (int j = is_whole ? 0 : i; j < size; j += 4)
                FOUR_AT(row + j) =
                    FOUR_SUM(FOUR_AT(row + j), FOUR_SCALED(-scale, FOUR_AT(column + j)));
        }
    }
    """
    # From the upper triangle alone, unless the last argument asks for the whole.
    void subtract_outer "streamdi_subtract_outer" (
        double*, int, const double*, double, int, bint
    ) noexcept nogil


# A block holds what is known of one signal. Only its level changes if a constant is added.
cdef enum:
    NOW = 0          # the change that is being predicted
    LEVEL = 1        # the last value
    CHANGE = 2       # the changes before it, newest first
    CHANGES = 10
    MEAN = 12        # running means over 4, 16, 64 and 256 steps, less the last value
    MEANS = 4
    BLOCK = 16

# The totals. A surprise is what a signal's own forecast missed, and an innovation is what was
# missed even with its sources known.
cdef enum:
    ROWS = 0
    OWN_ENERGY = 1       # squares of the target's surprises
    OTHER_ENERGY = 2     # and of the source's
    SAME_STEP_ENERGY = 3  # squares of the two's product
    BAND_ENERGY = 4      # squares of the source's innovations, summed over 1, 2, 4, ... steps
    BAND_WIDTHS = 6
    MISS_ENERGY = 10     # squares of the target's innovations
    SLOW_ENERGY = 11     # and of their running sum, scaled to equal that if they are white
    TOTALS = 12


cdef inline Py_ssize_t gram_start(int reach) noexcept nogil:
    return TOTALS + 2 * reach


cdef inline Py_ssize_t cell(Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    if row < column:
        row, column = column, row
    cdef Py_ssize_t group = row >> 2
    return 8 * group * (group + 1) + (row & 3) * 4 * (group + 1) + column


cdef inline double dot(const double* first, const double* second, int padded) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef int index
    for index in range(0, padded, 4):
        a += first[index] * second[index]
        b += first[index + 1] * second[index + 1]
        c += first[index + 2] * second[index + 2]
        d += first[index + 3] * second[index + 3]
    return (a + b) + (c + d)


cdef inline void advance(double* block, double change, double least_rate) noexcept nogil:
    """Move a block one step on. `least_rate` lets young means follow their few values."""
    cdef int index
    cdef double rate = 0.25
    for index in range(CHANGES - 1, 0, -1):
        block[CHANGE + index] = block[CHANGE + index - 1]
    block[CHANGE] = change
    block[LEVEL] += change
    for index in range(MEAN, MEAN + MEANS):
        block[index] = flushed((1 - max(rate, least_rate)) * (block[index] - change))
        rate *= 0.25


cdef inline double flushed(double value) noexcept nogil:
    """What decays on a flat signal must reach 0: subnormal numbers are many times slower."""
    return 0 if -1e-60 < value < 1e-60 else value
