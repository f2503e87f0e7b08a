"""Ticks of two feeds to running sums. docs/methods/ticks.md has the formulas.

A move is a change of value, from when the old value was last seen to when the new one first was.
Each pair of moves is counted once, when the later of the two ends. Times are whole microseconds.
"""

cimport cython
from libc.math cimport fabs, isnan
from libc.stdint cimport int64_t

import numpy as np

from streamdi._state import MAX_COUNT, fill

cdef enum:
    RING = 8192   # moves of each feed
    MASK = RING - 1
    OCTAVE = 8   # cells
    NBANDS = 32
    NCELLS = 1 + OCTAVE * (NBANDS - 1)
    NRUNS = 3 * NBANDS + 1   # for each band: alone, with the one before, with all before; overlap
    USUAL_MOVES = 64   # that the usual size follows

cdef enum:
    VALUES, HELD, EVENTS, CHANGES

cdef double CLIP = 2   # usual sizes: a jump or a bad print counts as one large move
cdef double WILD = 20   # the same, for the gain, which large moves belong to
cdef int64_t SHORTEST_GAP = 1_800_000_000
cdef double GAP_SPACINGS = 100
cdef int64_t NEVER = -(<int64_t>1 << 61)

KEPT_MOVES, BANDS, CELLS, RUNS, CELLS_PER_BAND = RING, NBANDS, NCELLS, NRUNS, OCTAVE
KINDS = "values", "held", "events", "changes"


# `sums.py` names the same fields. Pairs are indexed by the feed whose move came first.
cdef struct Sums:
    double rows, microseconds
    double moves[2]
    double squares[2]
    double echoes[2]
    double blocks[5][NRUNS]
    double fits[3][2][NRUNS]
    double closeness[NBANDS]
    double kernels[3][NBANDS]
    double cells[2][NCELLS]

WIDTH = sizeof(Sums) // sizeof(double)


cdef struct Counts:
    int64_t moves[2]
    int64_t seen[2]
    int64_t first, last, rows, gaps, overlong
    int64_t opened[NBANDS]
    int64_t opened_after[NBANDS]


cdef struct Levels:
    double value[2]
    double usual[2]
    double previous[2]
    double open_blocks[2][NRUNS]


cdef struct Ring:
    int64_t* began
    int64_t* ended
    double* clipped   # the total before each move, and after the last
    double* raw


cdef inline int64_t passed(const int64_t* times, int64_t* hint, int64_t oldest, int64_t count,
                           int64_t time) noexcept nogil:
    """How many of the times are no later than this one. It never falls, so a hint stays good."""
    cdef int64_t place = max(hint[0], oldest)
    # Mostly it moves by none or one, at random: a branch there would cost more than all the rest.
    place += (place < count) & (times[place & MASK] <= time)
    place += (place < count) & (times[place & MASK] <= time)
    while (place < count) & (times[place & MASK] <= time):
        place += 1
    hint[0] = place
    return place


