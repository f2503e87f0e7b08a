"""Transfer entropy, and the three-way split of mutual information."""

from __future__ import annotations

from streamdi.measures.base import PairStatistic


class TransferEntropy(PairStatistic):
    """How many bits per sample x's strict past tells of y, beyond y's own past.

    `estimate` splits mutual information into `forward`, `reverse` and `same_step`. Swapping x and
    y swaps the first two.

    Parameters
    ----------
    alphabet
        Symbols are 0 to `alphabet - 1`. A pair gives x and y different sizes.
    depth
        How many past symbols a prediction may use.
    estimator
        Which of the four estimators of Jiao et al. (2013) `get` returns. 3 and 4 are never
        negative; 2 and 4 are smoother.
    model
        `"joint"` is the paper's tree. `"mixture"` learns faster, and reports no influence between
        independent streams.
    window
        Rest on the last so many samples only.
    reset_every
        Start afresh after so many samples. Reads then give the last finished block.
    delay
        Move each direction's own source: both look at lags `delay + 1` to `delay + depth`.
    z_alphabet
        The size of a conditioning stream's alphabet, or a tuple of sizes for several.
    max_memory
        The cap on tree nodes, in bytes. See `memory`.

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
