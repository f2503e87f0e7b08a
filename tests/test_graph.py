import json

import cli
import numpy as np
import pandas as pd
import processes
import pytest
from scipy.stats import false_discovery_control

from streamdi import CausalGraph
from streamdi.inference.graph.network import discoveries


def graph_of(rows, **settings):
    graph = CausalGraph([str(column) for column in range(rows.shape[1])], **settings)
    graph.update_many(rows)
    return graph


def lags(graph):
    return {(int(edge.source), int(edge.target)): edge.delay for edge in graph.report().edges}


def test_precision_recall_and_delays_on_nonlinear_networks():
    true = found = right = right_lag = 0
    for seed in range(5):
        rows, edges = processes.network(np.random.default_rng(seed), 5_000)
        ours = lags(graph_of(rows))
        true, found = true + len(edges), found + len(ours)
        right, right_lag = (
            right + len(ours.keys() & edges),
            right_lag + len(ours.items() & edges.items()),
        )
    assert min(right / found, right / true, right_lag / right) >= 0.95


def test_chains_and_forks_are_pruned(rng):
    a, *noise = rng.normal(size=(4, 5_000))
    b = np.roll(a, 1) + 0.3 * noise[0]
    rows = np.column_stack([a, b, np.roll(b, 2) + 0.3 * noise[1], np.roll(a, 4) + 0.3 * noise[2]])
    graph = graph_of(rows)
    assert lags(graph) == {(0, 1): 1, (1, 2): 2, (0, 3): 4}
    assert graph.report().pruned == 3


def test_a_link_through_the_targets_own_past_survives_pruning(rng):
    x = rng.integers(2, size=3_000)
    y = np.cumsum(np.roll(x, 2) ^ processes.flips(rng, 3_000, 0.1)) % 2
    assert lags(graph_of(np.column_stack([x, y]))) == {(0, 1): 2}


def test_a_slow_source_acts_through_its_level(rng):
    x = processes.autoregression(rng, 5_000, 0.9)
    graph = graph_of(np.column_stack([x, np.abs(np.roll(x, 3)) + rng.normal(size=5_000)]))
    assert (graph.report().rules[0], lags(graph)) == ("changes", {(0, 1): 3})


def test_independent_signals_give_an_empty_graph(rng):
    columns = [processes.autoregression(rng, 5_000, c) for c in np.linspace(0, 1, 20)]
    assert graph_of(np.column_stack(columns)).report().edges == ()


def test_e_bh_is_bh_on_reciprocals(rng):
    for _ in range(50):
        evidence = rng.normal(6, 4, 30)
        adjusted = false_discovery_control(np.minimum(2**-evidence, 1))
        assert set(discoveries(evidence, 0.05)) == set(np.flatnonzero(adjusted <= 0.05))


def test_edges_appear_and_vanish_however_the_rows_are_given(rng):
    a, b, noise = rng.normal(size=(3, 6_000))
    c = np.where(np.arange(6_000) < 3_000, np.roll(a, 1), np.roll(b, 2)) + 0.5 * noise
    frame = pd.DataFrame({"a": a, "b": b, "c": c})
    whole, pieces = (CausalGraph(frame.columns, window=800) for _ in range(2))
    whole.update_many(frame)
    pieces.update_many(frame.to_numpy()[:2_900])
    pieces = CausalGraph.from_bytes(pieces.to_bytes())
    for row in frame[2_900:].to_dict("records"):
        pieces.update(row)
    assert pieces.to_bytes() == whole.to_bytes()
    events = {(event.change, event.edge.source): event.sample for event in whole.events()}
    assert events.keys() == {("appeared", "a"), ("vanished", "a"), ("appeared", "b")}
    assert 3_000 < events["vanished", "a"] <= 4_200


@pytest.mark.parametrize("shape", ["wide", "long"])
def test_the_command_and_the_exports(tmp_path, rng, shape):
    rows, edges = processes.network(rng, 3_000, signals=4)
    names = ['a"\\', "b", "c", "d"]
    frame = pd.DataFrame(rows, columns=names).assign(time=1.7e9 + 60 * np.arange(3_000))
    (frame if shape == "wide" else frame.melt("time", var_name="sensor")).to_csv(tmp_path / "t.csv")
    graph = CausalGraph(names)
    graph.update_many(frame, frame.time)
    graph.flush()
    report = graph.report()
    assert (
        cli.result("graph", tmp_path / "t.csv").items()
        >= json.loads(json.dumps(report.to_dict())).items()
    )
    expected = {(names[s], names[t], 60.0 * lag) for (s, t), lag in edges.items()}
    assert set(report.to_networkx().edges(data="delay_seconds")) == expected
    dot = cli.run("graph", tmp_path / "t.csv", "--dot").out
    assert 'n0 [label="a\\"\\\\"];' in dot
    assert all(f"n{source} -> n{target} " in dot for source, target in edges)


def test_the_plant_gives_a_readable_graph_with_its_control_loops(data):
    edges = cli.result("graph", data / "tennessee" / "d00_te.dat")["edges"]
    assert len(edges) < 52
    # The analysers of A in the feed and of B in the purge set the A feed and purge valves.
    strongest = {(edge["source"], edge["target"]) for edge in edges[:10]}
    assert {("column 23", "column 44"), ("column 30", "column 47")} <= strongest


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="named twice"):
        CausalGraph(["a", "a"])
    with pytest.raises(ValueError, match="no signal 'c'"):
        CausalGraph(["a", "b"]).update({"a": 1, "c": 2})
    with pytest.raises(ValueError, match="2 signals, but 3"):
        CausalGraph(["a", "b"]).update_many(np.zeros((5, 3)))
