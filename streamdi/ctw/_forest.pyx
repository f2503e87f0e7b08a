"""A Bayesian mixture of context trees that predict one target.

The trees come in tiers, each seeing more than the one before. A tier's prediction mixes its own
trees and all earlier ones, so a tier that sees nothing useful converges on the earlier tier's
very prediction, and their difference is zero.
"""

from libc.stdint cimport uint32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from streamdi.ctw._numeric cimport (
    ROOT, Four, Many, Three, Two, Width, renormalise, scale_factor, scale_into, symbols_in,
)
from streamdi.ctw._pool cimport pool_clear, pool_open, pool_reserve, pool_take
from streamdi.ctw._sweep cimport (
    Ascent, Descent, descend, predict_and_learn_all, unlearn_all,
)
from streamdi.ctw._transcript cimport Transcript
from streamdi.ctw._tree cimport MAX_LEVELS, learn, predict, prune, unlearn

import numpy as np

from streamdi._state import count, fill

# Learning and unlearning round differently. Replanting from the window now and then keeps that
# error from building up over years.
cdef int64_t REPLANT_EVERY = 1 << 22


cdef enum Mode:
    PREDICT
    LEARN_IN_KNOWN_CONTEXTS
    LEARN


cdef inline void predict_unseen_presents(
    Width* width, Forest self, const double* earlier, double inverse_mass
) noexcept nogil:
    cdef Py_ssize_t alphabet = symbols_in(width, self.alphabet), actual = self.context[self.present]
    cdef int value, symbol, index
    cdef double* row
    cdef Member* member
    for value in range(self.present_size):
        row = self.table + value * alphabet
        if value == actual:
            for symbol in range(alphabet):
                row[symbol] = self.pmf[PRESENT * alphabet + symbol]
            continue
        self.context[self.present] = value
        for symbol in range(alphabet):
            row[symbol] = earlier[symbol]
        for index in range(self.tier_stop[PAST], self.size):
            member = self.members + index
            # A tree of no weight changes nothing, and once the mixture settles most have none.
            if member.factor * member.likelihood.mantissa * inverse_mass > 1e-20:
                predict(
                    width, &self.pool, &member.tree, self.context,
                    member.factor * member.likelihood.mantissa * inverse_mass, row,
                )
    self.context[self.present] = actual


cdef inline void mix(Width* width, Forest self, double* pmfs, bint learned) noexcept nogil:
    """Combine the trees' predictions into each tier's."""
    cdef Py_ssize_t alphabet = symbols_in(width, self.alphabet), tier, symbol, index = 0
    cdef double mass = 0, earlier_mass = 0, weight, inverse = 1
    cdef double* row = self.pmf
    cdef double* spare = self.pmf + TIERS * alphabet
    cdef double short_sums[4]
    cdef double* sums = spare if Width is Many else &short_sums[0]
    cdef Member* members = self.members
    cdef bint moved = False
    for symbol in range(alphabet):
        sums[symbol] = 0
    for tier in range(self.tiers):
        row = self.pmf + tier * alphabet
        earlier_mass = mass = mass * self.carry[tier]
        for symbol in range(alphabet):
            sums[symbol] *= self.carry[tier]
        for index in range(self.tier_stop[tier - 1] if tier else 0, self.tier_stop[tier]):
            weight = members[index].factor * members[index].likelihood.mantissa
            mass += weight
            for symbol in range(alphabet):
                sums[symbol] += weight * pmfs[index * alphabet + symbol]
        inverse = 1 / mass
        for symbol in range(alphabet):
            row[symbol] = sums[symbol] * inverse
    if self.table != NULL:
        scale_into(spare, row - alphabet, earlier_mass * inverse, alphabet)
        predict_unseen_presents(width, self, spare, inverse)
    if not learned:
        return
    pmfs += self.seen
    inverse = 1 / pmfs[0]
    for index in range(1, self.size):
        members[index].likelihood.mantissa *= pmfs[index * alphabet] * inverse
        moved |= renormalise(&members[index].likelihood)
    if moved:
        self.rescale()


cdef void run_swept(Width* width, Forest self) noexcept nogil:
    descend(width, &self.pool, &self.sweep, self.context, True)
    if self.size == 1:
        predict_and_learn_all(width, &self.pool, &self.sweep, self.seen, self.pmf)
    else:
        predict_and_learn_all(width, &self.pool, &self.sweep, self.seen, self.pmfs)
        mix(width, self, self.pmfs, True)


cdef void run_tree_by_tree(Forest self, Mode mode) noexcept nogil:
    cdef int index
    cdef Tree* tree
    cdef double* pmf
    memset(self.pmfs, 0, <size_t>self.size * self.alphabet * sizeof(double))
    for index in range(self.size):
        tree, pmf = &self.members[index].tree, self.pmfs + index * self.alphabet
        predict(<Many*>NULL, &self.pool, tree, self.context, 1, pmf)
        if mode != PREDICT:
            learn(&self.pool, tree, self.context, self.seen, mode == LEARN)
    mix(<Many*>NULL, self, self.pmfs, mode != PREDICT)


