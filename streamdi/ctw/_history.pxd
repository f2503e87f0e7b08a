cimport cython
from libc.stdint cimport int16_t, int64_t

from streamdi.ctw._numeric cimport unlikely


cdef enum:
    MISSING = -1


# A variable is one or more past symbols, read as the digits of one number. Nearly all have one or
# two digits, so those need no loop.
cdef struct Variable:
    int offset, second_offset, second_radix
    int if_missing


cdef struct Digit:
    int variable, offset, radix


@cython.final
cdef class History:
    cdef int16_t* ring
    cdef int64_t mask
    cdef readonly int64_t rows
    cdef readonly int width
    cdef readonly tuple alphabets
    cdef int64_t kept
    cdef object storage

    # Every symbol is stored twice, a ring's length apart, so that reading backwards never wraps.
    cdef inline void put(self, int64_t place, int16_t symbol) noexcept nogil:
        self.ring[place & self.mask] = symbol
        self.ring[(place & self.mask) + self.mask + 1] = symbol

    cdef inline const int16_t* row(self, int64_t time) noexcept nogil:
        return self.ring + (((time + 1) * self.width) & self.mask) + self.mask + 1 - self.width

    cdef inline void push(self, const int16_t* row) noexcept nogil:
        cdef int stream
        for stream in range(self.width):
            self.put(self.rows * self.width + stream, row[stream])
        self.rows += 1

    cdef inline void blank_newest(self, int64_t rows) noexcept nogil:
        cdef int64_t place
        for place in range((self.rows - rows) * self.width, self.rows * self.width):
            self.put(place, MISSING)


@cython.final
cdef class Variables:
    cdef Variable* items
    cdef Digit* further_digits
    cdef readonly int count
    cdef int further_count
    cdef readonly tuple sizes
    cdef object storage

    cdef inline int read(self, History history, int64_t time, int* values) noexcept nogil:
        """Fill in each variable's value at `time`. The result is negative if any is missing."""
        cdef const int16_t* now = history.row(time)
        cdef const Variable* items = self.items
        cdef const Digit* further = self.further_digits
        cdef Py_ssize_t index, count = self.count
        cdef int first, second, value, all_signs = 0
        for index in range(count):
            first, second = now[items[index].offset], now[items[index].second_offset]
            value = first + second * items[index].second_radix
            if unlikely((first | second) < 0):
                value = items[index].if_missing
                all_signs |= value
            values[index] = value
        for index in range(self.further_count):
            first, value = now[further[index].offset], values[further[index].variable]
            value = MISSING if (first | value) < 0 else value + first * further[index].radix
            values[further[index].variable] = value
            all_signs |= value
        return all_signs
