# Context-tree weighting along one path (Jiao et al., section II-C).
#
# A node predicts with (beta * KT + child) / (1 + beta), where KT is the Krichevsky-Trofimov
# estimate of equation 23. Learning a symbol multiplies beta by KT / child at that symbol. Beta
# depends on the counts alone, not on their order, so any old observation can be taken out again.
#
# A context is any list of symbols, not only the predicted stream's own past. A tree always splits
# on its first `forced` levels; the nodes above them only route.

from libc.stdint cimport uint32_t

from streamdi.ctw._numeric cimport ROOT, STEP, Width, symbols_in
from streamdi.ctw._pool cimport (
    DENSE_ALPHABET, Node, Pool, child_of, count_of, dense_children, dense_counts, has_children,
    links, node_at, pool_take, release_child, release_count,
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
    if node.scale == 0:
        if beta > STEP * STEP:
            beta *= 1 / STEP
            node.scale = 1
        elif beta < 1 / (STEP * STEP):
            beta *= STEP
            node.scale = -1
    elif beta > (STEP * STEP if node.scale > 0 else 1 / ROOT):
        beta *= 1 / STEP
        node.scale += 1
    elif beta < (ROOT if node.scale > 0 else 1 / (STEP * STEP)):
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


cdef inline double predict_and_learn(
    Width* width, Pool* pool, const Tree* tree, const int* context, int seen,
    double weight, double* pmf,
) noexcept nogil:
    """`predict` then `learn` in one walk, for a dense pool with room to grow."""
    cdef int alphabet = symbols_in(width, pool.alphabet), level, symbol
    cdef Node* path[MAX_LEVELS]
    cdef double below[DENSE_ALPHABET]
    cdef double* words = pool.words
    cdef Node* node = <Node*>(words + tree.root)
    cdef uint32_t* slot
    cdef double* counts
    cdef double own, kept, total, beta, hit, count
    for level in range(tree.length):
        path[level] = node
        slot = dense_children(node, alphabet) + context[tree.levels[level]]
        if not slot[0]:
            slot[0] = pool_take(pool)
        node = <Node*>(words + slot[0])
    counts = dense_counts(node)
    own = 1 / node.total
    for symbol in range(alphabet):
        below[symbol] = counts[symbol] * own
    hit = counts[seen] * own
    counts[seen] += 1
    node.total += 1
    for level in range(tree.length - 1, tree.forced - 1, -1):
        node = path[level]
        counts = dense_counts(node)
        total, beta, count = node.total, node.beta, counts[seen]
        own = 1 / (total * (1 + beta))
        kept = own * total
        own *= beta
        for symbol in range(alphabet):
            below[symbol] = own * counts[symbol] + kept * below[symbol]
        set_beta(node, beta * count / (total * hit))
        hit = own * count + kept * hit
        counts[seen] = count + 1
        node.total = total + 1
    for symbol in range(alphabet):
        pmf[symbol] += weight * below[symbol]
    return hit


cdef inline int walk(
    Pool* pool, const Tree* tree, const int* context, int seen, bint grow,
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
            counts[level] = count_of(pool, node, seen, grow)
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
    cdef int level, reached = walk(pool, tree, context, seen, grow, path, counts)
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
    if walk(pool, tree, context, seen, False, path, counts) <= tree.length:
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
    for level in range(tree.length, 0, -1):
        if path[level].total > 0.5 * pool.alphabet or has_children(pool, path[level]):
            break
        release_child(pool, path[level - 1], context[tree.levels[level - 1]])
    return hit
