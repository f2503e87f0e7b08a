# From a signal's readings to its changes, with gaps bridged and wild values kept out.
#
# Least squares never forgets a wild value. So a change far beyond any so far is held for one step.
# If the signal comes straight back, it was a spike. If it stays, it was a step, and real, unless it
# is so large that the sensor must have been given a new zero.

from libc.math cimport fabs, isnan


cdef extern from *:
    """
    #define STREAMDI_WILD 12.0           /* times the record: beyond any flood, short of swamping */
    #define STREAMDI_NEW_ZERO 1000.0     /* times the record: beyond a step test on a quiet sensor */
    #define STREAMDI_RECORD_KEPT 0.9999  /* so that one great event does not open the gate for good */
    #define STREAMDI_FORGIVEN 0.001      /* strikes a step */
    """
    const double WILD "STREAMDI_WILD"
    const double NEW_ZERO "STREAMDI_NEW_ZERO"
    const double RECORD_KEPT "STREAMDI_RECORD_KEPT"
    const double FORGIVEN "STREAMDI_FORGIVEN"


cdef enum:
    STRIKES = 2   # wild values that come more often than this are the signal's nature


# All doubles, so that it can be saved as part of an array.
cdef struct Gate:
    double last       # in the signal's own units; NaN before the first reading
    double unit       # changes are given as multiples of this
    double record     # the largest recent change, in units
    double held       # the reading in doubt, or NaN
    double strikes
    double missing    # steps since the last reading
    double wild       # how many were kept out
    double unbroken   # readings in the latest run of them
    double rezeroed   # 1 from a new zero until the owner has heard of it


cdef inline double change_to(const Gate* gate, double value) noexcept nogil:
    return min(max((value - gate.last) / gate.unit, -1e25), 1e25)


cdef inline bint is_in_doubt(const Gate* gate, double value) noexcept nogil:
    return gate.strikes < STRIKES and 0 < WILD * gate.record < fabs(change_to(gate, value))


cdef inline double accept(Gate* gate, double value) noexcept nogil:
    cdef double change = 0 if isnan(gate.last) else change_to(gate, value)
    gate.last = value
    gate.unbroken = 1 if gate.missing else gate.unbroken + 1
    gate.missing = 0
    gate.record = max(RECORD_KEPT * gate.record, fabs(change)) if change else gate.record
    gate.strikes = max(gate.strikes - FORGIVEN, 0)
    return change


cdef inline double settle_doubt(Gate* gate, double following) noexcept nogil:
    """The change at the step that was held, now that the next reading has come."""
    cdef double jump = fabs(change_to(gate, gate.held))
    cdef bint stayed = not isnan(following) and fabs(change_to(gate, following)) > 0.25 * jump
    if stayed and jump < NEW_ZERO * gate.record:
        return accept(gate, gate.held)
    if stayed:
        gate.last, gate.rezeroed = gate.held, 1
    gate.strikes += 1.25
    gate.wild += 1
    return 0


cdef inline double rows_spoilt(Gate* gate, int lags, bint is_shared) noexcept nogil:
    """Count one more step without a reading. Returns how many of the next rows to leave out.

    Another signal's past would get the credit for knowing what this one missed. In a gap that
    `is_shared` it knows no more, and then most of a short run of readings is worth keeping.
    """
    gate.missing += 1
    cdef double rows = min(gate.missing, lags) + 2
    return min(rows, max(3, gate.unbroken // 4)) if is_shared else rows
