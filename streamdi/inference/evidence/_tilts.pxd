cimport cython
from libc.stdint cimport int64_t

from streamdi.ctw cimport History, Variables


cdef extern from *:
    """
    typedef struct { int64_t table; double kept, refill, count; int flat; } streamdi_record;
    """
    ctypedef struct Record "streamdi_record":
        int64_t table     # where its cells start
        double kept       # the share of a cell's counts that survives a visit
        double refill     # what keeps the prior count from fading with them
        double count      # the prior count
        bint flat


@cython.final
cdef class Tilts:
    cdef Variables variables
    cdef Record* records
    cdef int size, alphabet
    cdef int* cells
    cdef double* counts
    cdef double* ratios
    cdef double* scratch
    cdef object storage, table

    cdef void score(
        self, History history, const double* base, int seen, const double* weights, double* mixed
    ) noexcept nogil
