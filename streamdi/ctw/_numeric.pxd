# Numbers beyond a double's range, and loops whose length is known when compiling.

from libc.stdint cimport int64_t


cdef extern from *:
    """
    #define STREAMDI_STEP 1.6069380442589903e+60   /* 2^200 */
    #define STREAMDI_ROOT 1.2676506002282294e+30   /* 2^100 */

    /* In C for `restrict`, which lets the compiler use vector instructions. */
    static inline void streamdi_scale_into(
        double *__restrict out, const double *__restrict in, double factor, int size
    ) {
        for (int i = 0; i < size; i++) out[i] = factor * in[i];
    }
    static inline void streamdi_scale_onto(
        double *__restrict out, double kept, const double *__restrict in, double factor, int size
    ) {
        for (int i = 0; i < size; i++) out[i] = kept * out[i] + factor * in[i];
    }
    """
    bint unlikely(bint) noexcept nogil
    void scale_into "streamdi_scale_into" (double*, const double*, double, int) noexcept nogil
    void scale_onto "streamdi_scale_onto" (
        double*, double, const double*, double, int
    ) noexcept nogil
    const double STEP "STREAMDI_STEP"
    const double ROOT "STREAMDI_ROOT"


cdef enum:
    STEP_BITS = 200


# mantissa * STEP ** scale, with the mantissa between 1 / ROOT and ROOT
cdef struct Scaled:
    double mantissa
    int64_t scale


cdef inline bint renormalise(Scaled* number) noexcept nogil:
    """Bring the mantissa back in range; true if the scale moved."""
    if unlikely(number.mantissa > ROOT):
        number.mantissa *= 1 / STEP
        number.scale += 1
        return True
    if unlikely(number.mantissa < 1 / ROOT):
        number.mantissa *= STEP
        number.scale -= 1
        return True
    return False


cdef inline double scale_factor(int64_t scale, int64_t top) noexcept nogil:
    """STEP ** (scale - top), or 0 where that is far below a double's precision."""
    return 1.0 if scale == top else 1 / STEP if scale == top - 1 else 0.0


# A function that takes a `Width*` is compiled once for each of these. In the first three the
# alphabet is a constant, so loops unroll and short arrays stay in registers.
cdef struct Two:
    char unused
cdef struct Three:
    char unused
cdef struct Four:
    char unused
cdef struct Many:
    char unused

ctypedef fused Width:
    Two
    Three
    Four
    Many


cdef inline int symbols_in(Width* width, int alphabet) noexcept nogil:
    if Width is Two:
        return 2
    elif Width is Three:
        return 3
    elif Width is Four:
        return 4
    else:
        return alphabet
