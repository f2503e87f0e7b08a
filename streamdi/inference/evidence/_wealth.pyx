"""Evidence as wealth: each bet is made against the baseline, at the baseline's own odds.

If the baseline is right, each wealth is a martingale that starts at 1, and so is their weighted
mean. By Ville's inequality it ever reaches 1 / p with probability at most p.

No baseline is right about a real signal, and its errors come in runs, which spreads the wealth
wider than a martingale's. The e-value is therefore the wealth's square root.

The recent form cuts the window into blocks, starts a new bet at each, and takes the mean of the
bets that began inside the window.
"""

from libc.math cimport exp2, floor, log2

from streamdi.ctw cimport ROOT, STEP_BITS, renormalise, scale_factor

import numpy as np

from streamdi._state import count, fill, real

cdef enum:
    BLOCKS = 8

cdef double TEMPER = 0.5


cdef class Wealth:
    def __cinit__(self, bets, tuple alphabets, int alphabet, window, wait):
        self.wait = wait
        self.tilts = Tilts(bets, alphabets, alphabet)
        self.size = len(bets)
        self.block_length = (window or 0) // BLOCKS
        masses = np.array([bet.prior for bet in bets])
        cdef double[::1] priors = masses / masses.sum(), factors = np.zeros(self.size)
        cdef double[:, ::1] wealth = np.zeros((self.size, 2))
        cdef double[:, ::1] blocks = np.zeros((BLOCKS + 1 if window else 1, self.size))
        self.storage = (blocks.base, priors.base, factors.base, wealth.base)
        self.priors, self.factors, self.wealth = &priors[0], &factors[0], <Scaled*>&wealth[0, 0]
        self.opening, self.blocks = &blocks[0, 0], &blocks[0, 0] + self.size
        self.clear()

    cdef double in_bits(self, double amount) noexcept nogil:
        return log2(amount) + STEP_BITS * <double>self.top

    cdef double wealth_bits(self, int index) noexcept nogil:
        return log2(self.wealth[index].mantissa) + STEP_BITS * <double>self.wealth[index].scale

    cdef void rescale(self) noexcept nogil:
        cdef int index
        if self.best > 0:
            self.best_bits = max(self.best_bits, self.in_bits(self.best))
        self.top = self.wealth[0].scale
        for index in range(self.size):
            self.top = max(self.top, self.wealth[index].scale)
        self.total = 0
        for index in range(self.size):
            self.factors[index] = self.priors[index] * scale_factor(
                self.wealth[index].scale, self.top
            )
            self.total += self.factors[index] * self.wealth[index].mantissa
        self.best = self.total

    cdef void bet(self, History history, Baseline baseline) noexcept nogil:
        cdef int index, seen = baseline.forest.seen
        cdef const double* base = baseline.correctors.pmf
        cdef double odds = base[seen] / baseline.controls.pmf[seen]
        cdef bint moved = False
        cdef double total = 0
        cdef Scaled* wealth = self.wealth
        cdef const double* ratios = self.tilts.ratios
        cdef const double* factors = self.factors
        if self.steps < self.wait:
            return
        self.tilts.score(history, base, seen, NULL, NULL)
        for index in range(self.size):
            wealth[index].mantissa *= ratios[index] * odds
            moved |= renormalise(wealth + index)
            total += factors[index] * wealth[index].mantissa
        if moved:
            self.rescale()
        else:
            self.total, self.best = total, max(self.best, total)

    cdef void tick(self) noexcept nogil:
        self.steps += 1
        if self.block_length and self.steps % self.block_length == 0:
            self.close_block()

    cdef void close_block(self) noexcept nogil:
        cdef int64_t closed = self.steps // self.block_length
        cdef int index, age, live = min(closed, BLOCKS - 1)
        cdef double gains[BLOCKS]
        cdef double largest, total
        for index in range(self.size):
            self.blocks[(closed % BLOCKS) * self.size + index] = (
                self.wealth_bits(index) - self.opening[index]
            )
            gains[0] = largest = total = 0
            for age in range(live):
                gains[age + 1] = gains[age] + self.blocks[
                    ((closed - age) % BLOCKS) * self.size + index
                ]
                largest = max(largest, gains[age + 1])
            for age in range(live + 1):
                total += exp2(gains[age] - largest)
            largest += log2(total / BLOCKS)
            self.wealth[index].scale = <int64_t>floor(largest / STEP_BITS + 0.5)
            self.wealth[index].mantissa = exp2(largest - STEP_BITS * self.wealth[index].scale)
            self.opening[index] = largest
        self.best = self.best_bits = 0
        self.rescale()

    @property
    def evidence(self):
        """log2 of the e-value now."""
        return TEMPER * self.in_bits(self.total)

    @property
    def peak_evidence(self):
        """The most that `evidence` has been; in the recent form, during the open block."""
        return TEMPER * max(self.best_bits, self.in_bits(self.best))

    def bits_won(self):
        return np.array([self.wealth_bits(index) for index in range(self.size)])

    @property
    def steps_covered(self):
        if not self.block_length:
            return self.steps
        return min(self.steps, (BLOCKS - 1) * self.block_length + self.steps % self.block_length)

    def clear(self):
        cdef int index
        self.tilts.clear()
        self.storage[0].fill(0)
        for index in range(self.size):
            self.wealth[index] = Scaled(1 / <double>BLOCKS if self.block_length else 1, 0)
            self.opening[index] = self.wealth_bits(index)
        self.steps = 0
        self.best = self.best_bits = 0
        self.rescale()

    def dump(self):
        return {
            "tilts": self.tilts.dump(),
            "mantissas": np.array([self.wealth[i].mantissa for i in range(self.size)]),
            "scales": np.array([self.wealth[i].scale for i in range(self.size)], np.int64),
            "blocks": self.storage[0].copy(),
            "steps": self.steps,
            "best": self.best,
            "best_bits": self.best_bits,
        }

    def load(self, state):
        mantissas, scales = np.empty(self.size), np.empty(self.size, np.int64)
        self.tilts.load(state["tilts"])
        fill(mantissas, state["mantissas"], 0.5 / ROOT, 2 * ROOT)
        fill(scales, state["scales"], -2.0 ** 53, 2.0 ** 53)
        fill(self.storage[0], state["blocks"], -1e15, 1e15)
        for index in range(self.size):
            self.wealth[index] = Scaled(mantissas[index], scales[index])
        self.steps = count(state["steps"])
        self.rescale()
        self.best = real(state["best"], 1e-300, 1e300)
        self.best_bits = real(state["best_bits"], 0, 1e300)