cdef inline void run(Forest self, Mode mode) noexcept nogil:
    self.seen = self.context[0]
    if mode != LEARN or self.pool.sparse:
        run_tree_by_tree(self, mode)
    elif self.alphabet == 2:
        run_swept(<Two*>NULL, self)
    elif self.alphabet == 3:
        run_swept(<Three*>NULL, self)
    elif self.alphabet == 4:
        run_swept(<Four*>NULL, self)
    else:
        run_swept(<Many*>NULL, self)


cdef void revise(Forest self, bint add) noexcept nogil:
    """Add or remove the observation in `context`, leaving the current predictions as they are."""
    cdef Member* members = self.members
    cdef double* hits = self.hits
    cdef bint moved = False, emptied = not add
    cdef int index, seen = self.context[0]
    if add or self.pool.sparse:
        for index in range(self.size):
            if add:
                hits[index] = learn(&self.pool, &members[index].tree, self.context, seen, True)
            else:
                hits[index] = unlearn(&self.pool, &members[index].tree, self.context, seen)
    elif descend(<Many*>NULL, &self.pool, &self.sweep, self.context, False):
        emptied = unlearn_all(<Many*>NULL, &self.pool, &self.sweep, seen, hits)
    else:
        return  # only a forged saved state can lack the observation
    for index in range(self.size if emptied else 0):
        prune(&self.pool, &members[index].tree, self.context)
    for index in range(1, self.size):
        members[index].likelihood.mantissa *= (
            hits[index] / hits[0] if add else hits[0] / hits[index]
        )
        moved |= renormalise(&members[index].likelihood)
    if moved:
        self.rescale()


