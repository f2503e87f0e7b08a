"""A program written against release 1: its names, arguments, flags, JSON keys and routes.

This file only ever grows. Whatever fails here would break a user's program.
"""

import asyncio
import inspect
import json
import re

import cli
import numpy as np
import pytest
from brokers import Process, free_port, get, until

import streamdi as s
from streamdi import connectors, simulate

MEASURE = "alphabet depth estimator model window reset_every * delay z_alphabet max_memory"
PREPARATION = "rule bins every stale_after lateness period bridge_gaps depth max_delay window alpha"
ANALYSIS = "estimator model x_first false_alarm_every reset_on_drift"
ON_SYMBOLS = "update update_many skip reset to_bytes from_bytes"
ON_READINGS = "update update_many observe observe_many advance flush report events to_bytes"
RATES = f"{ON_SYMBOLS} get estimate trace memory"
SOURCE = "batch position resume acknowledge connected finished awaits_acknowledgement"

# name: (arguments, members)
PYTHON = {
    "DirectedInformation": (MEASURE, f"{RATES} entropy"),
    "TransferEntropy": (MEASURE, RATES),
    "EntropyRate": (
        "alphabet depth estimator window reset_every * max_memory",
        f"{ON_SYMBOLS} get predict memory",
    ),
    "InfluenceTest": (
        "alphabet depth same_step * window z_alphabet",
        f"{ON_SYMBOLS} p_value evidence",
    ),
    "DelayEstimator": (
        "alphabet max_delay * depth window alpha",
        f"{ON_SYMBOLS} delay onset profile p_value",
    ),
    "CausalDriftDetector": (
        "alphabet depth * false_alarm_every max_delay",
        f"{ON_SYMBOLS} drift_detected drift drifts",
    ),
    "shifted_profile": ("xs ys alphabet max_delay * depth estimator model alpha", ""),
    "Monitor": (f"* {PREPARATION} {ANALYSIS}", ON_READINGS),
    "CausalGraph": (f"signals * {PREPARATION}", ON_READINGS),
    "Discretiser": ("rule bins", "update update_many flush alphabet chosen_rule"),
    "Discretised": ("statistic rule", "update update_many flush get rules"),
    "ResetOnDrift": ("statistic detector", f"{ON_SYMBOLS} get"),
    "InfluenceFeatures": ("pairs * window depth rule bins", "learn_one transform_one"),
    "NextSymbolClassifier": (
        "sources * max_classes depth window rule bins",
        "learn_one predict_one predict_proba_one",
    ),
    "Estimate": ("forward reverse mutual samples same_step", ""),
    "Report": ("", "sentence notes to_dict"),
    "GraphReport": ("", "sentence to_dict to_dot to_networkx"),
    "Drift": ("direction change sample began bits_before bits_after", ""),
    "VerdictChange": ("verdict previous sample time", ""),
    "EdgeChange": ("change edge sample time", ""),
    "Source": ("", SOURCE),
    "MqttSource": ("url topics * client_id", SOURCE),
    "KafkaSource": ("url topics * group", SOURCE),
    "FileSource": ("path columns * speed", SOURCE),
    "IterableSource": ("items topic", SOURCE),
    "Message": ("topic payload time key retained repeated", ""),
    "PayloadReader": ("signals * time time_format key topics", "read"),
    "MonitorStep": ("* readings_per_report", "__call__"),
}

TABLE = "time time_format decimal encoding signal_column value_column json"
FLAGS = {
    "analyze": f"x y {PREPARATION} {ANALYSIS} {TABLE} plot estimates estimates_every paper",
    "graph": f"signal {PREPARATION} {TABLE} dot",
    "watch": f"x y signal {PREPARATION} {ANALYSIS} time time_format json checkpoint serve listen "
    "publish key max_keys expire_after report_every checkpoint_every speed duration "
    "stop_when_idle wait",
    "demo": "duration listen json",
    "worker": "state_dir readings_per_report",
}

LINK = dict.fromkeys(["bits", "p_value", "delay", "onset", "delay_seconds", "profile"])
SKIPPED = dict.fromkeys(["late", "missing", "bad", "unmatched", "gaps"])
COMMON = dict.fromkeys(["samples", "time", "rules", "alignment", "step_seconds"])
REPORT = {
    **COMMON,
    **dict.fromkeys(["verdict", "drifts", "alpha", "shared_cycle", "capped_samples"]),
    **dict.fromkeys(["x", "y", "sentence", "notes"]),
    **{"x_to_y": LINK, "y_to_x": LINK, "skipped": SKIPPED},
    "same_step": dict.fromkeys(["bits", "p_value"]),
}
EDGE = dict.fromkeys(["source", "target", "bits", "delay", "delay_seconds", "p_value"])
HEALTH = (
    "status feed connected messages malformed unmatched monitors stale_monitors refused_readings "
    "expired_keys silent_seconds checkpoint_age_seconds problem"
)
METRICS = (
    "bits p_value delay_seconds verdict stale samples skipped messages_total malformed_total "
    "unmatched_total refused_readings_total expired_keys_total connected monitors silent_seconds"
)


