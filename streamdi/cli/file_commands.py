"""The commands that read files. They import when run, so that `--help` is quick."""

from typing import Annotated

import typer

from streamdi.cli import file_options as f
from streamdi.cli import options as o

Explain = Annotated[
    bool,
    typer.Option("--explain", help="Also print the evidence, its margins, and each doubt tried."),
]


def analyze(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="With several, x is in the first and y in the second. - is standard input.",
        ),
    ],
    x: f.X,
    y: f.Y,
    given: f.Given = None,
    time: f.Time = None,
    every: o.Every = None,
    period: o.Period = None,
    window: o.Window = None,
    max_delay: o.MaxDelay = None,
    json: o.Json = False,
    explain: Explain = False,
    plot: f.Plot = None,
    estimates: f.EstimatesFile = None,
    estimates_every: f.EstimatesEvery = 50,
    rule: o.Rule = None,
    bins: o.Bins = None,
    stale_after: o.StaleAfter = None,
    lateness: o.Lateness = None,
    bridge_gaps: o.BridgeGaps = False,
    depth: o.Depth = None,
    alpha: o.Alpha = None,
    estimator: o.Estimator = None,
    model: o.Model = None,
    x_first: o.XFirst = False,
    paper: o.Paper = False,
    false_alarm_every: o.FalseAlarmEvery = None,
    reset_on_drift: o.ResetOnDrift = False,
    time_format: o.TimeFormat = None,
    decimal: f.Decimal = None,
    encoding: f.Encoding = None,
    signal_column: f.SignalColumn = None,
    value_column: f.ValueColumn = None,
    timezone: f.Timezone = None,
    where: f.Where = None,
    table: f.Table = None,
    missing: f.Missing = None,
    keep_sentinels: f.KeepSentinels = False,
) -> None:
    """Say which of two columns drives the other."""
    arguments = dict(locals())
    from streamdi.analysis import PAPER_SETTINGS
    from streamdi.cli.analyze import analyze
    from streamdi.tables import FileOptions

    settings = (PAPER_SETTINGS if paper else {}) | o.given(arguments, o.SETTINGS)
    options = FileOptions(**o.given(arguments, f.FILE_OPTIONS))
    columns = x, y, *(given or ())
    analyze(files, columns, options, settings, json, explain, plot, estimates, estimates_every)


def graph(
    file: Annotated[str, typer.Argument(help="A wide or long table. - is standard input.")],
    signals: o.Signals = None,
    time: f.Time = None,
    every: o.Every = None,
    period: o.Period = None,
    window: o.Window = None,
    max_delay: o.MaxDelay = None,
    json: o.Json = False,
    explain: Explain = False,
    dot: Annotated[bool, typer.Option("--dot", help="Print the graph for Graphviz.")] = False,
    plot: f.Plot = None,
    rule: o.Rule = None,
    bins: o.Bins = None,
    stale_after: o.StaleAfter = None,
    lateness: o.Lateness = None,
    bridge_gaps: o.BridgeGaps = False,
    depth: o.Depth = None,
    alpha: o.Alpha = None,
    time_format: o.TimeFormat = None,
    decimal: f.Decimal = None,
    encoding: f.Encoding = None,
    signal_column: f.SignalColumn = None,
    value_column: f.ValueColumn = None,
    timezone: f.Timezone = None,
    where: f.Where = None,
    table: f.Table = None,
    missing: f.Missing = None,
    keep_sentinels: f.KeepSentinels = False,
) -> None:
    """Find the direct links among all of a file's signals."""
    arguments = dict(locals())
    from streamdi.cli.graph import graph
    from streamdi.tables import FileOptions

    options = FileOptions(**o.given(arguments, f.FILE_OPTIONS))
    graph(file, signals or None, options, o.given(arguments, o.SETTINGS), json, explain, dot, plot)
