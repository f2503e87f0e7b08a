"""The causal graph, beside tigramite's PCMCI: python benchmarks/graphs.py [PART...]"""

import time

import numpy as np
import processes
from harness import main, table
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

from streamdi import CausalGraph


def ours(rows):
    graph = CausalGraph(map(str, range(rows.shape[1])))
    graph.update_many(rows)
    return {(int(edge.source), int(edge.target)) for edge in graph.report().edges}


def pcmci(rows):
    search = PCMCI(DataFrame(rows), ParCorr())
    found = search.run_pcmci(
        tau_min=1, tau_max=5, pc_alpha=0.01, alpha_level=0.01, fdr_method="fdr_bh"
    )
    return {(s, t) for s, t, _ in np.argwhere(found["graph"] == "-->").tolist() if s != t}


def recovery():
    methods = {"streamdi": ours, "PCMCI, partial correlation": pcmci}
    networks = [processes.network(np.random.default_rng(seed), 5_000) for seed in range(100, 120)]
    results = []
    for name, method in methods.items():
        start = time.perf_counter()
        found = [method(rows) for rows, _ in networks]
        each = (time.perf_counter() - start) / len(networks)
        right = sum(
            len(edges & truth.keys()) for edges, (_, truth) in zip(found, networks, strict=True)
        )
        precision, recall = right / sum(map(len, found)), right / sum(len(t) for _, t in networks)
        results.append([name, f"{precision:.3f}", f"{recall:.3f}", f"{each:.2f}"])
    table(
        "20 nonlinear networks of 10 signals, 5,000 samples",
        ["", "precision", "recall", "seconds each"],
        results,
    )


def independent():
    def signals(rng):
        return np.column_stack(
            [processes.autoregression(rng, 5_000, c) for c in np.linspace(0, 1, 20)]
        )

    empty = sum(not ours(signals(np.random.default_rng(seed))) for seed in range(40))
    print(f"\n20 independent signals, white noise to random walk: {empty} of 40 graphs are empty.")


def rate():
    rows, truth = processes.network(np.random.default_rng(1), 20_000, signals=50)
    start = time.perf_counter()
    found = ours(rows)
    speed = len(rows) / (time.perf_counter() - start)
    print(
        f"\n50 signals, 20,000 rows: {speed:,.0f} rows/s. "
        f"Of {len(found)} edges found, {len(found & truth.keys())} are among the true {len(truth)}."
    )


if __name__ == "__main__":
    main(recovery, independent, rate)
