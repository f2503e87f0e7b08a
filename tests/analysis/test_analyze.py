"""`analyze` and `analyze_graph`, as a user of a notebook calls them."""

import inspect
import pickle
from dataclasses import replace
from datetime import timedelta
from functools import partial
from importlib.metadata import version
from zoneinfo import ZoneInfo

import cli
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import streamdi
from streamdi import CausalGraph, Edge, Monitor, SameStepLink, analyze_graph
from streamdi.analysis.keywords import with_keywords
from streamdi.cli import file_commands

# The last is pandas's to an old pyarrow, which converts these tests' frames.
pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning", "ignore:.*values ret")
analyze = partial(streamdi.analyze, estimates_every=100)  # fewer readings are quicker
N = 700
PAIR = {"x": "valve", "y": "flow"}
LIBRARIES = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.table,
    "batch": pa.record_batch,
    "dict": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_dict("records"),
    "structured": lambda frame: frame.to_records(index=False),
}


@pytest.fixture(scope="module")
def plant():
    valve, noise, more = np.random.default_rng(1).normal(size=(3, N))
    flow = 20 - 2.5 * np.roll(valve, 3) + noise
    at = pd.date_range("2024-03-20", periods=N, freq="h")
    return pd.DataFrame({"level": np.roll(flow, 1) + more, "at": at, "flow": flow, "valve": valve})


@pytest.fixture(scope="module")
def expected(plant):
    monitor = Monitor()
    monitor.update_many(plant.valve.to_numpy(), plant.flow.to_numpy(), plant["at"].to_numpy())
    monitor.flush()
    return monitor.report().x_to_y


def found(report):
    return report.verdict, report.x_to_y.delay, report.step_seconds


@pytest.mark.parametrize("library", LIBRARIES)
def test_every_kind_of_table_gives_the_monitors_answer(library, plant, expected):
    report = analyze(LIBRARIES[library](plant), **PAIR)
    assert report.x_to_y == expected
    assert report.sentence().startswith("valve drives flow with a delay of 3h")


@pytest.mark.parametrize("kind", [np.asarray, list, tuple, iter, pd.Series, pl.Series, pa.array])
def test_two_series(kind, plant):
    x, y = (kind(plant[name].tolist()) for name in ("valve", "flow"))
    report = analyze(x, y)
    assert (*found(report), report.x, report.y) == ("x_causes_y", 3, None, "x", "y")


@pytest.mark.parametrize("order", ["reversed", "shuffled"])
@pytest.mark.parametrize("time", ["column", "index", "text", "text index", "series", "array"])
def test_rows_in_any_order(order, time, plant, expected):
    frame = plant[::-1] if order == "reversed" else plant.sample(frac=1, random_state=1)
    if "text" in time:
        frame = frame.assign(at=frame["at"].map(pd.Timestamp.isoformat))
    if time == "array":
        report = analyze(frame.valve.to_numpy(), frame.flow.to_numpy(), time=frame["at"].to_numpy())
    elif time == "series":
        frame = frame.set_index("at")
        report = analyze(frame.valve, frame.flow)
    else:
        report = analyze(frame.set_index("at") if "index" in time else frame, **PAIR)
    assert report.x_to_y == expected


@pytest.mark.parametrize(
    ("index", "step"),
    [
        (pd.period_range("1960-01", periods=N, freq="M"), 365.25 * 86_400 / 12),
        (pd.period_range("1850Q1", periods=N, freq="Q"), 365.25 * 86_400 / 4),
        (pd.date_range("1975-01", periods=N, freq="MS", tz="Asia/Tokyo"), 365.25 * 86_400 / 12),
        (pd.date_range("2024-03-20", periods=N, freq="h", tz="Europe/Oslo"), 3_600),
        (pd.date_range("2024-03-20", periods=N, freq="10ms", unit="ns"), 0.01),
        (pd.bdate_range("2020-01-01", periods=N), 86_400),
        (pd.timedelta_range(0, periods=N, freq="10ms", unit="ns"), 0.01),
        (pd.timedelta_range("1600s", periods=N, freq="500ms"), 0.5),
        (pd.Index(pd.date_range("2020-01-01", periods=N).date), 86_400),
        (pd.Index(np.arange(N) * 2.5, name="time"), 2.5),
    ],
)
def test_pandas_own_times(index, step, plant):
    frame = plant[["valve", "flow"]].set_axis(index)
    for table in frame, frame.sample(frac=1, random_state=1):
        if index.name and table is not frame:
            table = table.sort_index(ascending=False)
        report = analyze(table, **PAIR)
        assert found(report) == ("x_causes_y", 3, pytest.approx(step, rel=0.02))
        assert report.skipped.late == report.skipped.gaps == 0


