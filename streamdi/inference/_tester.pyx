"""Runs baselines, and the wagers against each, over a stream of rows."""

from cpython.ref cimport PyObject
from libc.stdlib cimport calloc, free

from streamdi.ctw._stream cimport PairStream, Stream
from streamdi.inference._baseline cimport Baseline
from streamdi.inference._wager cimport Wager


cdef struct Question:
    PyObject* baseline   # NULL: the same as the question before
    PyObject* wager


cdef class Tester(PairStream):
    cdef Question* questions
    cdef int size
    cdef tuple baselines, wagers

    def _open(self, tuple alphabets, kept, targets):
        """`targets` pairs each baseline with the wagers against it."""
        questions = [
            (<Baseline?>baseline if index == 0 else None, <Wager?>wager)
            for baseline, wagers in targets
            for index, wager in enumerate(wagers)
        ]
        self.open(alphabets, kept)
        self.baselines = tuple([baseline for baseline, _ in targets])
        self.wagers = tuple([wager for _, wager in questions])
        self.questions = <Question*>calloc(len(questions), sizeof(Question))
        if self.questions == NULL:
            raise MemoryError
        for index, (baseline, wager) in enumerate(questions):
            self.questions[index].baseline = NULL if baseline is None else <PyObject*>baseline
            self.questions[index].wager = <PyObject*>wager
        self.size = len(questions)

    def __dealloc__(self):
        free(self.questions)

    cdef bint step(self) noexcept nogil:
        cdef int index
        cdef PyObject* baseline = NULL
        cdef Question* question
        for index in range(self.size):
            question = self.questions + index
            if question.baseline != NULL:
                baseline = question.baseline
                if not (<Baseline>baseline).step(self._history):
                    baseline = NULL
            if baseline != NULL:
                (<Wager>question.wager).bet(self._history, <Baseline>baseline)
            (<Wager>question.wager).tick()
        return False

    def _wager(self, index):
        """One wager, to be read at once: while no batch is under way."""
        self.wait()
        return self.wagers[index]

    def _clear(self):
        Stream._clear(self)
        for part in self.baselines + self.wagers:
            part.clear()

    def _snapshot(self):
        parts = [part.dump() for part in self.baselines + self.wagers]
        return {**Stream._snapshot(self), "parts": parts}

    def _load(self, state):
        Stream._load(self, state)
        for part, saved in zip(self.baselines + self.wagers, state["parts"], strict=True):
            part.load(saved)
