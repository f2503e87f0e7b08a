"""Runs baselines, and the bets against each, over a stream of rows."""

from cpython.ref cimport PyObject
from libc.stdlib cimport calloc, free

from streamdi.ctw cimport PairStream, Stream
from streamdi.inference.evidence._baseline cimport Baseline
from streamdi.inference.evidence._wealth cimport Wealth


cdef struct Question:
    PyObject* baseline   # NULL: the same as the question before
    PyObject* wealth


cdef class Tester(PairStream):
    cdef Question* questions
    cdef int size
    cdef tuple baselines, wealths

    def _open(self, tuple alphabets, kept, targets):
        """`targets` pairs each baseline with the wealth of each list of bets against it."""
        questions = [
            (<Baseline?>baseline if index == 0 else None, <Wealth?>wealth)
            for baseline, wealths in targets
            for index, wealth in enumerate(wealths)
        ]
        self.open(alphabets, kept)
        self.baselines = tuple([baseline for baseline, _ in targets])
        self.wealths = tuple([wealth for _, wealth in questions])
        self.questions = <Question*>calloc(len(questions), sizeof(Question))
        if self.questions == NULL:
            raise MemoryError
        for index, (baseline, wealth) in enumerate(questions):
            self.questions[index].baseline = NULL if baseline is None else <PyObject*>baseline
            self.questions[index].wealth = <PyObject*>wealth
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
                (<Wealth>question.wealth).bet(self._history, <Baseline>baseline)
            (<Wealth>question.wealth).tick()
        return False

    def _wealth(self, index):
        """One wealth, to be read at once: while no batch is under way."""
        self.wait()
        return self.wealths[index]

    def _clear(self):
        Stream._clear(self)
        for part in self.baselines + self.wealths:
            part.clear()

    def _snapshot(self):
        parts = [part.dump() for part in self.baselines + self.wealths]
        return {**Stream._snapshot(self), "parts": parts}

    def _load(self, state):
        Stream._load(self, state)
        for part, saved in zip(self.baselines + self.wealths, state["parts"], strict=True):
            part.load(saved)
