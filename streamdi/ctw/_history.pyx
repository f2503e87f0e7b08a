"""The recent symbols of several streams, and the contexts that are read from them."""

import numpy as np

from streamdi._state import MAX_COUNT, count, fill


cdef class History:
    """A ring of the last `kept` rows. Rows from before the first one read as missing."""

    def __cinit__(self, tuple alphabets, kept):
        self.alphabets = alphabets
        self.width = len(alphabets)
        self.kept = kept
        self.storage = np.full(2 << ((kept + 1) * len(alphabets)).bit_length(), MISSING, np.int16)
        cdef int16_t[::1] ring = self.storage
        self.ring = &ring[0]
        self.mask = ring.shape[0] // 2 - 1

    def clear(self):
        self.storage.fill(MISSING)
        self.rows = 0

    def extend(self, const int16_t[:, ::1] rows):
        cdef Py_ssize_t index
        if rows.shape[0] and rows.shape[1] != self.width:
            raise ValueError("the rows do not have one symbol for each stream")
        for index in range(rows.shape[0]):
            self.push(&rows[index, 0])

    def last(self, int64_t wanted):
        """The newest rows, oldest first."""
        return self.storage[self._places(min(wanted, self.kept, self.rows))]

    def _places(self, int64_t newest):
        places = np.arange((self.rows - newest) * self.width, self.rows * self.width)
        return (places & self.mask).reshape(-1, self.width)

    def dump(self):
        return {"rows": self.rows, "symbols": self.last(self.kept)}

    def load(self, state):
        self.clear()
        self.rows = count(state["rows"], MAX_COUNT)
        places = self._places(min(self.kept, self.rows))
        symbols = np.empty(places.shape, np.int16)
        fill(symbols, state["symbols"], MISSING)
        if (symbols >= np.array(self.alphabets)).any():
            raise ValueError("a symbol is outside its alphabet")
        self.storage[places] = self.storage[places + self.mask + 1] = symbols


cdef class Variables:
    """Reads variables, each a tuple of (stream, lag), from a history.

    A variable in `optional`, which has one digit, takes one more value, which stands for "missing".
    """

    def __cinit__(self, variables, tuple alphabets, optional=()):
        width = len(alphabets)
        items, further, sizes = [], [], []
        for variable in variables:
            digits, size = [], 1
            for stream, lag in variable:
                digits.append((stream - lag * width, size))
                size *= alphabets[stream]
            # An empty variable is the constant 0; it is read from a slot that it then cancels.
            digits = digits or [(0, 1), (0, -1)]
            second = digits[1] if len(digits) > 1 else (digits[0][0], 0)
            further += [(len(items), *digit) for digit in digits[2:]]
            if_missing = size if variable in optional else MISSING if variable else 0
            items.append((digits[0][0], *second, if_missing))
            sizes.append(size + (variable in optional))
        self.count, self.further_count = len(items), len(further)
        self.sizes = tuple(sizes)
        cdef int[:, ::1] item_view = np.array(items, np.intc)
        cdef int[:, ::1] further_view = np.array(further + [(0, 0, 0)], np.intc)
        self.storage = (item_view.base, further_view.base)
        self.items = <Variable*>&item_view[0, 0]
        self.further_digits = <Digit*>&further_view[0, 0]
