"""The work of each sample for a twin: where the sources put a signal, and how far off it is.

`twin.py` fits the weights. It also follows the signal's habits: how long it rests, and falls silent.
"""

cimport cython
from libc.math cimport NAN, fabs, isnan
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    TAPS = 3           # a channel's latest values; then its running means
    TERMS = 8
    TRAIL = 256
    MEDIAN = 7         # misses: a spike or two is no departure
    BLOCK = 32         # a miss joins the record only after one to two of these, if no alarm came
    BEATEN = 2         # times the record: a departure
    BIAS_ROWS = 16     # a slow signal wanders far from its twin, but does not leap
    SIZE_ROWS = 32
    ARMED = 128        # misses, before the record means anything
    HABIT = 100        # readings, or changes, before anything is known of its gaps, or its rests
    BEYOND_HABIT = 4   # times the longest so far, and the slack below
    SLACK = 4

# The ways to be off: the median miss; that, less the bias; and how much stiller than its twin it is.
cdef enum:
    LEVEL, LEAP, STILL, WAYS

cdef double FADING = 0.997   # of the record, in each block: one flood must not deafen it for ever
cdef double LOOSENESS = 0.15   # of the twin's unusual moves: no response is known better
cdef double[5] RATES = [1 / 3.0, 1 / 8.0, 1 / 24.0, 1 / 80.0, 1 / 256.0]

TRAIL_ROWS, BEATEN_BY, STILLNESS = TRAIL, BEATEN, STILL
SPANS = (0,) * TAPS + tuple(round(1 / rate) for rate in RATES)


# All doubles, so that it can be saved as an array.
cdef struct State:
    double last, flat, longest_rest, moves
    double missing, longest_gap, readings
    double centre, reach   # of the twin, over the rows that it was fitted on
    double misses, bias    # how many there have been, and their running mean
    double means[2]        # running ones, of the signal and the twin, less the centre
    double sizes[2]        # and of how far they are from those; the twin's in units of its reach
    double records[WAYS]
    double newer[WAYS]
    double older[WAYS]
    double offness         # in the way that is furthest beyond its record
    double way
    double calm            # rows since anything was amiss
    double is_held         # 1 while the record must not learn
    double is_alert        # 1 while a departure should stop the run


cdef State blank
STATE = np.dtype([(name, float, np.shape(value)) for name, value in (<dict>blank).items()])


cdef inline void advance(double* terms, double value) noexcept nogil:
    """A missing value is taken as the last."""
    cdef int n
    if isnan(terms[0]):
        for n in range(TERMS):
            terms[n] = value
    value = terms[0] if isnan(value) else value
    terms[2], terms[1], terms[0] = terms[1], terms[0], value
    for n in range(TAPS, TERMS):
        terms[n] += RATES[n - TAPS] * (value - terms[n])


cdef inline double beyond(double longest, double seen) noexcept nogil:
    return BEYOND_HABIT * (longest + SLACK) if seen >= HABIT else 1e18


