"""Frames, series, times and durations of other libraries, given to the streaming classes."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamdi import (
    CausalGraph,
    Discretised,
    Discretiser,
    Monitor,
    TransferEntropy,
    analyze,
    analyze_graph,
    simulate,
)
from streamdi.prepare import seconds

# The last is pandas's to an old pyarrow, which converts these tests' frames.
pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning", "ignore:.*values ret")
N = 600


@pytest.fixture
def pair(rng):
    x, noise = rng.normal(size=(2, N))
    return x, np.roll(x, 2) + noise / 2


def reported(*batch, **settings):
    monitor = Monitor(**settings)
    monitor.update_many(*batch)
    monitor.flush()
    return monitor.report()


@pytest.mark.parametrize(
    "kind", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch]
)
def test_a_graph_reads_columns_by_name(kind, pair, rng):
    graph = CausalGraph(["b", "a", "c"])
    graph.update_many(kind({"a": pair[0], "b": pair[1], "c": rng.normal(size=N)}))
    assert [(edge.source, edge.target) for edge in graph.report().edges] == [("a", "b")]
    with pytest.raises(ValueError, match="no column 'c'"):
        graph.update_many(kind({"a": [1], "b": [1], "d": [1]}))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(N),
        pd.date_range("2024", periods=N, freq="h"),
        pd.period_range("2024", periods=N, freq="D"),
        pd.Index([f"t{number}" for number in range(N)]),
    ],
)
def test_series_are_matched_by_their_indexes(index, pair):
    x, y = pd.Series(pair[0], index).iloc[:-5], pd.Series(pair[1], index).iloc[5:]
    assert reported(x.to_numpy(), y.to_numpy()).verdict == "y_causes_x"
    report = reported(x, y)
    assert report == reported(x.reindex(index).to_numpy(), y.reindex(index).to_numpy())
    assert (report.verdict, report.x_to_y.delay, report.skipped.missing) == ("x_causes_y", 2, 10)
    assert reported(y, x).verdict == "y_causes_x"
    statistic = Discretised(TransferEntropy())
    statistic.update_many(x, y)
    assert statistic.get() > 0.2


def test_equal_indexes_go_by_position(pair):
    index = np.arange(N)[::-1] // 2
    assert reported(*(pd.Series(values, index) for values in pair)) == reported(*pair)


def test_symbols_are_matched_too():
    link, statistic = simulate.noisy_copy(2_000, lag=1, seed=1), TransferEntropy(2)
    statistic.update_many(pd.Series(link.x).iloc[:-3], pd.Series(link.y).iloc[3:])
    assert statistic.estimate().forward == pytest.approx(link.forward, abs=0.05)
    assert statistic.estimate().reverse < 0.01


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_conditions_as_a_frame(kind, rng):
    x, y, a, b = rng.integers(2, size=(4, 50))
    one, other = (TransferEntropy(2, z_alphabet=(2, 2)) for _ in range(2))
    one.update_many(x, y, kind({"a": a, "b": b}))
    other.update_many(x, y, [a, b])
    assert one.to_bytes() == other.to_bytes()


@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ([0, 1], [2, 3], "no label in common"),
        ([0, 0], [0, 1], "repeated"),
        (*(pd.date_range("2024", periods=2, tz=zone) for zone in (None, "UTC")), "be compared"),
    ],
)
def test_indexes_that_cannot_be_matched(first, second, said):
    monitor = Monitor()
    with pytest.raises(ValueError, match=said):
        monitor.update_many(pd.Series([1.5, 2], first), pd.Series([1.5, 2], second))
    assert monitor.to_bytes() == Monitor().to_bytes()


@pytest.mark.parametrize(
    "kind",
    [
        pl.Series,
        pa.array,
        lambda values: pa.chunked_array([values[:2], values[2:]]),
        pd.array,
        pd.Series,
        lambda values: pd.Series(pa.array(values), dtype=pd.ArrowDtype(pa.array(values).type)),
    ],
)
@pytest.mark.parametrize(
    "values", [[1, None, 3], [0.5, None, 2.0], [True, None, False], ["a", None, "b"]]
)
def test_what_is_missing_in_each_library(kind, values):
    assert Discretiser("labels:3").update_many(kind(values)) == [0, None, 1]


@pytest.mark.parametrize(
    "kind",
    [
        pd.Categorical,
        lambda codes: pd.Series(codes, dtype="category"),
        lambda codes: pl.Series(codes).cast(pl.String).cast(pl.Categorical),
        lambda codes: pa.array(codes).dictionary_encode(),
    ],
)
def test_categories_are_labels(kind, rng):
    codes = rng.choice([110, 120, 130, 140], N)
    report = reported(kind(codes), np.roll(codes % 20, 1) + rng.normal(size=N))
    assert (report.rules[0], report.verdict) == ("labels", "x_causes_y")


@pytest.mark.parametrize("first_is_categorical", [False, True])
def test_a_category_is_one_value_however_it_comes(first_is_categorical, rng):
    codes = rng.choice([110, 120, 130, 140], N)
    heat = np.roll(codes % 20, 1) + rng.normal(size=N)
    first, second = (pd.Categorical, np.array)[:: 1 if first_is_categorical else -1]
    monitor = Monitor()
    monitor.update_many(first(codes[:50]), heat[:50])
    monitor = Monitor.from_bytes(monitor.to_bytes())
    monitor.update_many(second(codes[50:300]), heat[50:300])
    for code, value in zip(codes[300:].astype(float), heat[300:], strict=True):
        monitor.update(code, value)
    monitor.flush()
    assert monitor.report() == reported(first(codes), heat)


def test_categories_stay_numbers_where_labels_would_lose_them(pair):
    coarse, fine = pair[0].round(), pair[0].round(2)
    for x, settings in (coarse, {"rule": "levels"}), (fine, {}):
        assert reported(pd.Categorical(x), pair[1], **settings) == reported(x, pair[1], **settings)
    assert Discretiser("edges:5").update_many(pd.Categorical([1, 9, 1])) == [0, 1, 0]


@pytest.mark.parametrize(
    ("duration", "expected"),
    [
        (np.timedelta64(10_000_000, "ns"), 0.01),
        (np.timedelta64(3, "D"), 259_200),
        (np.timedelta64(1, "Y"), 31_557_600),
        (pd.Timedelta("90min"), 5_400),
        ("D", 86_400),
        (pd.offsets.Day(2), 172_800),
        (pd.offsets.Milli(5), 0.005),
        *((text, pd.Timedelta(text).total_seconds()) for text in (
            "1D", "1W", "1h30min", "2 days", "1 days 06:00:00", "00:00:01.5", "PT5M", "P1DT2H",
        )),
        (str(timedelta(days=1, seconds=5)), 86_405),
    ],
)  # fmt: skip
def test_durations(duration, expected):
    assert seconds("every", duration) == pytest.approx(expected)


@pytest.mark.parametrize(
    "duration",
    ["1M", "1MS", "1 2", "1.2.3s", "P", "-1D", np.timedelta64("NaT", "s"), pd.offsets.MonthBegin()],
)
def test_what_is_no_duration(duration):
    with pytest.raises(ValueError, match="every must be a duration"):
        Monitor(every=duration)


def test_every_spelling_of_the_same_times(pair):
    index = pd.date_range("2024-03-20", periods=N, freq="h", tz="Europe/Oslo", unit="ns")
    naive = index.tz_convert(None)
    expected = reported(*pair, [time.timestamp() for time in index])
    for times in (
        index,
        pd.Series(index),
        pl.Series(pd.Series(index)),
        pa.array(index),
        naive.to_period("h"),
        list(naive.to_period("h")),
        [time.isoformat() for time in index],
        pl.Series(naive.astype(str).tolist()),
        naive - pd.Timestamp(0),
        list((naive - pd.Timestamp(0)).to_numpy()),
    ):
        assert reported(*pair, times) == expected


@pytest.mark.parametrize("time", [pd.NaT, np.datetime64("NaT", "s"), "03/04/2024", "20240101"])
def test_what_is_no_time(time):
    with pytest.raises((TypeError, ValueError), match="time"):
        Monitor().update(1.0, 2.0, time)


HOURS = pd.date_range("2024", periods=N, freq="h")


@pytest.mark.parametrize("window", ["7d", "1W", timedelta(days=7), np.timedelta64(168, "h"), "168"])
def test_a_window_as_a_duration(window, pair):
    monitor = Monitor(window=window)
    for part in slice(5), slice(5, 300), slice(300, N):
        monitor.update_many(pair[0][part], pair[1][part], HOURS[part])
        monitor = Monitor.from_bytes(monitor.to_bytes())
    monitor.flush()
    assert monitor.report() == reported(*pair, HOURS, window=168) != reported(*pair, HOURS)


def test_a_window_leaves_out_the_weekends_that_the_data_does(pair):
    days = pd.bdate_range("2020", periods=N)
    assert reported(*pair, days, window="20w") == reported(*pair, days, window=100)


def test_a_window_that_does_not_fit(pair):
    report = reported(*pair, HOURS, window="1D")
    assert report.x_to_y == reported(*pair, HOURS, window=64).x_to_y
    assert "would hold 24 samples, so it was set to 64" in report.notes()[0]
    with pytest.raises(ValueError, match="window='1D' needs a time"):
        Monitor(window="1D").update(1.0, 2.0)
    with pytest.raises(TypeError, match="whole number"):
        Monitor(window=100.5)


@pytest.mark.parametrize("rule", ["auto", "levels"])
def test_a_period_that_is_too_short_is_said(rule, pair):
    daily = [values + 5 * np.sin(np.arange(N) * np.pi / 12) for values in pair]
    notes = reported(*daily, HOURS, period=24, rule=rule).notes()
    assert "The period, 24s, is too short to be allowed for" in notes[0]
    assert not reported(*daily, HOURS, period="24h", rule=rule).setting_notes


def test_times_are_matched_with_their_series(pair):
    x, y, times = map(pd.Series, (*pair, HOURS))
    assert reported(x[:-5], y[5:], times).x_to_y.delay_seconds == 7_200
    with pytest.raises(ValueError, match="what is beside them has none"):
        reported(x[:-5], y[5:], HOURS[5:])


def test_an_index_that_runs_backwards_or_is_shuffled_is_warned_of(pair, rng):
    rows = np.arange(len(HOURS))
    for order in rows[::-1], [0, *rng.permutation(rows[1:])]:
        with pytest.warns(UserWarning, match="sort_index"):
            reported(*(pd.Series(values, HOURS).iloc[order] for values in pair))


@pytest.mark.parametrize("kind", ["datetime64[us]", "timestamp[us][pyarrow]"])
def test_an_index_with_a_blank_or_one_step_back_is_not_warned_of(kind, pair):
    index = HOURS[:100].append(HOURS[98:-3]).insert(0, pd.NaT).astype(kind)
    assert reported(*(pd.Series(values, index) for values in pair)) == reported(*pair)


@pytest.mark.parametrize(("pace", "is_noted"), [("100ns", True), ("2us", False)])
def test_times_finer_than_a_microsecond_are_noted(pace, is_noted, pair):
    times = pd.date_range("2024", periods=len(HOURS), freq=pace)
    frame = pd.DataFrame(dict(zip("ab", pair, strict=True)), times)
    for report in analyze(frame.a, frame.b), analyze_graph(frame):
        assert any("to the microsecond" in note for note in report.notes()) == is_noted


@pytest.mark.parametrize("kind", [pl.Series, pa.array, pd.Series])
def test_single_readings_as_series(kind, pair):
    monitor = Monitor()
    names, values = ["x", "y"] * N, np.column_stack(pair).ravel()
    monitor.observe_many(kind(names), kind(values), kind(HOURS.repeat(2).to_numpy()))
    monitor.flush()
    assert monitor.report() == reported(*pair, HOURS)


def test_a_monitors_report_shows_itself(pair):
    report = reported(*pair)
    assert repr(report) == "<Report of 600 samples: x drives y with a delay of 2 samples.>"
    assert f"{report.x_to_y.bits:.4f}" in report._repr_html_()
    assert "still collecting" in Monitor().report()._repr_html_()


def test_a_row_of_given_signals_is_read_by_name():
    one, other = (Monitor(given=["a", "b"]) for _ in range(2))
    one.update(1.5, 2.5, given=pd.Series({"b": 4.5, "a": 3.5}))
    other.update(1.5, 2.5, given=[3.5, 4.5])
    assert one.to_bytes() == other.to_bytes()


def test_given_columns_come_as_the_symbol_classes_take_z(pair):
    (x, y), z, w = (values[:200] for values in pair), pair[0][200:400], pair[0][400:]

    def state(names, given):
        monitor = Monitor(given=names)
        monitor.update_many(x, y, given=given)
        return monitor.to_bytes()

    expected, one_by_one = state("z", {"z": z}), Monitor(given="z")
    for given in z, z.tolist(), pd.Series(z), pl.Series(z), pa.array(z), [z], z[:, None]:
        assert state("z", given) == expected
    assert state(["z", "w"], np.column_stack([z, w])) == state(["z", "w"], [z, w])
    for a, b, c in zip(x, y, z, strict=True):
        one_by_one.update(a, b, given=c)
    assert one_by_one.report() == Monitor.from_bytes(expected).report()


def test_integers_too_wide_for_numpy_are_numbers(rng):
    x = rng.integers(100, size=600)
    y = np.roll(x, 2) + rng.integers(50, size=600)
    wide = (pl.Series(signal).cast(pl.Int128) for signal in (x, y))
    assert analyze(*wide).x_to_y == analyze(x, y).x_to_y
