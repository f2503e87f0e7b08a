"""Regressions of one target on any choice of terms, from its running sums alone.

A term is a column of the regressors, or the sum or difference of two earlier terms. Everything is
done on a copy of the Gram matrix, by taking out one term at a time.
"""

cimport cython
from libc.math cimport exp, log, log1p
from libc.stdlib cimport free, malloc

from streamdi.forecast._sums cimport (
    BAND_ENERGY, BAND_WIDTHS, OTHER_ENERGY, OWN_ENERGY, ROWS, SAME_STEP_ENERGY, TOTALS, cell,
    gram_start, subtract_outer,
)

import numpy as np

cdef enum:
    MAX_TERMS = 256
    MAX_OFFER = 32
    SIZES = 4        # of the effects that the prior allows, each with an eighth of the last's bits
    SPARE_ROWS = 12  # beyond the terms fitted, before there is anything to say

# A term with less than this share of its own is a copy of others, to within the sums' rounding.
cdef double COLLINEAR = 1e-11
# A target with less than this share unexplained is a formula, and what is left is rounding.
cdef double DETERMINED = 1e-10


cdef struct Term:
    int column           # or -1, for first + sign * second
    int first, second, sign


cdef struct Mixture:
    double top, weight    # the Bayes factor is weight * exp(top)
    double nats           # each member's weight, times its gain per row
    double lag            # that the strongest member stands for


cdef inline void mix_in(
    Mixture* mixture, double log_prior, double share, int terms, double rows, double free_rows,
    double lag,
) noexcept nogil:
    """Add a regression that explains `share` of what was left, under Zellner's g-prior."""
    cdef double g = rows, log_weight, weight
    share = min(max(share, 0), 1 - DETERMINED)
    cdef double nats = max(-0.5 * log1p(-share) - 0.5 * terms / rows, 0)
    cdef int size
    for size in range(SIZES):
        log_weight = log_prior - 0.5 * (terms * log1p(g) + free_rows * log1p(-share * g / (1 + g)))
        if log_weight > mixture.top:
            weight = exp(mixture.top - log_weight)
            mixture.top, mixture.lag = log_weight, lag
            mixture.weight, mixture.nats = mixture.weight * weight + 1, mixture.nats * weight + nats
        elif log_weight > mixture.top - 20:
            weight = exp(log_weight - mixture.top)
            mixture.weight += weight
            mixture.nats += weight * nats
        g *= 0.125


cdef inline tuple summary(const Mixture* mixture):
    return mixture.top + log(mixture.weight / SIZES), mixture.nats / mixture.weight, mixture.lag


cdef inline Mixture empty_mixture() noexcept nogil:
    return Mixture(-30, 1, 0, 0)


