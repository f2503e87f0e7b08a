"""The per-sample work of the measures: predictions in, running means out."""

from libc.math cimport NAN
from libc.stdint cimport int16_t, int64_t

from streamdi.ctw cimport OWN, PAST, PRESENT, Forest
from streamdi.ctw cimport Many, Three, Two, Width, symbols_in
from streamdi.ctw cimport PairStream, Stream
from streamdi.measures._logarithm cimport fill_log_table
from streamdi.measures._means cimport MAX_TERMS, Means
from streamdi.measures._terms cimport Prediction, gain, present_gain, take_logs

import numpy as np

from streamdi._checks import as_rows

fill_log_table()

# Where each group of four terms starts. The third group is the same-step share in a transfer
# entropy; in a directed information it is y's and x's entropy, each by estimators 1 and 2.
cdef enum:
    FORWARD = 0
    REVERSE = 4
    THIRD = 8


# What is predicted of one stream: from its own past; from both pasts; and from both pasts and
# each present symbol of the other stream.
cdef struct Side:
    Prediction own, past, present
    double* table   # NULL if only estimators 1 and 3 are wanted
    int size, seen


cdef inline void factorise(
    Width* width, const double* joint, int rows, int columns, double* marginal, double* table
) noexcept nogil:
    """Split a pmf over (row, column) into the rows' marginal and each row's conditional."""
    cdef int row, column, size = symbols_in(width, columns)
    cdef double total
    for row in range(symbols_in(width, rows)):
        total = 0
        for column in range(size):
            total += joint[row * size + column]
        marginal[row] = total
        total = 1 / total
        for column in range(size):
            table[row * size + column] = joint[row * size + column] * total


cdef inline void complete(Width* width, Prediction* prediction, int size) noexcept nogil:
    prediction.entropy = take_logs(width, prediction.pmf, size, prediction.logs)


cdef inline void same_step_gain(
    Width* width, Side* target, const Side* source, const Prediction* base, double* terms
) noexcept nogil:
    if target.table == NULL:
        complete(width, &target.present, target.size)
        gain(width, &target.present, base, target.size, target.seen, terms)
    else:
        present_gain(
            width, target.table, source.past.pmf, source.size, source.seen,
            base, target.size, target.seen, target.present.logs, terms,
        )


cdef inline void directed_terms(Width* width, Side* x, Side* y, double* terms) noexcept nogil:
    complete(width, &y.own, y.size)
    complete(width, &x.own, x.size)
    complete(width, &x.past, x.size)
    same_step_gain(width, y, x, &y.own, terms + FORWARD)
    gain(width, &x.past, &x.own, x.size, x.seen, terms + REVERSE)
    terms[THIRD] = -y.own.logs[y.seen]
    terms[THIRD + 1] = y.own.entropy
    terms[THIRD + 2] = -x.own.logs[x.seen]
    terms[THIRD + 3] = x.own.entropy


cdef inline void transfer_terms(Width* width, Side* x, Side* y, double* terms) noexcept nogil:
    cdef double mirrored[4]
    cdef int term
    complete(width, &y.own, y.size)
    complete(width, &y.past, y.size)
    complete(width, &x.own, x.size)
    complete(width, &x.past, x.size)
    gain(width, &y.past, &y.own, y.size, y.seen, terms + FORWARD)
    gain(width, &x.past, &x.own, x.size, x.seen, terms + REVERSE)
    # The same-step share has no direction, so it is estimated from both sides alike.
    same_step_gain(width, y, x, &y.past, terms + THIRD)
    same_step_gain(width, x, y, &x.past, mirrored)
    for term in range(4):
        terms[THIRD + term] = 0.5 * (terms[THIRD + term] + mirrored[term])


cdef inline void pair_terms(Width* width, PairMeasure self) noexcept nogil:
    cdef Side* x = &self.x
    cdef Side* y = &self.y
    if self.y_pairs is not None:
        factorise(width, self.y_pairs.pmf, x.size, y.size, <double*>x.past.pmf, y.table)
        if self.x_pairs is not None:
            # With a delay the two pair trees differ, and each stream is predicted by its own.
            factorise(width, self.x_pairs.pmf, y.size, x.size, <double*>y.past.pmf, x.table)
            column_sums(self.y_pairs.pmf, x.size, y.size, <double*>y.past.pmf)
            column_sums(self.x_pairs.pmf, y.size, x.size, <double*>x.past.pmf)
    if self.strictly_past:
        transfer_terms(width, x, y, self.terms)
    else:
        directed_terms(width, x, y, self.terms)


