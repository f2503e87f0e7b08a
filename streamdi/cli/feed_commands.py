"""The commands that follow a feed. They import when run, so that `--help` is quick."""

from pathlib import Path
from typing import Annotated

import typer

from streamdi.cli import feed_options as f
from streamdi.cli import file_options as t
from streamdi.cli import options as o


def watch(
    url: Annotated[
        str,
        typer.Argument(
            help="mqtt://HOST/TOPIC (or ws://), kafka://HOST/TOPIC, a .toml file of settings, "
            "a table to replay, or - for a payload on each line of standard input."
        ),
    ],
    x: f.Selector = None,
    y: f.Selector = None,
    given: f.Given = None,
    signals: o.Signals = None,
    time: f.TimeField = None,
    window: o.Window = None,
    every: o.Every = None,
    period: o.Period = None,
    max_delay: o.MaxDelay = None,
    checkpoint: f.Checkpoint = None,
    serve: f.Serve = False,
    listen: f.Listen = None,
    publish: f.Publish = None,
    json: o.Json = False,
    key: f.Key = None,
    max_keys: f.MaxKeys = None,
    expire_after: f.ExpireAfter = None,
    report_every: f.ReportEvery = None,
    checkpoint_every: f.CheckpointEvery = None,
    speed: f.Speed = None,
    duration: f.Duration = None,
    stop_when_idle: f.StopWhenIdle = None,
    wait: f.Wait = None,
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
    zone: f.Zone = None,
    offset: f.Offset = None,
    decimal: t.Decimal = None,
    encoding: t.Encoding = None,
    signal_column: t.SignalColumn = None,
    value_column: t.ValueColumn = None,
    timezone: t.Timezone = None,
    where: t.Where = None,
    table: t.Table = None,
    missing: t.Missing = None,
    keep_sentinels: t.KeepSentinels = False,
) -> None:
    """Follow a live feed: a pair (--x, --y) or a graph (--signal ...)."""
    flags = o.given(locals(), o.SETTINGS + f.WATCH_OPTIONS + t.FILE_OPTIONS)
    flags |= f.clock_flags(zone, offset)
    import asyncio

    from streamdi.prepare import seconds
    from streamdi.service import read_settings, run_watch, settings_from, start_logging

    is_file = url.lower().endswith(".toml") and "://" not in url
    settings = read_settings(Path(url), flags) if is_file else settings_from(flags | {"url": url})
    limits = seconds("duration", duration), seconds("stop_when_idle", stop_when_idle)
    start_logging()
    asyncio.run(run_watch(settings, json, *limits))


def demo(duration: f.Duration = None, listen: f.Listen = None, json: o.Json = False) -> None:
    """Watch two simulated sensors through a built-in MQTT broker."""
    import asyncio

    from streamdi.prepare import seconds
    from streamdi.service import run_demo, start_logging

    start_logging()
    asyncio.run(run_demo(listen, json, seconds("duration", duration)))


def worker(
    settings: Annotated[Path, typer.Argument(help="The .toml file that watch takes.")],
    state_dir: Annotated[Path, typer.Option(help="This worker's own store.")] = Path("state"),
    readings_per_report: Annotated[
        int, typer.Option(metavar="N", min=1, help="Of each key.")
    ] = 1_000,
) -> None:
    """Share a Kafka feed's keys with other workers, on Quix Streams."""
    from streamdi.service import read_settings, run_worker, start_logging

    start_logging()
    run_worker(read_settings(settings), state_dir, readings_per_report)
