"""Trees as two flat arrays, in a form that does not depend on how nodes lie in memory.

Depth first, a node is: its (symbol, count) pairs, -1, its beta's scale, then each child's symbol
followed by that child, -1. Routing nodes have only the last part, and leaves only the first.
"""

from libc.stdint cimport uint32_t

from streamdi.ctw._numeric cimport STEP
from streamdi.ctw._pool cimport (
    child_of, count_of, dense_children, dense_counts, links, node_at, pool_reserve,
)

import numpy as np

cdef int64_t END = -1
cdef int64_t MAX_COUNT = <int64_t>1 << 52


cdef class Transcript:
    @staticmethod
    cdef Transcript blank(Pool* pool):
        cdef Transcript self = Transcript()
        self.pool = pool
        most_each = 4 if pool.sparse else 4 + 2 * pool.alphabet
        self.integers = np.empty(pool.live * most_each, np.int64)
        self.betas = np.empty(pool.live)
        return self

    @staticmethod
    cdef Transcript of(Pool* pool, state):
        cdef Transcript self = Transcript()
        self.pool = pool
        self.integers = np.array(state["nodes"], np.int64)
        self.betas = np.array(state["betas"], np.float64)
        return self

    cdef dict arrays(self):
        return {
            "nodes": self.integers.base[:self.next_integer],
            "betas": self.betas.base[:self.next_beta],
        }

    cdef void put(self, int64_t value) noexcept:
        self.integers[self.next_integer] = value
        self.next_integer += 1

    cdef int64_t take(self, int64_t low, int64_t high) except? -1:
        if self.next_integer >= self.integers.shape[0]:
            raise ValueError("a tree ends early")
        cdef int64_t value = self.integers[self.next_integer]
        self.next_integer += 1
        if not low <= value <= high:
            raise ValueError("a tree holds a value out of range")
        return value

    cdef void write_tree(self, const Tree* tree) noexcept:
        self.write_node(tree, node_at(self.pool, tree.root), 0)

    cdef void write_node(self, const Tree* tree, Node* node, int level) noexcept:
        cdef Pool* pool = self.pool
        cdef uint32_t place
        cdef int symbol
        if level >= tree.forced:
            place = links(node).first_count if pool.sparse else 0
            while place:
                self.put(links(node_at(pool, place)).symbol)
                self.put(<int64_t>node_at(pool, place).total)
                place = links(node_at(pool, place)).following
            for symbol in range(0 if pool.sparse else pool.alphabet):
                if dense_counts(node)[symbol] > 1:
                    self.put(symbol)
                    self.put(<int64_t>dense_counts(node)[symbol])
            self.put(END)
            if level == tree.length:
                return
            self.put(node.scale)
            self.betas[self.next_beta] = node.beta
            self.next_beta += 1
        place = links(node).first_child if pool.sparse else 0
        while place:
            self.put(links(node_at(pool, place)).symbol)
            self.write_node(tree, node_at(pool, place), level + 1)
            place = links(node_at(pool, place)).following
        for symbol in range(0 if pool.sparse else pool.fan_out):
            place = dense_children(node, pool.alphabet)[symbol]
            if place:
                self.put(symbol)
                self.write_node(tree, node_at(pool, place), level + 1)
        self.put(END)

    cdef int read_tree(self, const Tree* tree) except -1:
        return self.read_node(tree, tree.root, 0)

    cdef int read_node(self, const Tree* tree, int64_t place, int level) except -1:
        # Reserving may move the pool, so nodes are held by place and not by pointer.
        cdef Pool* pool = self.pool
        cdef int64_t symbol, observations
        cdef Node* node
        if level >= tree.forced:
            while True:
                symbol = self.take(END, pool.alphabet - 1)
                if symbol == END:
                    break
                observations = self.take(1, MAX_COUNT)
                reserve(pool, pool.sparse)
                node = node_at(pool, place)
                count_of(pool, node, symbol, True)[0] += observations
                node.total += observations
            if level == tree.length:
                return 0
            node = node_at(pool, place)
            node.scale = self.take(-MAX_COUNT, MAX_COUNT)
            if self.next_beta >= self.betas.shape[0]:
                raise ValueError("a tree ends early")
            node.beta = self.betas[self.next_beta]
            self.next_beta += 1
            if not 1 / (STEP * STEP) <= node.beta <= STEP * STEP:
                raise ValueError("a tree holds a weight out of range")
        while True:
            symbol = self.take(END, pool.fan_out - 1)
            if symbol == END:
                return 0
            reserve(pool, 1)
            node = child_of(pool, node_at(pool, place), symbol, True)
            self.read_node(tree, <double*>node - pool.words, level + 1)


cdef int reserve(Pool* pool, int records) except -1:
    if not pool_reserve(pool, records):
        raise ValueError("a tree does not fit in max_memory")
    return 0