cdef void column_sums(const double* joint, int rows, int columns, double* sums) noexcept nogil:
    cdef int row, column
    for column in range(columns):
        sums[column] = 0
        for row in range(rows):
            sums[column] += joint[row * columns + column]


cdef class PairMeasure(PairStream):
    """Directed information or transfer entropy, under either model."""

    cdef Forest x_forest, y_forest, x_pairs, y_pairs
    cdef tuple forests
    cdef Means means
    cdef Side x, y
    cdef double terms[MAX_TERMS]
    cdef bint strictly_past, counted
    cdef int chosen, span
    cdef int64_t block
    cdef object storage

    def _open(
        self, tuple alphabets, tuple layouts, bint strictly_past, int estimator, window,
        reset_every, max_memory, bint all_estimators=True,
    ):
        """`layouts` predict y, x, then under the joint model (x, y) and perhaps (y, x)."""
        cdef bint joint = len(layouts) > 2
        span = max(layout.span for layout in layouts)
        share = max_memory // len(layouts)
        forests = tuple(
            Forest(layout, alphabets, share, window, all_estimators and layout.sees_present)
            for layout in layouts
        )
        means = Means(MAX_TERMS, window)
        cdef double[:, ::1] buffers = np.zeros((8, max(alphabets[0], alphabets[1])))
        cdef double[:, ::1] tables = np.zeros((2, alphabets[0] * alphabets[1] if joint else 1))
        self.open(alphabets, span + 1 + (window or 0))
        self.span = span
        self.forests = forests
        self.y_forest, self.x_forest, self.y_pairs, self.x_pairs = (*forests, None, None)[:4]
        self.means = means
        self.strictly_past = strictly_past
        self.chosen = estimator - 1
        self.block = reset_every or 0
        self.storage = (buffers.base, tables.base)
        open_side(&self.x, self.x_forest, buffers[:4], &tables[0, 0] if joint else NULL)
        open_side(&self.y, self.y_forest, buffers[4:], &tables[1, 0] if joint else NULL)

    cdef bint step(self) noexcept nogil:
        cdef bint counted = self.y_forest.step(self._history)
        counted &= self.x_forest.step(self._history)
        if self.y_pairs is not None:
            counted &= self.y_pairs.step(self._history)
            if self.x_pairs is not None:
                counted &= self.x_pairs.step(self._history)
        self.counted = counted
        if counted:
            self.x.seen, self.y.seen = self.x_forest.seen, self.y_forest.seen
            if self.x.size == self.y.size == 2:
                pair_terms(<Two*>NULL, self)
            elif self.x.size == self.y.size == 3:
                pair_terms(<Three*>NULL, self)
            else:
                pair_terms(<Many*>NULL, self)
        self.means.add(self.terms if counted else NULL)
        if self.means.steps == self.block:
            self.finish_block()
        return False

    cdef void finish_block(self) noexcept nogil:
        self.means.finish_block()
        self.y_forest.clear()
        self.x_forest.clear()
        if self.y_pairs is not None:
            self.y_pairs.clear()
        if self.x_pairs is not None:
            self.x_pairs.clear()
        self._history.blank_newest(self.span)

    cdef inline double mean(self, int term) noexcept nogil:
        cdef double value = self.means.mean(term)
        # Subtracting what left a window can round a sum of divergences to just below 0.
        return 0 if value < 0 and term % 4 >= 2 else value

    def get(self):
        """Bits per sample from x to y, by the chosen estimator; 0.0 before the first term."""
        self.wait()
        return self.mean(FORWARD + self.chosen)

    def _means(self):
        """The three groups of four means, and how many terms they rest on."""
        self.wait()
        cdef double means[MAX_TERMS]
        cdef int64_t samples = self.means.samples()
        cdef int term
        for term in range(MAX_TERMS):
            means[term] = self.mean(term)
        return means, samples

    def _trace(self, const int16_t[:, ::1] rows, int estimator):
        """Digest rows; returns [terms or means, group, row]."""
        values = np.empty((2, 3, rows.shape[0]))
        cdef double[:, :, ::1] view = values
        cdef Py_ssize_t row
        cdef int group, term
        self.wait()
        self.acquire()
        with nogil:
            for row in range(rows.shape[0]):
                self._history.push(&rows[row, 0])
                self.step()
                for group in range(3):
                    term = 4 * group + estimator - 1
                    view[0, group, row] = self.terms[term] if self.counted else NAN
                    view[1, group, row] = self.mean(term)
        self.release()
        return values

    def _usage(self):
        self.wait()
        return [(forest.memory, forest.capped) for forest in self.forests]

    def _clear(self):
        Stream._clear(self)
        self.means.clear()
        for forest in self.forests:
            forest.reset()

    def _snapshot(self):
        forests = [forest.dump() for forest in self.forests]
        return {**Stream._snapshot(self), "means": self.means.dump(), "forests": forests}

    def _load(self, state):
        Stream._load(self, state)
        self.means.load(state["means"])
        for forest, saved in zip(self.forests, state["forests"], strict=True):
            forest.load(saved)