def test_a_zone_is_kept(plant):
    local = plant["at"].dt.tz_localize("UTC").dt.tz_convert("Europe/Oslo")
    for convert in LIBRARIES["pandas"], pl.from_pandas, pa.table:
        report = analyze(convert(plant.assign(at=local)), **PAIR)
        assert report.time == local.iloc[-1].timestamp()
    assert report.to_frame("pandas")["time"].iloc[-1] == local.iloc[-1]
    told = analyze(plant, **PAIR, timezone=ZoneInfo("Asia/Tokyo"))
    assert told.time == local.iloc[-1].timestamp() - 9 * 3_600


@pytest.mark.parametrize("index", ["numbers", "times"])
def test_series_are_matched_by_their_indexes(index, plant):
    frame = plant.set_index("at") if index == "times" else plant
    x, y = frame.valve.iloc[:-6], frame.flow.iloc[6:]
    assert analyze(x.to_numpy(), y.to_numpy()).verdict == "y_causes_x"
    assert found(analyze(x, y))[:2] == ("x_causes_y", 3)
    edges = analyze_graph({"flow": y, "valve": x}).edges
    assert [(edge.source, edge.delay) for edge in edges] == [("valve", 3)]


def test_series_on_clocks_of_their_own(plant):
    frame = plant.set_index("at")
    often = frame.valve.resample("20min").ffill().shift(freq="-1min")
    report = analyze(often, frame.flow)
    assert (*found(report), report.alignment) == ("x_causes_y", 3, 3_600, "grid")


def test_a_zone_on_one_side_makes_a_short_lead_tentative(plant):
    frame = plant.set_index("at")
    signals = {"valve": frame.valve.tz_localize("UTC"), "flow": frame.flow}
    report = analyze(*signals.values())
    assert report.doubts == ("clocks",)
    assert "give the zone with timezone=" in report.notes()[0]
    graph = analyze_graph(signals)
    assert [(edge.confidence, edge.doubts) for edge in graph.edges] == [("tentative", ("clocks",))]
    assert str(graph).count("taken as UTC") == graph.to_dot().count("taken as UTC") == 1


def test_an_index_out_of_order_is_said(plant):
    report = analyze(plant.drop(columns="at")[::-1], **PAIR)
    assert any("sort_index()" in note for note in report.notes())


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_categories_are_labels(library, rng):
    recipe = rng.choice([10, 20, 999, 40, 50, 60, 70], N)
    frame = pd.DataFrame({"recipe": recipe, "heat": np.roll(recipe % 20 == 0, 2) + rng.random(N)})
    frame["recipe"] = frame.recipe.astype(str if library == "polars" else int).astype("category")
    report = analyze(LIBRARIES[library](frame), x="recipe", y="heat")
    assert (*found(report)[:2], report.rules[0]) == ("x_causes_y", 2, "labels")
    assert (report.x_to_y.gain, report.skipped.missing) == (None, 0)


def test_a_long_frame_with_several_sites(plant, expected):
    long = plant.melt("at", var_name="tag", value_name="reading")
    both = pd.concat([long.assign(site=7), long.assign(site=8, reading=long.reading + 1)])
    both["site"] = both.site.astype("category")
    with pytest.raises(ValueError, match=r"pick one with where=\{'site': '7'\}, or"):
        analyze(both, **PAIR)
    assert analyze(both.set_index(["site", "at"]), **PAIR, where={"site": 7}).x_to_y == expected


