"""A chain a -> b -> c -> d, and what can go wrong in b."""

import numpy as np
from analog import late, settle
from processes import autoregression as ar

FAULT, REPAIR, ROWS = 3_000, 3_800, 5_000


def chain(rng, fault=None, n=ROWS, noise=0.15):
    during = (np.arange(n) >= FAULT) & (np.arange(n) < REPAIR)

    def response(source, lag, gain=1.0):
        return settle(gain * late(source, lag), 0.6) + noise * ar(rng, n, 0.3)

    a = ar(rng, n, 0.85)
    a = a + 10 * a.std() * during * (fault == "a moves far")
    b = response(a, 2, np.where(during, {"weaker": 0.5, "dead": 0}.get(fault, 1), 1))
    c = response(b, 3)
    d = response(c, 1)
    sensed = {"offset": b + 2 * b.std(), "frozen": b[min(FAULT, n) - 1], "silent": np.nan}
    return {"a": a, "b": np.where(during, sensed.get(fault, b), b), "c": c, "d": d}


FAULTS = "weaker", "dead", "offset", "frozen", "silent"
