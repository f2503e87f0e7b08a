"""Regressions of one target on any choice of terms, from its running sums alone.

A term is a column of the regressors, or the sum or difference of two earlier terms. Everything is
done on a copy of the Gram matrix, by taking out one term at a time.
"""

cimport cython
from libc.math cimport M_PI, exp, fabs, log, log1p, pow, sqrt
from libc.stdlib cimport calloc, free

from streamdi.forecast._sums cimport (
    BAND_ENERGY, BAND_WIDTHS, MISS_ENERGY, OTHER_ENERGY, OWN_ENERGY, ROWS, SAME_STEP_ENERGY,
    SLOW_ENERGY, TOTALS, cell, gram_start, subtract_outer,
)

import numpy as np

cdef enum:
    MAX_TERMS = 640
    MAX_OFFER = 16
    MAX_BANDS = 2048
    NEAR_LAGS = 11
    SLOW_LAGS = 32
    SIZES = 4        # of the effects that the prior allows, each with an eighth of the last's bits
    SPARE_ROWS = 12  # beyond the terms fitted, before there is anything to say

# A term with less than this share of its own is a copy of others, to within the sums' rounding.
cdef double COLLINEAR = 1e-11
# No regression explains more than all but this share. A target that its own past explains so well
# is a formula, and a source could only be fitting the rounding.
cdef double DETERMINED = 1e-11

cdef double LEAST_WITNESSES = 5, LONE_ALLOWANCE = 1.4
# Terms often tie: beside the last value, the change before it and the value before that add the
# same. Rounding must not choose between them, so a later one has to be this many times better.
cdef double TIE = 1.0001

OFFER_SIZE = MAX_OFFER


cdef struct Term:
    int column           # or -1, for first + sign * second
    int first, second, sign
    int least_rows       # with fewer, it is left out of the evidence


cdef struct Offer:
    int size, lag        # the lag that it stands for
    int first, last      # the lags that it reads; 0 and 0 if it has a running mean
    int terms[MAX_OFFER]


cdef struct Margins:   # `inference/evidence/linear.py` explains the first three
    double bursts, collinearity, noiseless
    double rows, free_rows, slowness
    double inflation[NEAR_LAGS + 1]   # by lag; at 0, over the lags that a mean reads
    double witnesses[NEAR_LAGS + 1]    # how many events of like size the products amount to
    double overlap[MAX_TERMS]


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
    # Most explain no more than chance would, and leaving those out only lowers the evidence.
    if share * free_rows < terms + 1 and share < 0.1:
        return
    share = min(max(share, 0), 1 - DETERMINED)
    cdef double nats = max(-0.5 * log1p(-share) - 0.5 * terms / rows, 0)
    cdef int size
    for size in range(SIZES):
        log_weight = log_prior - 0.5 * (terms * log(1 + g) + free_rows * log(1 - share * g / (1 + g)))
        if log_weight > mixture.top:
            weight = exp(mixture.top - log_weight)
            mixture.top, mixture.lag = log_weight, lag
            mixture.weight, mixture.nats = mixture.weight * weight + 1, mixture.nats * weight + nats
        elif log_weight > mixture.top - 12:
            weight = exp(log_weight - mixture.top)
            mixture.weight += weight
            mixture.nats += weight * nats
        g *= 0.125


cdef inline tuple summary(const Mixture* mixture):
    return mixture.top + log(mixture.weight / SIZES), mixture.nats / mixture.weight, mixture.lag


cdef inline Mixture empty_mixture() noexcept nogil:
    return Mixture(-8, 1, 0, 0)


def log_bayes_factor(double share, int terms, double rows, double free_rows):
    """For one regression, under the prior that `Fit.weigh` gives each of its offers."""
    cdef Mixture mixture = empty_mixture()
    mix_in(&mixture, 0, share, terms, rows, free_rows, 0)
    return summary(&mixture)[0]


