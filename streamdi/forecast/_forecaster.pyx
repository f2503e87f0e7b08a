"""The work of each sample: forecast one signal, and add the row to the running sums.

The target's next change is forecast twice from one row of regressors: without its sources, and with
them. The coefficients stay fixed here; `mechanism.py` refits them from the sums now and then.
"""

cimport cython
from libc.math cimport M_PI, NAN, cos, fabs, floor, isnan, sin
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from streamdi.forecast._agreement cimport Agreement
from streamdi.forecast._backlog cimport BACKLOG, Backlog, add_backlog
from streamdi.forecast._gate cimport Gate, close_row, frozen_after, open_row
from streamdi.forecast._sentry cimport Sentry, watch
from streamdi.forecast._sums cimport (
    BAND_ENERGY, BAND_WIDTHS, BLOCK, CHANGE, CHANGES, LEVEL, MEAN, MISS_ENERGY, NOW, OTHER_ENERGY,
    OWN_ENERGY, ROWS, SAME_STEP_ENERGY, SLOW_ENERGY, TOTALS, advance, cell, dot, flushed,
    gram_start,
)

import numpy as np

cdef enum:
    TRAIL = 1024           # rows for which surprises and changes are kept
    TRAILING_STEPS = 20    # over which the target's volatility sets a row's weight
    LARGEST_SURPRISE = 12  # times the usual one: a row beyond it is scaled down to it
    RECENT_STEPS = 64      # the memory of the products in which a new link shows
    NEW_LINK_SQUARE = 22   # a squared z score that chance gives once in 10^5 rows, over 128 lags
    SHORT_PROFILE = 4      # in turns of the cycle
    LONG_PROFILE = 30
    LOCK_PROMINENCE = 25   # a cycle fainter than this, over the loop's memory, hardly steers it

cdef double SLOW_KEPT = 0.85

TRAIL_ROWS, ROW_WEIGHTING, SLOW_MEMORY = TRAIL, (TRAILING_STEPS, LARGEST_SURPRISE), SLOW_KEPT
BLOCK_LAYOUT = NOW, LEVEL, CHANGE, CHANGES, MEAN, BLOCK
TOTALS_LAYOUT = (
    ROWS, OWN_ENERGY, OTHER_ENERGY, SAME_STEP_ENERGY, BAND_ENERGY, BAND_WIDTHS, MISS_ENERGY,
    SLOW_ENERGY, TOTALS,
)


# These two are all doubles, so that they can be saved as arrays.
cdef struct Sizes:
    double usual, trailing, usual_miss, rows, slow
    double bands[BAND_WIDTHS]   # the source's innovations, summed over 1, 2, 4, ... steps


cdef struct Cycle:
    double frequency, phase   # in turns
    double age, memory        # of the loop that keeps it in phase; no memory, no loop


cdef struct Place:
    int column, harmonics, bins, profile_start


cdef double* first_of(array) except NULL:
    cdef double[::1] flat = array.reshape(-1)
    return &flat[0]


cdef Gate new_gate(double unit, double record):
    return Gate(NAN, unit, record, NAN, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)


