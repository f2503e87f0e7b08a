"""A bounded record of the signals at several time scales, in which to look for cycles."""

cimport cython
from libc.math cimport NAN, isnan
from libc.stdint cimport int64_t

import numpy as np

from streamdi._state import fill

cdef enum:
    SCALES = 4
    SCALE_BITS = 4    # each scale's slots are 16 times as long as the last's
    SLOTS = 1024

cdef double LARGEST_NUMBER = 1e150
cdef double LABEL_UNIT = 1e200


@cython.final
cdef class Recorder:
    cdef float[:, :, ::1] means    # [scale, slot, signal], less the signal's first value
    cdef double[:, :, ::1] sums    # [scale, signal] = (sum, count) of the open slot
    cdef double[::1] origins
    cdef int64_t[::1] clock        # the newest row's position in steps, and its time
    cdef int finest                # the first scale whose slots are kept

    def __cinit__(self, int width, int finest=0, int coarsest=SCALES - 1):
        self.finest = finest
        self.means = np.zeros((min(coarsest + 1, SCALES) - finest, SLOTS, width), np.float32)
        self.sums = np.zeros((SCALES, width, 2))
        self.origins = np.full(width, NAN)
        self.clock = np.array([-1, 0], np.int64)

    def add(self, const double[:, ::1] rows, const int64_t[::1] times, int64_t step):
        """With a `step` of 0, each row is one step after the last, whatever its time."""
        cdef Py_ssize_t row
        cdef int64_t position, skipped, slot, closed, opened
        cdef int scale, signal, width = self.origins.shape[0]
        cdef double value
        for row in range(rows.shape[0]):
            position = self.clock[0] + 1
            if step and position:
                skipped = (times[row] - self.clock[1] + step // 2) // step - 1
                position += min(max(skipped, 0), 1 << 23)
            for scale in range(SCALES if position else 0):
                closed = self.clock[0] >> (SCALE_BITS * scale)
                opened = position >> (SCALE_BITS * scale)
                if closed == opened:
                    break
                for slot in range(closed, min(opened, closed + SLOTS + 1)):
                    for signal in range(width):
                        self.close(scale, slot, signal)
            self.clock[0], self.clock[1] = position, times[row]
            for signal in range(width):
                value = rows[row, signal]
                if not isnan(value):
                    if value > LARGEST_NUMBER:
                        value /= LABEL_UNIT
                    if isnan(self.origins[signal]):
                        self.origins[signal] = value
                    self.sums[0, signal, 0] += min(max(value - self.origins[signal], -1e30), 1e30)
                    self.sums[0, signal, 1] += 1

    cdef inline void close(self, int scale, int64_t slot, int signal) noexcept:
        cdef double total = self.sums[scale, signal, 0], number = self.sums[scale, signal, 1]
        if 0 <= scale - self.finest < self.means.shape[0]:
            self.means[scale - self.finest, slot & (SLOTS - 1), signal] = (
                total / number if number else NAN
            )
        self.sums[scale, signal, 0] = self.sums[scale, signal, 1] = 0
        if scale + 1 < SCALES:
            self.sums[scale + 1, signal, 0] += total
            self.sums[scale + 1, signal, 1] += number

    def series(self):
        """For each scale: the steps in a slot, and the closed slots, oldest first."""
        for scale in range(self.finest, self.finest + self.means.shape[0]):
            closed = max(self.clock[0], 0) >> (SCALE_BITS * scale)
            slots = np.arange(max(closed - SLOTS, 0), closed) % SLOTS
            yield 1 << (SCALE_BITS * scale), self.means.base[scale - self.finest, slots].astype(float)

    def dump(self):
        return [part.copy() for part in self._parts()]

    def load(self, state):
        for part, saved in zip(self._parts(), state, strict=True):
            fill(part, saved, -1e18 if part is self.clock.base else -1e300, allow_nan=True)
        if not (-1 <= self.clock[0] < 1e18 and self.clock[1] <= 1e18):
            raise ValueError("a counter is out of range")

    def _parts(self):
        return self.means.base, self.sums.base, self.origins.base, self.clock.base
