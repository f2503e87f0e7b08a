cimport cython
from libc.stdint cimport int64_t, uint8_t

from streamdi.ctw._history cimport History, Variables
from streamdi.ctw._numeric cimport Scaled
from streamdi.ctw._pool cimport Pool
from streamdi.ctw._sweep cimport Sweep
from streamdi.ctw._tree cimport Tree


cdef enum:
    OWN = 0       # the target's past, and any conditioning streams
    PAST = 1      # the source's past as well
    PRESENT = 2   # the source's present symbol as well
    TIERS = 3


cdef struct Member:
    Tree tree
    Scaled likelihood   # relative to the first tree's
    double prior
    double factor       # the prior, times the scale relative to the tier's largest


@cython.final
cdef class Forest:
    cdef Pool pool
    cdef Member* members
    cdef Sweep sweep
    cdef int size, tiers, alphabet, present, present_size, seen
    cdef int tier_stop[TIERS]
    cdef double carry[TIERS]
    cdef int64_t window, worst_growth
    cdef readonly int64_t capped
    cdef Variables variables
    cdef int* context
    cdef double* pmf      # a row for each tier
    cdef double* table    # PRESENT's pmf for each present symbol, if asked for
    cdef double* pmfs     # a row for each tree
    cdef double* hits     # for each tree, the probability of one symbol
    cdef uint8_t* learned
    cdef object storage, learned_flags

    cdef void plant(self) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void rescale(self) noexcept nogil
    cdef bint observe(self, History history, int64_t time) noexcept nogil
    cdef bint step(self, History history) noexcept nogil
    cdef void slide(self, History history, bint learned) noexcept nogil
