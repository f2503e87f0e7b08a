# Arithmetic on four doubles at once, for the few loops that are written in C.
#
# Left to itself, GCC vectorises across the groups of four, and spends its time shuffling. All of it
# is lane by lane, so every instruction set gives the same digits.

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__)
    #define STREAMDI_WIDE __attribute__((target_clones("avx2", "default"), unused))
    #else
    #define STREAMDI_WIDE inline
    #endif

    /* The sanitizers take the plain form, so that it too is run. */
    #if defined(__GNUC__) && !defined(__SANITIZE_ADDRESS__)
    typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
    #define FOUR_LANE(a, n) ((a)[n])
    #define FOUR_SUM(a, b) ((a) + (b))
    #define FOUR_PRODUCT(a, b) ((a) * (b))
    #define FOUR_SCALED(k, a) ((k) * (a))
    #define FOUR_SHIFTED(k, a) ((k) + (a))
    #else
    typedef struct { double lanes[4]; } four;
    #define FOUR_LANE(a, n) ((a).lanes[n])
    #define FOUR_EACH(value) { for (int n = 0; n < 4; n++) a.lanes[n] = (value); return a; }
    static inline four FOUR_SUM(four a, four b) FOUR_EACH(a.lanes[n] + b.lanes[n])
    static inline four FOUR_PRODUCT(four a, four b) FOUR_EACH(a.lanes[n] * b.lanes[n])
    static inline four FOUR_SCALED(double k, four a) FOUR_EACH(k * a.lanes[n])
    static inline four FOUR_SHIFTED(double k, four a) FOUR_EACH(k + a.lanes[n])
    #endif
    #define FOUR_AT(place) (*(four *)(place))
    """
    ctypedef struct four:
        pass
