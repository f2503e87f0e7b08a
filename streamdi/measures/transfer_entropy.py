"""Transfer entropy, and the three-way split of mutual information."""

from __future__ import annotations

from streamdi.measures.base import PairStatistic


class TransferEntropy(PairStatistic):
    """How many bits per sample x's strict past tells of y, beyond y's own past.

    `estimate` splits mutual information into `forward`, `reverse` and `same_step`. Swapping x and
    y swaps the first two. The arguments are those of `DirectedInformation`, except that `delay`
    moves each direction's own source: both look at lags `delay + 1` to `delay + depth`.

    Examples
    --------
    >>> from streamdi import TransferEntropy, simulate
    >>> link = simulate.noisy_copy(5_000, lag=2, noise=0.1, seed=1)
    >>> te = TransferEntropy(alphabet=2)
    >>> te.update_many(link.x, link.y)
    >>> split = te.estimate()
    >>> round(split.forward, 1), round(split.reverse, 1), round(split.same_step, 1)
    (0.5, 0.0, 0.0)
    """

    _kind = "TransferEntropy"
    _strictly_past = True
