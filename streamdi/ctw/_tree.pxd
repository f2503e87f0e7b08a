# Context-tree weighting along one path (Jiao et al., section II-C).
#
# A node predicts with (beta * KT + child) / (1 + beta), where KT is the Krichevsky-Trofimov
# estimate of equation 23. Learning a symbol multiplies beta by KT / child at that symbol. Beta
# depends on the counts alone, not on their order, so any old observation can be taken out again.
#
# A context is any list of symbols, not only the predicted stream's own past. A tree always splits
# on its first `forced` levels; the nodes above them only route.

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from streamdi.ctw._numeric cimport STEP, STEP_BITS, Width, symbols_in, unlikely
from streamdi.ctw._pool cimport (
    Node, Pool, child_of, count_of, dense_counts, has_children, links, node_at, release_child,
    release_count,
)


cdef enum:
    MAX_LEVELS = 200


cdef struct Tree:
    const int* levels   # for each level, which context variable it splits on
    int forced, length
    uint32_t root


cdef inline void set_beta(Node* node, double beta) noexcept nogil:
    # Beta is `beta * STEP ** scale`. Whenever the scale is not 0, the mantissa is kept beyond
    # 2^100 (or 2^-100), where the node's weight has already rounded to 1 (or 0). So predictions
    # are exact without ever reading the scale.
    # The test is on the exponent's bits, in one branch that is almost never taken.
    cdef uint64_t bits
    memcpy(&bits, &beta, sizeof(bits))
    cdef uint64_t exponent = bits >> 52
    cdef bint outside = exponent - (1023 - 2 * STEP_BITS) >= 4 * STEP_BITS
    cdef bint inside = exponent - (1023 - STEP_BITS // 2) < STEP_BITS
    if unlikely(outside | (inside & (node.scale != 0))):
        if (beta > 1) if outside else (node.scale < 0):
            beta *= 1 / STEP
            node.scale += 1
        else:
            beta *= STEP
            node.scale -= 1
    node.beta = beta


cdef inline void predict(
    Width* width, Pool* pool, const Tree* tree, const int* context, double weight, double* pmf
) noexcept nogil:
    """Add `weight` times the next-symbol pmf to `pmf`."""
    cdef int alphabet = symbols_in(width, pool.alphabet), level = 0, symbol
    cdef Node* node = node_at(pool, tree.root)
    cdef Node* cell
    cdef double share, flat = 0
    cdef uint32_t place
    while node != NULL:
        if level >= tree.forced:
            if level == tree.length:
                share = weight / node.total
                weight = 0
            else:
                share = weight / (node.total * (1 + node.beta))
                weight = share * node.total
                share *= node.beta
            if pool.sparse:
                flat += 0.5 * share
                place = links(node).first_count
                while place:
                    cell = node_at(pool, place)
                    pmf[links(cell).symbol] += share * (cell.total - 0.5)
                    place = links(cell).following
            else:
                for symbol in range(alphabet):
                    pmf[symbol] += share * dense_counts(node)[symbol]
            if level == tree.length:
                break
        node = child_of(pool, node, context[tree.levels[level]], False)
        level += 1
    flat += weight * (1.0 / alphabet)  # a context never seen predicts uniformly
    for symbol in range(alphabet):
        pmf[symbol] += flat


cdef inline int walk(
    Pool* pool, const Tree* tree, const int* context, int seen, bint grow, bint add_counts,
    Node** path, double** counts,
) noexcept nogil:
    """Collect the path's nodes and their counts of `seen`; returns how many levels exist."""
    cdef Node* node = node_at(pool, tree.root)
    cdef int level
    for level in range(tree.length + 1):
        if level:
            node = child_of(pool, node, context[tree.levels[level - 1]], grow)
        if node == NULL:
            return level
        path[level] = node
        if level >= tree.forced:
            counts[level] = count_of(pool, node, seen, add_counts)
            if counts[level] == NULL:
                return level
    return tree.length + 1


cdef inline double learn(
    Pool* pool, const Tree* tree, const int* context, int seen, bint grow
) noexcept nogil:
    """Count `seen`, and return the probability that it had.

    Without `grow`, the part of the path that does not exist stays uniform.
    """
    cdef Node* path[MAX_LEVELS + 1]
    cdef double* counts[MAX_LEVELS + 1]
    cdef int level, reached = walk(pool, tree, context, seen, grow, True, path, counts)
    cdef double own, beta, hit = 1.0 / pool.alphabet
    for level in range(reached - 1, tree.forced - 1, -1):
        own = counts[level][0] / path[level].total
        if level == tree.length:
            hit = own
        else:
            beta = path[level].beta
            set_beta(path[level], beta * own / hit)
            hit = (beta * own + hit) / (1 + beta)
        counts[level][0] += 1
        path[level].total += 1
    return hit


cdef inline double unlearn(
    Pool* pool, const Tree* tree, const int* context, int seen
) noexcept nogil:
    """Undo one `learn`, and return the probability that the remaining tree gives `seen`."""
    cdef Node* path[MAX_LEVELS + 1]
    cdef double* counts[MAX_LEVELS + 1]
    cdef Node* node
    cdef int level
    cdef double own, hit = 1.0 / pool.alphabet
    if walk(pool, tree, context, seen, False, False, path, counts) <= tree.length:
        return hit  # only a forged saved state can lack the observation
    for level in range(tree.length, tree.forced - 1, -1):
        node = path[level]
        if counts[level][0] < 1:
            return hit  # likewise
        counts[level][0] -= 1
        node.total -= 1
        own = counts[level][0] / node.total
        if level == tree.length:
            hit = own
        else:
            set_beta(node, node.beta * hit / own)
            hit = (node.beta * own + hit) / (1 + node.beta)
        if counts[level][0] < 1:
            release_count(pool, node, seen)
    return hit


cdef inline void prune(Pool* pool, const Tree* tree, const int* context) noexcept nogil:
    """Free the nodes of this path that no longer hold anything."""
    cdef Node* path[MAX_LEVELS + 1]
    cdef int level
    path[0] = node_at(pool, tree.root)
    for level in range(tree.length):
        path[level + 1] = child_of(pool, path[level], context[tree.levels[level]], False)
        if path[level + 1] == NULL:
            return
    for level in range(tree.length, 0, -1):
        if path[level].total > 0.5 * pool.alphabet or has_children(pool, path[level]):
            break
        release_child(pool, path[level - 1], context[tree.levels[level - 1]])
