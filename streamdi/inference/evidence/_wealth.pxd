cimport cython
from libc.stdint cimport int64_t

from streamdi.ctw cimport History
from streamdi.ctw cimport Scaled
from streamdi.inference.evidence._baseline cimport Baseline
from streamdi.inference.evidence._tilts cimport Tilts


@cython.final
cdef class Wealth:
    cdef Tilts tilts
    cdef Scaled* wealth
    cdef double* factors      # each prior, times the scale relative to `top`
    cdef const double* priors
    cdef double* blocks       # [block, bet]: log2 of what a block multiplied the wealth by
    cdef double* opening      # log2 of each wealth when the open block began
    cdef int size
    cdef int64_t top, block_length, steps, wait
    cdef double total, best   # in units of STEP ** top
    cdef double best_bits
    cdef object storage

    cdef void rescale(self) noexcept nogil
    cdef void bet(self, History history, Baseline baseline) noexcept nogil
    cdef void tick(self) noexcept nogil
    cdef void close_block(self) noexcept nogil
    cdef double in_bits(self, double amount) noexcept nogil
    cdef double wealth_bits(self, int index) noexcept nogil