cdef void open_side(Side* side, Forest forest, double[:, ::1] buffers, double* table) noexcept:
    """`table` is NULL for a mixture, which keeps its own."""
    side.size = forest.alphabet
    side.own = Prediction(forest.pmf + OWN * side.size, &buffers[0, 0], 0)
    side.past = Prediction(forest.pmf + PAST * side.size, &buffers[1, 0], 0)
    side.present = Prediction(forest.pmf + PRESENT * side.size, &buffers[2, 0], 0)
    side.table = forest.table
    if table != NULL:
        side.past.pmf = &buffers[3, 0]
        side.table = table


cdef class SingleMeasure(Stream):
    """The entropy rate of one stream, by estimators 1 and 2."""

    cdef Forest forest
    cdef Means means
    cdef double[::1] logs
    cdef int chosen, span
    cdef int64_t block

    def _open(self, alphabet, layout, int estimator, window, reset_every, max_memory):
        forest = Forest(layout, (alphabet,), max_memory, window)
        means, logs, span = Means(2, window), np.zeros(alphabet), layout.span
        self.open((alphabet,), span + 1 + (window or 0))
        self.forest, self.means, self.logs, self.span = forest, means, logs, span
        self.chosen = estimator - 1
        self.block = reset_every or 0

    cdef bint step(self) noexcept nogil:
        cdef double terms[2]
        if self.forest.step(self._history):
            terms[1] = take_logs(<Many*>NULL, self.forest.pmf, self.x_size, &self.logs[0])
            terms[0] = -self.logs[self.forest.seen]
            self.means.add(terms)
        else:
            self.means.add(NULL)
        if self.means.steps == self.block:
            self.means.finish_block()
            self.forest.clear()
            self._history.blank_newest(self.span)
        return False

    def update(self, x):
        """Take one symbol."""
        cdef int16_t symbol = self.symbol(x, 0, self.x_size)
        self.take(&symbol)

    def update_many(self, xs):
        """The same as a loop of `update`, without the GIL. A bad batch is refused whole."""
        self._run(as_rows((xs,), (self.x_size,)))

    def get(self):
        """Bits per sample; 0.0 before the first term."""
        self.wait()
        return max(0.0, self.means.mean(self.chosen))

    def predict(self):
        """The probability of each symbol coming next."""
        return self._exclusively(self.forest.predict_next, self._history)[0]

    def _usage(self):
        self.wait()
        return [(self.forest.memory, self.forest.capped)]

    def _clear(self):
        Stream._clear(self)
        self.means.clear()
        self.forest.reset()

    def _snapshot(self):
        return {**Stream._snapshot(self), "means": self.means.dump(), "forest": self.forest.dump()}

    def _load(self, state):
        Stream._load(self, state)
        self.means.load(state["means"])
        self.forest.load(state["forest"])
