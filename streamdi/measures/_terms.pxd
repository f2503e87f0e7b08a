# One sample's term of each of the four estimators (Jiao et al., equations 35-38).

from streamdi.ctw cimport Width, symbols_in
from streamdi.measures._logarithm cimport log2_of


cdef inline double take_logs(
    Width* width, const double* pmf, int size, double* logs
) noexcept nogil:
    """Fill `logs`, and return the pmf's entropy."""
    cdef double entropy = 0
    cdef int symbol
    for symbol in range(symbols_in(width, size)):
        logs[symbol] = log2_of(pmf[symbol])
        entropy -= pmf[symbol] * logs[symbol]
    return entropy


# A prediction of one symbol, made with some knowledge.
cdef struct Prediction:
    const double* pmf
    double* logs
    double entropy


cdef inline double divergence(
    Width* width, const Prediction* informed, const Prediction* base, int size
) noexcept nogil:
    cdef double total = 0
    cdef int symbol
    for symbol in range(symbols_in(width, size)):
        total += informed.pmf[symbol] * (informed.logs[symbol] - base.logs[symbol])
    return total if total > 0 else 0  # rounding must not take it out of Table I's range


cdef inline void gain(
    Width* width, const Prediction* informed, const Prediction* base, int size, int seen,
    double* terms,
) noexcept nogil:
    """The four terms, where the extra knowledge lies wholly in the past."""
    terms[0] = informed.logs[seen] - base.logs[seen]
    terms[1] = base.entropy - informed.entropy
    terms[2] = terms[3] = divergence(width, informed, base, size)


cdef inline void present_gain(
    Width* width, const double* table, const double* source_pmf, int source_size, int source_seen,
    const Prediction* base, int size, int seen, double* scratch, double* terms,
) noexcept nogil:
    """The four terms, where `table` has a row for each symbol that the source may have now.

    Estimators 1 and 3 use the row that occurred; 2 and 4 average over the rows.
    """
    cdef Prediction row
    cdef double apart
    cdef int value
    row.logs = scratch
    terms[1] = base.entropy
    terms[3] = 0
    for value in range(source_size):
        row.pmf = table + value * symbols_in(width, size)
        row.entropy = take_logs(width, row.pmf, size, row.logs)
        apart = divergence(width, &row, base, size)
        terms[1] -= source_pmf[value] * row.entropy
        terms[3] += source_pmf[value] * apart
        if value == source_seen:
            terms[0] = row.logs[seen] - base.logs[seen]
            terms[2] = apart
