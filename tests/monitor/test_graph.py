import json

import analog
import cli
import numpy as np
import pandas as pd
import polars as pl
import processes
import pytest
from runs import graph_of, lags
from scipy.stats import false_discovery_control

from streamdi import CausalGraph
from streamdi.inference.graph.arcs import discoveries


def test_precision_recall_and_delays_on_nonlinear_networks():
    true = found = right = right_lag = 0
    for seed in range(3):
        rows, edges = processes.network(np.random.default_rng(seed), 4_000)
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
    assert (graph.report().rules[0], lags(graph)) == ("values", {(0, 1): 3})


def test_a_rule_still_gives_symbols_and_they_are_conditioned(rng):
    a, *noise = rng.normal(size=(3, 4_000))
    b = np.roll(a, 1) + 0.3 * noise[0]
    graph = graph_of(np.column_stack([a, b, np.roll(b, 2) + 0.3 * noise[1]]), rule="levels")
    assert lags(graph) == {(0, 1): 1, (1, 2): 2}
    assert (graph.report().pruned, graph.report().rules[0]) == (1, "levels")


def test_gains_and_bits_are_those_with_the_other_parents_held_still(rng):
    a, own, noise = rng.normal(size=(3, 6_000))
    b = np.roll(a, 1) + own
    c = analog.settle(2 * np.roll(b, 2) - 3 * np.roll(a, 3) + noise, 0.5)
    edges = graph_of(np.column_stack([1e9 + a, 1e-6 * b, 1e3 * c])).report().edges
    found = {(edge.source, edge.target): edge for edge in edges}
    assert {ends: edge.gain for ends, edge in found.items()} == pytest.approx(
        {("0", "1"): 1e-6, ("1", "2"): 2e9, ("0", "2"): -3e3}, rel=0.08
    )
    assert found["1", "2"].bits == pytest.approx(0.5 * np.log2(1 + 2**2), rel=0.05)
    assert {edge.confidence for edge in edges} == {"firm"}


def test_long_delays_need_no_setting_and_are_conditioned_on(rng):
    a, *noise = rng.normal(size=(3, 3_000))
    rows = np.column_stack([a, np.roll(a, 40) + noise[0] / 2, np.roll(a, 43) + noise[1] / 2])
    graph = graph_of(rows)
    assert lags(graph) == {(0, 1): 40, (0, 2): 43}
    assert [edge.gain for edge in graph.report().edges] == pytest.approx([1, 1], abs=0.1)
    assert lags(graph_of(rows, max_delay=20)) == {(1, 2): 3}


def test_same_step_links_are_listed_without_a_direction(rng):
    a, *noise = rng.normal(size=(4, 2_000))
    b = a + noise[0]
    report = graph_of(np.column_stack([a, b, b + noise[1], noise[2]])).report()
    assert report.edges == ()
    assert {(link.first, link.second) for link in report.same_step} == {("0", "1"), ("1", "2")}


def test_two_noisy_sensors_of_one_thing_do_not_drive_each_other(rng):
    level = processes.autoregression(rng, 8_000, 0.9)
    report = graph_of(level[:, None] + 0.5 * rng.normal(size=(8_000, 2))).report()
    assert (report.edges, len(report.same_step), report.set_aside) == ((), 1, 2)


def test_fifteen_parents_are_all_found_and_what_finds_no_room_is_not_called_explained(rng):
    parents = rng.normal(size=(1_000, 15))
    rows = np.column_stack([parents, np.roll(parents.sum(axis=1), 1) + rng.normal(size=1_000)])
    assert lags(graph_of(rows)) == {(parent, 15): 1 for parent in range(15)}
    parents = rng.normal(size=(1_024, 26))
    graph = CausalGraph(map(str, range(27)), max_delay=2)
    graph.update_many(np.column_stack([parents, np.roll(parents.sum(axis=1), 1)]))
    report = graph.report()
    assert (len(report.edges), report.pruned, report.unweighed) == (24, 0, 2)
    assert "left out: 2" in report.notes()[0]


