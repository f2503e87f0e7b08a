"""One signal's values to symbols, using nothing later than the value at hand."""

cimport cython
from libc.math cimport INFINITY, NAN, copysign, fabs, isnan, nextafter
from libc.stdint cimport int16_t, int64_t
from libc.string cimport memcpy

import numpy as np

from streamdi._state import count, fill

cdef enum:
    MISSING = -1
    RECENT = 512        # the values that running quantiles rest on
    MAX_BINS = 64
    MAX_ORDER = 4
    MISFITS_ALLOWED = 8
    SHIFT_RUN = 24      # values in a row beyond the same outer cut that show a shift
    SEASON_MEMORY = 32  # in cycles

cdef enum Kind:
    LEVELS
    CHANGES
    RETURNS
    ORDINAL
    LABELS
    VALUES   # not cut at all

_KINDS = {
    "levels": LEVELS, "edges": LEVELS, "values": VALUES, "changes": CHANGES,
    "returns": RETURNS, "ordinal": ORDINAL, "labels": LABELS, "": LABELS,
}

cdef double LARGEST_NUMBER = 1e150
cdef double ROUNDING = 1e-12  # 53.8 - 53.6 and 53.6 - 53.4 differ as floats, but are a tie


cdef double select(double* values, int low, int high, int rank) noexcept nogil:
    """Move the value of that rank into its place, with no larger one before it."""
    cdef int less, index, equal
    cdef double pivot, value
    while high - low > 1:
        # Two passes without a data-dependent branch: smaller values first, then equal ones.
        pivot, less = values[(low + high) // 2], low
        for index in range(low, high):
            value = values[index]
            values[index] = values[less]
            values[less] = value
            less += value < pivot
        if rank < less:
            high = less
            continue
        equal = less
        for index in range(less, high):
            value = values[index]
            values[index] = values[equal]
            values[equal] = value
            equal += value == pivot
        if rank < equal:
            break
        low = equal
    return values[rank]


@cython.final
cdef class Cutter:
    cdef Kind kind, fallback
    cdef int alphabet, order, label_count
    cdef bint fixed, follows_shifts
    cdef int64_t taken, misfits, run   # the run is negative below the lowest cut
    cdef readonly int64_t bad
    cdef double uncut
    cdef double[::1] cuts      # a value above k of them is symbol k; or the labels' values
    cdef double[::1] previous  # newest first
    cdef double[::1] recent
    cdef double[:, ::1] seasons   # [phase] = (mean, count)

    def __cinit__(self, rule, int phases=0):
        if not (2 <= rule.alphabet <= MAX_BINS and len(rule.labels) <= rule.alphabet):
            raise ValueError("the rule's alphabet is out of range")
        if rule.kind == "ordinal" and (rule.order, rule.alphabet) not in ((2, 2), (3, 6), (4, 24)):
            raise ValueError("the ordinal rule's order is out of range")
        self.kind, self.fallback = _KINDS[rule.kind], _KINDS[rule.fallback]
        self.alphabet, self.order = rule.alphabet, rule.order
        self.fixed, self.follows_shifts = bool(rule.edges), rule.follows_shifts
        cuts = np.zeros(self.alphabet)
        cuts[:len(rule.labels or rule.edges)] = rule.labels or rule.edges
        if self.fixed:
            # A value on an edge belongs above it, but a change of exactly the threshold is flat.
            below = slice(None) if rule.kind == "edges" else slice(1)
            cuts[below] = np.nextafter(cuts[below], -np.inf)
        self.cuts = cuts
        self.label_count = len(rule.labels)
        self.previous = np.full(MAX_ORDER, NAN)
        self.recent = np.zeros(RECENT)
        self.seasons = np.zeros((phases, 2))

    @property
    def is_labels(self):
        return self.kind == LABELS

    def cut(self, double[:] values, const int64_t[:] phases, int16_t[:] symbols):
        """Fills `symbols`, and replaces `values` by what was cut: changes, say, or symbols."""
        cdef Py_ssize_t index
        cdef bint seasonal = self.seasons.shape[0] > 0
        if symbols.shape[0] != values.shape[0] or (seasonal and phases.shape[0] != values.shape[0]):
            raise ValueError("the arrays differ in length")
        for index in range(values.shape[0]):
            symbols[index] = self.symbol(values[index], phases[index] if seasonal else 0, True)
            values[index] = (
                NAN if symbols[index] < 0 else symbols[index] if self.is_nominal() else self.uncut
            )

    cdef inline bint is_nominal(self) noexcept:
        return self.kind == LABELS or self.kind == ORDINAL

    def peek(self, double value):
        """The symbol that `value` would get by the present cuts, changing nothing."""
        return self.symbol(value, 0, False)

    cdef int symbol(self, double value, int64_t phase, bint learn) noexcept:
        cdef double last = self.previous[0], size
        cdef int index, symbol = 0
        if value > LARGEST_NUMBER and (self.kind != LABELS or self.fallback != LABELS):
            self.bad += learn
            value = NAN
        if self.kind == LABELS:
            return MISSING if isnan(value) else self.label(value, learn)
        if self.kind == VALUES:
            return MISSING if isnan(value) else 0
        if self.kind == ORDINAL:
            return self.pattern(self.without_season(value, phase, learn), learn)
        if learn:
            self.previous[0] = value
        size = fabs(value)
        if self.kind == CHANGES:
            value -= last
        elif self.kind == RETURNS:
            # Written as the usual tools do, so that a return on the threshold falls alike.
            value = 0 if value == last else copysign(1, last) * (value / last - 1)
            size = 1
        if not fabs(value) < 1e300:
            return MISSING
        value = self.without_season(value, phase, learn)
        if isnan(value):
            return MISSING
        self.uncut = value
        if learn and not self.fixed:
            self.remember(value, ROUNDING * size)
        for index in range(self.alphabet - 1):
            symbol += value > self.cuts[index]
        if learn and self.follows_shifts and self.previous[0] != last:
            self.watch_for_shift(symbol, ROUNDING * size)
        return symbol

    cdef void watch_for_shift(self, int symbol, double tolerance) noexcept:
        cdef double newest[SHIFT_RUN]
        cdef int index
        if symbol == 0:
            self.run = min(self.run, 0) - 1
        else:
            self.run = max(self.run, 0) + 1 if symbol == self.alphabet - 1 else 0
        if abs(self.run) >= SHIFT_RUN and self.taken >= SHIFT_RUN:
            for index in range(SHIFT_RUN):
                newest[index] = self.recent[(self.taken - SHIFT_RUN + index) % RECENT]
            memcpy(&self.recent[0], newest, sizeof(newest))
            self.taken, self.run = SHIFT_RUN, 0
            self.place_cuts(tolerance)

    cdef double without_season(self, double value, int64_t phase, bint learn) noexcept:
        """Less the mean at this phase of earlier cycles; so NaN throughout the first."""
        if isnan(value) or not 0 <= phase < self.seasons.shape[0]:
            return value
        cdef double mean = self.seasons[phase, 0], cycles = self.seasons[phase, 1]
        if learn:
            self.seasons[phase, 1] = min(cycles + 1, SEASON_MEMORY)
            self.seasons[phase, 0] += (value - mean) / self.seasons[phase, 1]
        return value - mean if cycles else NAN

    cdef int label(self, double value, bint learn) noexcept:
        cdef int index, nearest = 0
        for index in range(self.label_count):
            if self.cuts[index] == value:
                return index
            if fabs(self.cuts[index] - value) < fabs(self.cuts[nearest] - value):
                nearest = index
        if self.label_count < self.alphabet:
            index = self.label_count
            if learn:
                self.cuts[index] = value
                self.label_count += 1
            return index
        if self.fallback == LABELS:
            return self.alphabet - 1
        self.misfits += learn
        if self.misfits >= MISFITS_ALLOWED:
            self.kind = self.fallback
        return nearest

    cdef int pattern(self, double value, bint learn) noexcept:
        """The rank order of the last values, as its Lehmer code. Of a tie, the newer is larger."""
        cdef double last[MAX_ORDER]
        cdef int index, later, code = 0
        last[0] = value
        for index in range(1, self.order):
            last[index] = self.previous[index - 1]
        for index in range(self.order if learn else 0):
            self.previous[index] = last[index]
        for index in range(self.order):
            if isnan(last[index]):
                return MISSING
            code *= self.order - index
            for later in range(index + 1, self.order):
                code += last[later] <= last[index]
        return code

    cdef void remember(self, double value, double tolerance) noexcept:
        self.recent[self.taken % RECENT] = value
        self.taken += 1
        if self.is_time_to_cut():
            self.place_cuts(tolerance)

    cdef inline bint is_time_to_cut(self) noexcept:
        cdef int64_t taken = self.taken
        return taken < 32 or taken & (7 if taken < RECENT else 127) == 0

    cdef void place_cuts(self, double tolerance) noexcept:
        """Cut beside each quantile, on the side of its ties that comes closest to an even split.

        A value that holds several quantiles, like a flat sensor's zero change, gets its own bin.
        """
        cdef int size = min(self.taken, RECENT), cut, index, rank = 0, below, through
        cdef double values[RECENT]
        cdef double quantiles[MAX_BINS]
        cdef double quantile, target
        cdef bint ties_go_up
        memcpy(values, &self.recent[0], size * sizeof(double))
        for cut in range(self.alphabet - 1):
            index = (cut + 1) * size // self.alphabet
            quantiles[cut] = select(values, rank, size, index)
            rank = index
        for cut in range(self.alphabet - 1):
            quantile, below, through = quantiles[cut], 0, 0
            for index in range(size):
                below += values[index] < quantile - tolerance
                through += values[index] <= quantile + tolerance
            target = (cut + 1.0) * size / self.alphabet
            if cut and quantile - quantiles[cut - 1] <= tolerance:
                ties_go_up = False
            elif cut + 2 < self.alphabet and quantiles[cut + 1] - quantile <= tolerance:
                ties_go_up = True
            else:
                ties_go_up = below > 0 and (through == size or target - below <= through - target)
            self.cuts[cut] = (
                nextafter(quantile - tolerance, -INFINITY) if ties_go_up else quantile + tolerance
            )

    def dump(self):
        return {
            "is_labels": self.is_labels,
            "counts": [self.label_count, self.taken, self.misfits, self.bad],
            "run": self.run,
            "cuts": self.cuts.base.copy(),
            "previous": self.previous.base.copy(),
            "recent": self.recent.base[:self.taken].copy(),
            "seasons": self.seasons.base.copy(),
        }

    def load(self, state):
        if self.kind == LABELS and not state["is_labels"]:
            self.kind = self.fallback
        labels, self.taken, self.misfits, self.bad = map(count, state["counts"])
        self.label_count = count(labels, self.alphabet)
        self.run = count(state["run"], SHIFT_RUN, -SHIFT_RUN)
        fill(self.cuts.base, state["cuts"], -np.inf, np.inf)
        fill(self.previous.base, state["previous"], allow_nan=True)
        fill(self.recent.base[:self.taken], state["recent"], -1e301, 1e301)
        fill(self.seasons.base, state["seasons"])