@cython.final
cdef class Tally:
    cdef readonly object sums, lags
    cdef object counts_array, levels_array, times_array, totals_array
    cdef Sums* to
    cdef Counts* at
    cdef Levels* now
    cdef Ring rings[2]
    cdef int kinds[2]
    cdef bint are_instants
    cdef int64_t block_moves, block_lags   # the least that a block spans
    cdef int64_t lag[NCELLS + 1]
    cdef int64_t ended_hints[2][NCELLS + 1]
    cdef int64_t began_hints[2][NCELLS]
    cdef int64_t own_hints[2][NBANDS]

    def __init__(self, kinds, sizes, int64_t grain, block):
        cdef double[::1] sums = np.zeros(WIDTH), levels = np.zeros(sizeof(Levels) // 8)
        cdef int64_t[::1] counts = np.zeros(sizeof(Counts) // 8, np.int64)
        cdef int64_t[:, :, ::1] times = np.zeros((2, 2, RING), np.int64)
        cdef double[:, :, ::1] totals = np.zeros((2, 2, RING))
        cdef int feed, cell
        self.sums, self.levels_array, self.counts_array = sums.base, levels.base, counts.base
        self.times_array, self.totals_array = times.base, totals.base
        self.to, self.now, self.at = <Sums*>&sums[0], <Levels*>&levels[0], <Counts*>&counts[0]
        for feed, (kind, size) in enumerate(zip(kinds, sizes, strict=True)):
            feed = range(2)[feed]
            self.rings[feed] = Ring(
                &times[feed, 0, 0], &times[feed, 1, 0], &totals[feed, 0, 0], &totals[feed, 1, 0]
            )
            self.kinds[feed], self.now.usual[feed] = KINDS.index(kind), size
            self.at.seen[feed] = NEVER
        self.are_instants = min(self.kinds[0], self.kinds[1]) >= EVENTS
        self.block_moves, self.block_lags = block
        lags = np.ceil(np.minimum(grain * 2 ** (np.arange(NCELLS) / <double>OCTAVE), 2.0**58))
        self.lags = np.append(0, lags).astype(np.int64)
        for cell in range(NCELLS + 1):
            self.lag[cell] = self.lags[cell]

    @property
    def moves(self):
        return self.at.moves[0], self.at.moves[1]

    @property
    def longest_lag(self):
        cdef int64_t reach = self.reach(self.at.last)
        return min(self.at.last - self.at.first if reach < 0 else reach, self.lag[NCELLS])

    @property
    def gaps(self):
        return self.at.gaps

    @property
    def overlong(self):
        return self.at.overlong

    def feed(self, const double[:, :] values, const int64_t[:] times):
        """A row for each time, with NaN for a feed that has no tick then."""
        cdef Py_ssize_t row
        # A change of value that ends at an event's time came before that event.
        cdef int turn, first = self.kinds[0] > self.kinds[1]
        if values.shape[0] != times.shape[0] or values.shape[1] != 2:
            raise ValueError("there must be two values for each time")
        with nogil:
            for row in range(times.shape[0]):
                self.pass_time(times[row])
                for turn in range(2):
                    if not isnan(values[row, turn ^ first]):
                        self.tick(turn ^ first, times[row], values[row, turn ^ first])

    cdef void pass_time(self, int64_t time) noexcept nogil:
        cdef Counts* at = self.at
        cdef int64_t apart = time - at.last
        if not at.rows:
            at.first = time
        elif apart > SHORTEST_GAP and apart > GAP_SPACINGS * (at.last - at.first) / at.rows:
            at.gaps += 1
        else:
            self.to.microseconds += apart
        if at.rows and apart:
            self.close_blocks(time)
        at.last = time
        at.rows += 1
        self.to.rows += 1

    cdef void close_blocks(self, int64_t time) noexcept nogil:
        cdef Counts* at = self.at
        cdef int64_t moves = at.moves[0] + at.moves[1]
        cdef int band, run
        if moves - at.opened_after[0] < self.block_moves:
            return
        self.close_block(NRUNS - 1)
        for band in range(NBANDS):
            if not band or time - at.opened[band] >= self.block_lags * self.lag[1 + OCTAVE * band]:
                at.opened[band], at.opened_after[band] = time, moves
                self.to.closeness[band] += self.near_less_far(band) ** 2
                for run in range(3):
                    self.close_block(run * NBANDS + band)

    cdef inline double near_less_far(self, int band) noexcept nogil:
        """Either way round: all the shorter lags, less this band, which is as wide as they are."""
        cdef double found = 0
        cdef int source
        for source in range(2):
            found += self.now.open_blocks[source][2 * NBANDS + band]
            found -= 2 * self.now.open_blocks[source][band]
        return found

    cdef inline void close_block(self, int run) noexcept nogil:
        cdef double forward = self.now.open_blocks[0][run], back = self.now.open_blocks[1][run]
        self.to.blocks[0][run] += forward
        self.to.blocks[1][run] += back
        self.to.blocks[2][run] += forward * forward
        self.to.blocks[3][run] += back * back
        self.to.blocks[4][run] += forward * back
        self.now.open_blocks[0][run] = self.now.open_blocks[1][run] = 0

    cdef void tick(self, int feed, int64_t time, double value) noexcept nogil:
        cdef int kind = self.kinds[feed]
        cdef int64_t began = self.at.seen[feed]
        cdef double change = value - self.now.value[feed], usual = self.now.usual[feed]
        cdef bint has_moved = began != NEVER and change != 0
        if has_moved or kind != HELD or began == NEVER:
            self.at.seen[feed] = time
        self.now.value[feed] = value
        if kind >= EVENTS:
            # A switch counts when it goes on, and a label whenever it changes.
            if kind == EVENTS or (has_moved and value != 0):
                self.move(feed, time, time, 1, 0)
        elif has_moved:
            self.now.usual[feed] += (min(fabs(change), WILD * usual) - usual) / USUAL_MOVES
            self.move(
                feed, began, time, min(max(change / usual, -CLIP), CLIP),
                min(max(change, -WILD * usual), WILD * usual),
            )

    cdef int64_t reach(self, int64_t time) noexcept nogil:
        """How far back both rings go, for a move no longer than that; -1 while they hold all."""
        cdef int64_t least = -1, half
        cdef int feed
        for feed in range(2):
            if self.at.moves[feed] >= RING:
                half = (time - self.rings[feed].ended[(self.at.moves[feed] + 1) & MASK]) // 2
                least = half if least < 0 else min(least, half)
        return least

    cdef void move(self, int feed, int64_t began, int64_t ended, double size,
                   double raw) noexcept nogil:
        cdef Ring* own = self.rings + feed
        cdef int64_t count = self.at.moves[feed], reach = self.reach(ended)
        if reach < 0:
            reach = 2 * (ended - self.at.first) + self.lag[1]
        elif ended - began > reach:   # left out both ways, so that neither feed gains by it
            self.at.overlong += 1
            return
        self.pair(feed, began, ended, size, raw, reach)
        self.to.moves[feed] += 1
        self.to.squares[feed] += size * size
        self.to.echoes[feed] += size * self.now.previous[feed]
        self.now.previous[feed] = size if self.kinds[feed] < EVENTS else 0
        own.began[count & MASK], own.ended[count & MASK] = began, ended
        own.clipped[(count + 1) & MASK] = own.clipped[count & MASK] + size
        own.raw[(count + 1) & MASK] = own.raw[count & MASK] + raw
        self.at.moves[feed] += 1

    cdef void pair(self, int feed, int64_t began, int64_t ended, double size, double raw,
                   int64_t reach) noexcept nogil:
        cdef int source = 1 - feed, cell, band, cells = 0
        cdef Ring other = self.rings[source], own = self.rings[feed]
        cdef int64_t count = self.at.moves[source], oldest = max(count - MASK, 0), place, inside
        cdef int64_t level
        cdef int64_t own_count = self.at.moves[feed], own_oldest = max(own_count - MASK, 0)
        cdef int64_t* before = self.ended_hints[feed]
        cdef double* lags = self.to.cells[source]
        cdef double total = other.clipped[count & MASK], start, far, near, nearer
        # Two events with one stamp have no order.
        passed(other.ended, before, oldest, count, began - self.are_instants)
        # The shortest lags mostly reach no further than the same few moves.
        level = self.level_lags(other, oldest, count, before[0], began, ended)
        start = size * (total - other.clipped[before[0] & MASK])
        while cells < NCELLS and self.lag[cells + 1] <= min(level, reach):
            before[cells + 1] = before[0]
            lags[cells] += start
            cells += 1
        while cells < NCELLS and self.lag[cells + 1] <= reach:
            inside = passed(other.began, &self.began_hints[feed][cells], oldest, count,
                            ended - self.lag[cells] - (not self.are_instants))
            place = passed(other.ended, before + cells + 1, oldest, count,
                           began - self.lag[cells + 1])
            lags[cells] += size * (other.clipped[inside & MASK] - other.clipped[place & MASK])
            cells += 1
        place = before[0]
        for cell in range(cells):
            if passed(other.ended, &place, oldest, count, began + self.lag[cell]) == count:
                break
            self.to.cells[feed][cell] += size * (total - other.clipped[place & MASK])

        start = near = nearer = other.clipped[before[0] & MASK]
        self.add(source, NRUNS - 1, size, total - start)
        for band in range((cells + OCTAVE - 1) // OCTAVE):
            cell = 1 + OCTAVE * band
            place = before[cell] & MASK
            far = other.clipped[place]
            if start != far or nearer != far or near != far:
                self.add(source, band, size, near - far)
                self.add(source, NBANDS + band, size, nearer - far)
                self.add(source, 2 * NBANDS + band, size, start - far)
            nearer, near = near, far
            self.to.kernels[2][band] += raw * (other.raw[count & MASK] - other.raw[place])
            place = passed(own.ended, &self.own_hints[feed][band], own_oldest, own_count,
                           began - self.lag[cell])
            self.to.kernels[feed][band] += raw * (
                raw + 2 * (own.raw[own_count & MASK] - own.raw[place & MASK])
            )

    cdef inline int64_t level_lags(self, Ring other, int64_t oldest, int64_t count, int64_t before,
                                   int64_t began, int64_t ended) noexcept nogil:
        """Up to what lag a move overlaps the same moves of the other feed as it does at none."""
        if before <= oldest:
            return 0
        return min(began - other.ended[(before - 1) & MASK],
                   ended - other.began[(count - 1) & MASK] - 1)

    cdef inline void add(self, int source, int run, double size, double earlier) noexcept nogil:
        self.now.open_blocks[source][run] += size * earlier
        self.to.fits[0][source][run] += size * earlier
        self.to.fits[1][source][run] += earlier * earlier
        self.to.fits[2][source][run] += self.now.previous[1 - source] * earlier

    def dump(self):
        used = min(max(self.at.moves[0], self.at.moves[1]) + 1, RING)
        return {
            "sums": self.sums,
            "counts": self.counts_array,
            "levels": self.levels_array,
            "times": self.times_array[:, :, :used],
            "totals": self.totals_array[:, :, :used],
        }

    def load(self, state):
        fill(self.sums, state["sums"], -np.inf, np.inf)
        fill(self.counts_array, state["counts"], NEVER, -NEVER)
        fill(self.counts_array[:2], self.counts_array[:2], 0, MAX_COUNT)
        fill(self.levels_array, state["levels"])
        used = min(max(self.at.moves[0], self.at.moves[1]) + 1, RING)
        fill(self.times_array[:, :, :used], state["times"], NEVER, -NEVER)
        fill(self.totals_array[:, :, :used], state["totals"])
