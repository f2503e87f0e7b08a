cimport cython
from libc.stdint cimport int16_t, int64_t


cdef enum:
    MISSING = -1


# A variable is one or more past symbols, read as the digits of one number. Nearly all have one or
# two digits, so those need no loop.
cdef struct Variable:
    int offset, second_offset, second_radix
    int extra_start, extra_stop
    int if_missing


@cython.final
cdef class History:
    cdef int16_t* ring
    cdef int64_t mask
    cdef readonly int64_t rows
    cdef readonly int width
    cdef readonly tuple alphabets
    cdef int64_t kept
    cdef object storage

    cdef inline void push(self, const int16_t* row) noexcept nogil:
        cdef int stream
        for stream in range(self.width):
            self.ring[(self.rows * self.width + stream) & self.mask] = row[stream]
        self.rows += 1

    cdef inline void blank_newest(self, int64_t rows) noexcept nogil:
        cdef int64_t place
        for place in range((self.rows - rows) * self.width, self.rows * self.width):
            self.ring[place & self.mask] = MISSING

    cdef inline int symbol(self, int64_t time, int stream) noexcept nogil:
        return self.ring[(time * self.width + stream) & self.mask]


@cython.final
cdef class Variables:
    cdef Variable* items
    cdef int* extras
    cdef readonly int count
    cdef readonly tuple sizes
    cdef object storage

    cdef inline int read(self, History history, int64_t time, int* values) noexcept nogil:
        """Fill in each variable's value at `time`. The result is negative if any is missing."""
        cdef int64_t origin = time * history.width, mask = history.mask
        cdef const int16_t* ring = history.ring
        cdef const Variable* item
        cdef int index, extra, digit, value, signs, all_signs = 0
        for index in range(self.count):
            item = self.items + index
            value = ring[(origin + item.offset) & mask]
            digit = ring[(origin + item.second_offset) & mask]
            signs = value | digit
            value += digit * item.second_radix
            for extra in range(item.extra_start, item.extra_stop):
                digit = ring[(origin + self.extras[2 * extra]) & mask]
                signs |= digit
                value += digit * self.extras[2 * extra + 1]
            if signs < 0:
                value = item.if_missing
            values[index] = value
            all_signs |= value
        return all_signs
