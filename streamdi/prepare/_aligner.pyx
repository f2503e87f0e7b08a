"""Readings on separate clocks to rows, by event time. Times are whole microseconds.

Each signal's readings wait in a queue, in order of time. The frontier is the time before which no
more readings are expected, and rows are made only before it, so the rows do not depend on how the
signals were interleaved. A signal vouches for the earlier of its last two readings' times: one
wild timestamp cannot move the frontier.

On a grid, a silence that outlasts a signal's `stale_after` is an outage from its start: values held
into it would read as a signal that has stopped responding. So a step at which a signal is overdue
waits until it is known how long the silence lasts.
"""

cimport cython
from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memmove

import numpy as np

from streamdi._state import count, fill
from streamdi.prepare.restarts import Restarts

cdef int64_t NEVER = -(<int64_t>1 << 61)
cdef int64_t FOREVER = <int64_t>1 << 61

cdef enum:
    OVERTAKEN_LIMIT = 16   # readings that may pass the newest one before it counts as wild
    STRANDED_LIMIT = 32    # late readings, inside the last leap, that show the leap to be false
    SLOWER_LIMIT = 16      # gaps in a row that show the feed to have slowed down
    LEAP_STEPS = 32        # waiting out a shorter false leap costs no more than proving it false
    FAR_STEPS = 1000       # beyond any usual disorder, so that only a wrong clock explains it
    HOLD_SPACINGS = 10     # a plan holds a measured value for this many of its usual spacings
    LONGEST_WAIT_STEPS = 1000   # a signal that is held for longer is meant to be quiet


cdef enum Hold:
    HELD, ABSENT, UNDECIDED


cdef struct Reading:
    int64_t time
    double value


cdef struct Signal:
    Reading* queue
    int64_t head, tail, capacity
    int64_t last_arrival, vouched, overtaken
    int64_t held_time
    int64_t stale_after, ignores_missing   # from the plan
    double held
    bint is_wanted   # by `restarts`


# Saved as an array, in this order.
cdef struct Progress:
    int64_t frontier, last_row, pushes, check_at
    int64_t step, gap_after, gaps_running, gap_rows_made
    int64_t leap_from, leap_to, stranded
    int64_t late, wild, missing, unmatched, gaps


cdef enum:
    PROGRESS_FIELDS = 16


cdef inline int64_t round_up(int64_t time, int64_t step) noexcept:
    cdef int64_t rest = time % step
    return time - rest + (step if rest > 0 else 0)


