# The arithmetic of _tree.pxd for all of a forest's trees at once, on dense nodes.
#
# One tree's path is a chain of dependent loads and divisions. Visiting the trees level by level
# puts independent work side by side, which the processor overlaps.

from libc.stdint cimport uint32_t

from streamdi.ctw._numeric cimport Width, scale_into, scale_onto, symbols_in, unlikely
from streamdi.ctw._pool cimport Node, Pool, dense_children, dense_counts, pool_take
from streamdi.ctw._tree cimport set_beta


# A slot holds the place of one node of the current paths; the first slots hold the roots.
cdef struct Descent:
    int parent, variable


cdef struct Ascent:
    int slot, tree


cdef struct Sweep:
    uint32_t* places
    const Descent* descents   # fills the slots after the roots, in order
    const Ascent* ascents     # each tree's leaf, in order; then inner nodes, deepest first
    int trees, descent_count, ascent_count


cdef inline bint descend(
    Width* width, Pool* pool, const Sweep* sweep, const int* context, bint grow
) noexcept nogil:
    cdef Py_ssize_t alphabet = symbols_in(width, pool.alphabet), index
    cdef double* words = pool.words
    cdef uint32_t* places = sweep.places
    cdef uint32_t* filled = places + sweep.trees
    cdef const Descent* descents = sweep.descents
    cdef uint32_t* child
    for index in range(sweep.descent_count):
        child = dense_children(<Node*>(words + places[descents[index].parent]), alphabet)
        child += context[descents[index].variable]
        if unlikely(child[0] == 0):
            if not grow:
                return False
            child[0] = pool_take(pool)
        filled[index] = child[0]
    return True


cdef inline void predict_and_learn_all(
    Width* width, Pool* pool, const Sweep* sweep, Py_ssize_t seen, double* pmfs
) noexcept nogil:
    """Leave each tree's prediction in a row of `pmfs`, and count `seen`."""
    cdef Py_ssize_t alphabet = symbols_in(width, pool.alphabet), index
    cdef double* words = pool.words
    cdef const uint32_t* places = sweep.places
    cdef const Ascent* ascents = sweep.ascents
    cdef Node* node
    cdef double* counts
    cdef double* pmf = pmfs
    cdef double own, kept, total, beta, count, below
    for index in range(sweep.trees):
        node = <Node*>(words + places[ascents[index].slot])
        counts = dense_counts(node)
        total = node.total
        scale_into(pmf, counts, 1 / total, alphabet)
        counts[seen] += 1
        node.total = total + 1
        pmf += alphabet
    for index in range(sweep.trees, sweep.ascent_count):
        node = <Node*>(words + places[ascents[index].slot])
        pmf = pmfs + ascents[index].tree * alphabet
        counts = dense_counts(node)
        total, beta, count, below = node.total, node.beta, counts[seen], pmf[seen]
        own = 1 / (total * (1 + beta))
        kept = own * total
        scale_onto(pmf, kept, counts, own * beta, alphabet)
        counts[seen] = count + 1
        node.total = total + 1
        set_beta(node, beta * count / (total * below))


cdef inline bint unlearn_all(
    Width* width, Pool* pool, const Sweep* sweep, Py_ssize_t seen, double* hits
) noexcept nogil:
    """Take `seen` out, leaving in `hits` what each tree now gives it. True if a leaf emptied."""
    cdef Py_ssize_t alphabet = symbols_in(width, pool.alphabet), index
    cdef Node* node
    cdef double count, total, below, beta
    cdef bint emptied = False
    for index in range(sweep.ascent_count):
        node = <Node*>(pool.words + sweep.places[sweep.ascents[index].slot])
        count, total = dense_counts(node)[seen] - 1, node.total - 1
        if unlikely(count < 0):  # only in a forged saved state
            count, total = count + 1, total + 1
        dense_counts(node)[seen], node.total = count, total
        if index < sweep.trees:
            hits[index] = count / total
            emptied |= total == 0.5 * alphabet
        else:
            below = hits[sweep.ascents[index].tree]
            beta = node.beta
            hits[sweep.ascents[index].tree] = (
                below * count * (1 + beta) / (count + beta * below * total)
            )
            set_beta(node, beta * below * total / count)
    return emptied
