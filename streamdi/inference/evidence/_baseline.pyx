"""The best prediction of a stream that does not see the source under test.

Whatever this fails to predict, a source could claim by standing in for it: for the passing of
time, or for older symbols of the stream itself. So the stream's context tree is blended with
correctors, which forget or see its own later lags. The bets tilt that blend. So do the controls,
which see no source, and the bets are paid only what they win beyond the controls.
"""

import numpy as np

from streamdi._state import fill


cdef class Blend:
    """A fixed-share mixture of a base prediction and its tilts."""

    def __cinit__(self, tilts, tuple alphabets, int alphabet, double share):
        self.tilts = Tilts(tilts, alphabets, alphabet)
        self.share = share
        masses = np.array([tilt.prior for tilt in tilts])
        cdef double[::1] priors = np.append(0.5 * masses / masses.sum(), 0.5)
        cdef double[::1] weights = priors.base.copy(), pmf = np.zeros(alphabet)
        self.storage = (weights.base, priors.base, pmf.base)
        self.weights, self.priors, self.pmf = &weights[0], &priors[0], &pmf[0]

    cdef void step(self, History history, const double* base, int seen) noexcept nogil:
        cdef int index, size = self.tilts.size
        cdef const double* ratios = self.tilts.ratios
        cdef const double* priors = self.priors
        cdef double* weights = self.weights
        cdef double share = self.share
        self.tilts.score(history, base, seen, weights, self.pmf)
        cdef double kept = (1 - share) * base[seen] / self.pmf[seen]
        for index in range(size):
            weights[index] = kept * weights[index] * ratios[index] + share * priors[index]
        weights[size] = kept * weights[size] + share * priors[size]

    def clear(self):
        self.tilts.clear()
        self.storage[0][:] = self.storage[1]

    def dump(self):
        return {"tilts": self.tilts.dump(), "weights": self.storage[0].copy()}

    def load(self, state):
        self.tilts.load(state["tilts"])
        fill(self.storage[0], state["weights"], 1e-30, 1.001)


cdef class Baseline:
    def __cinit__(
        self, Forest forest not None, Blend correctors not None, Blend controls not None
    ):
        self.forest, self.correctors, self.controls = forest, correctors, controls

    cdef bint step(self, History history) noexcept nogil:
        """Predict the newest row, then learn it. False if its context is missing."""
        if not self.forest.step(history):
            return False
        self.correctors.step(history, self.forest.pmf, self.forest.seen)
        self.controls.step(history, self.correctors.pmf, self.forest.seen)
        return True

    def clear(self):
        self.forest.clear()
        self.correctors.clear()
        self.controls.clear()

    def dump(self):
        return [self.forest.dump(), self.correctors.dump(), self.controls.dump()]

    def load(self, state):
        for part, saved in zip((self.forest, self.correctors, self.controls), state, strict=True):
            part.load(saved)
