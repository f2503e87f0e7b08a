# Rows that wait to be added to the running sums.
#
# Adding several at once reads and writes each sum once and not for every row. They are added in
# their order, so the digits do not depend on when that is done.

from streamdi._fours cimport four
from streamdi.forecast._sums cimport TOTALS, gram_start


cdef extern from *:
    """
    #define STREAMDI_BACKLOG 16

    static STREAMDI_WIDE void streamdi_add_outers(
        double *__restrict gram, const double *__restrict rows, const double *__restrict weights,
        int count, int padded
    ) {
        for (int i = 0; i < padded; i += 4) {
            const int length = i + 4;
            double factors[STREAMDI_BACKLOG][4];
            for (int k = 0; k < count; k++)
                FOUR_AT(factors[k]) = FOUR_SCALED(weights[k], FOUR_AT(rows + k * padded + i));
            for (int j = 0; j < length; j += 4) {
                double *p = gram + j, *q = p + length, *r = q + length, *s = r + length;
                four a = FOUR_AT(p), b = FOUR_AT(q);
                four c = FOUR_AT(r), d = FOUR_AT(s);
                for (int k = 0; k < count; k++) {
                    const four row = FOUR_AT(rows + k * padded + j);
                    a = FOUR_SUM(a, FOUR_SCALED(factors[k][0], row));
                    b = FOUR_SUM(b, FOUR_SCALED(factors[k][1], row));
                    c = FOUR_SUM(c, FOUR_SCALED(factors[k][2], row));
                    d = FOUR_SUM(d, FOUR_SCALED(factors[k][3], row));
                }
                FOUR_AT(p) = a, FOUR_AT(q) = b, FOUR_AT(r) = c, FOUR_AT(s) = d;
            }
            gram += 4 * length;
        }
    }

    static STREAMDI_WIDE void streamdi_add_lagged(
        double *__restrict sums, double *__restrict squares, double *__restrict recent,
        const double *const *lagged, const double *__restrict factors, int count, double kept,
        int size
    ) {
        int i = 0;
        for (; i + 8 <= size; i += 8) {   /* two fours, since each waits on its own last step */
            four total[2], square[2], fading[2];
            for (int n = 0; n < 2; n++) {
                total[n] = FOUR_AT(sums + i + 4 * n);
                square[n] = FOUR_AT(squares + i + 4 * n);
                fading[n] = FOUR_AT(recent + i + 4 * n);
            }
            for (int k = 0; k < count; k++)
                for (int n = 0; n < 2; n++) {
                    const four product =
                        FOUR_SCALED(factors[k], FOUR_AT(lagged[k] + i + 4 * n));
                    total[n] = FOUR_SUM(total[n], product);
                    square[n] = FOUR_SUM(square[n], FOUR_PRODUCT(product, product));
                    fading[n] = FOUR_SUM(FOUR_SCALED(kept, fading[n]), product);
                }
            for (int n = 0; n < 2; n++) {
                FOUR_AT(sums + i + 4 * n) = total[n];
                FOUR_AT(squares + i + 4 * n) = square[n];
                FOUR_AT(recent + i + 4 * n) = fading[n];
            }
        }
        for (; i < size; i++)
            for (int k = 0; k < count; k++) {
                const double product = factors[k] * lagged[k][i];
                sums[i] += product;
                squares[i] += product * product;
                recent[i] = kept * recent[i] + product;
            }
    }
    """
    enum: BACKLOG "STREAMDI_BACKLOG"
    void add_outers "streamdi_add_outers" (
        double*, const double*, const double*, int, int
    ) noexcept nogil
    void add_lagged "streamdi_add_lagged" (
        double*, double*, double*, const double**, const double*, int, double, int
    ) noexcept nogil


cdef struct Backlog:
    int count
    double* rows                     # [BACKLOG, column]
    double weights[BACKLOG]
    double surprises[BACKLOG]        # the target's
    const double* lagged[BACKLOG]    # the source's innovations, from lag 1 on


cdef inline void add_backlog(
    Backlog* self, double* sums, double* recent, double kept, int reach, int padded
) noexcept nogil:
    if self.count:
        add_lagged(
            sums + TOTALS, sums + TOTALS + reach, recent, <const double**>self.lagged,
            self.surprises, self.count, kept, reach,
        )
        add_outers(sums + gram_start(reach), self.rows, self.weights, self.count, padded)
    self.count = 0
