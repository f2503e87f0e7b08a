"""`analyze` and `analyze_graph`: what the commands do, for Python."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import fields, replace
from datetime import tzinfo
from inspect import signature
from typing import Any, Literal, TypeAlias, TypeVar

from streamdi import _checks as check
from streamdi.analysis.inputs import Inputs, graph_inputs, pair_inputs
from streamdi.analysis.keywords import with_keywords
from streamdi.analysis.results import GraphAnalysis, PairAnalysis
from streamdi.analysis.runs import PAPER_SETTINGS, run_graph, run_pair
from streamdi.analysis.timing import Settings
from streamdi.measures import Model
from streamdi.monitor import CausalGraph, Monitor
from streamdi.prepare import Duration
from streamdi.tables import FileOptions, SignalFiles
from streamdi.views import Estimates

MAX_ESTIMATES = 1_000_000

_Result = TypeVar("_Result", PairAnalysis, GraphAnalysis)
_Zones: TypeAlias = str | tzinfo | Sequence[str | tzinfo] | None
_Where: TypeAlias = Mapping[str, Any] | str | Sequence[str] | None
_Missing: TypeAlias = float | str | Sequence[float | str] | None


def _settings(observer: type[Monitor | CausalGraph], arguments: Mapping[str, Any]) -> Settings:
    """Those that the caller changed."""
    return {
        name: value
        for name, parameter in signature(observer).parameters.items()
        if name not in ("given", "signals") and (value := arguments[name]) is not None
        if type(value) is not type(parameter.default) or value != parameter.default
    }


@contextmanager
def _opened(inputs: Inputs, arguments: Mapping[str, Any]) -> Iterator[SignalFiles]:
    options = {field.name: arguments[field.name] for field in fields(FileOptions)}
    options["time"] = inputs.time
    if isinstance(where := options["where"], Mapping):
        options["where"] = [
            f"{column}={value}"
            for column, values in where.items()
            for value in (values if isinstance(values, list | tuple) else [values])
        ]
    try:
        with closing(SignalFiles(inputs.tables, inputs.wanted, FileOptions(**options))) as files:
            yield files
    except ValueError as error:
        if with_keywords(str(error)) == str(error):
            raise
        raise ValueError(with_keywords(str(error))) from None


def _for_python(result: _Result, inputs: Inputs) -> _Result:
    return replace(
        result,
        clock_notes=tuple(map(with_keywords, result.clock_notes)),
        _reading_notes=tuple(map(with_keywords, result._reading_notes)),
        _library=inputs.library,
    )


def analyze(
    *data: Any,
    x: Any = None,
    y: Any = None,
    given: Any = None,
    time: Any = None,
    window: int | Duration | None = None,
    max_delay: int | None = None,
    every: Duration | None = None,
    period: Duration | None = None,
    alpha: float = 0.01,
    rule: str | Sequence[str] = "auto",
    bins: int = 3,
    depth: int = 2,
    stale_after: Duration | None = None,
    lateness: Duration | None = None,
    bridge_gaps: bool = False,
    estimator: int = 3,
    model: Model = "mixture",
    x_first: bool = False,
    paper: bool = False,
    false_alarm_every: int = 100_000,
    reset_on_drift: bool = False,
    estimates_every: int | None = None,
    time_format: str | None = None,
    timezone: _Zones = None,
    where: _Where = None,
    signal_column: str | None = None,
    value_column: str | None = None,
    missing: _Missing = None,
    keep_sentinels: bool = False,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    table: str | Sequence[str] | None = None,
    header: int | str | Sequence[int | str] | None = None,
) -> PairAnalysis:
    """Say which of two signals drives the other, how strongly, with what delay, and when that
    changed. Call it as `analyze(xs, ys)`, or as `analyze(frame, x="valve", y="flow")`.

    Rows are put in order of time, and pandas series are matched by their indexes. Whatever was
    guessed or left out is in the result's `notes()`. Durations are seconds, timedeltas or text
    such as "10s" and "1D".

    Parameters
    ----------
    *data
        Two series, arrays or lists. Or a table: a pandas, polars or Arrow frame, a dict of columns,
        or the path of any file that `streamdi analyze` reads. Or two tables, with x in the first.
        A bare index or list of times is a stream of events.
    x, y
        The names of the two columns. In a table with a row for each reading, of the two signals.
        "event" takes each row of a table as an event.
    given
        Up to eight other signals to allow for, so that a common driver makes no link. Beside a
        table, their names; beside series, a series, a list or dict of them, or a frame.
    time
        The name of the time's column (or a list, for a date and a clock), or the times themselves.
        By default an index of times, or else a column that holds them. "index" takes any index,
        "none" the rows as they stand, and "across" a header of times. "a;b" is one for each signal.
    window
        Rest on the last so many samples only, or on a duration such as "7d".
    max_delay
        The longest delay to try, in samples. By default, 128.
    every
        The step of a grid to sample on; "join" to match equal times; or "tick" for no grid, as
        suits prices and events. By default it is chosen.
    period
        A cycle to allow for from the start; without times, in samples.
    alpha
        The p-value that a link must pass.
    rule, bins
        Giving either cuts numbers into symbols: by which rule of `Discretiser`, and how many.
    depth
        How many past symbols a context tree may use.
    stale_after
        How long a last value may be held on a grid; in a join, the longest spacing that is no gap.
    lateness
        How far out of order the rows of a file may be, if it is too large to be sorted.
    bridge_gaps
        Join the two sides of a gap or a missing value.
    estimator
        Which of the paper's four gives the bits. Between numbers, 2 to 4 are the same.
    model
        "joint" is the paper's own tree, on symbols.
    x_first
        x is known to come first within a step, so the same step counts as x -> y.
    paper
        Short for `rule="returns:0.8%", model="joint", x_first=True, bridge_gaps=True`.
    false_alarm_every
        The least mean number of unchanging samples between false drifts.
    reset_on_drift
        Let the bits cover only the time since the last drift.
    estimates_every
        The samples between the rows of `to_frame()`, of which up to a million are kept. By
        default there are at most 1,200, evenly spaced.
    time_format
        For times as text or numbers: "day-first", "month-first", "year-first", "serial", "age"
        for numbers that count backwards, a unit such as "ms", or a `strptime` pattern.
    timezone
        The zone of times that have none, such as "Europe/Oslo". One, or one for each table.
    where
        Keep only the rows that have these values, as in `{"sensor": "s1"}`.
    signal_column, value_column
        In a table with a row for each reading, the columns of the signals' names and values.
    missing
        A number or a word that means no reading, or several.
    keep_sentinels
        Take values such as -999, which stand far outside the signal, as real readings.
    decimal, encoding
        Of a text file: whether its decimal mark is a "point" or a "comma", and its encoding.
    table
        Which sheet, zip member or JSON list of a file to read. One, or one for each file.
    header
        The line of a text file or a sheet that names the columns, from 1; or "3-4", or "none".
        One, or one for each file.

    Examples
    --------
    >>> import numpy as np
    >>> import streamdi
    >>> valve, noise = np.random.default_rng(1).normal(size=(2, 2_000))
    >>> plant = {"valve": valve, "flow": 20 - 2.5 * np.roll(valve, 3) + noise}
    >>> report = streamdi.analyze(plant, x="valve", y="flow")
    >>> report.verdict, report.x_to_y.delay, round(report.x_to_y.gain, 1)
    ('x_causes_y', 3, -2.5)
    """
    arguments = dict(locals())
    check.one_of("paper", paper, (False, True))
    settings = (PAPER_SETTINGS if paper else {}) | _settings(Monitor, arguments)
    stride = check.whole_or_none("estimates_every", estimates_every, 1, check.MAX_WINDOW)
    estimates = Estimates(stride=stride, most=MAX_ESTIMATES) if stride else Estimates()
    inputs = pair_inputs(data, x, y, given, time)
    with _opened(inputs, arguments) as files:
        return _for_python(run_pair(files, settings, estimates, for_plot=True), inputs)


def analyze_graph(
    data: Any,
    signals: Sequence[Hashable] | None = None,
    *,
    time: Any = None,
    window: int | Duration | None = None,
    max_delay: int | None = None,
    every: Duration | None = None,
    period: Duration | None = None,
    alpha: float = 0.01,
    rule: str | Sequence[str] = "auto",
    bins: int = 3,
    depth: int = 2,
    stale_after: Duration | None = None,
    lateness: Duration | None = None,
    bridge_gaps: bool = False,
    time_format: str | None = None,
    timezone: _Zones = None,
    where: _Where = None,
    signal_column: str | None = None,
    value_column: str | None = None,
    missing: _Missing = None,
    keep_sentinels: bool = False,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    table: str | Sequence[str] | None = None,
    header: int | str | Sequence[int | str] | None = None,
) -> GraphAnalysis:
    """Find the direct, delayed links among a table's signals.

    Rows are put in order of time, and pandas series are matched by their indexes. Whatever was
    guessed or left out is in the result's `notes()`. Durations are seconds, timedeltas or text
    such as "10s" and "1D".

    Parameters
    ----------
    data
        A pandas, polars or Arrow frame, a dict of columns, an array with a column for each signal,
        or the path of any file that `streamdi graph` reads.
    signals
        The names of up to 200 columns. By default, all that hold numbers or a few labels.
    time
        The name of the time's column (or a list, for a date and a clock), or the times themselves.
        By default an index of times, or else a column that holds them. "index" takes any index,
        "none" the rows as they stand, and "across" a header of times. "a;b" is one for each signal.
    window
        Rest on the last so many samples only, or on a duration such as "7d".
    max_delay
        The longest delay to try, in samples.
    every
        The step of a grid to sample on; "join" to match equal times; or "tick" for no grid, as
        suits prices and events. By default it is chosen.
    period
        A cycle to allow for from the start; without times, in samples.
    alpha
        Bounds the expected share of false links among those that pass their test.
    rule, bins
        Giving either cuts numbers into symbols: by which rule of `Discretiser`, and how many.
    depth
        How many past symbols a context tree may use.
    stale_after
        How long a last value may be held on a grid; in a join, the longest spacing that is no gap.
    lateness
        How far out of order the rows of a file may be, if it is too large to be sorted.
    bridge_gaps
        Join the two sides of a gap or a missing value.
    time_format
        For times as text or numbers: "day-first", "month-first", "year-first", "serial", "age"
        for numbers that count backwards, a unit such as "ms", or a `strptime` pattern.
    timezone
        The zone of times that have none, such as "Europe/Oslo". One, or one for each table.
    where
        Keep only the rows that have these values, as in `{"sensor": "s1"}`.
    signal_column, value_column
        In a table with a row for each reading, the columns of the signals' names and values.
    missing
        A number or a word that means no reading, or several.
    keep_sentinels
        Take values such as -999, which stand far outside the signal, as real readings.
    decimal, encoding
        Of a text file: whether its decimal mark is a "point" or a "comma", and its encoding.
    table
        Which sheet, zip member or JSON list of a file to read. One, or one for each file.
    header
        The line of a text file or a sheet that names the columns, from 1; or "3-4", or "none".
        One, or one for each file.

    Examples
    --------
    >>> import numpy as np
    >>> import streamdi
    >>> pump, noise, more_noise = np.random.default_rng(1).normal(size=(3, 2_000))
    >>> flow = np.roll(pump, 1) + noise / 2
    >>> plant = {"pump": pump, "flow": flow, "level": np.roll(flow, 2) + more_noise / 2}
    >>> sorted((e.source, e.target, e.delay) for e in streamdi.analyze_graph(plant).edges)
    [('flow', 'level', 2), ('pump', 'flow', 1)]
    """
    arguments = dict(locals())
    inputs = graph_inputs(data, signals, time)
    with _opened(inputs, arguments) as files:
        return _for_python(run_graph(files, _settings(CausalGraph, arguments)), inputs)