@cython.final
cdef class Follower:
    """`arrays` holds all that changes, by name. Python reads and sets it between runs."""

    cdef readonly dict arrays
    cdef State* s
    cdef double[:, ::1] terms, weights, origins   # [channel, term]
    cdef float[:, ::1] trail                      # [row % TRAIL] = miss, twin less its centre
    cdef const double[:, ::1] inputs

    def __cinit__(self, int channels):
        self.arrays = a = {name: np.zeros((channels, TERMS)) for name in ("weights", "origins")}
        a["terms"], a["state"] = np.full((channels, TERMS), NAN), np.zeros(STATE.itemsize // 8)
        a["trail"] = np.full((TRAIL, 2), NAN, np.float32)
        self.terms, self.weights, self.origins = a["terms"], a["weights"], a["origins"]
        cdef double[::1] state = a["state"]
        self.s, self.trail = <State*>&state[0], a["trail"]

    @property
    def is_frozen(self):
        return self.s.flat >= beyond(self.s.longest_rest, self.s.moves)

    @property
    def is_silent(self):
        return self.s.missing >= beyond(self.s.longest_gap, self.s.readings)

    cdef bint keeps_habits(self, double value) noexcept nogil:
        """False at the row at which it stops doing so."""
        cdef State* s = self.s
        cdef double rest = beyond(s.longest_rest, s.moves), gap = beyond(s.longest_gap, s.readings)
        if isnan(value):
            s.missing += 1
            s.calm *= s.missing < gap
            return s.missing != gap
        if s.missing and s.readings:
            s.longest_gap = max(s.longest_gap, min(s.missing, gap / 2))
        if value != s.last:
            s.longest_rest = max(s.longest_rest, min(s.flat, rest / 2))
            s.last, s.flat, s.moves = value, -1, s.moves + 1
        s.missing, s.readings, s.flat = 0, s.readings + 1, s.flat + 1
        s.calm = (s.calm + 1) * (s.flat < rest)
        return s.flat != rest

    cdef double median_miss(self, int64_t row) noexcept nogil:
        """By the middle of a sorting network, which has no branches."""
        cdef float[MEDIAN] m
        cdef int[13] lower = [0, 0, 1, 2, 0, 3, 2, 2, 3, 4, 1, 1, 3]
        cdef int[13] upper = [5, 3, 6, 4, 1, 5, 6, 3, 6, 5, 4, 3, 4]
        cdef int n
        for n in range(MEDIAN):
            m[n] = self.trail[(row - n) & (TRAIL - 1), 0]
            m[n] = 0 if isnan(m[n]) else m[n]
        for n in range(13):
            m[lower[n]], m[upper[n]] = min(m[lower[n]], m[upper[n]]), max(m[lower[n]], m[upper[n]])
        return m[MEDIAN // 2]

    cdef bint is_in_place(self, const double* values, int64_t row) noexcept nogil:
        cdef State* s = self.s
        cdef double twin = 0, miss, off, slack
        cdef double[WAYS] offs, usual
        cdef double[2] both
        cdef int channel, n
        for channel in range(self.terms.shape[0]):
            advance(&self.terms[channel, 0], values[1 + channel])
            for n in range(TERMS):
                twin += self.weights[channel, n] * (self.terms[channel, n] - self.origins[channel, n])
        # In units of its reach, so that single precision holds any signal.
        twin /= s.reach
        self.trail[row & (TRAIL - 1), 0] = min(max((values[0] - s.centre) / s.reach - twin, -1e30), 1e30)
        self.trail[row & (TRAIL - 1), 1] = min(max(twin, -1e30), 1e30)
        if isnan(values[0] + twin):
            self.trail[row & (TRAIL - 1), 0] = NAN
            return True
        miss, s.misses, s.offness = self.median_miss(row) * s.reach, max(s.misses + (not s.is_held), 1), 0
        both = [(twin + self.trail[row & (TRAIL - 1), 0]) * s.reach, twin * s.reach]
        for n in range(2):
            s.means[n] += (both[n] - s.means[n]) / min(s.misses, BIAS_ROWS)
            off = fabs(both[n] - s.means[n]) / (s.reach if n else 1)
            s.sizes[n] += (off - s.sizes[n]) / min(s.misses, SIZE_ROWS)
        offs = [fabs(miss), fabs(miss - s.bias), s.sizes[1] / (s.sizes[0] + 1e-3 * s.reach)]
        slack = s.reach * max(fabs(twin) - 1, fabs(twin - s.means[1] / s.reach) - 2 * s.sizes[1], 0)
        # A miss of a fortieth of the twin's reach is news to nobody.
        for n in range(WAYS):
            usual[n] = max(s.records[n], 0.025 * s.reach) + LOOSENESS * slack
        usual[STILL] = s.records[STILL] + 1e-200
        for n in range(WAYS):
            s.newer[n] = max(s.newer[n], offs[n])
            # A young record is soon beaten.
            off = offs[n] / usual[n] * max(1 - ARMED / s.misses, 0)
            if off > s.offness:
                s.offness, s.way = off, n
            if row % BLOCK == 0:
                if not s.is_held:
                    s.records[n] = max(FADING * s.records[n], s.older[n])
                s.older[n], s.newer[n] = s.newer[n] * (not s.is_held), 0
        miss = self.trail[(row - MEDIAN) & (TRAIL - 1), 0] * s.reach   # from before any leap
        if not (s.is_held or isnan(miss)):
            s.bias += (miss - s.bias) / min(s.misses, BIAS_ROWS)
        s.calm *= s.offness <= 1
        return not (s.is_alert and s.offness > BEATEN)


def run(list followers, list inputs, int64_t row, Py_ssize_t start, Py_ssize_t stop):
    """Each takes its rows of (signal, channels...) from `start`, which is row number `row`. Returns
    where they stopped, and whether that was because one has departed or left its habits."""
    cdef Follower follower
    cdef bint is_usual = True, is_gap = False
    for follower, rows in zip(followers, inputs, strict=True):
        follower.inputs = rows
        if follower.inputs.shape[1] != 1 + follower.terms.shape[0] or not 0 <= start <= stop <= len(rows):
            raise ValueError("the rows do not fit")
    while start < stop and is_usual:
        for follower in followers:
            is_gap = isnan(follower.inputs[start, 0])   # of all, which is the feed's and no signal's
            if not is_gap:
                break
        for follower in followers:
            is_usual &= is_gap or follower.keeps_habits(follower.inputs[start, 0])
            if follower.s.reach > 0:
                is_usual &= follower.is_in_place(&follower.inputs[start, 0], row)
        start, row = start + 1, row + 1
    for follower in followers:
        follower.inputs = None
    return start, not is_usual


def terms_of(const double[:, ::1] inputs):
    """[row, channel, term], for rows of (signal, channels...). NaN before a channel's first value."""
    cdef Py_ssize_t row, channel, n
    found = np.full((inputs.shape[0] + 1, inputs.shape[1] - 1, TERMS), NAN)
    cdef double[:, :, ::1] terms = found
    for row in range(inputs.shape[0]):
        for channel in range(terms.shape[1]):
            for n in range(TERMS):
                terms[row + 1, channel, n] = terms[row, channel, n]
            advance(&terms[row + 1, channel, 0], inputs[row, 1 + channel])
    return found[1:]