@cython.final
cdef class Aligner:
    cdef Signal* signals
    cdef int width
    cdef int64_t lateness, max_pending, longest_break
    cdef int64_t flushed   # no step before this time waits
    cdef readonly bint planned
    cdef bint on_grid, by_ticks, skips_unmatched, immediate
    cdef readonly object restarts
    cdef int64_t shift, next_join   # copied from `restarts`, for speed
    cdef Progress at

    def __cinit__(self, int width, lateness, max_pending, longest_break):
        self.signals = <Signal*>calloc(width, sizeof(Signal))
        if self.signals == NULL:
            raise MemoryError
        self.width, self.max_pending, self.longest_break = width, max_pending, longest_break
        self.lateness = -1 if lateness is None else lateness
        for index in range(width):
            self.signals[index].last_arrival = self.signals[index].vouched = NEVER
            self.signals[index].held_time, self.signals[index].held = NEVER, NAN
        self.at.frontier = self.at.last_row = self.flushed = NEVER
        self.at.check_at, self.at.step = 16, 1
        self.restarts = Restarts(width, lateness or 0, max_pending, longest_break)
        self.follow_restarts()

    def __dealloc__(self):
        cdef int index
        for index in range(self.width):
            free(self.signals[index].queue)
        free(self.signals)

    @cython.boundscheck(True)
    def adopt(self, plan):
        cdef int index
        if not (0 < plan.step < FOREVER >> 12 and 0 <= plan.gap_after <= FOREVER):
            raise ValueError("the plan's step is out of range")
        if not 0 <= plan.exact_step < FOREVER:
            raise ValueError("the plan's exact step is out of range")
        self.on_grid, self.skips_unmatched = plan.mode == "grid", plan.skips_unmatched
        self.immediate, self.by_ticks = plan.mode == "rows", plan.mode == "ticks"
        self.at.step, self.at.gap_after, self.at.check_at = plan.step, plan.gap_after, 0
        for index in range(self.width):
            self.signals[index].stale_after = count(plan.stale_after[index], FOREVER >> 2)
            self.signals[index].ignores_missing = plan.ignores_missing[index]
        self.planned = True

    cdef int reserve(self, Signal* signal, int64_t more) except -1:
        cdef int64_t size = signal.tail - signal.head, capacity = 2 * (size + more) + 16
        if signal.tail + more <= signal.capacity:
            return 0
        if size:
            memmove(signal.queue, signal.queue + signal.head, size * sizeof(Reading))
        signal.head, signal.tail = 0, size
        cdef Reading* queue = <Reading*>realloc(signal.queue, capacity * sizeof(Reading))
        if queue == NULL:
            raise MemoryError
        signal.queue, signal.capacity = queue, capacity
        return 0

    cdef void give_back(self, Signal* signal) noexcept:
        """A batch leaves a long queue empty, and a fleet has thousands of them."""
        cdef int64_t size = signal.tail - signal.head
        cdef Reading* queue
        if signal.capacity > 8 * size + 256:
            memmove(signal.queue, signal.queue + signal.head, size * sizeof(Reading))
            signal.head, signal.tail = 0, size
            queue = <Reading*>realloc(signal.queue, (size + 16) * sizeof(Reading))
            if queue != NULL:
                signal.queue, signal.capacity = queue, size + 16

    cdef int follow_restarts(self) except -1:
        cdef int index
        for index in range(self.width):
            self.signals[index].is_wanted = self.restarts.wants(index)
        self.shift = self.restarts.shift
        return self.find_next_join()

    cdef int find_next_join(self) except -1:
        join = self.restarts.next_join(self.at.last_row)
        self.next_join = FOREVER if join is None else join
        return 0

    cdef inline int receive(self, int index, int64_t time, double value) except -1:
        cdef Signal* signal = self.signals + index
        if self.immediate or not (signal.is_wanted or time + self.shift < signal.vouched):
            return self.enqueue(signal, time + self.shift, value)
        return self.admit(self.restarts.take(index, time, value, self))

    cdef int admit(self, readings) except -1:
        for index, time, value in readings:
            self.enqueue(self.signals + <int>index, time, value)
        return self.follow_restarts()

    cdef int enqueue(self, Signal* signal, int64_t time, double value) except -1:
        cdef int64_t low, high, middle
        self.reserve(signal, 1)
        self.at.pushes += 1
        signal.vouched = min(time, signal.last_arrival)
        signal.last_arrival = time
        if time < self.at.frontier:
            self.at.late += 1
            self.at.stranded += self.belies_leap(signal, time)
            return 0
        self.at.stranded = 0
        low = high = signal.tail
        if high > signal.head and signal.queue[high - 1].time > time:
            low = signal.head
            while low < high:
                middle = (low + high) // 2
                if signal.queue[middle].time <= time:
                    low = middle + 1
                else:
                    high = middle
            memmove(
                signal.queue + low + 1, signal.queue + low, (signal.tail - low) * sizeof(Reading)
            )
        signal.queue[low] = Reading(time, value)
        signal.tail += 1
        if signal.queue[signal.tail - 1].time - time <= max(self.lateness, 0):
            signal.overtaken = 0
        else:
            signal.overtaken += 1
            if signal.overtaken >= OVERTAKEN_LIMIT and self.newest_is_far_ahead(signal, time):
                self.drop_newest(signal)
        return 0

    cdef bint belies_leap(self, Signal* signal, int64_t time) noexcept:
        """A slow signal is late too, so for a short leap it must have been on the far side."""
        if not self.at.leap_from < time < self.at.leap_to:
            return False
        if self.at.leap_to - self.at.leap_from > FAR_STEPS * self.at.step:
            return True
        return signal.tail > signal.head and signal.queue[signal.tail - 1].time >= self.at.frontier

    cdef bint newest_is_far_ahead(self, Signal* signal, int64_t time) noexcept:
        cdef int64_t newest = signal.queue[signal.tail - 1].time
        return self.planned and newest - time > FAR_STEPS * self.at.step

    cdef void drop_newest(self, Signal* signal) noexcept:
        signal.tail -= 1
        signal.overtaken = 0
        self.at.wild += 1

    cdef int64_t vouched_for(self) noexcept:
        cdef int64_t earliest = FOREVER, latest = NEVER, forced = NEVER
        cdef Signal* signal
        cdef int index
        for index in range(self.width):
            signal = self.signals + index
            earliest, latest = min(earliest, signal.vouched), max(latest, signal.vouched)
            if signal.tail - signal.head > self.max_pending:
                forced = max(forced, signal.queue[signal.tail - self.max_pending].time)
        return max(forced, earliest if self.lateness < 0 else latest - self.lateness, NEVER)

    cdef void move_frontier(self, int64_t time) noexcept:
        if time > self.at.frontier:
            if time - self.at.frontier > LEAP_STEPS * self.at.step and self.at.frontier != NEVER:
                self.at.leap_from, self.at.leap_to = self.at.frontier, time
            self.at.frontier = time

    cdef bint settle(self) noexcept:
        """True if the caller must now plan, or drain and `rewind`."""
        if not self.planned:
            if self.at.pushes < self.at.check_at:
                return False
            self.at.check_at = self.at.pushes + max(8, self.at.pushes // 8)
            return True
        self.move_frontier(
            self.signals[0].last_arrival + 1 if self.immediate else self.vouched_for()
        )
        return self.at.stranded >= STRANDED_LIMIT

    def push(self, int signal, int64_t time, double value):
        if not 0 <= signal < self.width:
            raise IndexError(signal)
        self.receive(signal, time, value)
        return self.settle()

    def push_row(self, int64_t time, list values):
        cdef int index
        for index in range(self.width):
            self.receive(index, time, values[index])
        return self.settle()

    def push_many(
        self, const int64_t[:] signals, const int64_t[:] times, const double[:, :] values
    ):
        """Push rows, or with `signals` single readings. Returns how many, and if `settle` asked."""
        cdef Py_ssize_t row
        cdef int index
        for row in range(times.shape[0]):
            if signals is None:
                for index in range(self.width):
                    self.receive(index, times[row], values[row, index])
            else:
                self.receive(signals[row], times[row], values[row, 0])
            if self.settle():
                return row + 1, True
        return times.shape[0], False

    def advance(self, int64_t time):
        self.move_frontier(time)

    def release_held(self):
        self.admit(self.restarts.release(self, final=True))

    def advance_to_end(self):
        cdef Signal* signal
        cdef int64_t end = NEVER
        cdef int index
        for index in range(self.width):
            signal = self.signals + index
            if signal.overtaken and signal.tail > signal.head:
                if self.newest_is_far_ahead(signal, signal.last_arrival):
                    self.drop_newest(signal)
            if signal.tail > signal.head:
                end = max(end, signal.queue[signal.tail - 1].time + 1)
        self.move_frontier(end)
        self.flushed = self.at.frontier

    def rewind(self):
        """Go back to before the last leap of the clock, dropping what came from beyond it."""
        cdef int index
        cdef Signal* signal
        for index in range(self.width):
            signal = self.signals + index
            self.at.wild += signal.tail - signal.head
            signal.head = signal.tail
            signal.held_time, signal.held = NEVER, NAN
        self.at.frontier = self.at.leap_to = self.at.leap_from
        self.at.last_row = round_up(self.at.frontier, self.at.step) - self.at.step
        self.at.stranded = self.at.gap_rows_made = 0
        self.flushed = NEVER

    @property
    def horizon(self):
        """The frontier that the readings so far would justify."""
        return self.vouched_for()

    @property
    def newest(self):
        """The latest time that any signal vouches for."""
        cdef int64_t latest = NEVER
        cdef int index
        for index in range(self.width):
            latest = max(latest, self.signals[index].vouched)
        return None if latest == NEVER else latest

    def vouched(self, int index):
        return self.signals[<int>range(self.width)[index]].vouched

    @property
    def end(self):
        """No reading so far, and no step that has been closed, is later than this."""
        cdef int64_t latest = self.at.frontier
        cdef Signal* signal
        cdef int index
        for index in range(self.width):
            signal = self.signals + index
            latest = max(latest, signal.last_arrival)
            if signal.tail > signal.head:
                latest = max(latest, signal.queue[signal.tail - 1].time)
        return latest

    @property
    def last_row(self):
        return self.at.last_row

    @property
    def step(self):
        return self.at.step

    @property
    def counts(self):
        return self.at.late, self.at.wild, self.at.missing, self.at.unmatched, self.at.gaps

    def queued(self, int index):
        """One signal's waiting times and values."""
        cdef Signal* signal = self.signals + <int>range(self.width)[index]
        cdef int64_t place, size = signal.tail - signal.head
        cdef int64_t[::1] times = np.empty(size, np.int64)
        cdef double[::1] values = np.empty(size)
        for place in range(min(size, signal.tail - signal.head)):  # allocating lets threads run
            times[place] = signal.queue[signal.head + place].time
            values[place] = signal.queue[signal.head + place].value
        return times.base, values.base

    cdef int64_t next_time(self) noexcept:
        """The earliest reading before the frontier that counts; FOREVER if there is none."""
        cdef int64_t earliest = FOREVER
        cdef Signal* signal
        cdef int index
        for index in range(self.width):
            signal = self.signals + index
            while signal.head < signal.tail and signal.queue[signal.head].time < self.at.frontier:
                if not (signal.ignores_missing and isnan(signal.queue[signal.head].value)):
                    earliest = min(earliest, signal.queue[signal.head].time)
                    break
                self.at.missing += 1
                signal.head += 1
        return earliest

    cdef bint joined_row(self, double* row, int64_t* row_time) noexcept:
        cdef int64_t time, apart, blanks
        cdef Signal* signal
        cdef int index, present
        while True:
            time = self.next_time()
            if time == FOREVER:
                return False
            present = 0
            for index in range(self.width):
                signal = self.signals + index
                present += signal.head < signal.tail and signal.queue[signal.head].time == time
            if present == self.width or not self.skips_unmatched:
                break
            self.at.unmatched += present
            for index in range(self.width):
                signal = self.signals + index
                signal.head += signal.head < signal.tail and signal.queue[signal.head].time == time
        apart = time - self.at.last_row
        if self.at.last_row != NEVER and (apart > self.at.gap_after or time > self.next_join):
            blanks = (apart + self.at.step // 2) // self.at.step - 1
            blanks = min(max(blanks, 1), self.longest_break)
            if self.at.gap_rows_made < blanks:
                self.at.gap_rows_made += 1
                row_time[0] = self.at.last_row + self.at.gap_rows_made * self.at.step
                for index in range(self.width):
                    row[index] = NAN
                return True
            self.at.gaps += 1
            self.at.gaps_running += 1
            if self.at.gaps_running >= SLOWER_LIMIT and apart < FOREVER >> 12:
                self.at.step, self.at.gap_after = apart, apart + apart // 2
                self.at.gaps_running = 0
        else:
            self.at.gaps_running = 0
        self.at.gap_rows_made = 0
        self.at.last_row = row_time[0] = time
        self.at.unmatched += present if present < self.width else 0
        for index in range(self.width):
            signal = self.signals + index
            row[index] = NAN
            if signal.head < signal.tail and signal.queue[signal.head].time == time:
                row[index] = signal.queue[signal.head].value
                self.at.missing += isnan(row[index]) != 0
                signal.head += 1
        return True

    cdef bint tick_row(self, double* row, int64_t* row_time) noexcept:
        """Each signal's last reading at the next time that has any; NaN for one that has none."""
        cdef int64_t time = self.next_time()
        cdef Signal* signal
        cdef int index
        if time == FOREVER:
            return False
        self.at.last_row = row_time[0] = time
        for index in range(self.width):
            signal, row[index] = self.signals + index, NAN
            while signal.head < signal.tail and signal.queue[signal.head].time == time:
                if isnan(signal.queue[signal.head].value):
                    self.at.missing += 1
                else:
                    row[index] = signal.queue[signal.head].value
                signal.head += 1
        return True

    cdef Hold hold(self, Signal* signal, int64_t time) noexcept:
        """Whether the signal's last value stands for it at this step."""
        cdef int64_t age = time - signal.held_time, expiry = signal.held_time + signal.stale_after
        cdef int64_t place = signal.head
        if time > expiry:
            return ABSENT
        if age < max(self.at.step, signal.stale_after // HOLD_SPACINGS):
            return HELD
        if signal.stale_after > LONGEST_WAIT_STEPS * self.at.step:
            return HELD
        while place < signal.tail and signal.queue[place].time <= expiry:
            if not (signal.ignores_missing and isnan(signal.queue[place].value)):
                return HELD
            place += 1
        if self.at.frontier > expiry:
            return ABSENT
        return HELD if time < self.flushed else UNDECIDED

    cdef bint grid_row(self, double* row, int64_t* row_time) noexcept:
        cdef int64_t time = self.at.last_row + self.at.step
        cdef Signal* signal
        cdef Reading* reading
        cdef int index
        cdef bint any_fresh = False
        cdef Hold hold
        if self.at.last_row == NEVER or self.at.gap_rows_made >= self.longest_break:
            time = self.next_time()  # the break is complete: leap to the next reading
            if time == FOREVER:
                return False
            time = round_up(time, self.at.step)
        if time >= self.at.frontier:
            return False
        for index in range(self.width):
            signal = self.signals + index
            while signal.head < signal.tail and signal.queue[signal.head].time <= time:
                reading = signal.queue + signal.head
                self.at.missing += isnan(reading.value) != 0
                if not (signal.ignores_missing and isnan(reading.value)):
                    signal.held_time, signal.held = reading.time, reading.value
                signal.head += 1
            if signal.held_time <= self.next_join < time:
                signal.held_time = NEVER
        for index in range(self.width):
            signal = self.signals + index
            hold = self.hold(signal, time)
            if hold == UNDECIDED:
                return False
            row[index] = NAN if hold == ABSENT else signal.held
            any_fresh |= hold != ABSENT
        self.at.gap_rows_made = 0 if any_fresh else self.at.gap_rows_made + 1
        self.at.gaps += self.at.gap_rows_made == 1
        self.at.last_row = row_time[0] = time
        return True

    def pull(self, double[:, ::1] rows, int64_t[::1] times):
        """Fill in as many finished rows as there are, or fit; returns how many."""
        cdef Py_ssize_t made = 0
        cdef int index
        while self.planned and made < times.shape[0]:
            if self.on_grid:
                if not self.grid_row(&rows[made, 0], &times[made]):
                    break
            elif self.by_ticks:
                if not self.tick_row(&rows[made, 0], &times[made]):
                    break
            elif not self.joined_row(&rows[made, 0], &times[made]):
                break
            made += 1
            if self.at.last_row > self.next_join:
                self.find_next_join()
        for index in range(self.width):
            self.give_back(self.signals + index)
        return made

    def dump(self):
        cdef Signal* s
        cdef int index
        signals = []
        for index in range(self.width):
            s = self.signals + index
            clocks = np.array([s.last_arrival, s.vouched, s.overtaken, s.held_time], np.int64)
            signals.append([*self.queued(index), clocks, s.held])
        progress = np.array(<int64_t[:PROGRESS_FIELDS]><int64_t*>&self.at)
        return {
            "progress": progress,
            "signals": signals,
            "flushed": self.flushed,
            "restarts": self.restarts.dump(),
        }

    @cython.boundscheck(True)
    def load(self, state):
        cdef Signal* s
        cdef int index
        cdef int64_t[::1] times
        cdef double[::1] values
        cdef int64_t place
        progress, clocks = np.empty(PROGRESS_FIELDS, np.int64), np.empty(4, np.int64)
        fill(progress, state["progress"], NEVER, FOREVER)
        count(int(progress[4]), FOREVER >> 12, 1)
        count(int(progress[7]), self.longest_break)
        self.flushed = count(state.get("flushed", NEVER), FOREVER, NEVER)
        np.asarray(<int64_t[:PROGRESS_FIELDS]><int64_t*>&self.at)[:] = progress
        for index in range(self.width):
            s = self.signals + index
            saved_times, saved_values, saved_clocks, s.held = state["signals"][index]
            times, values = np.empty(len(saved_times), np.int64), np.empty(len(saved_times))
            fill(times.base, saved_times, -1e18, 1e18)
            fill(values.base, saved_values, allow_nan=True)
            fill(clocks, saved_clocks, NEVER, 1e18)
            s.last_arrival, s.vouched, s.overtaken, s.held_time = clocks.tolist()
            self.reserve(s, times.shape[0])
            for place in range(times.shape[0]):
                s.queue[s.tail] = Reading(times[place], values[place])
                s.tail += 1
        if "restarts" in state:
            self.restarts.load(state["restarts"])
        self.follow_restarts()
