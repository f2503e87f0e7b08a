from cpython.pythread cimport PyThread_type_lock
from libc.stdint cimport int16_t, int64_t

from streamdi.ctw._history cimport History


cdef class Stream:
    cdef readonly History _history
    cdef public int64_t _rows_before_call
    cdef int x_size, y_size
    cdef bint busy
    cdef PyThread_type_lock lock

    cdef int open(self, tuple alphabets, kept) except -1
    cdef int wait(self) except -1
    cdef void acquire(self) noexcept
    cdef void release(self) noexcept
    cdef bint step(self) noexcept nogil
    cdef int symbol(self, value, int stream, int alphabet) except -1
    cdef int take(self, const int16_t* row) except -1


cdef class PairStream(Stream):
    pass
