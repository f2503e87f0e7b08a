"""A rough look for links of any shape: how far a series' mean depends on a source's bin."""

from libc.stdint cimport uint8_t
from libc.string cimport memset

from streamdi._fours cimport four

import numpy as np

cdef extern from *:
    """
    static STREAMDI_WIDE void streamdi_add_binned(
        double *__restrict sums, double *__restrict counts, const unsigned char *bins,
        const double *__restrict series, Py_ssize_t rows, int lags
    ) {
        for (Py_ssize_t row = 0; row < rows; row++) {
            double *out = sums + bins[row] * lags;
            counts[bins[row]]++;
            for (int lag = 0; lag < lags; lag += 4)
                FOUR_AT(out + lag) = FOUR_SUM(FOUR_AT(out + lag), FOUR_AT(series + row + lag));
        }
    }
    """
    void add_binned "streamdi_add_binned" (double*, double*, const uint8_t*, const double*, Py_ssize_t, int) nogil


def binned_nats(const uint8_t[:, ::1] bins, series, int last):
    """[source, lag from 0 to `last`]: half the chi-square for "the mean of series[t + lag] depends
    on bins[source, t]", less its degrees of freedom."""
    cdef int source, kind, lag, lags = last // 4 * 4 + 4
    cdef Py_ssize_t rows = bins.shape[1]
    cdef double counts[256]
    if rows != len(series) or not rows:
        raise ValueError("the series does not fit")
    series = (series - series.mean()) / (np.ptp(series) + 1e-30)
    cdef double[::1] ahead = np.concatenate([series / (series.std() + 1e-30), np.zeros(lags)])
    cdef double[:, ::1] sums = np.empty((bins.base.max() + 1, lags))
    cdef double[:, ::1] nats = np.full((bins.shape[0], last + 1), 0.5)
    for source in range(bins.shape[0]):
        sums[:] = 0
        memset(counts, 0, sizeof(counts))
        add_binned(&sums[0, 0], counts, &bins[source, 0], &ahead[0], rows, lags)
        for kind in range(sums.shape[0]):
            for lag in range(last + 1 if counts[kind] else 0):
                nats[source, lag] += 0.5 * (sums[kind, lag] * sums[kind, lag] / counts[kind] - 1)
    return nats.base
