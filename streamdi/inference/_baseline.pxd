cimport cython

from streamdi.ctw._forest cimport Forest
from streamdi.ctw._history cimport History
from streamdi.inference._tilts cimport Tilts


@cython.final
cdef class Blend:
    cdef Tilts tilts
    cdef double* pmf
    cdef double* weights   # each expert's, then the base's
    cdef const double* priors
    cdef double share
    cdef object storage

    cdef void step(self, History history, const double* base, int seen) noexcept nogil


@cython.final
cdef class Baseline:
    cdef Forest forest
    cdef Blend rivals, controls

    cdef bint step(self, History history) noexcept nogil
