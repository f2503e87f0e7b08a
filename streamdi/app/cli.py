"""The `streamdi` command. Commands import what they need when run, so that `--help` is quick."""

import io
import os
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from streamdi.app import options as o
from streamdi.app.safe import printable

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def streamdi(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Which of your signals drives which, how strongly, with what delay, and when that changes."""
    if version:
        from importlib.metadata import version as version_of

        print(version_of("streamdi"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


@app.command()
def analyze(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE [FILE]", help="With two, x is in the first. - is standard input."
        ),
    ],
    x: o.X,
    y: o.Y,
    time: o.Time = None,
    every: o.Every = None,
    period: o.Period = None,
    window: o.Window = None,
    max_delay: o.MaxDelay = None,
    json: o.Json = False,
    plot: o.Plot = None,
    estimates: o.EstimatesFile = None,
    estimates_every: o.EstimatesEvery = 50,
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
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    signal_column: o.SignalColumn = None,
    value_column: o.ValueColumn = None,
) -> None:
    """Say which of two columns drives the other."""
    arguments = dict(locals())
    from streamdi.app.analyze import PAPER_SETTINGS, analyze
    from streamdi.connectors._files import FileOptions

    settings = (PAPER_SETTINGS if paper else {}) | o.given(arguments, o.SETTINGS)
    options = FileOptions(**o.given(arguments, o.FILE_OPTIONS))
    analyze(files, (x, y), options, settings, json, plot, estimates, estimates_every)


@app.command()
def graph(
    file: Annotated[str, typer.Argument(help="A wide or long table. - is standard input.")],
    signals: o.Signals = None,
    time: o.Time = None,
    every: o.Every = None,
    period: o.Period = None,
    window: o.Window = None,
    max_delay: o.MaxDelay = None,
    json: o.Json = False,
    dot: Annotated[bool, typer.Option("--dot", help="Print the graph for Graphviz.")] = False,
    rule: o.Rule = None,
    bins: o.Bins = None,
    stale_after: o.StaleAfter = None,
    lateness: o.Lateness = None,
    bridge_gaps: o.BridgeGaps = False,
    depth: o.Depth = None,
    alpha: o.Alpha = None,
    time_format: o.TimeFormat = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    signal_column: o.SignalColumn = None,
    value_column: o.ValueColumn = None,
) -> None:
    """Find the direct links among all of a file's signals."""
    arguments = dict(locals())
    from streamdi.app.graph import graph
    from streamdi.connectors._files import FileOptions

    options = FileOptions(**o.given(arguments, o.FILE_OPTIONS))
    graph(file, signals or None, options, o.given(arguments, o.SETTINGS), json, dot)


@app.command()
def watch(
    url: Annotated[
        str,
        typer.Argument(
            help="mqtt://HOST/TOPIC, kafka://HOST/TOPIC, a .toml file of settings, a table to "
            "replay, or - for a payload on each line of standard input."
        ),
    ],
    x: o.Selector = None,
    y: o.Selector = None,
    signals: o.Signals = None,
    time: o.TimeField = None,
    window: o.Window = None,
    every: o.Every = None,
    period: o.Period = None,
    max_delay: o.MaxDelay = None,
    checkpoint: o.Checkpoint = None,
    serve: o.Serve = False,
    listen: o.Listen = None,
    publish: o.Publish = None,
    json: o.Json = False,
    key: o.Key = None,
    max_keys: o.MaxKeys = None,
    expire_after: o.ExpireAfter = None,
    report_every: o.ReportEvery = None,
    checkpoint_every: o.CheckpointEvery = None,
    speed: o.Speed = None,
    duration: o.Duration = None,
    stop_when_idle: o.StopWhenIdle = None,
    wait: o.Wait = None,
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
    false_alarm_every: o.FalseAlarmEvery = None,
    reset_on_drift: o.ResetOnDrift = False,
    time_format: o.TimeFormat = None,
) -> None:
    """Follow a live feed: a pair (--x, --y) or a graph (--signal ...)."""
    flags = o.given(locals(), o.SETTINGS + o.WATCH_OPTIONS)
    import asyncio

    from streamdi.app.watch import start_logging, watch
    from streamdi.connectors._settings import read_settings, settings_from
    from streamdi.prepare.clock import seconds

    is_file = url.lower().endswith(".toml") and "://" not in url
    settings = read_settings(Path(url), flags) if is_file else settings_from(flags | {"url": url})
    limits = seconds("duration", duration), seconds("stop_when_idle", stop_when_idle)
    start_logging()
    asyncio.run(watch(settings, json, *limits))


@app.command()
def demo(duration: o.Duration = None, listen: o.Listen = None, json: o.Json = False) -> None:
    """Watch two simulated sensors through a built-in MQTT broker."""
    import asyncio

    from streamdi.app.demo import demo
    from streamdi.app.watch import start_logging
    from streamdi.prepare.clock import seconds

    start_logging()
    asyncio.run(demo(listen, json, seconds("duration", duration)))


@app.command()
def worker(
    settings: Annotated[Path, typer.Argument(help="The .toml file that watch takes.")],
    state_dir: Annotated[Path, typer.Option(help="This worker's own store.")] = Path("state"),
    readings_per_report: Annotated[
        int, typer.Option(metavar="N", min=1, help="Of each key.")
    ] = 1_000,
) -> None:
    """Share a Kafka feed's keys with other workers, on Quix Streams."""
    from streamdi.app.watch import start_logging
    from streamdi.app.worker import work
    from streamdi.connectors._settings import read_settings

    start_logging()
    work(read_settings(settings), state_dir, readings_per_report)


def _fail(message: str, status: int = 1) -> NoReturn:
    print(f"streamdi: {printable(message)}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    # The matrices here are small, and idle BLAS threads cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = app(prog_name="streamdi", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (ValueError, TypeError, ImportError) as error:
        _fail(str(error))
    except MemoryError:
        _fail("out of memory")
    except Exception as error:
        # typer has moved its usage errors between modules, but they all explain themselves.
        if not hasattr(error, "format_message"):
            raise
        _fail(" ".join(error.format_message().split()), 2)
    sys.exit(status)
