"""The work of each sample: forecast both signals, and add the row to the running sums.

A signal's next change is forecast twice from one row of regressors: by its own past and the clock,
and with the other signal as well. The coefficients stay fixed here; `pair.py` refits them from the
sums now and then.
"""

cimport cython
from libc.math cimport M_PI, NAN, cos, fabs, floor, isnan, sin
from libc.stdint cimport int16_t, int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from streamdi.forecast._agreement cimport Agreement
from streamdi.forecast._backlog cimport BACKLOG, Backlog, add_backlog
from streamdi.forecast._channel cimport Channel, close_row, open_row
from streamdi.forecast._gate cimport Gate, accept, is_in_doubt, rows_spoilt, settle_doubt
from streamdi.forecast._sentry cimport Sentry, watch
from streamdi.forecast._sums cimport (
    BAND_ENERGY, BAND_WIDTHS, BLOCK, CHANGE, CHANGES, LEVEL, MEAN, MISS_ENERGY, NOW, OTHER_ENERGY,
    OWN_ENERGY, ROWS, SAME_STEP_ENERGY, SLOW_ENERGY, TOTALS, advance, cell, dot, dots, flushed,
    gram_start,
)

import numpy as np

cdef enum:
    MISSING = -1
    TREND = 1
    SURPRISES = 2
    CLOCK = 4
    CLOCK_BINS = 12
    TRAIL = 1024          # steps for which surprises are kept; at least the longest reach
    TRAILING_STEPS = 20   # over which a signal's recent unrest sets a row's weight
    USUAL_STEPS = 1024
    RECENT_STEPS = 64     # the memory of the products in which a new link shows
    LARGEST_SURPRISE = 12  # times the usual one: a row beyond it is scaled down to it
    FROZEN_STEPS = 3
    NEW_LINK_SQUARE = 22  # a squared z score that chance gives once in 10^5 rows, over 128 lags
    SHORT_PROFILE = 4     # in turns of the cycle
    LONG_PROFILE = 30
    LOCK_PROMINENCE = 25  # a cycle fainter than this, over the loop's memory, hardly steers it

cdef double RESTLESS = 0.3   # a signal that repeats less often than this is frozen when it stops
cdef double SLOW_KEPT = 0.85
cdef double ROUNDING = 1e-7   # of the largest change

KEPT_SURPRISES, SYMBOL_COLUMNS, PHASE_BINS = TRAIL, (SURPRISES, CLOCK), CLOCK_BINS
BLOCK_LAYOUT = NOW, LEVEL, CHANGE, CHANGES, MEAN, BLOCK
TOTALS_LAYOUT = (
    ROWS, OWN_ENERGY, OTHER_ENERGY, SAME_STEP_ENERGY, BAND_ENERGY, BAND_WIDTHS, MISS_ENERGY,
    SLOW_ENERGY, TOTALS,
)
ROW_WEIGHTING, SLOW_MEMORY = (TRAILING_STEPS, LARGEST_SURPRISE), SLOW_KEPT


# These two are all doubles, so that they can be saved as parts of an array.
cdef struct Signal:
    Gate gate
    Sentry sentry
    double seen, skip       # readings so far; rows still to leave out after a gap
    double usual, trailing, usual_fresh, surprises, slow
    double flat, stillness  # steps since it last changed; the share of steps at which it does not
    double bands[BAND_WIDTHS]


cdef struct Cycle:
    double frequency, phase   # in turns
    double age, memory        # of the loop that keeps it in phase; no memory, no loop


cdef struct Place:
    int column, harmonics, bins, profile_column, profile_start


GATE_FIELDS = (
    "last", "unit", "record", "held", "strikes", "missing", "wild", "unbroken", "rezeroed",
)
SENTRY_FIELDS = (
    "limit", "peak", "onset", "lost", "wander", "blocks", "block_rows", "block_score",
    "block_information", "scores", "information", "miss_mean", "part_mean", "variance", "alert",
    "alert_present", "own_energy", "fresh_energy", "together",
)
SENTRY_SIZE = sizeof(Sentry) // sizeof(double)
AGREEMENT_SIZE = sizeof(Agreement) // sizeof(double)


