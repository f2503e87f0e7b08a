cimport cython
from libc.stdint cimport int64_t


cdef enum:
    MAX_TERMS = 12


@cython.final
cdef class Means:
    cdef int width
    cdef int64_t window, steps, count, finished_count
    cdef bint has_finished
    cdef double settled[MAX_TERMS]
    cdef double recent[MAX_TERMS]
    cdef double finished[MAX_TERMS]
    cdef double* ring
    cdef object storage

    cdef void add(self, const double* terms) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void finish_block(self) noexcept nogil

    cdef inline double running(self, int term) noexcept nogil:
        if self.count <= 0:
            return 0
        return (self.settled[term] + self.recent[term]) / self.count

    cdef inline double mean(self, int term) noexcept nogil:
        return self.finished[term] if self.has_finished else self.running(term)

    cdef inline int64_t samples(self) noexcept nogil:
        return self.finished_count if self.has_finished else self.count