def test_a_file_gives_what_the_command_does(plant, tmp_path):
    plant.to_csv(path := tmp_path / "plant.csv", index=False)
    flags = "--x", "valve", "--y", "flow", "--window", 200, "--paper"
    report = analyze(path, **PAIR, window=200, paper=True)
    assert report.rules == ("returns:0.008",) * 2
    assert cli.run("analyze", path, *flags).out == f"{report}\n"
    assert cli.run("graph", path).out == f"{analyze_graph(path)}\n"
    assert analyze_graph(path).edges[0].source == analyze_graph(plant).edges[0].source


@pytest.mark.parametrize(
    ("function", "command", "observer"),
    [
        (streamdi.analyze, file_commands.analyze, Monitor),
        (analyze_graph, file_commands.graph, CausalGraph),
    ],
)
def test_python_has_every_flag_and_every_setting(function, command, observer):
    own = inspect.signature(function).parameters
    outputs = {"file", "files", "json", "dot", "plot", "estimates", "explain"}
    assert set(inspect.signature(command).parameters) - outputs <= set(own)
    for name, parameter in inspect.signature(observer).parameters.items():
        assert own[name].default in (parameter.default, None)


@pytest.mark.parametrize("every", ["2h", "120min", timedelta(hours=2), pd.offsets.Hour(2), 7_200])
def test_durations(every, plant):
    assert analyze(plant, **PAIR, every=every).step_seconds == 7_200


def test_zero_can_mean_missing(plant):
    frame = plant.assign(flow=plant.flow.mask(plant.index % 100 == 50, 0))
    assert analyze(frame, **PAIR, missing=0).skipped.missing == 7


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_the_running_estimates(library, plant):
    table = LIBRARIES[library](plant)
    report = analyze(table, **PAIR, estimates_every=100)
    assert type(report.to_frame()) is type(table)
    frame = report.to_frame("pandas")
    assert frame["sample"].tolist() == list(range(99, N, 100))
    assert frame["time"].tolist() == plant["at"][99::100].tolist()
    assert frame.x_to_y_bits[3] == analyze(plant[:400], **PAIR).x_to_y.bits
    assert frame.x_to_y_bits.iloc[-1] == report.x_to_y.bits


def test_a_graphs_edges(plant):
    edges = analyze_graph(plant).to_frame()
    assert sorted(zip(edges.source, edges.target, edges.delay, strict=True)) == [
        ("flow", "level", 1),
        ("valve", "flow", 3),
    ]
    assert list(analyze_graph(plant[["valve"]].assign(b=1)).to_frame()) == list(edges)


def test_a_report_shows_itself(plant, tmp_path):
    name = "<b>$valve$"
    frame = plant.rename(columns={"valve": name})
    report = streamdi.analyze(frame, x=name, y="flow")
    for shown in report, analyze_graph(frame):
        assert len(repr(shown)) < 150
        assert "&lt;b&gt;$valve$ -&gt; flow" in shown._repr_html_()
        assert name not in shown._repr_html_()
        assert pickle.loads(pickle.dumps(shown)) == shown
    assert len(report.to_frame()) == N
    figure = report.plot(tmp_path / "plant.svg")
    assert "&lt;b&gt;$valve$ → flow" in (tmp_path / "plant.svg").read_text()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert len(figure.axes[0].lines[0].get_ydata()) == N


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda f: analyze(f), "names of two columns"),
        (lambda f: analyze(f, "valve", "flow"), "names of two columns"),
        (lambda f: analyze(f, f), "names of two columns"),
        (lambda f: analyze(x="valve", y="flow"), "give the table too"),
        (lambda f: analyze(f, x="vlave", y="flow"), "no column 'vlave': the columns are 'level'"),
        (lambda f: analyze(f, x=3, y=4), "no column '3'"),
        (lambda f: analyze(f, x="flow", y="flow"), "both 'flow'"),
        (lambda f: analyze(f, **PAIR, given="flow"), "already one of"),
        (lambda f: analyze(f, **PAIR, given=f.level), "names of its columns"),
        (lambda f: analyze(f.valve, f.flow, given=["level"]), "takes series too"),
        (lambda f: analyze(f.valve.to_numpy(), f.flow.to_numpy()[1:]), "same length"),
        (lambda f: analyze(f.valve[:300], f.flow[300:]), "no label in common"),
        (lambda f: analyze(f.valve, f.flow, every="1h"), "every='1h' needs a time column"),
        (lambda f: analyze(f, **PAIR, every="1s"), "give every='1h', or leave"),
        (lambda f: analyze(f, **PAIR, model="jiont"), "model must be"),
        (lambda f: analyze(f[:0], **PAIR), "no rows"),
        (lambda f: analyze(f.assign(flow=np.nan), **PAIR), "no step at which both"),
        (lambda f: analyze(3.5, **PAIR), "a table is a data frame"),
        (lambda f: analyze_graph(f, ["flow"]), "number of signals"),
    ],
)
def test_refusals_say_what_to_do(call, said, plant):
    with pytest.raises((ValueError, TypeError), match=said):
        call(plant)


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("give --time-format s.", "give time_format='s'."),
        ("with --time, or with --time none", "with time=, or with time='none'"),
        ("with --time and its spelling", "with time= and its spelling"),
        ("--keep-sentinels keeps it.", "keep_sentinels=True keeps it."),
        ("--every 1.5s uses it. --every sets", "every='1.5s' uses it. every= sets"),
        ("--where 'a b=*'", "where={'a b': '*'}"),
        ("no column '--time'", "no column '--time'"),
    ],
)
def test_advice_names_keywords(flags, keywords):
    assert with_keywords(flags) == keywords