cdef double* first_of(array) except NULL:
    cdef double[::1] flat = array.reshape(-1)
    return &flat[0]


@cython.final
cdef class Forecaster:
    """`arrays` holds all that changes, by name. Python reads and sets it between runs."""

    cdef readonly dict arrays
    cdef public int64_t rows, review_at
    cdef public double position
    cdef readonly bint is_alarmed   # whether the last run ended for a review
    cdef int padded, reach, size, cycle_count, channel_count, first_channel
    cdef int blocks[2]
    cdef int far_blocks[2]
    cdef int far_lags[2]
    cdef Signal* signals
    cdef Channel* channels
    cdef Cycle* cycles
    cdef Place* places
    cdef double* row
    cdef double* own        # [target, column]
    cdef double* informed
    cdef double* sums       # [target, :]
    cdef double* recent     # [target, lag - 1]
    cdef double* fresh      # [signal, :]: newest first, and stored twice so that lags never wrap
    cdef float* trails      # [signal, step % TRAIL] = own surprise, miss, change
    cdef double* profiles   # [bin, signal] = short mean, long mean, count
    cdef object place_table

    def __cinit__(self, columns):
        self.padded, self.reach = columns.padded, columns.reach
        self.size = gram_start(self.reach) + cell(self.padded, 0)
        self.blocks, self.far_blocks, self.far_lags = columns.blocks, columns.far, columns.far_lags
        if max(self.reach, self.far_lags[0], self.far_lags[1]) >= TRAIL:
            raise ValueError("the reach is too long")
        self.cycle_count = len(columns.places)
        self.channel_count, self.first_channel = columns.channels, columns.first_channel
        self.place_table = np.array([*columns.places, (0,) * 5], np.intc)
        cdef int[:, ::1] places = self.place_table
        self.places = <Place*>&places[0, 0]
        self.arrays = a = {
            "signals": np.zeros((2, sizeof(Signal) // sizeof(double))),
            "channels": np.zeros((self.channel_count + 1, sizeof(Channel) // sizeof(double))),
            "cycles": np.zeros((self.cycle_count + 1, 4)),
            "row": np.zeros(self.padded),
            "own": np.zeros((2, self.padded)),
            "informed": np.zeros((2, self.padded)),
            "sums": np.zeros((2, self.size)),
            "recent": np.zeros((2, self.reach)),
            "fresh": np.zeros((2, 2, self.reach + 32)),
            "trails": np.zeros((2, TRAIL, 3), np.float32),
            "profiles": np.zeros((columns.bins + 1, 2, 3)),
        }
        self.signals, self.cycles = <Signal*>first_of(a["signals"]), <Cycle*>first_of(a["cycles"])
        self.row, self.own = first_of(a["row"]), first_of(a["own"])
        self.informed, self.sums = first_of(a["informed"]), first_of(a["sums"])
        self.recent, self.fresh = first_of(a["recent"]), first_of(a["fresh"])
        cdef float[:, :, ::1] trails = a["trails"]
        self.trails, self.profiles = &trails[0, 0, 0], first_of(a["profiles"])
        self.row[0] = 1
        for signal in range(2):
            self.signals[signal].stillness = 1
            self.signals[signal].gate = Gate(NAN, 1, 0, NAN, 0, 0, 0, 0, 0)
            self.signals[signal].sentry.wander = 1
        self.channels = <Channel*>first_of(a["channels"])
        for signal in range(self.channel_count):
            self.channels[signal].gate = Gate(NAN, 1, 0, NAN, 0, 0, 0, 0, 0)

    cdef inline float* trail(self, int signal, int64_t row) noexcept nogil:
        return self.trails + 3 * (signal * TRAIL + (row & (TRAIL - 1)))

    cdef inline int slot(self, int number, int bins) noexcept nogil:
        cdef double phase = self.cycles[number].phase
        return <int>(phase * bins + 0.499) % bins if 0 <= phase <= 1 else 0

    cdef inline double* profile(self, int number, int signal) noexcept nogil:
        cdef const Place* place = self.places + number
        cdef int slot = place.profile_start + self.slot(number, place.bins)
        return self.profiles + 3 * (2 * slot + signal)

    cdef void turn(self, double position) noexcept nogil:
        """Set the clock's regressors for a row at `position`."""
        cdef int number, harmonic, signal
        cdef double sine, cosine, phase
        cdef double* out
        cdef const Place* place
        self.row[TREND] += 1
        for number in range(self.cycle_count):
            place = self.places + number
            phase = self.cycles[number].phase
            phase += self.cycles[number].frequency * (position - self.position)
            phase -= floor(phase)
            self.cycles[number].phase = phase = phase if 0 <= phase <= 1 else 0
            out = self.row + place.column
            out[0] = sine = sin(2 * M_PI * phase)
            out[1] = cosine = cos(2 * M_PI * phase)
            for harmonic in range(1, place.harmonics):
                out[2] = out[0] * cosine + out[1] * sine
                out[3] = out[1] * cosine - out[0] * sine
                out += 2
            for signal in range(2 if place.bins else 0):
                out = self.row + place.profile_column + 4 * signal
                out[2], out[3] = out[0], out[1]
                out[0], out[1] = self.profile(number, signal)[0], self.profile(number, signal)[1]
        self.position = position

    cdef void learn_profiles(self, int signal, double change) noexcept nogil:
        cdef double* means
        cdef int number
        for number in range(self.cycle_count):
            if self.places[number].bins:
                means = self.profile(number, signal)
                means[2] = min(means[2] + 1, LONG_PROFILE)
                means[0] = flushed(means[0] + (change - means[0]) / min(means[2], SHORT_PROFILE))
                means[1] = flushed(means[1] + (change - means[1]) / means[2])

    cdef void keep_in_phase(self, const double* surprises) noexcept nogil:
        """A period that was estimated is a little off. Each surprise nudges the phase and the
        frequency, with the gains of a straight line fitted to the phases so far."""
        cdef int number, signal, column
        cdef double a, b, size, error, energy
        cdef Cycle* cycle
        for number in range(self.cycle_count):
            cycle, column = self.cycles + number, self.places[number].column
            if cycle.memory >= 1:
                cycle.age = min(max(cycle.age, 0) + 1, cycle.memory)
                error, energy = 0, 2 * LOCK_PROMINENCE / cycle.age
                for signal in range(2):
                    if self.signals[signal].usual > 0:
                        a = self.own[signal * self.padded + column] / self.signals[signal].usual
                        b = self.own[signal * self.padded + column + 1] / self.signals[signal].usual
                        size = 2 * surprises[signal] / self.signals[signal].usual   # undoes a calm row's weight
                        error += size * (a * self.row[column + 1] - b * self.row[column])
                        energy += 0.5 * (a * a + b * b)
                error /= 2 * M_PI * energy * cycle.age
                cycle.phase += 4 * error
                cycle.frequency += 6 * error / cycle.age

    cdef void move_on(self, int signal, double change, int64_t row) noexcept nogil:
        cdef double rate = 1 / max(self.signals[signal].seen, 1)
        self.trail(signal, row)[2] = change
        advance(self.row + self.blocks[signal], change, rate)
        if self.far_lags[signal]:
            change = self.trail(signal, row - self.far_lags[signal])[2]
            advance(self.row + self.far_blocks[signal], change, rate)

    cdef void count_as_fresh(self, int signal, double change) noexcept nogil:
        """The last row's step was held in doubt, and never forecast. It was a surprise all the
        same, and whatever rests on it must be seen to rest on one event."""
        cdef int width, ring = self.reach + 32
        cdef double* lagged = self.fresh + 2 * ring * signal + ring - 1 - (self.rows - 1) % ring
        lagged[0] = lagged[ring] = change
        for width in range(BAND_WIDTHS):
            self.signals[signal].bands[width] += change

    cdef bint read(self, int signal, double value, bint is_gap) noexcept nogil:
        """Put the signal's change in the row. False if the change had to be made up."""
        cdef Signal* s = self.signals + signal
        cdef double* now = self.row + self.blocks[signal] + NOW
        cdef double change
        if not isnan(s.gate.held):
            change = settle_doubt(&s.gate, value)
            self.move_on(signal, change, self.rows - 1)
            self.count_as_fresh(signal, change)
            s.gate.held = NAN
        now[0] = 0
        if isnan(value):
            s.skip = max(s.skip, rows_spoilt(&s.gate, CHANGES, is_gap))
            return False
        if is_in_doubt(&s.gate, value):
            s.gate.held = value
            return False
        s.skip = max(s.skip - 1, 0) if s.seen else CHANGES + self.far_lags[signal]
        s.seen += 1
        now[0] = accept(&s.gate, value)
        return not s.skip

    cdef bint sees_new_link(self, int target, const double* own, double fresh) noexcept nogil:
        cdef Sentry* sentry = &self.signals[target].sentry
        cdef double kept = 1 - 1.0 / RECENT_STEPS, largest = 0
        cdef int lag
        sentry.own_energy = flushed(kept * sentry.own_energy + own[target] * own[target])
        sentry.fresh_energy = flushed(kept * sentry.fresh_energy + fresh * fresh)
        sentry.together = flushed(kept * sentry.together + own[0] * own[1])
        if self.rows % BACKLOG:   # the recent products are up to date only then
            return False
        cdef double bar = NEW_LINK_SQUARE * sentry.own_energy / (2 * RECENT_STEPS)
        for lag in range(self.reach if sentry.alert else 0):
            largest = max(largest, fabs(self.recent[target * self.reach + lag]))
        return largest * largest > bar * sentry.fresh_energy > 0 or (
            sentry.alert_present * sentry.together * sentry.together
            > bar * self.signals[1 - target].sentry.own_energy > 0
        )

    cdef void clear(self, Backlog* backlog) noexcept nogil:
        cdef int target
        for target in range(2 if backlog.count else 0):
            add_backlog(
                backlog, target, self.sums + target * self.size, self.recent + target * self.reach,
                1 - 1.0 / RECENT_STEPS, self.reach, self.padded,
            )
        backlog.count = 0

    cdef bint step(self, const double* values, int16_t* symbols, Backlog* backlog) noexcept nogil:
        """True if an alarm is up."""
        cdef double own[2]
        cdef double fresh[2]
        cdef double weights[2]
        cdef double forecasts[4]   # both own ones, then both informed
        cdef double surprise, miss, size
        cdef bint counts, alarmed = False, is_gap = isnan(values[0]) and isnan(values[1])
        cdef int signal, width, ring = self.reach + 32
        cdef int newest = ring - 1 - self.rows % ring
        cdef bint is_frozen = min(self.signals[0].flat, self.signals[1].flat) >= FROZEN_STEPS
        cdef Signal* s
        cdef double* sums
        cdef double* lagged
        cdef double* given = self.row + self.first_channel
        self.turn(values[2])
        # When two restless signals stop together it is the feed that has, and they say nothing.
        if is_frozen and max(self.signals[0].stillness, self.signals[1].stillness) < RESTLESS:
            self.signals[0].skip = self.signals[1].skip = CHANGES
        counts = self.read(0, values[0], is_gap) & self.read(1, values[1], is_gap)
        for signal in range(self.channel_count):
            counts &= open_row(self.channels + signal, given + BLOCK * signal, values[3 + signal])
        dots(forecasts, self.own, self.informed, self.row, self.padded)
        for signal in range(2):
            s = self.signals + signal
            own[signal] = fresh[signal] = miss = 0
            symbols[signal] = MISSING
            if counts:
                size = self.row[self.blocks[signal] + NOW]
                surprise, miss = size - forecasts[signal], size - forecasts[2 + signal]
                size = fabs(surprise)
                # A formula's surprises are rounding. A feed that froze tells only that it did.
                if s.usual > ROUNDING * s.gate.record and not is_frozen:
                    symbols[signal] = 1 + (surprise > s.usual) - (surprise < -s.usual)
                s.surprises = min(s.surprises + 1, USUAL_STEPS)
                s.usual = flushed(s.usual + (size - s.usual) / s.surprises)
                s.usual_fresh = flushed(s.usual_fresh + (fabs(miss) - s.usual_fresh) / s.surprises)
                weights[signal] = 1
                if s.usual > 0:
                    weights[signal] = s.usual / max(s.usual + s.trailing, size / LARGEST_SURPRISE)
                    own[signal] = weights[signal] * surprise
                    # Rounding is all that is fresh in an exact copy.
                    fresh[signal] = flushed(miss) if s.usual_fresh > 1e-5 * s.usual else 0
                s.trailing = flushed(s.trailing + (size - s.trailing) / TRAILING_STEPS)
                alarmed |= watch(&s.sentry, miss, surprise - miss, self.rows)
            self.trail(signal, self.rows)[0] = min(max(own[signal], -1e30), 1e30)
            self.trail(signal, self.rows)[1] = min(max(miss, -1e30), 1e30) if counts else NAN
            lagged = self.fresh + 2 * ring * signal + newest
            for width in range(BAND_WIDTHS):
                s.bands[width] = flushed(s.bands[width] + fresh[signal] - lagged[1 << width])
            lagged[0] = lagged[ring] = fresh[signal]
        if counts:
            memcpy(backlog.rows + backlog.count * self.padded, self.row, self.padded * sizeof(double))
            for signal in range(2):
                backlog.weights[signal][backlog.count] = weights[signal] * weights[signal]
                backlog.surprises[signal][backlog.count] = own[signal] + 1e-30
                backlog.lagged[1 - signal][backlog.count] = self.fresh + 2 * ring * signal + newest + 1
            backlog.count += 1
        if self.rows % BACKLOG == 0:
            self.clear(backlog)
        for signal in range(2 if counts else 0):
            sums, s = self.sums + signal * self.size, self.signals + 1 - signal
            alarmed |= self.sees_new_link(signal, own, fresh[1 - signal])
            for width in range(BAND_WIDTHS):
                sums[BAND_ENERGY + width] += s.bands[width] * s.bands[width]
            sums[ROWS] += 1
            sums[OWN_ENERGY] += own[signal] * own[signal]
            s = self.signals + signal
            s.slow = flushed(SLOW_KEPT * s.slow + weights[signal] * fresh[signal])
            sums[MISS_ENERGY] += weights[signal] * fresh[signal] * weights[signal] * fresh[signal]
            sums[SLOW_ENERGY] += (1 - SLOW_KEPT * SLOW_KEPT) * s.slow * s.slow
            sums[OTHER_ENERGY] += own[1 - signal] * own[1 - signal]
            sums[SAME_STEP_ENERGY] += (own[0] * own[1]) * (own[0] * own[1])
        for signal in range(2):
            s, size = self.signals + signal, self.row[self.blocks[signal] + NOW]
            alarmed |= s.gate.rezeroed > 0
            s.flat = 0 if size else s.flat + 1
            if not is_frozen:
                s.stillness = flushed(s.stillness + ((size == 0) - s.stillness) / RECENT_STEPS)
            if isnan(s.gate.held):
                self.move_on(signal, size, self.rows)
                if not s.skip:
                    self.learn_profiles(signal, size)
        for signal in range(self.channel_count):
            close_row(self.channels + signal, given + BLOCK * signal)
        if counts:
            self.keep_in_phase(own)
        self.rows += 1
        return alarmed

    def run(self, const double[:, ::1] rows, int16_t[:, ::1] symbols, int clock):
        """Take rows of (x, y, position, channels...). Returns how many: it stops when an alarm's
        review is due.

        Fills three columns of `symbols`, from `SURPRISES` on: whether each own surprise was low,
        usual or high, and the phase of the cycle number `clock`.
        """
        cdef Py_ssize_t done = 0
        if rows.shape[1] != 3 + self.channel_count:
            raise ValueError("the rows do not fit")
        if symbols.shape[1] <= CLOCK or symbols.shape[0] < rows.shape[0]:
            raise ValueError("the arrays do not fit")
        if not 0 <= clock <= self.cycle_count:
            raise ValueError("there is no such cycle")
        self.is_alarmed = False
        cdef Backlog backlog
        backlog.count, backlog.rows = 0, <double*>malloc(BACKLOG * self.padded * sizeof(double))
        if backlog.rows == NULL:
            raise MemoryError
        with nogil:
            while done < rows.shape[0] and not self.is_alarmed:
                if self.step(&rows[done, 0], &symbols[done, SURPRISES], &backlog):
                    self.is_alarmed = self.rows >= self.review_at
                symbols[done, CLOCK] = self.slot(clock, CLOCK_BINS)
                done += 1
            self.clear(&backlog)
        free(backlog.rows)
        return done

    def recentre(self, double[:, :, ::1] kept):
        """Measure the trend and the levels from where they are now, here and in the `kept` sums.

        A signal may wander without bound, and sums of products about a distant origin would lose
        the digits that matter.
        """
        cdef int column, signal, slot, other
        cdef double shift
        cdef double* gram
        if kept.shape[1] != 2 or kept.shape[2] != self.size:
            raise ValueError("the sums do not fit")
        levels = [self.blocks[s] + LEVEL for s in range(2)]
        levels += [self.far_blocks[s] + LEVEL for s in range(2) if self.far_lags[s]]
        levels += [self.first_channel + BLOCK * n + LEVEL for n in range(self.channel_count)]
        for column in (TREND, *levels):
            shift, self.row[column] = self.row[column], 0
            for signal in range(2):
                self.own[signal * self.padded] += shift * self.own[signal * self.padded + column]
                self.informed[signal * self.padded] += (
                    shift * self.informed[signal * self.padded + column]
                )
                for slot in range(kept.shape[0]):
                    gram = &kept[slot, signal, gram_start(self.reach)]
                    gram[cell(column, column)] += shift * (shift * gram[0] - 2 * gram[cell(column, 0)])
                    for other in range(self.padded):
                        if other != column:
                            gram[cell(column, other)] -= shift * gram[cell(other, 0)]


def step_response(
    const double[::1] coefficients, int target, int source, int far, int far_lag, int steps
):
    """The target's path after a lasting unit step in the source. The three are blocks' columns."""
    cdef int step, padded = coefficients.shape[0]
    if padded % 4 or max(target, source, far if far_lag else 0) + BLOCK > padded:
        raise ValueError("the blocks do not fit")
    row_array, path_array = np.zeros(padded), np.empty(steps)
    cdef double* row = first_of(row_array)
    cdef double* path = first_of(path_array)
    cdef double change
    for step in range(steps):
        row[source + NOW] = step == 0
        change = min(max(dot(&coefficients[0], row, padded), -1e100), 1e100)
        advance(row + target, change, 0)
        advance(row + source, step == 0, 0)
        if far_lag:
            advance(row + far, step == far_lag, 0)
        path[step] = row[target + LEVEL]
    return path_array


def recorded_blocks(const double[::1] values, double unit, double record):
    """A signal's block at each row, as [column, row]; and which of the rows can be relied on."""
    cdef Channel channel = Channel(Gate(NAN, unit, record, NAN, 0, 0, 0, 0, 0), 0, 0)
    cdef double[BLOCK] block = [0] * 16
    cdef Py_ssize_t row, column, rows = values.shape[0]
    blocks_array, sound_array = np.empty((BLOCK, rows + 1)), np.empty(rows + 1)
    cdef double* blocks = first_of(blocks_array)
    cdef double* sound = first_of(sound_array)
    with nogil:
        for row in range(rows):
            sound[row] = open_row(&channel, block, values[row])
            for column in range(BLOCK):
                blocks[column * (rows + 1) + row] = block[column]
            close_row(&channel, block)
    return blocks_array[:, :rows], sound_array[:rows] > 0
