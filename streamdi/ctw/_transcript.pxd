cimport cython
from libc.stdint cimport int64_t

from streamdi.ctw._pool cimport Node, Pool
from streamdi.ctw._tree cimport Tree


@cython.final
cdef class Transcript:
    cdef Pool* pool
    cdef int64_t[::1] integers
    cdef double[::1] betas
    cdef Py_ssize_t next_integer, next_beta

    @staticmethod
    cdef Transcript blank(Pool* pool)
    @staticmethod
    cdef Transcript of(Pool* pool, state)

    cdef void put(self, int64_t value) noexcept
    cdef int64_t take(self, int64_t low, int64_t high) except? -1
    cdef void write_tree(self, const Tree* tree) noexcept
    cdef void write_node(self, const Tree* tree, Node* node, int level) noexcept
    cdef int read_tree(self, const Tree* tree) except -1
    cdef int read_node(self, const Tree* tree, int64_t place, int level) except -1
    cdef dict arrays(self)
