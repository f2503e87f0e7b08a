"""Small predictors that each correct a base prediction by what one context has shown.

For each value of its context, a tilt counts how often each symbol was observed (O) and how
often the base expected it (E), and predicts in proportion to base * O / E. It so inherits all
that the base knows, and has only its own context's effect to learn. A flat tilt ignores the
base, and predicts in proportion to O.
"""

from streamdi._fours cimport four
from streamdi.ctw cimport Many, Two, Width, symbols_in, unlikely

from functools import lru_cache

import numpy as np

from streamdi._state import fill

# Nothing in them changes, and a fleet of monitors has the same ones.
_shared_variables = lru_cache(maxsize=128)(Variables)


# `score_all` for three symbols, the usual case. A cell's six counts are two fours that overlap.
cdef extern from *:
    """
    static STREAMDI_WIDE void streamdi_score_three(
        const streamdi_record *records, const int *cells, int size, double *counts,
        const double *odds, int seen, const double *weights, double *mixed, double *ratios
    ) {
        const double inverse_hit = 1 / odds[seen];
        const four base = {odds[0], odds[1], odds[2], 0};
        static const double hits[3][4] = {{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}};
        const four more_front = {hits[seen][0], hits[seen][1], hits[seen][2], odds[0]};
        const four more_back = {hits[seen][2], odds[0], odds[1], odds[2]};
        four mix = FOUR_SCALED(mixed ? weights[size] : 0, base);
        for (int i = 0; i < size; i++) {
            if (cells[i] < 0) {
                ratios[i] = 1;
                if (mixed) mix = FOUR_SUM(mix, FOUR_SCALED(weights[i], base));
                continue;
            }
            double *cell = counts + records[i].table + 6 * (int64_t)cells[i], lanes[4];
            four front = FOUR_AT(cell), back = FOUR_AT(cell + 2), tilt = front;
            if (!records[i].flat) {
                const four one = {FOUR_LANE(back, 2), FOUR_LANE(back, 1), FOUR_LANE(back, 1), FOUR_LANE(back, 1)};
                const four other = {FOUR_LANE(back, 3), FOUR_LANE(back, 3), FOUR_LANE(back, 2), FOUR_LANE(back, 2)};
                tilt = FOUR_PRODUCT(FOUR_PRODUCT(base, front), FOUR_PRODUCT(one, other));
            }
            FOUR_AT(lanes) = tilt;
            const double inverse = 1 / (lanes[0] + lanes[1] + lanes[2]), kept = records[i].kept;
            ratios[i] = lanes[seen] * inverse_hit * inverse;
            if (mixed) mix = FOUR_SUM(mix, FOUR_SCALED(inverse * weights[i], tilt));
            if (kept < 1) {
                front = FOUR_SHIFTED(records[i].refill, FOUR_SCALED(kept, front));
                back = FOUR_SHIFTED(records[i].refill, FOUR_SCALED(kept, back));
            }
            FOUR_AT(cell) = FOUR_SUM(front, more_front);
            FOUR_AT(cell + 2) = FOUR_SUM(back, more_back);
        }
        for (int n = 0; mixed && n < 3; n++) mixed[n] = FOUR_LANE(mix, n);
    }
    """
    void score_three "streamdi_score_three" (
        const Record*, const int*, int, double*, const double*, int, const double*, double*, double*
    ) noexcept nogil


