cimport cython

from streamdi.ctw cimport Forest
from streamdi.ctw cimport History
from streamdi.inference.evidence._tilts cimport Tilts


@cython.final
cdef class Blend:
    cdef Tilts tilts
    cdef double* pmf
    cdef double* weights   # each tilt's, then the base's
    cdef const double* priors
    cdef double share
    cdef object storage

    cdef void step(self, History history, const double* base, int seen) noexcept nogil


@cython.final
cdef class Baseline:
    cdef Forest forest
    cdef Blend correctors, controls

    cdef bint step(self, History history) noexcept nogil