def test_a_hidden_driver_within_the_step_is_no_direct_link(rng):
    """The source reaches the last signal only through the middle one, and within one step."""
    a, first, second = rng.normal(size=(3, 3_000))
    b = np.roll(a, 1) + first
    report = graph_of(np.column_stack([a, b, b + second])).report()
    assert [(edge.source, edge.target) for edge in report.edges] == [("0", "1")]
    assert (report.pruned, report.same_step[0].first, report.same_step[0].second) == (1, "1", "2")


def test_a_mediator_that_is_measured_with_noise_leaves_only_a_trace(rng):
    a, *noise = rng.normal(size=(4, 8_000))
    b = np.roll(a, 1) + 0.5 * noise[0]
    rows = np.column_stack([a, b + 0.2 * noise[1], np.roll(b, 1) + 0.5 * noise[2]])
    assert lags(graph_of(rows)) == {(0, 1): 1, (1, 2): 1}


def test_two_shared_events_make_no_edge(rng):
    jumps, noise = np.isin(np.arange(400), (100, 170)), rng.normal(size=(2, 400))
    rows = np.cumsum([40 * jumps + noise[0], 30 * np.roll(jumps, 2) + noise[1]], axis=1).T
    report = graph_of(rows).report()
    assert (report.edges, report.set_aside) == ((), 1)


def test_a_link_to_the_spread_and_links_with_labels(rng):
    x, noise = processes.autoregression(rng, 4_000, 0.8), rng.normal(size=(2, 4_000))
    mode, switch = rng.integers(4, size=4_000), rng.integers(2, size=4_000)
    columns = {
        "x": x,
        "restless": np.exp(0.3 * np.roll(x, 1)) * noise[0],
        "mode": np.array(list("abcd"))[mode],
        "level": np.array([0, 2, -1, 1])[np.roll(mode, 3)] + noise[1],
        "alarm": np.where(np.roll(x, 2) > 2, "high", np.where(np.roll(x, 2) < -2, "low", "fine")),
        "switch": switch,
        "toggled": np.cumsum(np.roll(switch, 2) ^ processes.flips(rng, 4_000, 0.1)) % 2,
    }
    graph = CausalGraph(columns)
    graph.update_many(columns)
    assert {(e.source, e.target, e.delay, e.gain) for e in graph.report().edges} == {
        ("x", "restless", 1, None),
        ("mode", "level", 3, None),
        ("x", "alarm", 2, None),
        ("switch", "toggled", 2, None),
    }


def test_cycles_constants_copies_gaps_and_spikes_make_no_edge(rng):
    noise = rng.normal(size=(5, 4_000))
    waves = [analog.wave(4_000, 48, shift) + 0.3 * noise[shift] for shift in (0, 1)]
    rows = np.column_stack([*waves, np.ones(4_000), noise[2], noise[2], noise[3], noise[4]])
    rows[1_000, 5] = rows[1_002, 6] = 1e6
    rows[2_000:2_500, :4] = np.nan
    report = graph_of(np.column_stack([rows, np.full(4_000, np.nan)])).report()
    assert report.edges == ()
    assert [(link.first, link.second) for link in report.same_step] == [("3", "4")]
    assert report.constant == ("2", "7")
    assert "n3 -> n4 [dir=none" in report.to_dot()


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


def test_the_shortest_window_holds_a_strong_link(rng):
    a, noise = rng.normal(size=(2, 700))
    rows = np.column_stack([a, np.roll(a, 2) + 0.3 * noise])
    assert lags(graph_of(rows, window=64)) == {(0, 1): 2}


def test_a_table_with_none_of_the_names_is_read_by_position(rng):
    a, noise = rng.normal(size=(2, 500))
    graph = CausalGraph(["0", "1"])
    graph.update_many(pl.DataFrame(np.column_stack([a, np.roll(a, 2) + 0.3 * noise])))
    assert lags(graph) == {(0, 1): 2}


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="named twice"):
        CausalGraph(["a", "a"])
    with pytest.raises(ValueError, match="no signal 'c'"):
        CausalGraph(["a", "b"]).update({"a": 1, "c": 2})
    with pytest.raises(ValueError, match="2 signals, but 3"):
        CausalGraph(["a", "b"]).update_many(np.zeros((5, 3)))