def test_the_version():
    assert streamdi.__version__ == version("streamdi")


def test_a_graph_is_drawn(plant, tmp_path):
    plant.to_csv(path := tmp_path / "plant.csv", index=False)
    assert cli.run("graph", path, "--plot", tmp_path / "graph.svg").status == 0
    assert "valve" in (tmp_path / "graph.svg").read_text()
    assert "ends in .png" in cli.refusal("graph", path, "--plot", tmp_path / "graph.doc")
    assert analyze_graph(plant).plot()._repr_png_().startswith(b"\x89PNG")


def test_an_index_of_numbers_can_be_the_time(plant):
    frame = plant[["valve", "flow"]].set_axis(np.arange(N) / 2).sample(frac=1, random_state=1)
    assert found(analyze(frame, **PAIR, time="index")) == ("x_causes_y", 3, 0.5)


def test_a_table_of_one_column_is_a_series(plant):
    assert analyze(plant[["valve"]], plant[["flow"]]).sentence().startswith("valve drives flow")
    assert analyze(x=plant[["valve"]].to_numpy(), y=plant.flow).verdict == "x_causes_y"


def test_columns_that_a_graph_leaves_out_are_named(plant):
    graph = analyze_graph(plant.assign(remark=[f"row {number}" for number in range(N)]))
    assert graph.signals == ("level", "flow", "valve")
    assert graph.notes()[-1].endswith("left out: 'remark'.")


@pytest.fixture(scope="module")
def common():
    """Only the weather drives anything. Its column is called x, as no given signal may be."""
    weather, a, b = np.random.default_rng(2).normal(size=(3, N))
    signals = {"ice": np.roll(weather, 1) + a / 2, "burns": np.roll(weather, 3) + b / 2}
    hours = pd.date_range("2024", periods=N, freq="h", name="at")
    return pd.DataFrame(signals | {"x": weather}, hours)


def test_a_given_driver_explains_the_link(common):
    ice, burns, weather = (common[name] for name in common)
    assert analyze(ice, burns).verdict == "x_causes_y"
    expected = analyze(common, x="ice", y="burns", given="x")
    assert (expected.verdict, expected.given) == ("none", ("x",))
    assert expected.sentence().endswith("This allows for x.")
    values = weather.to_numpy()
    for given in weather, [weather], {"x": values}, common[["x"]], values, values[:, None]:
        assert analyze(ice, burns, given=given).x_to_y == expected.x_to_y
    often = weather.resample("20min").ffill().shift(freq="-1min")
    assert found(analyze(ice, burns, given=often)) == ("none", None, 3_600)


def test_a_given_market_has_holidays_of_its_own(common):
    traded = common.set_axis(pd.bdate_range("2020", periods=N))
    traded.iloc[5::12, traded.columns.get_loc("x")] = np.nan
    report, shared = (analyze(f, x="ice", y="burns", given="x") for f in (traded, traded.dropna()))
    assert (report.samples, report.x_to_y) == (len(traded.dropna()), shared.x_to_y)


