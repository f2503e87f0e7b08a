"""Cesàro means of several terms: over all steps, over a window, or over the last whole block."""

import numpy as np

from streamdi._state import count, fill

cdef int64_t SETTLE_EVERY = 4096


cdef class Means:
    # A sum is `settled + recent`. Without a window, adding `recent` in only now and then keeps
    # small terms from vanishing in a year's total. With one, leaving terms come off `settled`,
    # which is replaced at each turn of the ring, so rounding errors leave the window too.

    def __cinit__(self, int width, window):
        self.width = width
        self.window = window or 0
        self.storage = np.zeros((self.window + 1, width + 1))  # the last column: 1 if it counted
        cdef double[:, ::1] ring = self.storage
        self.ring = &ring[0, 0]

    cdef void add(self, const double* terms) noexcept nogil:
        """Take one step's terms, or NULL for a step that has none."""
        cdef int term
        cdef double* slot
        if terms != NULL:
            self.count += 1
            for term in range(self.width):
                self.recent[term] += terms[term]
        if self.window:
            slot = self.ring + (self.steps % self.window) * (self.width + 1)
            if self.steps >= self.window and slot[self.width]:
                self.count -= 1
                for term in range(self.width):
                    self.settled[term] -= slot[term]
            for term in range(self.width):
                slot[term] = 0 if terms == NULL else terms[term]
            slot[self.width] = terms != NULL
        self.steps += 1
        if (self.steps % self.window if self.window else self.steps & (SETTLE_EVERY - 1)) == 0:
            for term in range(self.width):
                self.settled[term] = self.recent[term] + (0 if self.window else self.settled[term])
                self.recent[term] = 0

    cdef void restart(self) noexcept nogil:
        cdef int term
        self.steps = self.count = 0
        for term in range(self.width):
            self.settled[term] = self.recent[term] = 0

    cdef void finish_block(self) noexcept nogil:
        cdef int term
        for term in range(self.width):
            self.finished[term] = self.running(term)
        self.finished_count = self.count
        self.has_finished = True
        self.restart()

    def clear(self):
        cdef int term
        self.restart()
        self.has_finished = False
        self.finished_count = 0
        for term in range(self.width):
            self.finished[term] = 0

    def dump(self):
        return {
            "steps": self.steps,
            "count": self.count,
            "finished_count": self.finished_count if self.has_finished else None,
            "sums": np.array([self.settled, self.recent, self.finished])[:, :self.width],
            "ring": self.storage[:min(self.steps, self.window)].copy(),
        }

    def load(self, state):
        self.steps = count(state["steps"])
        self.count = count(state["count"], self.steps)
        self.has_finished = state["finished_count"] is not None
        self.finished_count = count(state["finished_count"] or 0)
        sums = np.zeros((3, MAX_TERMS))
        fill(sums[:, :self.width], state["sums"])
        self.settled = sums[0]
        self.recent = sums[1]
        self.finished = sums[2]
        fill(self.storage[:min(self.steps, self.window)], state["ring"])