cdef class Forest:
    """Predicts `layout.target`; with a `window`, from the last so many rows alone.

    With `every_present`, it also predicts for the present source symbols that did not occur.
    """

    def __cinit__(self, layout, tuple alphabets, max_bytes, window=None, bint every_present=False):
        cdef int index, start = 0
        cdef Member* member
        self.variables = Variables(layout.variables, alphabets, layout.optional)
        sizes = self.variables.sizes
        self.alphabet = sizes[0]
        self.size = len(layout.trees)
        self.tiers = layout.trees[self.size - 1].tier + 1
        self.window = window or 0
        if layout.sees_present:
            self.present = layout.present
            self.present_size = sizes[self.present]
        pool_open(&self.pool, self.alphabet, max(sizes[1:], default=1), max_bytes)

        cdef int[::1] integers = np.array(layout.levels + (0,) * len(sizes), np.intc)
        rows = self.size + TIERS + 1 + self.present_size * every_present
        cdef double[::1] reals = np.zeros(self.size + rows * self.alphabet)
        descents, ascents = layout.sweep
        cdef const int[:, ::1] descent_view = descents, ascent_view = ascents
        cdef uint32_t[::1] places = np.zeros(self.size + len(descents), np.uint32)
        self.sweep = Sweep(
            &places[0], <Descent*>&descent_view[0, 0], <Ascent*>&ascent_view[0, 0],
            self.size, len(descents), len(ascents),
        )
        self.learned_flags = np.zeros(self.window + 1, np.uint8)
        cdef uint8_t[::1] learned = self.learned_flags
        self.storage = (integers.base, reals.base, places.base, descents, ascents)
        self.context = &integers[len(layout.levels)]
        self.hits = &reals[0]
        self.pmfs = self.hits + self.size
        self.pmf = self.pmfs + self.size * self.alphabet
        self.table = self.pmf + (TIERS + 1) * self.alphabet if every_present else NULL
        self.learned = &learned[0]

        self.members = <Member*>calloc(self.size, sizeof(Member))
        if self.members == NULL:
            raise MemoryError
        for index, tree in enumerate(layout.trees):
            member = self.members + index
            member.tree.levels = &integers[start]
            member.tree.forced = len(tree.forced)
            member.tree.length = len(tree.forced) + len(tree.weighted)
            if member.tree.length > MAX_LEVELS:
                raise ValueError("a context is too long")
            member.prior = tree.prior
            start += member.tree.length
            for tier in range(tree.tier, TIERS):
                self.tier_stop[tier] = index + 1
        self.worst_growth = (start + self.size) * (2 if self.pool.sparse else 1)
        if not pool_reserve(&self.pool, self.size + self.worst_growth):
            raise ValueError("max_memory is too small to hold even one sample at these settings")
        self.plant()

    def __dealloc__(self):
        free(self.members)
        free(self.pool.words)

    cdef void plant(self) noexcept nogil:
        cdef int index
        pool_clear(&self.pool)
        for index in range(self.size):
            self.members[index].tree.root = self.sweep.places[index] = pool_take(&self.pool)
            self.members[index].likelihood = Scaled(1, 0)
        self.rescale()

    cdef void clear(self) noexcept nogil:
        self.plant()
        memset(self.learned, 0, self.window)
        self.capped = 0

    cdef void rescale(self) noexcept nogil:
        cdef int tier, index, start = 0
        cdef int64_t top = 0, earlier_top
        for tier in range(self.tiers):
            earlier_top = top
            for index in range(start, self.tier_stop[tier]):
                top = max(top, self.members[index].likelihood.scale)
            self.carry[tier] = scale_factor(earlier_top, top)
            for index in range(start, self.tier_stop[tier]):
                self.members[index].factor = self.members[index].prior * scale_factor(
                    self.members[index].likelihood.scale, top
                )
            start = self.tier_stop[tier]

    cdef bint observe(self, History history, int64_t time) noexcept nogil:
        """Predict the row at `time` into `pmf`, then learn it. False if a symbol is missing."""
        if self.variables.read(history, time, self.context) < 0:
            return False
        cdef Pool* pool = &self.pool
        cdef Mode mode = LEARN
        if not pool_reserve(pool, self.worst_growth):
            # A window must be able to take a row out again, so it learns all of it or nothing.
            # Sparse nodes would count only the symbols that they already know, which is a bias.
            mode = PREDICT if self.window or pool.sparse else LEARN_IN_KNOWN_CONTEXTS
        elif pool.sparse and not self.window and 4 * pool.live > 3 * pool.limit:
            mode = LEARN_IN_KNOWN_CONTEXTS  # the last quarter is kept for counts
        self.capped += mode != LEARN
        run(self, mode)
        return True

    cdef bint step(self, History history) noexcept nogil:
        """Observe the newest row, and forget the one that leaves the window."""
        cdef int64_t capped = self.capped
        cdef bint observed = self.observe(history, history.rows - 1)
        if self.window:
            self.slide(history, observed and capped == self.capped)
        return observed

    cdef void slide(self, History history, bint learned) noexcept nogil:
        cdef int64_t now = history.rows - 1, time
        cdef uint8_t* flag = self.learned + now % self.window
        if flag[0] and self.variables.read(history, now - self.window, self.context) >= 0:
            revise(self, False)
        flag[0] = learned
        if history.rows % max(REPLANT_EVERY, 16 * self.window) == 0:
            self.plant()
            for time in range(history.rows - self.window, history.rows):
                flag = self.learned + time % self.window
                flag[0] = (
                    flag[0]
                    and self.variables.read(history, time, self.context) >= 0
                    and pool_reserve(&self.pool, self.worst_growth)
                )
                if flag[0]:
                    revise(self, True)

    @property
    def memory(self):
        """Bytes in nodes."""
        return self.pool.live * self.pool.record * 8

    def reset(self):
        self.clear()

    def predict_next(self, History history, int present=0):
        """Each tier's pmf for the row after the newest; uniform while the context is not full."""
        cdef int index
        self.variables.read(history, history.rows, self.context)
        self.context[0] = 0
        if self.present:
            self.context[self.present] = present if present < self.present_size else -1
        for index in range(self.variables.count):
            if self.context[index] < 0:
                return np.full((self.tiers, self.alphabet), 1 / <double>self.alphabet)
        run(self, PREDICT)
        return np.array(<double[:self.tiers, :self.alphabet]>self.pmf)

    def learn_newest(self, History history):
        self.step(history)

    def score(self, History history, const int64_t[::1] times):
        """Observe the rows at `times` in that order; returns [row, tier, symbol] predictions.

        A row with a missing symbol is not learned, and all its probabilities are 1.
        """
        predictions = np.ones((times.shape[0], self.tiers, self.alphabet))
        cdef double[:, :, ::1] view = predictions
        cdef Py_ssize_t row
        cdef int cell
        with nogil:
            for row in range(times.shape[0]):
                if self.observe(history, times[row]):
                    for cell in range(self.tiers * self.alphabet):
                        (&view[row, 0, 0])[cell] = self.pmf[cell]
        return predictions

    def dump(self):
        cdef Transcript transcript = Transcript.blank(&self.pool)
        cdef int index
        for index in range(self.size):
            transcript.write_tree(&self.members[index].tree)
        return {
            **transcript.arrays(),
            "mantissas": np.array([self.members[i].likelihood.mantissa for i in range(self.size)]),
            "scales": np.array(
                [self.members[i].likelihood.scale for i in range(self.size)], np.int64
            ),
            "learned": self.learned_flags[:self.window].copy(),
            "capped": self.capped,
        }

    def load(self, state):
        cdef int index
        mantissas, scales = np.empty(self.size), np.empty(self.size, np.int64)
        fill(mantissas, state["mantissas"], 1 / ROOT, ROOT)
        fill(scales, state["scales"], -2.0 ** 53, 2.0 ** 53)
        if scales[0] != 0:
            raise ValueError("the first tree's likelihood is not 1")
        self.clear()
        fill(self.learned_flags[:self.window], state["learned"], 0, 1)
        self.capped = count(state["capped"])
        cdef Transcript transcript = Transcript.of(&self.pool, state)
        for index in range(self.size):
            transcript.read_tree(&self.members[index].tree)
            self.members[index].likelihood = Scaled(mantissas[index], scales[index])
        self.rescale()