def test_what_a_given_signal_cannot_do_is_said(common):
    pair = {"x": "ice", "y": "burns"}
    with pytest.raises(TypeError, match="given takes the names"):
        analyze(common, **pair, given={"x": common.ice})
    with pytest.raises(ValueError, match="all of ice, burns, x have a usable value"):
        analyze(common.assign(x=np.nan), **pair, given="x")
    slow = analyze(common.assign(x=common.x[::2]), **pair, given="x")
    assert any(n.startswith("x is read only every 2h") and "every='2h'" in n for n in slow.notes())
    assert analyze(common, **pair, given="x").notes() == []


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_the_edges_columns_keep_their_types_when_there_is_no_edge(library, plant):
    report = analyze_graph(plant)
    full, empty = (r.to_frame(library) for r in (report, replace(report, edges=())))
    kinds = [f.dtypes.to_dict() if library == "pandas" else f.schema for f in (full, empty)]
    assert kinds[0] == kinds[1]


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    "files", ["ice,burns,x", "ice,x burns", "ice x,burns", "ice burns x"], ids=str
)
def test_the_command_finds_a_given_column_in_any_file(files, timed, common, tmp_path):
    paths = [tmp_path / f"{number}.csv" for number in range(len(files.split()))]
    for path, names in zip(paths, files.split(), strict=True):
        common[names.split(",")].to_csv(path, index=timed)
    report = cli.result("analyze", *paths, "--x", "ice", "--y", "burns", "--given", "x")
    expected = analyze(common, x="ice", y="burns", given="x", time=None if timed else "none")
    assert (report["x"], report["y"], report["given"]) == ("ice", "burns", ["x"])
    assert report["x_to_y"]["profile"] == pytest.approx(expected.x_to_y.profile)
    assert (report["verdict"], report["samples"]) == ("none", N)


def test_a_window_as_a_duration(plant, tmp_path):
    plant.to_csv(path := tmp_path / "plant.csv", index=False)
    flags = "analyze", path, "--x", "valve", "--y", "flow", "--window"
    assert cli.result(*flags, "7d") == cli.result(*flags, 168) != cli.result(*flags, 300)
    assert cli.result(*flags, "1_000") == cli.result(*flags, 1000)
    assert "--window 7d needs a time column" in cli.refusal(*flags, "7d", "--time", "none")
    assert analyze(plant, **PAIR, window="7d") == analyze(plant, **PAIR, window=168)
    assert analyze_graph(plant, window="7d") == analyze_graph(plant, window=168)
    assert "would hold 24 samples" in analyze_graph(plant, window="1D").notes()[0]


def test_a_graph_shows_all_that_it_knows(plant):
    edge = Edge("valve", "flow", 0.5, 3, 10_800, 1e-5, "tentative", ("faint",), -2.5)
    shared = SameStepLink("flow", "level", 0.25, 1e-4)
    graph = replace(analyze_graph(plant), edges=(edge,), same_step=(shared,))
    lines = [" ".join(line.split()) for line in str(graph).splitlines()]
    assert "valve -> flow 0.5000 p = 1e-05 3h (3 samples) -2.5 tentative (faint)" in lines
    assert "flow - level 0.2500 p = 0.0001" in lines
    plain = graph.to_dict()
    assert (plain["edges"][0]["gain"], plain["same_step"][0]["second"]) == (-2.5, "level")


def test_a_drift_in_elapsed_seconds_is_placed_to_the_second(plant):
    cut = plant.assign(flow=np.where(np.arange(N) < 500, plant.flow, plant.valve.to_numpy()[::-1]))
    report = analyze(cut.valve, cut.flow, time=12_345_001 + np.arange(N))
    assert f"at about {report.drifts[0].began_time:.0f} s" in str(report)


def test_numbers_too_large_for_a_time_do_not_look_like_one(rng):
    density, noise = 2.5e25 + 1e23 * rng.normal(size=(2, 600))
    report = analyze({"in": density, "out": np.roll(density, 2) + noise}, x="in", y="out")
    assert (report.verdict, report.x_to_y.delay, report.step_seconds) == ("x_causes_y", 2, None)
