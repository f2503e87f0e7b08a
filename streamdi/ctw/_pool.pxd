# Storage for context-tree nodes: fixed-size records in one block, addressed by word offset.
#
# A dense record holds a count for each symbol and a slot for each child. With wide alphabets
# that would be mostly zeros, so a sparse record holds two sorted lists instead, whose cells are
# records too. Freed records are reused.

from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport realloc
from libc.string cimport memset


cdef enum:
    DENSE_ALPHABET = 16
    DENSE_FAN_OUT = 32


cdef struct Node:
    double beta     # with `scale`, the ratio of equation 27
    double total    # observations, plus half the alphabet
    int64_t scale   # in a free record, the next free one


cdef struct Links:
    uint32_t first_count, first_child, symbol, following


cdef struct Pool:
    double* words
    int64_t used, capacity    # in words
    int64_t live, limit       # in records
    uint32_t first_free
    int record, alphabet, fan_out
    bint sparse


cdef inline Node* node_at(const Pool* pool, uint32_t place) noexcept nogil:
    return <Node*>(pool.words + place)


cdef inline double* dense_counts(Node* node) noexcept nogil:
    """Each symbol's count plus one half."""
    return <double*>(node + 1)


cdef inline uint32_t* dense_children(Node* node, int alphabet) noexcept nogil:
    return <uint32_t*>(dense_counts(node) + alphabet)


cdef inline Links* links(Node* node) noexcept nogil:
    return <Links*>(node + 1)


cdef inline void pool_clear(Pool* pool) noexcept nogil:
    pool.used = 1  # offset 0 means "no node"
    pool.live = 0
    pool.first_free = 0


cdef inline void pool_open(Pool* pool, int alphabet, int fan_out, int64_t max_bytes) noexcept nogil:
    pool.alphabet = alphabet
    pool.fan_out = fan_out
    pool.sparse = alphabet > DENSE_ALPHABET or fan_out > DENSE_FAN_OUT
    pool.record = 5 if pool.sparse else 3 + alphabet + (fan_out + 1) // 2
    pool.limit = max_bytes // (8 * pool.record)
    pool_clear(pool)


cdef inline bint pool_reserve(Pool* pool, int64_t records) noexcept nogil:
    """Make room for that many more records, so that no pointer moves while they are taken."""
    cdef int64_t needed = 1 + (pool.live + records) * pool.record, capacity
    cdef double* words
    if pool.live + records > pool.limit:
        return False
    if needed > pool.capacity:
        capacity = min(needed + needed // 2, 1 + pool.limit * pool.record)
        words = <double*>realloc(pool.words, capacity * sizeof(double))
        if words == NULL:
            return False
        pool.words, pool.capacity = words, capacity
    return True


cdef inline uint32_t pool_take(Pool* pool) noexcept nogil:
    cdef uint32_t place = pool.first_free
    cdef int symbol
    if place:
        pool.first_free = <uint32_t>node_at(pool, place).scale
    else:
        place = <uint32_t>pool.used
        pool.used += pool.record
    pool.live += 1
    cdef Node* node = node_at(pool, place)
    memset(node, 0, pool.record * sizeof(double))
    node.beta = 1
    node.total = 0.5 * pool.alphabet
    if not pool.sparse:
        for symbol in range(pool.alphabet):
            dense_counts(node)[symbol] = 0.5
    return place


cdef inline uint32_t* seek(const Pool* pool, uint32_t* slot, uint32_t symbol) noexcept nogil:
    """The slot of a sorted list at which `symbol` is, or would go."""
    while slot[0] and links(node_at(pool, slot[0])).symbol < symbol:
        slot = &links(node_at(pool, slot[0])).following
    return slot


cdef inline Node* list_item(Pool* pool, uint32_t* slot, uint32_t symbol, bint grow) noexcept nogil:
    cdef uint32_t place
    slot = seek(pool, slot, symbol)
    if not slot[0] or links(node_at(pool, slot[0])).symbol != symbol:
        if not grow:
            return NULL
        place = pool_take(pool)
        links(node_at(pool, place)).symbol = symbol
        links(node_at(pool, place)).following = slot[0]
        slot[0] = place
    return node_at(pool, slot[0])


cdef inline Node* child_of(Pool* pool, Node* node, int symbol, bint grow) noexcept nogil:
    if pool.sparse:
        return list_item(pool, &links(node).first_child, symbol, grow)
    cdef uint32_t* slot = dense_children(node, pool.alphabet) + symbol
    if not slot[0]:
        if not grow:
            return NULL
        slot[0] = pool_take(pool)
    return node_at(pool, slot[0])


cdef inline double* count_of(Pool* pool, Node* node, int symbol, bint grow) noexcept nogil:
    """The symbol's count plus one half. A sparse cell keeps it in `total`."""
    if not pool.sparse:
        return dense_counts(node) + symbol
    cdef int64_t live = pool.live
    cdef Node* cell = list_item(pool, &links(node).first_count, symbol, grow)
    if cell == NULL:
        return NULL
    if pool.live != live:
        cell.total = 0.5
    return &cell.total


cdef inline bint has_children(const Pool* pool, Node* node) noexcept nogil:
    cdef int symbol
    if pool.sparse:
        return links(node).first_child != 0
    for symbol in range(pool.fan_out):
        if dense_children(node, pool.alphabet)[symbol]:
            return True
    return False


cdef inline void release(Pool* pool, uint32_t* slot) noexcept nogil:
    cdef uint32_t place = slot[0]
    cdef Node* node = node_at(pool, place)
    slot[0] = links(node).following if pool.sparse else 0
    node.scale = pool.first_free
    pool.first_free = place
    pool.live -= 1


cdef inline void release_child(Pool* pool, Node* node, int symbol) noexcept nogil:
    if pool.sparse:
        release(pool, seek(pool, &links(node).first_child, symbol))
    else:
        release(pool, dense_children(node, pool.alphabet) + symbol)


cdef inline void release_count(Pool* pool, Node* node, int symbol) noexcept nogil:
    if pool.sparse:
        release(pool, seek(pool, &links(node).first_count, symbol))