@cython.final
cdef class Fit:
    """`terms` lists (column, first, second, sign). `ridge` is for each column, in rows."""

    cdef const int[:, ::1] term_table
    cdef const double[::1] ridge
    cdef const Term* terms
    cdef int count, reach, size
    cdef double* matrix      # [term, term], during a call
    cdef double* original    # each term's own sum of squares
    cdef double* column

    def __cinit__(self, terms, ridge, int reach):
        self.term_table, self.ridge = np.array(terms, np.intc), np.array(ridge, float)
        self.terms, self.count, self.reach = <Term*>&self.term_table[0, 0], len(terms), reach
        self.size = gram_start(reach) + cell(len(ridge), 0)
        if self.count > MAX_TERMS:
            raise ValueError("there are too many terms")

    cdef int gather(self, const double[::1] sums) except -1:
        cdef int row, other, count = self.count
        cdef const Term* term
        if sums.shape[0] != self.size:
            raise ValueError("the sums do not fit")
        cdef const double* gram = &sums[gram_start(self.reach)]
        cdef double* m = <double*>malloc((count + 2) * count * sizeof(double))
        if m == NULL:
            raise MemoryError
        self.matrix, self.original, self.column = m, m + count * count, m + count * (count + 1)
        for row in range(count):
            term = self.terms + row
            if term.column >= 0:   # these all come before the derived terms
                for other in range(row + 1):
                    m[row * count + other] = gram[cell(term.column, self.terms[other].column)]
                m[row * count + row] += self.ridge[term.column] * gram[0] / max(sums[ROWS], 1)
            else:
                for other in range(row):
                    m[row * count + other] = (
                        m[term.first * count + other] + term.sign * m[term.second * count + other]
                    )
                m[row * count + row] = (
                    m[row * count + term.first] + term.sign * m[row * count + term.second]
                )
            for other in range(row):
                m[other * count + row] = m[row * count + other]
            self.original[row] = m[row * count + row]
        return 0

    cdef inline double at(self, int row, int column) noexcept nogil:
        return self.matrix[row * self.count + column]

    cdef inline bint is_new(self, int term) noexcept nogil:
        return self.at(term, term) > COLLINEAR * self.original[term] > 0

    cdef int take_out(self, int first, int stop) noexcept nogil:
        """Regress all later terms on these; returns how many of them were new."""
        cdef int term, taken = 0
        cdef double* after
        cdef double inverse
        for term in range(first, stop):
            if self.is_new(term):
                after = self.matrix + term * self.count + term + 1
                inverse = 1 / self.at(term, term)
                subtract_outer(after + self.count, self.count, after, inverse, self.count - term - 1)
                taken += 1
        return taken

    cdef double explained(self, const int* offer, int size, int target, int* taken) noexcept nogil:
        """The sum of squares of `target` that these terms explain, by Cholesky's method."""
        cdef double factor[MAX_OFFER + 1][MAX_OFFER]
        cdef double inverse[MAX_OFFER]
        cdef double value, total = 0
        cdef int row, column, inner, term
        taken[0] = 0
        for row in range(size + 1):
            term = offer[row] if row < size else target
            total = 0
            for column in range(row):
                value = self.at(term, offer[column])
                for inner in range(column):
                    value -= factor[row][inner] * factor[column][inner] * inverse[inner]
                factor[row][column] = value
                total += value * value * inverse[column]
            if row < size:
                value = self.at(term, term) - total
                inverse[row] = 1 / value if value > COLLINEAR * self.original[term] > 0 else 0
                taken[0] += inverse[row] > 0
        return total

    cdef void add_offers(
        self, Mixture* mixture, const int[:, ::1] offers, const double[::1] log_priors, int target,
        double rows, double free_rows, const double* unevenness,
    ) noexcept nogil:
        cdef int number, taken
        cdef double share
        if self.at(target, target) <= DETERMINED * self.original[target]:
            return
        for number in range(offers.shape[0]):
            share = self.explained(&offers[number, 3], offers[number, 0], target, &taken)
            if taken:
                mix_in(
                    mixture, log_priors[number], share / self.at(target, target), taken, rows,
                    free_rows / unevenness[offers[number, 2]], offers[number, 1],
                )

    cdef void add_bands(
        self, Mixture* mixture, const double* sums, const int[:, ::1] bands,
        const double[::1] log_priors, double free_rows,
    ) noexcept nogil:
        cdef double rows = sums[ROWS], total, squares, energy, even, spread
        cdef int number, lag, width
        for number in range(bands.shape[0]):
            width = 1 << bands[number, 1]
            total = squares = 0
            for lag in range(TOTALS + bands[number, 0] - 1, TOTALS + bands[number, 0] - 1 + width):
                total += sums[lag]
                squares += sums[lag + self.reach]
            # Most bands show nothing, and leaving those out only lowers the evidence.
            if total * total > 4 * squares > 0 and sums[BAND_ENERGY] > 0:
                energy = max(sums[BAND_ENERGY + bands[number, 1]], width * sums[BAND_ENERGY])
                even = sums[OWN_ENERGY] * energy / rows
                spread = max(squares * energy / (width * sums[BAND_ENERGY]), even)
                mix_in(
                    mixture, log_priors[number], total * total / (even * rows), 1, rows,
                    free_rows * even / spread, bands[number, 0] + (width - 1) // 2,
                )

    def weigh(
        self, const double[::1] sums, int known, const int[:, ::1] offers,
        const double[::1] offer_priors, const int[:, ::1] bands, const double[::1] band_priors,
    ):
        """The terms are `known` ones, the source's present change, the target, and the rest.

        An offer is (size, its lag, the last lag whose unevenness counts, terms...), and a band
        (first lag, log2 of its width). Returns (log Bayes factor, nats a row, lag) for the source's
        past and for its past given its present; the present's share of what the known terms left,
        and the unevenness of that; and the unevenness of the first lags. None if there is too little.
        """
        cdef double unevenness[12]
        cdef double rows = sums[ROWS], squares = 0, even, left, present = 0
        cdef Mixture past = empty_mixture(), beyond_present
        cdef int lag, target = known + 1
        self.gather(sums)
        cdef double free_rows = rows - self.take_out(0, known)
        left = self.at(target, target)
        if free_rows < SPARE_ROWS or not left > DETERMINED * self.original[target] > 0:
            free(self.matrix)
            return None
        # Where both signals are restless at once, a chance fit is likelier than a Gaussian
        # model thinks. This is the ratio of the sandwich variance to that model's.
        even = sums[OWN_ENERGY] * sums[BAND_ENERGY] / rows
        for lag in range(1, 12):
            squares += sums[TOTALS + self.reach + min(lag, self.reach) - 1]
            unevenness[lag] = max(squares / (lag * even), 1) if even > 0 else 1
        even = sums[OWN_ENERGY] * sums[OTHER_ENERGY] / rows
        unevenness[0] = max(sums[SAME_STEP_ENERGY] / even, 1) if even > 0 else 1
        if sums[OWN_ENERGY] > 0:
            self.add_bands(&past, &sums[0], bands, band_priors, free_rows)
        beyond_present = past
        self.add_offers(&past, offers, offer_priors, target, rows, free_rows, unevenness)
        if self.take_out(known, target):
            present = 1 - max(self.at(target, target) / left, DETERMINED)
        # This only ever lowers the evidence, so it is not needed where there is none.
        if past.top > 0:
            self.add_offers(&beyond_present, offers, offer_priors, target, rows, free_rows, unevenness)
        else:
            beyond_present = past
        free(self.matrix)
        return summary(&past), summary(&beyond_present), present, unevenness[0], unevenness[3]

    def added_nats(self, const double[::1] sums, int known):
        """What the terms after the `known` ones tell of the last term, in nats a row, less what
        chance would."""
        cdef int target = self.count - 1
        self.gather(sums)
        self.take_out(0, known)
        cdef double floor = DETERMINED * self.original[target] + 1e-300
        cdef double before = max(self.at(target, target), floor)
        cdef int taken = self.take_out(known, target)
        cdef double after = max(self.at(target, target), floor)
        free(self.matrix)
        return 0.5 * (log(before / after) - taken / max(sums[ROWS], 1))

    cdef void sweep(self, int term, bint entering) noexcept nogil:
        """Goodnight's operator: a term enters the regression, or leaves it."""
        cdef int other, count = self.count
        cdef double inverse = 1 / self.at(term, term), value
        for other in range(count):
            self.column[other] = self.at(term, other)
        subtract_outer(self.matrix, count, self.column, inverse, count)
        for other in range(count):
            value = self.column[other] * (inverse if entering else -inverse)
            self.matrix[term * count + other] = self.matrix[other * count + term] = value
        self.matrix[term * count + term] = -inverse

    def choose(
        self, const double[::1] sums, int target, const double[::1] prices, double unevenness
    ):
        """Stepwise regression. Term 0 is always in; another must win its price, times the log of
        the rows, as a squared t ratio. Returns the terms, their coefficients and covariance."""
        cdef unsigned char chosen[MAX_TERMS]
        cdef int term, other, best, step, size = 1
        cdef double rows = sums[ROWS], variance = 0, margin, value
        cdef double unit_price = unevenness * log(max(rows, 2))
        if prices.shape[0] != self.count or not rows > 0:
            raise ValueError("the prices do not fit, or there are no rows")
        self.gather(sums)
        for term in range(self.count):
            chosen[term] = term == 0
        if self.at(0, 0) > 0:
            self.sweep(0, True)
        for step in range(3 * self.count):
            variance = max(self.at(target, target), DETERMINED * self.original[target])
            variance /= max(rows - size, 1)
            best, margin = 0, 0
            for term in range(1, self.count):   # first, drop a term that has become needless
                if chosen[term] and self.at(term, term) < 0:
                    value = self.at(term, target) ** 2 / -self.at(term, term)
                    value = 0.99 * prices[term] * unit_price * variance - value
                    if value > margin:
                        best, margin = term, value
            for term in range(1, self.count if not best and 4 * size < rows else 0):
                if not chosen[term] and term != target and self.is_new(term):
                    value = self.at(term, target) ** 2 / self.at(term, term)
                    value -= prices[term] * unit_price * variance
                    if value > margin:
                        best, margin = term, value
            if not best:
                break
            chosen[best] = not chosen[best]
            size += 1 if chosen[best] else -1
            self.sweep(best, chosen[best])
        cdef double* matrix = self.matrix   # numpy may let another thread into this object
        cdef int[::1] terms
        cdef double[:, ::1] fitted
        try:
            terms = np.array([term for term in range(self.count) if chosen[term]], np.intc)
            fitted = np.empty((size + 1, size))
            for term in range(size):
                fitted[size, term] = matrix[terms[term] * self.count + target]
                for other in range(size):
                    fitted[term, other] = -variance * matrix[terms[term] * self.count + terms[other]]
        finally:
            free(matrix)
        return terms.base, fitted.base[size], fitted.base[:size]
