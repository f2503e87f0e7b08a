# log2 of a positive, normal double, to within about 2e-16 absolute.
#
# The C library's log2 was a fifth of the joint model's time. This one is inlined, and has no
# special cases to test for: x = 2^e * c * (1 + r), with c from a table and r below 2^-9.

from libc.math cimport log2
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy


cdef extern from *:
    """
    static struct streamdi_knot { double inverse, log; } streamdi_knots[256];
    """
    cdef struct Knot "streamdi_knot":
        double inverse, log
    Knot knots "streamdi_knots"[256]


cdef inline void fill_log_table() noexcept nogil:
    """Call once in each module that uses `log2_of`."""
    cdef int index
    for index in range(256):
        knots[index].inverse = 1 / (1 + (index + 0.5) / 256)
        knots[index].log = -log2(knots[index].inverse)


cdef inline double log2_of(double x) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &x, sizeof(bits))
    cdef const Knot* knot = &knots[(bits >> 44) & 255]
    cdef double exponent = <int64_t>(bits >> 52) - 1023
    bits = (bits & <uint64_t>0x000FFFFFFFFFFFFF) | <uint64_t>0x3FF0000000000000
    memcpy(&x, &bits, sizeof(bits))
    cdef double r = x * knot.inverse - 1, square = r * r
    return (exponent + knot.log) + r * (
        (1.4426950408889634 - 0.7213475204444817 * r)
        + square * ((0.4808983469629878 - 0.36067376022224085 * r) + 0.28853900817779266 * square)
    )