def assert_has_keys(found, keys):
    for key, inner in keys.items():
        assert_has_keys(found[key], inner or {})


def analog(n):
    """The valve drives the flow 3 steps later, until two thirds of the way."""
    valve, other, noise = np.random.default_rng(1).normal(size=(3, n))
    return valve, np.where(np.arange(n) < 2 * n // 3, np.roll(valve, 3), other) + 0.3 * noise


@pytest.fixture
def table(tmp_path):
    rows = (f"{1.7e9 + i},{x},{y}\n" for i, (x, y) in enumerate(zip(*analog(3_000), strict=True)))
    (tmp_path / "plant.csv").write_text("time,valve,flow\n" + "".join(rows))
    return tmp_path / "plant.csv"


@pytest.mark.parametrize("name", PYTHON)
def test_names_and_arguments(name):
    thing = getattr(s if name in s.__all__ else connectors, name)
    ordered, _, named = (part.split() for part in PYTHON[name][0].partition("*"))
    parameters = inspect.signature(thing).parameters
    assert list(parameters)[: len(ordered)] == ordered
    assert all(parameters[p].kind != inspect.Parameter.KEYWORD_ONLY for p in ordered)
    assert set(named) <= set(parameters)
    assert [member for member in PYTHON[name][1].split() if not hasattr(thing, member)] == []


def test_errors_and_simulations():
    assert issubclass(s.StateError, ValueError)
    assert issubclass(connectors.FeedError, ConnectionError)
    for (
        name
    ) in "hidden_markov delay_channel feedback_channel noisy_copy independent_chains".split():  # noqa: SIM905
        process = getattr(simulate, name)(10, seed=1)
        assert (len(process.x), len(process.y)) == (10, 10)
        assert process.alphabet >= 2
        assert min(process.forward, process.reverse) >= 0


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    listed = set(re.findall(r"^ +--([a-z-]+)", cli.run(command, "--help").out, re.MULTILINE))
    assert set(FLAGS[command].replace("_", "-").split()) <= listed


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"rule": "auto", "bins": 3, "depth": 2, "max_delay": 10, "estimator": 3, "alpha": 0.01},
        {"rule": ("levels", "auto"), "bins": 4},
        {"model": "joint", "depth": 3},
        {"estimator": 1, "x_first": True, "period": 60, "false_alarm_every": 10**6},
    ],
)
def test_a_monitor(settings):
    monitor = s.Monitor(**settings)
    assert all(getattr(monitor, name) == value for name, value in settings.items())
    for second, (x, y) in enumerate(zip(*analog(3_000), strict=True)):
        monitor.observe("x", x, second)
        monitor.observe("y", y, time=second)
    monitor.advance(3_000)
    monitor.flush()
    report, events = monitor.report(), monitor.events()
    assert (report.verdict, report.x_to_y.delay, report.x_to_y.onset) == ("x_causes_y", 3, 3)
    assert report.x_to_y.profile[2] == max(report.x_to_y.profile)
    assert len(report.rules) == 2
    assert "valve drives flow" in report.sentence(x="valve", y="flow")
    assert isinstance(events[0], s.VerdictChange)
    drift = next(event for event in events if isinstance(event, s.Drift))
    assert drift.direction == "x_to_y"
    assert drift.change in ("vanished", "weakened", "changed_form")
    assert drift.began_time == drift.began < drift.sample == drift.time
    assert drift.bits_before > drift.bits_after


def test_analyze_and_graph(table, tmp_path):
    estimates = tmp_path / "estimates.csv"
    found = cli.result("analyze", table, "--x", "valve", "--y", "flow", "--estimates", estimates)
    assert_has_keys(found, REPORT | {"unreadable_rows": None})
    assert estimates.read_text().startswith(
        "sample,time,verdict,x_to_y_bits,x_to_y_p_value,y_to_x_bits,y_to_x_p_value,same_step_bits"
    )
    graph = cli.result("graph", table)
    assert_has_keys(graph, COMMON | {"signals": None, "pruned": None, "skipped": SKIPPED})
    assert_has_keys(graph["edges"][0], EDGE)


async def test_the_service_and_its_routes(table, tmp_path):
    port = free_port()
    flags = "--x", "valve", "--y", "flow", "--speed", 300, "--listen", port

    with Process(tmp_path, cli.command("watch", table, *flags)) as running:
        await until(lambda: running.latest().get("verdict") == "x_causes_y")
        routes = "", "report", "healthz", "metrics"
        answers = [await asyncio.to_thread(get, port, route) for route in routes]
        await running.stop()
    statuses, (page, report, health, metrics) = zip(*answers, strict=True)
    assert set(statuses) == {200}
    assert "<html" in page
    assert_has_keys(json.loads(report), dict.fromkeys(["health", "monitors", "events"]))
    assert set(HEALTH.split()) <= set(json.loads(health))
    assert set(METRICS.split()) <= set(re.findall(r"^streamdi_(\w+)", metrics, re.MULTILINE))
    extra = dict.fromkeys(["type", "name", "key", "status", "silent_seconds", "final"])
    assert_has_keys(running.latest(), REPORT | extra)
