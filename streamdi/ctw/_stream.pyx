"""What every compiled estimator shares: checked input, a history, and one user at a time."""

from cpython.long cimport PyLong_AsLongAndOverflow, PyLong_CheckExact
from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock,
)

from streamdi.ctw._history cimport MISSING

import numpy as np

from streamdi._checks import (
    as_rows, as_symbol, split_condition_columns, split_conditions, stream_names,
)

cdef enum:
    MAX_STREAMS = 10  # x, y and the conditioning streams


cdef class Stream:
    """A subclass implements `step`, which digests the history's newest row."""

    def __cinit__(self):
        self.lock = PyThread_allocate_lock()
        if self.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    cdef int open(self, tuple alphabets, kept) except -1:
        if self._history is not None:
            raise RuntimeError("__init__ was already called: use reset() or make a new object")
        self._history = History(alphabets, kept)
        self.x_size = alphabets[0]
        self.y_size = alphabets[1] if len(alphabets) > 1 else 0
        return 0

    cdef int wait(self) except -1:
        """Return when no other thread is at work here. `busy` changes only under the GIL."""
        if self._history is None:
            raise RuntimeError("__init__ was not called")
        while self.busy:
            with nogil:
                PyThread_acquire_lock(self.lock, WAIT_LOCK)
                PyThread_release_lock(self.lock)
        return 0

    cdef void acquire(self) noexcept:
        """Call straight after `wait`, around any work during which the GIL may be lost."""
        self.busy = True
        PyThread_acquire_lock(self.lock, WAIT_LOCK)

    cdef void release(self) noexcept:
        self.busy = False
        PyThread_release_lock(self.lock)

    cdef bint step(self) noexcept nogil:
        """True asks the caller to stop and call `_paused`."""
        return False

    def _paused(self):
        pass

    cdef int symbol(self, value, int stream, int alphabet) except -1:
        cdef long number
        cdef int overflow
        if PyLong_CheckExact(value):
            number = PyLong_AsLongAndOverflow(value, &overflow)
            if 0 <= number < alphabet:
                return number
        elif isinstance(value, (float, bool, _INTEGER)) and 0 <= value < alphabet:
            if value == int(value):
                return int(value)
        self.wait()
        name = stream_names(self._history.width)[stream]
        return as_symbol(value, alphabet, name, self._history.rows)

    cdef int take(self, const int16_t* row) except -1:
        self.wait()
        self._rows_before_call = self._history.rows
        self._history.push(row)
        if self.step():
            self._paused()
        return 0

    def _run(self, const int16_t[:, ::1] rows):
        """Digest rows that are already checked, without the GIL. -1 stands for missing."""
        cdef Py_ssize_t done = 0
        cdef bint paused
        self.wait()
        if rows.shape[0] and rows.shape[1] != self._history.width:
            raise ValueError("the rows do not have one symbol for each stream")
        self._rows_before_call = self._history.rows
        while done < rows.shape[0]:
            self.wait()
            self.acquire()
            paused = False
            with nogil:
                while done < rows.shape[0] and not paused:
                    self._history.push(&rows[done, 0])
                    paused = self.step()
                    done += 1
            self.release()
            if paused:
                self._paused()

    def skip(self):
        """Record one missing sample, so that no context spans it."""
        cdef int16_t row[MAX_STREAMS]
        cdef int stream
        for stream in range(MAX_STREAMS):
            row[stream] = MISSING
        self.take(row)

    def _exclusively(self, action, *arguments):
        self.wait()
        self.acquire()
        try:
            return action(*arguments)
        finally:
            self.release()

    def reset(self):
        """Forget everything, as if newly made."""
        self._exclusively(self._clear)

    def _dump(self):
        return self._exclusively(self._snapshot)

    def _clear(self):
        self._rows_before_call = 0
        self._history.clear()

    def _snapshot(self):
        return {"history": self._history.dump()}

    def _load(self, state):
        self._history.load(state["history"])
        self._rows_before_call = self._history.rows - 1


cdef object _INTEGER = np.integer


cdef class PairStream(Stream):
    def update(self, x, y, z=None):
        """Take one pair of symbols; `z` is the conditioning stream's symbol, or a tuple of them."""
        cdef int16_t row[MAX_STREAMS]
        cdef int stream
        row[0] = self.symbol(x, 0, self.x_size)
        row[1] = self.symbol(y, 1, self.y_size)
        if z is not None or self._history.width > 2:
            conditions = tuple(split_conditions(z, self._history.width - 2))
            for stream in range(2, self._history.width):
                row[stream] = self.symbol(
                    conditions[stream - 2], stream, self._history.alphabets[stream]
                )
        self.take(row)

    def update_many(self, xs, ys, zs=None):
        """The same as a loop of `update`, without the GIL. A bad batch is refused whole."""
        self._run(self._rows(xs, ys, zs))

    def _rows(self, xs, ys, zs):
        self.wait()
        conditions = split_condition_columns(zs, self._history.width - 2)
        return as_rows((xs, ys, *conditions), self._history.alphabets)
