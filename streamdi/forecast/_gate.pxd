# From a signal's readings to its changes, with gaps bridged and wild values kept out.
#
# Least squares never forgets a wild value. So a change far beyond any so far is held for one step.
# If the signal comes straight back, it was a spike. If it stays, it was a step, and real, unless it
# is so large that the sensor must have been given a new zero.

from libc.math cimport NAN, fabs, isnan

from streamdi.forecast._sums cimport CHANGES, NOW, advance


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
    STRIKES = 2        # wild values that come more often than this are the signal's nature
    HABIT_MOVES = 32   # before so many changes, nothing is known of how long a signal rests
    FROZEN_RESTS = 4   # times its longest rest: among 32 random rests, one in 50,000 is as long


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
    double seen       # readings so far
    double skip       # rows still to leave out
    double flat       # readings since it last changed
    double longest    # such run so far
    double moves      # changes so far


cdef inline double change_to(const Gate* gate, double value) noexcept nogil:
    return min(max((value - gate.last) / gate.unit, -1e25), 1e25)


cdef inline bint is_in_doubt(const Gate* gate, double value) noexcept nogil:
    return gate.strikes < STRIKES and 0 < WILD * gate.record < fabs(change_to(gate, value))


cdef inline double frozen_after(const Gate* gate) noexcept nogil:
    return FROZEN_RESTS * (gate.longest + 2) if gate.moves >= HABIT_MOVES else 1e18


cdef inline double accept(Gate* gate, double value) noexcept nogil:
    cdef double change = 0 if isnan(gate.last) else change_to(gate, value)
    gate.last = value
    gate.unbroken = 1 if gate.missing else gate.unbroken + 1
    gate.missing = 0
    gate.flat += 1
    if change:
        gate.record = max(RECORD_KEPT * gate.record, fabs(change))
        gate.longest = max(gate.longest, min(gate.flat - 1, frozen_after(gate)))
        gate.flat, gate.moves = 0, gate.moves + 1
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
    gate.skip = CHANGES + 2   # if it was real after all, others would get the credit for its effects
    return 0


cdef inline bint open_row(Gate* gate, double* block, double value, bint is_shared) noexcept nogil:
    """Put the value's change in the block. False if the block cannot be relied on.

    After a gap, another signal's past would get the credit for knowing what this one missed. If the
    gap `is_shared` it knows no more, and then most of a short run of readings is worth keeping.
    """
    cdef double spoilt
    if not isnan(gate.held):
        advance(block, settle_doubt(gate, value), 1 / max(gate.seen, 1))
        gate.held = NAN
    block[NOW] = 0
    if isnan(value):
        gate.missing += 1
        spoilt = min(gate.missing, CHANGES) + 2
        gate.skip = max(gate.skip, min(spoilt, max(3, gate.unbroken // 4)) if is_shared else spoilt)
        return False
    if is_in_doubt(gate, value):
        gate.held = value
        return False
    gate.skip = max(gate.skip - 1, 0) if gate.seen else CHANGES
    gate.seen += 1
    block[NOW] = accept(gate, value)
    return not gate.skip


cdef inline void close_row(Gate* gate, double* block) noexcept nogil:
    if isnan(gate.held):
        advance(block, block[NOW], 1 / max(gate.seen, 1))