@cython.final
cdef class Fit:
    """`terms` lists (column, first, second, sign, least rows). `ridge` is for each column, in rows."""

    cdef const int[:, ::1] term_table
    cdef const double[::1] ridge
    cdef const Term* terms
    cdef int count, stride, reach, size
    cdef double* matrix      # [term, term], during a call
    cdef double* original    # each term's own sum of squares
    cdef double* column

    def __cinit__(self, terms, ridge, int reach):
        self.term_table, self.ridge = np.array(terms, np.intc), np.array(ridge, float)
        self.terms, self.count, self.reach = <Term*>&self.term_table[0, 0], len(terms), reach
        self.stride = self.count + 3   # whatever column a four starts at, it ends within the row
        self.size = gram_start(reach) + cell(len(ridge), 0)
        if self.count > MAX_TERMS:
            raise ValueError("there are too many terms")

    cdef int gather(self, const double[::1] sums, bint cautious) except -1:
        cdef int row, other, count = self.count, stride = self.stride
        cdef const Term* term
        if sums.shape[0] != self.size:
            raise ValueError("the sums do not fit")
        cdef const double* gram = &sums[gram_start(self.reach)]
        cdef double* m = <double*>calloc((count + 2) * stride, sizeof(double))
        cdef double* out
        if m == NULL:
            raise MemoryError
        self.matrix, self.original, self.column = m, m + count * stride, m + (count + 1) * stride
        for row in range(count):
            term, out = self.terms + row, m + row * stride
            if term.column >= 0:   # these all come before the derived terms
                for other in range(row + 1):
                    out[other] = gram[cell(term.column, self.terms[other].column)]
                out[row] += self.ridge[term.column] * gram[0] / max(sums[ROWS], 1)
            else:
                for other in range(row):
                    out[other] = self.at(term.first, other) + term.sign * self.at(term.second, other)
                out[row] = out[term.first] + term.sign * out[term.second]
            for other in range(row):
                m[other * stride + row] = out[other]
            self.original[row] = 0 if cautious and sums[ROWS] < term.least_rows else out[row]
        return 0

    cdef inline double at(self, int row, int column) noexcept nogil:
        return self.matrix[row * self.stride + column]

    cdef inline bint is_new(self, int term) noexcept nogil:
        return self.at(term, term) > COLLINEAR * self.original[term] > 0

    cdef int take_out(self, int first, int stop) noexcept nogil:
        """Regress all later terms on these; returns how many of them were new."""
        cdef int term, other, taken = 0, stride = self.stride
        cdef double* after
        cdef double inverse
        for term in range(first, stop):
            if self.is_new(term):
                after = self.matrix + term * stride + term + 1
                inverse = 1 / self.at(term, term)
                subtract_outer(after + stride, stride, after, inverse, self.count - term - 1, False)
                taken += 1
        for term in range(stop, self.count):
            for other in range(stop, term):
                self.matrix[term * stride + other] = self.at(other, term)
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
        self, Mixture* mixture, const Offer* offers, const double[::1] log_priors, int target,
        const Margins* margins,
    ) noexcept nogil:
        cdef int number, taken, place
        cdef double share, overlap, total, squares, ratio, witnesses
        cdef const Offer* offer
        if self.at(target, target) <= 2 * DETERMINED * self.original[target]:
            return
        for number in range(log_priors.shape[0]):
            offer = offers + number
            share = self.explained(offer.terms, offer.size, target, &taken) / self.at(target, target)
            if not taken:
                continue
            overlap = total = squares = witnesses = 0
            for place in range(offer.size):
                overlap = max(overlap, margins.overlap[offer.terms[place]])
            for place in range(offer.first, offer.last + 1):
                witnesses = max(witnesses, margins.witnesses[place])
                total += margins.inflation[place]
                squares += margins.inflation[place] * margins.inflation[place]
            ratio = pow(max(squares / total, 1), margins.bursts)
            if witnesses < LEAST_WITNESSES and margins.bursts:
                ratio = max(ratio, squares / (total * LONE_ALLOWANCE))
            ratio *= 1 + margins.collinearity * overlap * (offer.first == 0)
            mix_in(
                mixture, log_priors[number], share, taken, margins.rows, margins.free_rows / ratio,
                offer.lag,
            )

    cdef void add_bands(
        self, Mixture* mixture, const double* sums, const int[:, ::1] bands,
        const double[::1] log_priors, const Margins* margins, Mixture* far,
    ) noexcept nogil:
        """Surprises that are not quite white agree by chance more than white ones, but at all lags
        alike. So each band is measured against the others of its width. Those that begin past
        the near lags are also added to `far`."""
        cdef double even = sums[OWN_ENERGY] * sums[BAND_ENERGY] / margins.rows
        cdef double scores[MAX_BANDS]
        cdef double inflation[MAX_BANDS]
        cdef double sizes[BAND_WIDTHS]
        cdef double counts[BAND_WIDTHS]
        cdef double total, squares, ratio
        cdef int number, lag, power, width, own
        for power in range(BAND_WIDTHS):
            sizes[power] = counts[power] = 0
        for number in range(bands.shape[0]):
            power = bands[number, 1]
            width, total, squares = 1 << power, 0, 0
            for lag in range(TOTALS + bands[number, 0] - 1, TOTALS + bands[number, 0] - 1 + width):
                total += sums[lag]
                squares += sums[lag + self.reach]
            inflation[number] = max(squares / (width * even), 1)
            ratio = max(sums[BAND_ENERGY + power] / sums[BAND_ENERGY], width)
            scores[number] = fabs(total) / sqrt(even * ratio * inflation[number])
            sizes[power] += scores[number]
            counts[power] += 1
        for number in range(bands.shape[0]):
            # Most bands show nothing, and leaving those out only lowers the evidence.
            if scores[number] > 2:
                power = bands[number, 1]
                own = 2 if power else 1
                ratio = (sizes[power] - own * scores[number]) / max(counts[power] - own, 1)
                ratio = max(ratio * ratio * M_PI / 2, 1) * (margins.slowness if power else 1)
                for lag in range(1 + (bands[number, 0] > NEAR_LAGS)):
                    mix_in(
                        far if lag else mixture, log_priors[number],
                        scores[number] * scores[number] * inflation[number] / margins.rows, 1,
                        margins.rows, margins.free_rows / (inflation[number] * ratio),
                        bands[number, 0] + ((1 << power) - 1) // 2,
                    )

    cdef void measure(self, Margins* margins, const double* sums, int known) noexcept nogil:
        """Takes out the known terms."""
        cdef double even = sums[OWN_ENERGY] * sums[BAND_ENERGY] / max(sums[ROWS], 1), total = 0
        cdef double largest = 0, squares, witnesses
        cdef int term, lag, lags = min(SLOW_LAGS, self.reach)
        margins.rows = sums[ROWS]
        margins.free_rows = sums[ROWS] - self.take_out(0, 1)
        for term in range(known, self.count):
            margins.overlap[term] = self.at(term, term)
        margins.free_rows -= self.take_out(1, known)
        for term in range(known, self.count):
            margins.overlap[term] = (
                1 - self.at(term, term) / margins.overlap[term] if self.is_new(term) else 0
            )
        margins.slowness = max(sums[SLOW_ENERGY] / (sums[MISS_ENERGY] + 1e-300), 1)
        for lag in range(NEAR_LAGS + 1):
            margins.inflation[lag], margins.witnesses[lag] = 1, 0
        for lag in range(lags if even > 0 else 0):
            squares = sums[TOTALS + self.reach + lag] + 1e-300
            witnesses = sums[TOTALS + lag] * sums[TOTALS + lag] / squares
            total, largest = total + squares / even, max(largest, squares / even)
            # One great coincidence is not thinned out by a mean as far as by all these lags.
            margins.inflation[0] = max(total / (lag + 1), largest / 8)
            margins.witnesses[0] = max(margins.witnesses[0], witnesses)
            if lag < NEAR_LAGS:
                margins.inflation[lag + 1], margins.witnesses[lag + 1] = squares / even, witnesses

    def weigh(
        self, const double[::1] sums, int known, const int[:, ::1] offers,
        const double[::1] offer_priors, const int[:, ::1] bands, const double[::1] band_priors,
        tuple allowances, const int[::1] only=None,
    ):
        """The terms are `known` ones, the source's present change, the target, the source's past,
        and last the source's present value. A band is its first lag, and log2 of its width.
        With `only`, those known terms are used, however few the rows.

        Returns (log Bayes factor, nats a row, lag) for the source's past: alone, given its present
        change, and given its present value. Then the share that its present change explains, the
        inflation of that, and that of the first lags. None while there is too little to go on.
        """
        cdef Margins margins
        margins.bursts, margins.collinearity, margins.noiseless = allowances
        cdef Mixture past = empty_mixture(), beyond_change = empty_mixture(), beyond_value
        cdef int term, target = known + 1
        cdef double present = 0
        if bands.shape[0] > MAX_BANDS or offers.shape[1] * sizeof(int) != sizeof(Offer):
            raise ValueError("the offers or the bands do not fit")
        cdef const Offer* listed = <Offer*>&offers[0, 0]
        self.gather(sums, True)
        self.matrix[target * self.stride + target] += DETERMINED * self.original[target]
        if only is not None:
            for term in range(1, known):
                self.original[term] = 0   # and so never new
            for term in range(only.shape[0]):
                if 0 < only[term] < known:
                    self.original[only[term]] = self.at(only[term], only[term])
        self.measure(&margins, &sums[0], known)
        cdef double left = self.at(target, target)
        if not (margins.free_rows >= SPARE_ROWS and left > 2 * DETERMINED * self.original[target] > 0):
            free(self.matrix)
            return None
        margins.free_rows /= 1 + log(max(margins.noiseless * self.original[target] / left, 1))
        if sums[OWN_ENERGY] * sums[BAND_ENERGY] > 0:
            self.add_bands(&past, &sums[0], bands, band_priors, &margins, &beyond_change)
        beyond_value = beyond_change
        self.add_offers(&past, listed, offer_priors, target, &margins)
        if self.is_new(known):
            present = min(self.at(known, target) ** 2 / (self.at(known, known) * left), 1 - DETERMINED)
        # The present matters only where it tells something, and the past does too.
        if past.top > 0 and present * margins.rows > 4:
            self.sweep(known, True)
            self.add_offers(&beyond_change, listed, offer_priors, target, &margins)
            self.sweep(known, False)
            if self.is_new(self.count - 1):
                self.sweep(self.count - 1, True)
            self.add_offers(&beyond_value, listed, offer_priors, target, &margins)
        else:
            beyond_change = beyond_value = past
        free(self.matrix)
        cdef double even = sums[OWN_ENERGY] * sums[OTHER_ENERGY] / margins.rows + 1e-300
        cdef double* near = margins.inflation
        return (
            summary(&past), summary(&beyond_change), summary(&beyond_value), present,
            max(sums[SAME_STEP_ENERGY] / even, 1), max((near[1] + near[2] + near[3]) / 3, 1),
        )

    def added_nats(self, const double[::1] sums, int known):
        """What the terms after the `known` ones tell of the last term, in nats a row, less what
        chance would."""
        cdef int target = self.count - 1
        self.gather(sums, False)
        self.take_out(0, known)
        cdef double floor = DETERMINED * self.original[target] + 1e-300
        cdef double before = max(self.at(target, target), floor)
        cdef int taken = self.take_out(known, target)
        cdef double after = max(self.at(target, target), floor)
        free(self.matrix)
        return 0.5 * (log(before / after) - taken / max(sums[ROWS], 1))

    cdef void sweep(self, int term, bint entering) noexcept nogil:
        """Goodnight's operator: a term enters the regression, or leaves it."""
        cdef int other, count = self.count, stride = self.stride
        cdef double inverse = 1 / self.at(term, term), value
        for other in range(count):
            self.column[other] = self.at(term, other)
        subtract_outer(self.matrix, stride, self.column, inverse, count, True)
        for other in range(count):
            value = self.column[other] * (inverse if entering else -inverse)
            self.matrix[term * stride + other] = self.matrix[other * stride + term] = value
        self.matrix[term * stride + term] = -inverse

    def choose(
        self, const double[::1] sums, int target, const double[::1] prices, double inflation,
        int seed,
    ):
        """Stepwise regression. Term 0 is always in; another must win its price, times the log of
        the rows, as a squared t ratio. The `seed` gets a few steps to prove itself, since it may
        tell little until another has joined it. Returns the terms, their coefficients and covariance."""
        cdef unsigned char chosen[MAX_TERMS]
        cdef int term, other, best, step, size = 1
        cdef double rows = sums[ROWS], variance = 0, margin, value
        cdef double unit_price = inflation * log(max(rows, 2))
        if prices.shape[0] != self.count or not rows > 0:
            raise ValueError("the prices do not fit, or there are no rows")
        self.gather(sums, False)
        for term in range(self.count):
            chosen[term] = term == 0
        if self.at(0, 0) > 0:
            self.sweep(0, True)
        if 0 < seed < target and self.is_new(seed) and prices[seed] < 1e9:
            self.sweep(seed, True)
            chosen[seed], size = True, 2
        for step in range(3 * self.count):
            variance = max(self.at(target, target), DETERMINED * self.original[target])
            variance /= max(rows - size, 1)
            best, margin = 0, 0
            for term in range(1, self.count * (step > 1)):   # first, drop a term that has become needless
                if chosen[term] and self.at(term, term) < 0:
                    value = self.at(term, target) ** 2 / -self.at(term, term)
                    value = 0.99 * prices[term] * unit_price * variance - value
                    if value > margin * TIE:
                        best, margin = term, value
            for term in range(1, self.count if not best and 4 * size < rows else 0):
                if not chosen[term] and term != target and self.is_new(term):
                    value = self.at(term, target) ** 2 / self.at(term, term)
                    value -= prices[term] * unit_price * variance
                    if value > margin * TIE:
                        best, margin = term, value
            if not best:
                if step > 1:
                    break
                continue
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
                fitted[size, term] = matrix[terms[term] * self.stride + target]
                for other in range(size):
                    fitted[term, other] = -variance * matrix[terms[term] * self.stride + terms[other]]
        finally:
            free(matrix)
        return terms.base, fitted.base[size], fitted.base[:size]
