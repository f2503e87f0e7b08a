# A signal that is only conditioned on: it has a block of regressors, and no forecast.

from libc.math cimport NAN, isnan

from streamdi.forecast._gate cimport Gate, accept, is_in_doubt, rows_spoilt, settle_doubt
from streamdi.forecast._sums cimport CHANGES, NOW, advance


# All doubles, so that it can be saved as part of an array.
cdef struct Channel:
    Gate gate
    double seen, skip   # readings so far; rows still to leave out


cdef inline bint open_row(Channel* self, double* block, double value) noexcept nogil:
    """Put the value's change in the block. False if the block cannot be relied on."""
    cdef double wild = self.gate.wild
    if not isnan(self.gate.held):
        advance(block, settle_doubt(&self.gate, value), 1 / max(self.seen, 1))
        self.gate.held = NAN
        # If the wild value was real after all, others would get the credit for its effects.
        if self.gate.wild > wild:
            self.skip = CHANGES + 2
    block[NOW] = 0
    if isnan(value):
        self.skip = max(self.skip, rows_spoilt(&self.gate, CHANGES, True))
        return False
    if is_in_doubt(&self.gate, value):
        self.gate.held = value
        return False
    self.skip = max(self.skip - 1, 0) if self.seen else CHANGES
    self.seen += 1
    block[NOW] = accept(&self.gate, value)
    return not self.skip


cdef inline void close_row(Channel* self, double* block) noexcept nogil:
    if isnan(self.gate.held):
        advance(block, block[NOW], 1 / max(self.seen, 1))