cdef inline void score_all(
    Width* width, Tilts self, const double* base, Py_ssize_t seen, const double* weights,
    double* mixed,
) noexcept nogil:
    cdef Py_ssize_t alphabet = symbols_in(width, self.alphabet), index, symbol
    cdef const Record* record
    cdef double* observed
    cdef double* expected
    cdef double short_tilt[2]
    cdef double* tilt = self.scratch if Width is Many else &short_tilt[0]
    cdef double* counts = self.counts
    cdef double* ratios = self.ratios
    cdef const int* cells = self.cells
    cdef const Record* records = self.records
    cdef double short_base[2]
    if Width is not Many:  # a copy that no store can alias stays in registers
        for symbol in range(alphabet):
            short_base[symbol] = base[symbol]
        base = short_base
    cdef double total, kept, refill, inverse_hit = 1 / base[seen]
    for symbol in range(alphabet if mixed != NULL else 0):
        mixed[symbol] = weights[self.size] * base[symbol]
    for index in range(self.size):
        record = records + index
        if unlikely(cells[index] < 0):
            ratios[index] = 1
            for symbol in range(alphabet if mixed != NULL else 0):
                mixed[symbol] += weights[index] * base[symbol]
            continue
        observed = counts + record.table + <int64_t>cells[index] * 2 * alphabet
        expected = observed + alphabet
        # Only proportions matter, so short alphabets multiply out the denominators.
        if record.flat:
            for symbol in range(alphabet):
                tilt[symbol] = observed[symbol]
        elif Width is Two:
            tilt[0] = base[0] * observed[0] * expected[1]
            tilt[1] = base[1] * observed[1] * expected[0]
        else:
            for symbol in range(alphabet):
                tilt[symbol] = base[symbol] * observed[symbol] / expected[symbol]
        total = tilt[0]
        for symbol in range(1, alphabet):
            total += tilt[symbol]
        total = 1 / total
        ratios[index] = tilt[seen] * inverse_hit * total
        if mixed != NULL:
            total *= weights[index]
            for symbol in range(alphabet):
                mixed[symbol] += total * tilt[symbol]
        kept, refill = record.kept, record.refill
        if kept < 1:
            for symbol in range(2 * alphabet):
                observed[symbol] = kept * observed[symbol] + refill
        for symbol in range(alphabet):
            expected[symbol] += base[symbol]
        observed[seen] += 1


cdef class Tilts:
    def __cinit__(self, tilts, tuple alphabets, int alphabet):
        self.variables = _shared_variables(tuple([tilt.context for tilt in tilts]), alphabets)
        self.size = len(tilts)
        self.alphabet = alphabet
        cdef unsigned char[::1] records = np.zeros(self.size * sizeof(Record), np.uint8)
        self.records = <Record*>&records[0]
        cdef int64_t used = 0
        for index, (tilt, cells) in enumerate(zip(tilts, self.variables.sizes)):
            kept = 1 - 1 / <double>tilt.memory if tilt.memory else 1
            self.records[index] = Record(
                used, kept, (1 - kept) * tilt.prior_count, tilt.prior_count, tilt.flat
            )
            used += cells * 2 * alphabet
        self.table = np.empty(used)
        cdef double[::1] counts = self.table, reals = np.zeros(self.size + alphabet)
        cdef int[::1] cell_view = np.zeros(self.size, np.intc)
        self.storage = (records.base, reals.base, cell_view.base)
        self.counts, self.cells = &counts[0], &cell_view[0]
        self.ratios, self.scratch = &reals[0], &reals[self.size]
        self.clear()

    cdef void score(
        self, History history, const double* base, int seen, const double* weights, double* mixed
    ) noexcept nogil:
        """Set `ratios` to each tilt's probability of `seen` over the base's, then learn it.

        If `mixed` is given, it is set to the predictions' sum under `weights`, of which the base's
        is the last. A tilt whose context is missing predicts as the base does.
        """
        self.variables.read(history, history.rows - 1, self.cells)
        if self.alphabet == 2:
            score_all(<Two*>NULL, self, base, seen, weights, mixed)
        elif self.alphabet == 3:
            score_three(
                self.records, self.cells, self.size, self.counts, base, seen, weights, mixed,
                self.ratios,
            )
        else:
            score_all(<Many*>NULL, self, base, seen, weights, mixed)

    def clear(self):
        cdef int index
        cdef int64_t place, stop
        for index in range(self.size):
            stop = self.records[index + 1].table if index + 1 < self.size else len(self.table)
            for place in range(self.records[index].table, stop):
                self.counts[place] = self.records[index].count

    def dump(self):
        return self.table.copy()

    def load(self, saved):
        fill(self.table, saved, 0.001, 2.0 ** 53)
