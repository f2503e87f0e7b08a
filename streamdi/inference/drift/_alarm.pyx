"""The drift detector's first stage: CUSUMs that notice when a settled model starts to lose.

Each stream has a reference model, trained since its last change. Against it run fixed rivals,
in which the learned link is faded or sharpened, and tilts that forget quickly. A tilt scores only
what it wins beyond a control that does not see the source, so a stream's own changes cancel.
"""

cimport cython
from libc.stdint cimport int64_t

from streamdi.ctw cimport OWN, PAST, PRESENT, Forest
from streamdi.ctw cimport History
from streamdi.ctw cimport unlikely
from streamdi.ctw cimport PairStream, Stream
from streamdi.inference.evidence cimport Tilts

import numpy as np

from streamdi._state import count, fill

cdef enum:
    FIXED_RIVALS = 7

FIXED_RIVAL_COUNT = FIXED_RIVALS
HEAVIEST_HANDICAP = 2.0 ** -0.06


@cython.final
cdef class Alarm:
    cdef Forest reference
    cdef Tilts tilts
    cdef double[::1] sums, limits, handicaps
    cdef int64_t[::1] starts
    cdef int[::1] controls   # for each tilt; the controls are the first tilts, and their own
    cdef readonly int64_t armed_at
    cdef public int64_t raised_at, onset, review_at   # all 0 while the alarm is quiet

    def __cinit__(self, Forest reference not None, tilts, controls, tuple alphabets, limits):
        self.reference = reference
        self.tilts = Tilts(tilts, alphabets, reference.alphabet)
        self.limits = np.array(limits, float).reshape(FIXED_RIVALS + len(tilts))
        self.controls = np.array(controls, np.intc).reshape(len(tilts))
        self.sums = np.ones(len(limits))
        self.handicaps = np.ones(len(limits))
        self.starts = np.zeros(len(limits), np.int64)

    cdef inline void add(self, int index, double ratio, int64_t rows) noexcept nogil:
        cdef double total = self.sums[index] * ratio * self.handicaps[index]
        self.starts[index] = self.starts[index] if total > 1 else rows
        self.sums[index] = total if total > 1 else 1
        if unlikely(total > self.limits[index]):
            self.sums[index] = self.limits[index]
            if not self.raised_at:
                self.raised_at = self.review_at = rows
                self.onset = self.starts[index]

    cdef bint step(self, History history) noexcept nogil:
        """True if a review is due."""
        cdef int alphabet = self.reference.alphabet, index, seen
        cdef const double* own = self.reference.pmf + OWN * alphabet
        cdef const double* past = self.reference.pmf + PAST * alphabet
        cdef const double* full = self.reference.pmf + PRESENT * alphabet
        cdef const double* ratios = self.tilts.ratios
        cdef double to_own, to_past, sharpened = 0
        cdef int64_t rows = history.rows
        if self.reference.step(history):
            seen = self.reference.seen
            to_own, to_past = own[seen] / full[seen] - 1, past[seen] / full[seen] - 1
            for index in range(alphabet):
                sharpened += full[index] * full[index] / own[index]
            self.add(0, 1 + to_own, rows)
            self.add(1, 1 + 0.55 * to_own, rows)
            self.add(2, 1 + 0.3 * to_own, rows)
            self.add(3, 1 + 0.12 * to_own, rows)
            self.add(4, 1 + to_past, rows)
            self.add(5, 1 + 0.35 * to_past, rows)
            self.add(6, 1 / ((1 + to_own) * sharpened), rows)
            self.tilts.score(history, full, seen, NULL, NULL)
            for index in range(self.tilts.size):
                self.add(FIXED_RIVALS + index, ratios[index] / ratios[self.controls[index]], rows)
        return self.raised_at and rows >= self.review_at

    def dismiss(self, int64_t rows):
        """The alarm showed a steady misfit, and no change. From now on, the rivals that raised it
        must win faster than they did."""
        sums, starts = self.sums.base, self.starts.base
        rates = np.log2(sums) / np.maximum(rows - starts, 1)
        slowed = np.where(sums > np.sqrt(self.limits.base), 2.0 ** -rates, 1) * self.handicaps.base
        self.handicaps.base[:] = np.maximum(slowed, HEAVIEST_HANDICAP)
        self.quieten(rows)

    def quieten(self, int64_t rows):
        self.sums[:] = 1
        self.starts[:] = rows
        self.tilts.clear()
        self.raised_at = self.onset = self.review_at = 0

    def rearm(self, History history, int64_t start):
        """Retrain the reference on the rows from `start` on."""
        cdef int64_t time
        self.reference.clear()
        for time in range(start, history.rows):
            self.reference.observe(history, time)
        self.armed_at = start
        self.handicaps[:] = 1
        self.quieten(history.rows)

    def dump(self):
        return {
            "reference": self.reference.dump(),
            "tilts": self.tilts.dump(),
            "sums": self.sums.base.copy(),
            "handicaps": self.handicaps.base.copy(),
            "starts": self.starts.base.copy(),
            "times": [self.armed_at, self.raised_at, self.onset, self.review_at],
        }

    def load(self, state, rows):
        self.reference.load(state["reference"])
        self.tilts.load(state["tilts"])
        fill(self.sums.base, state["sums"], 1)
        fill(self.handicaps.base, state["handicaps"], HEAVIEST_HANDICAP, 1)
        fill(self.starts.base, state["starts"], 0, rows)
        armed_at, raised_at, onset, review_at = state["times"]
        self.armed_at, self.raised_at = count(armed_at, rows), count(raised_at, rows)
        self.onset, self.review_at = count(onset, rows), count(review_at)


cdef class AlarmPair(PairStream):
    cdef Alarm on_x, on_y

    def _open(self, tuple alphabets, kept, Alarm on_x not None, Alarm on_y not None):
        self.open(alphabets, kept)
        self.on_x, self.on_y = on_x, on_y

    cdef bint step(self) noexcept nogil:
        return self.on_x.step(self._history) | self.on_y.step(self._history)

    @property
    def _alarms(self):
        return self.on_x, self.on_y

    def _clear(self):
        Stream._clear(self)
        for alarm in self._alarms:
            alarm.rearm(self._history, 0)

    def _snapshot(self):
        return {**Stream._snapshot(self), "alarms": [alarm.dump() for alarm in self._alarms]}

    def _load(self, state):
        Stream._load(self, state)
        for alarm, saved in zip(self._alarms, state["alarms"], strict=True):
            alarm.load(saved, self._history.rows)