cdef Sentry blank_sentry
GATE = np.dtype([(name, float) for name in <dict>new_gate(1, 0)])
SENTRY = np.dtype([
    (name, float, (2, sizeof(Agreement) // sizeof(double)) if name == "agreements" else np.shape(value))
    for name, value in (<dict>blank_sentry).items()
])


@cython.final
cdef class Forecaster:
    """`arrays` holds all that changes, by name. Python reads and sets it between runs."""

    cdef readonly dict arrays
    cdef public int64_t rows, review_at
    cdef public double position
    cdef public bint counts_rests   # whether rows count while the signals lie still
    cdef readonly bint is_alarmed   # whether the last run ended for its review
    cdef int padded, reach, inputs, sources, cycle_count, kept_misses
    cdef Gate* gates
    cdef Sentry* sentry
    cdef Sizes* sizes
    cdef Cycle* cycles
    cdef Place* places
    cdef double* row
    cdef double* own
    cdef double* informed
    cdef double* sums
    cdef double* recent     # [lag - 1]
    cdef double* lagged     # the source's innovations: newest first, twice so that lags never wrap
    cdef double* profiles   # [bin] = short mean, long mean, count
    cdef float[:, ::1] trail   # [row % TRAIL] = surprise, miss, the target's change, the sources'
    cdef float[::1] misses     # weighted
    cdef object place_table
    # Of the row in hand:
    cdef bint counts
    cdef double weight, surprise, innovation
    cdef const double* values
    cdef Backlog backlog

    def __cinit__(self, layout, int kept_misses):
        self.padded, self.reach, self.inputs = layout.padded, layout.reach, layout.inputs
        self.sources, self.cycle_count = len(layout.lags), len(layout.places)
        self.place_table, self.kept_misses = np.array([*layout.places, (0,) * 4], np.intc), kept_misses
        cdef int[:, ::1] places = self.place_table
        self.places = <Place*>&places[0, 0]
        self.arrays = a = {
            "gates": np.zeros((self.inputs, sizeof(Gate) // sizeof(double))),
            "sentry": np.zeros(sizeof(Sentry) // sizeof(double)),
            "sizes": np.zeros(sizeof(Sizes) // sizeof(double)),
            "cycles": np.zeros((self.cycle_count + 1, 4)),
            "row": np.zeros(self.padded),
            "own": np.zeros(self.padded),
            "informed": np.zeros(self.padded),
            "sums": np.zeros(gram_start(self.reach) + cell(self.padded, 0)),
            "recent": np.zeros(self.reach),
            "lagged": np.zeros((2, self.reach + 32)),
            "profiles": np.zeros((layout.bins + 1, 3)),
            "trail": np.zeros((TRAIL, 3 + self.sources), np.float32),
            "misses": np.zeros(kept_misses, np.float32),
        }
        self.gates, self.sentry = <Gate*>first_of(a["gates"]), <Sentry*>first_of(a["sentry"])
        self.sizes, self.cycles = <Sizes*>first_of(a["sizes"]), <Cycle*>first_of(a["cycles"])
        self.row, self.own = first_of(a["row"]), first_of(a["own"])
        self.informed, self.sums = first_of(a["informed"]), first_of(a["sums"])
        self.recent, self.lagged = first_of(a["recent"]), first_of(a["lagged"])
        self.profiles, self.trail, self.misses = first_of(a["profiles"]), a["trail"], a["misses"]
        self.row[0] = self.sentry.wander = 1
        for number in range(self.inputs):
            self.gates[number] = new_gate(1, 0)

    cdef inline double* block(self, int number) noexcept nogil:
        return self.row + 2 + BLOCK * number

    cdef inline double* profile(self, int number) noexcept nogil:
        cdef int bins = self.places[number].bins
        cdef double phase = self.cycles[number].phase
        cdef int slot = <int>(phase * bins + 0.499) % bins if 0 <= phase <= 1 else 0
        return self.profiles + 3 * (self.places[number].profile_start + slot)

    cdef void turn(self, double position) noexcept nogil:
        """Set the trend's and the cycles' regressors for a row at `position`."""
        cdef int number, harmonic
        cdef double sine, cosine, phase
        cdef double* out
        self.row[1] += 1
        for number in range(self.cycle_count):
            phase = self.cycles[number].phase
            phase += self.cycles[number].frequency * (position - self.position)
            phase -= floor(phase)
            self.cycles[number].phase = phase = phase if 0 <= phase <= 1 else 0
            out = self.row + self.places[number].column
            out[0] = sine = sin(2 * M_PI * phase)
            out[1] = cosine = cos(2 * M_PI * phase)
            for harmonic in range(1, self.places[number].harmonics):
                out[2] = out[0] * cosine + out[1] * sine
                out[3] = out[1] * cosine - out[0] * sine
                out += 2
            if self.places[number].bins:
                out[4], out[5] = out[2], out[3]
                out[2], out[3] = self.profile(number)[0], self.profile(number)[1]
        self.position = position

    cdef void learn_profiles(self, double change) noexcept nogil:
        cdef double* means
        cdef int number
        for number in range(self.cycle_count):
            if self.places[number].bins:
                means = self.profile(number)
                means[2] = min(means[2] + 1, LONG_PROFILE)
                means[0] = flushed(means[0] + (change - means[0]) / min(means[2], SHORT_PROFILE))
                means[1] = flushed(means[1] + (change - means[1]) / means[2])

    cdef void add_pull(self, int number, double* error, double* energy) noexcept nogil:
        cdef int column = self.places[number].column
        cdef double a, b, usual = self.sizes.usual
        if self.counts and usual > 0:
            a, b = self.own[column] / usual, self.own[column + 1] / usual
            # The 2 undoes a calm row's weight.
            error[0] += 2 * self.surprise / usual * (a * self.row[column + 1] - b * self.row[column])
            energy[0] += 0.5 * (a * a + b * b)

    cdef void keep_in_phase(self, Forecaster partner) noexcept nogil:
        """A period that was estimated is a little off. Each surprise nudges the phase and the
        frequency, with the gains of a straight line fitted to the phases so far."""
        cdef int number
        cdef double error, energy
        cdef Cycle* cycle
        for number in range(self.cycle_count):
            cycle, error, energy = self.cycles + number, 0, 0
            if cycle.memory >= 1:
                cycle.age = min(max(cycle.age, 0) + 1, cycle.memory)
                self.add_pull(number, &error, &energy)
                if partner is not None:
                    partner.add_pull(number, &error, &energy)
                error /= 2 * M_PI * (energy * cycle.age + 2 * LOCK_PROMINENCE)
                cycle.phase += 4 * error
                cycle.frequency += 6 * error / cycle.age

    cdef void add_innovation(self, double innovation, int64_t row) noexcept nogil:
        cdef int width, ring = self.reach + 32
        cdef double* lagged = self.lagged + ring - 1 - row % ring
        lagged[0] = lagged[ring] = innovation
        for width in range(BAND_WIDTHS):
            self.sizes.bands[width] += innovation

    cdef void read(self) noexcept nogil:
        cdef bint was_held, is_gap = isnan(self.values[0]) and isnan(self.values[self.sources > 0])
        cdef int number
        cdef Gate* gate
        # While both ends lie still, a row says only that the feed does.
        self.counts = min(self.gates[0].flat, self.gates[self.sources > 0].flat) < CHANGES
        self.counts |= self.counts_rests
        for number in range(self.inputs):
            gate, was_held = self.gates + number, not isnan(self.gates[number].held)
            self.counts &= open_row(
                gate, self.block(number), self.values[number], is_gap or number > self.sources
            )
            if number <= self.sources:
                self.trail[self.rows % TRAIL, 2 + number] = self.block(number)[NOW]
                if was_held and self.rows:
                    self.trail[(self.rows - 1) % TRAIL, 2 + number] = self.block(number)[CHANGE]
                    if number == 1:   # never forecast, but what rests on it rests on one event
                        self.add_innovation(self.block(number)[CHANGE], self.rows - 1)
                # All that still moves of a frozen source is its running means, which fit any drift.
                self.counts &= self.counts_rests or not number or gate.flat < frozen_after(gate)

    cdef bint forecast(self) noexcept nogil:
        """True if an alarm is up."""
        cdef Sizes* s = self.sizes
        cdef double surprise, size, push, miss = 0
        cdef bint alarmed = False
        self.turn(self.values[self.inputs])
        self.read()
        self.weight, self.surprise, self.innovation = 1, 0, 0
        if self.counts:
            surprise = self.block(0)[NOW] - dot(self.own, self.row, self.padded)
            miss, size = self.block(0)[NOW] - dot(self.informed, self.row, self.padded), fabs(surprise)
            s.rows = min(s.rows + 1, TRAIL)
            s.usual = flushed(s.usual + (size - s.usual) / s.rows)
            s.usual_miss = flushed(s.usual_miss + (fabs(miss) - s.usual_miss) / s.rows)
            if s.usual > 0:
                self.weight = s.usual / max(s.usual + s.trailing, size / LARGEST_SURPRISE)
                self.surprise = self.weight * surprise
                # Rounding is all that is new in an exact copy.
                self.innovation = flushed(miss) if s.usual_miss > 1e-5 * s.usual else 0
            s.trailing = flushed(s.trailing + (size - s.trailing) / TRAILING_STEPS)
            push = dot(self.informed + 2 + BLOCK, self.block(1), BLOCK * self.sources)
            alarmed = watch(self.sentry, miss, surprise - miss, push, self.rows)
        miss = min(max(miss, -1e30), 1e30)
        self.trail[self.rows % TRAIL, 0] = min(max(self.surprise, -1e30), 1e30)
        self.trail[self.rows % TRAIL, 1] = miss if self.counts else NAN
        self.misses[self.rows % self.kept_misses] = self.weight * miss
        return alarmed

    cdef bint sees_new_link(self, Forecaster partner) noexcept nogil:
        cdef Sentry* s = self.sentry
        cdef double kept = 1 - 1.0 / RECENT_STEPS, largest = 0
        cdef int lag
        s.own_energy = flushed(kept * s.own_energy + self.surprise * self.surprise)
        s.source_energy = flushed(kept * s.source_energy + partner.innovation * partner.innovation)
        s.together = flushed(kept * s.together + self.surprise * partner.surprise)
        if self.rows % BACKLOG:   # the recent products are up to date only then
            return False
        cdef double bar = NEW_LINK_SQUARE * s.own_energy / (2 * RECENT_STEPS)
        for lag in range(self.reach if s.alert else 0):
            largest = max(largest, fabs(self.recent[lag]))
        return largest * largest > bar * s.source_energy > 0 or (
            s.alert_present * s.together * s.together > bar * partner.sentry.own_energy > 0
        )

    cdef void clear(self) noexcept nogil:
        add_backlog(&self.backlog, self.sums, self.recent, 1 - 1.0 / RECENT_STEPS, self.reach, self.padded)

    cdef bint learn(self, Forecaster partner) noexcept nogil:
        """The `partner` forecasts the first source. Without one, that source's changes stand in
        for its surprises. True if an alarm is up."""
        cdef Sizes* s = self.sizes
        cdef double* sums = self.sums
        cdef double other = self.block(1)[NOW] if self.sources else 0, miss = self.weight * self.innovation
        cdef int number, ring = self.reach + 32
        cdef double* lagged = self.lagged + ring - 1 - self.rows % ring
        cdef Backlog* backlog = &self.backlog
        cdef bint alarmed = False
        for number in range(BAND_WIDTHS):
            s.bands[number] = flushed(s.bands[number] - lagged[1 << number])
        self.add_innovation(other if partner is None else partner.innovation, self.rows)
        if self.counts:
            memcpy(backlog.rows + backlog.count * self.padded, self.row, self.padded * sizeof(double))
            backlog.weights[backlog.count] = self.weight * self.weight
            backlog.surprises[backlog.count] = self.surprise + 1e-30
            backlog.lagged[backlog.count] = lagged + 1
            backlog.count += 1
        if self.rows % BACKLOG == 0:
            self.clear()
        if self.counts:
            if partner is not None:
                other, alarmed = partner.surprise, self.sees_new_link(partner)
            for number in range(BAND_WIDTHS):
                sums[BAND_ENERGY + number] += s.bands[number] * s.bands[number]
            s.slow = flushed(SLOW_KEPT * s.slow + miss)
            sums[ROWS] += 1
            sums[OWN_ENERGY] += self.surprise * self.surprise
            sums[MISS_ENERGY] += miss * miss
            sums[SLOW_ENERGY] += (1 - SLOW_KEPT * SLOW_KEPT) * s.slow * s.slow
            sums[OTHER_ENERGY] += other * other
            sums[SAME_STEP_ENERGY] += (self.surprise * other) * (self.surprise * other)
        if isnan(self.gates[0].held) and not self.gates[0].skip:
            self.learn_profiles(self.block(0)[NOW])
        for number in range(self.inputs):
            alarmed |= self.gates[number].rezeroed > 0
            close_row(self.gates + number, self.block(number))
        self.keep_in_phase(partner)
        self.rows += 1
        self.values += self.inputs + 1
        return alarmed

    def recentre(self, double[:, ::1] kept):
        """Measure the trend and the levels from where they are now, here and in the `kept` sums.

        A signal may wander without bound, and sums of products about a distant origin would lose
        the digits that matter.
        """
        cdef int column, slot, other, number
        cdef double shift
        cdef double* gram
        if kept.shape[1] != len(self.arrays["sums"]):
            raise ValueError("the sums do not fit")
        for number in range(-1, self.inputs):
            column = max(2 + BLOCK * number + LEVEL, 1)
            shift, self.row[column] = self.row[column], 0
            self.own[0] += shift * self.own[column]
            self.informed[0] += shift * self.informed[column]
            self.sentry.push_mean -= shift * self.informed[column] * (0 < number <= self.sources)
            for slot in range(kept.shape[0]):
                gram = &kept[slot, gram_start(self.reach)]
                gram[cell(column, column)] += shift * (shift * gram[0] - 2 * gram[cell(column, 0)])
                for other in range(self.padded):
                    if other != column:
                        gram[cell(column, other)] -= shift * gram[cell(other, 0)]

    cdef double* scratch(self, list values) except NULL:
        """To be freed: the channels' `values` and the next position; then room for a row, and for
        the cycles."""
        cdef int number
        if len(values) != self.inputs:
            raise ValueError("the row does not fit")
        cdef double* room = <double*>malloc(
            (self.inputs + 1 + self.padded) * sizeof(double) + self.cycle_count * sizeof(Cycle)
        )
        if room == NULL:
            raise MemoryError
        try:
            for number in range(self.inputs):
                room[number] = values[number]
        except TypeError:
            free(room)
            raise
        room[self.inputs] = self.position + 1
        return room

    def take(self, list values):
        """One row of the channels, a step after the last. As `run`, without the cost of arrays."""
        cdef double* room = self.scratch(values)
        self.values, self.backlog.rows = room, room + self.inputs + 1
        self.forecast()
        self.learn(None)
        self.clear()
        self.backlog.rows = NULL
        free(room)

    def foresee(self, list values):
        """The target's value in the row after this one, in its own units. Nothing changes."""
        cdef double* room = self.scratch(values)
        cdef double* row = self.row
        cdef Cycle* cycles = self.cycles
        cdef double position = self.position, change
        cdef Gate gate = self.gates[0]
        cdef int number
        self.row = <double*>memcpy(room + self.inputs + 1, row, self.padded * sizeof(double))
        self.cycles = <Cycle*>memcpy(self.row + self.padded, cycles, self.cycle_count * sizeof(Cycle))
        self.turn(position + 1)
        self.turn(position + 2)
        for number in range(self.inputs - 1, -1, -1):   # the target's gate is wanted last
            gate = self.gates[number]
            open_row(&gate, self.block(number), room[number], True)
            advance(self.block(number), self.block(number)[NOW], 1 / max(gate.seen, 1))
        change = dot(self.informed, self.row, self.padded)
        self.row, self.cycles, self.position = row, cycles, position
        free(room)
        return gate.last + gate.unit * change

    cdef Py_ssize_t open(self, const double[:, ::1] rows) except -1:
        if rows.shape[1] != self.inputs + 1 or not rows.shape[0]:
            raise ValueError("the rows do not fit")
        self.values, self.is_alarmed = &rows[0, 0], False
        self.backlog.rows = <double*>malloc(BACKLOG * self.padded * sizeof(double))
        if self.backlog.rows == NULL:
            raise MemoryError
        return rows.shape[0]

    cdef void close(self) noexcept:
        self.clear()
        free(self.backlog.rows)
        self.backlog.rows = NULL


def run(forecasters, inputs):
    """One forecaster, or two that are each other's source. Each takes rows of (target, sources,
    given, position). Returns how many were taken: it stops when an alarm's review is due."""
    cdef Forecaster first = forecasters[0], second = forecasters[1] if len(forecasters) > 1 else None
    cdef bint is_pair = second is not None, one, other = False
    cdef Py_ssize_t done = 0, rows
    if is_pair and first.cycle_count != second.cycle_count:
        raise ValueError("partners must have the same cycles")
    try:
        rows = first.open(inputs[0])
        if is_pair:
            rows = min(rows, second.open(inputs[1]))
        with nogil:
            while done < rows and not (first.is_alarmed or other):
                one = first.forecast()
                if is_pair:
                    other = second.forecast()
                one |= first.learn(second)
                first.is_alarmed = one and first.rows >= first.review_at
                if is_pair:
                    other |= second.learn(first)
                    other = second.is_alarmed = other and second.rows >= second.review_at
                done += 1
    finally:
        first.close()
        if is_pair:
            second.close()
    return done


def step_response(const double[::1] coefficients, lags, int steps):
    """The target's path after a lasting unit step in a source. `lags` gives, by the number of each
    of that source's blocks, how far it stands behind."""
    cdef int step, number, padded = coefficients.shape[0]
    cdef int count = len(lags)
    cdef int blocks[BLOCK][2]
    if padded % 4 or count > BLOCK or not 0 < min(lags) <= max(lags) < (padded - 2) // BLOCK:
        raise ValueError("the blocks do not fit")
    for number, (source, lag) in enumerate(lags.items()):
        blocks[number] = [2 + BLOCK * source, lag]
    row_array, path_array = np.zeros(padded), np.empty(steps)
    cdef double* row = first_of(row_array)
    cdef double* path = first_of(path_array)
    for step in range(steps):
        for number in range(count):
            row[blocks[number][0] + NOW] = step == blocks[number][1]
        advance(row + 2, min(max(dot(&coefficients[0], row, padded), -1e100), 1e100), 0)
        for number in range(count):
            advance(row + blocks[number][0], step == blocks[number][1], 0)
        path[step] = row[2 + LEVEL]
    return path_array


def recorded_blocks(const double[::1] values, double unit, double record):
    """A signal's block at each row, as [column, row]; and which of the rows can be relied on."""
    cdef Gate gate = new_gate(unit, record)
    cdef double[BLOCK] block = [0] * 16
    cdef Py_ssize_t row, column, rows = values.shape[0]
    blocks_array, sound_array = np.empty((BLOCK, rows + 1)), np.empty(rows + 1)
    cdef double* blocks = first_of(blocks_array)
    cdef double* sound = first_of(sound_array)
    with nogil:
        for row in range(rows):
            sound[row] = open_row(&gate, block, values[row], True)
            for column in range(BLOCK):
                blocks[column * (rows + 1) + row] = block[column]
            close_row(&gate, block)
    return blocks_array[:, :rows], sound_array[:rows] > 0


def frozen_rows(const double[:, ::1] gates):
    """For each gate, for how many readings it has been frozen; 0 if it is not."""
    cdef const Gate* listed = <const Gate*>&gates[0, 0]
    return [int(listed[n].flat) * (listed[n].flat >= frozen_after(listed + n)) for n in range(gates.shape[0])]
