"""The command line's options. Each means the same in every command that has it."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

X = Annotated[str, Option("--x", metavar="COLUMN", help="A column's name, or its number from 1.")]
Y = Annotated[str, Option("--y", metavar="COLUMN", help="The other column.")]
Signals = Annotated[
    list[str] | None,
    Option("--signal", metavar="SIGNAL", help="One signal of the graph; repeat it for each."),
]
Json = Annotated[bool, Option("--json", help="Print JSON, for programs.")]

Time = Annotated[
    str | None, Option(metavar="COLUMN", help="Where the time is; found by itself. Or: none.")
]
TimeFormat = Annotated[
    str | None,
    Option(
        metavar="FORMAT", help="day-first, month-first, serial, s, ms, us, ns, or like %d/%m/%Y."
    ),
]
Decimal = Annotated[
    str | None, Option(metavar="point|comma", help="Which mark is the decimal one.")
]
Encoding = Annotated[str | None, Option(metavar="NAME", help="If not UTF-8, UTF-16 or cp1252.")]
SignalColumn = Annotated[
    str | None, Option(metavar="COLUMN", help="In a long table, the column of signal names.")
]
ValueColumn = Annotated[
    str | None, Option(metavar="COLUMN", help="In a long table, the column of values.")
]

Rule = Annotated[
    list[str] | None,
    Option(
        "--rule",
        metavar="RULE",
        help="How values become symbols: auto (the default), levels, changes[:T], returns[:T], "
        "edges:A,B, ordinal[:N] or labels[:N]. Give it twice for x and y.",
    ),
]
Bins = Annotated[int | None, Option(metavar="N", help="Quantile bins.  [default: 3]")]
Every = Annotated[
    str | None,
    Option(
        metavar="DURATION", help="Sample on a grid, such as 10s; or join, to match equal times."
    ),
]
StaleAfter = Annotated[
    str | None, Option(metavar="DURATION", help="How long a last value may be held.")
]
Lateness = Annotated[
    str | None, Option(metavar="DURATION", help="How far out of order readings may come.")
]
Period = Annotated[
    str | None, Option(metavar="DURATION", help="Take out a shared cycle, such as 24h.")
]
BridgeGaps = Annotated[
    bool, Option("--bridge-gaps", help="Join the two sides of a gap or a missing value.")
]
Depth = Annotated[int | None, Option(metavar="N", help="Context tree depth.  [default: 2]")]
MaxDelay = Annotated[int | None, Option(metavar="N", help="The longest delay to try, in samples.")]
Window = Annotated[int | None, Option(metavar="N", help="Rest on the last N samples only.")]
Alpha = Annotated[
    float | None, Option(metavar="P", help="The level that evidence must reach.  [default: 0.01]")
]
Estimator = Annotated[int | None, Option(metavar="1-4", help="Which estimator.  [default: 3]")]
Model = Annotated[str | None, Option(metavar="mixture|joint", help="joint is the paper's.")]
XFirst = Annotated[
    bool, Option("--x-first", help="Count the same step as x -> y, as the paper does.")
]
FalseAlarmEvery = Annotated[
    int | None, Option(metavar="N", help="Samples between false drift alarms.  [default: 100000]")
]
ResetOnDrift = Annotated[bool, Option("--reset-on-drift", help="Measure since the last drift.")]
Paper = Annotated[
    bool,
    Option("--paper", help="Short for --rule returns:0.8% --model joint --x-first --bridge-gaps."),
]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
EstimatesFile = Annotated[
    Path | None, Option(metavar="FILE", help="Write the running estimates: .csv or .jsonl.")
]
EstimatesEvery = Annotated[int, Option(metavar="N", min=1, help="Samples between those estimates.")]

Selector = Annotated[
    str | None, Option(metavar="SIGNAL", help="TOPIC, FIELD or TOPIC:FIELD; in a file, a column.")
]
TimeField = Annotated[
    str | None, Option(metavar="FIELD", help="Where the time is; found by itself. Or: arrival.")
]
Key = Annotated[
    str | None, Option(metavar="topic|record|field:PATH", help="Keep a monitor for each device.")
]
MaxKeys = Annotated[int | None, Option(metavar="N", help="The most devices.  [default: 1000]")]
ExpireAfter = Annotated[
    str | None, Option(metavar="DURATION", help="Forget an idle device.  [default: 24h]")
]
Wait = Annotated[
    str | None, Option(metavar="DURATION", help="How long a quiet signal may hold up the others.")
]
Checkpoint = Annotated[
    str | None, Option(metavar="FILE", help="Save to this file, and resume from it.")
]
CheckpointEvery = Annotated[str | None, Option(metavar="DURATION", help="[default: 5s]")]
ReportEvery = Annotated[str | None, Option(metavar="DURATION", help="[default: 1s]")]
Publish = Annotated[
    str | None, Option(metavar="TOPIC|URL", help="Also send reports and events to a broker.")
]
Serve = Annotated[
    bool, Option("--serve", help="Serve the dashboard and metrics on 127.0.0.1:8750.")
]
Listen = Annotated[str | None, Option(metavar="[HOST:]PORT", help="Serve them here instead.")]
Speed = Annotated[float | None, Option(metavar="N", help="Replay a file at N times real time.")]
Duration = Annotated[
    str | None, Option("--duration", metavar="DURATION", help="Stop after this long.")
]
StopWhenIdle = Annotated[
    str | None, Option(metavar="DURATION", help="Stop when no message has come for this long.")
]

WATCH_OPTIONS = (
    "x", "y", "signals", "time", "time_format", "key", "max_keys", "expire_after", "wait",
    "checkpoint", "checkpoint_every", "report_every", "publish", "serve", "listen", "speed",
)  # fmt: skip
FILE_OPTIONS = "time", "time_format", "decimal", "encoding", "signal_column", "value_column"
SETTINGS = (
    "rule", "bins", "every", "stale_after", "lateness", "period", "bridge_gaps", "depth",
    "max_delay", "window", "alpha", "estimator", "model", "x_first", "false_alarm_every",
    "reset_on_drift",
)  # fmt: skip


def given(arguments: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Those of the named options that the user gave, so that defaults live in one place."""
    values = {name: arguments.get(name) for name in names}
    found = {
        name: value for name, value in values.items() if value is not None and value is not False
    }
    rules = found.pop("rule", None)
    if isinstance(rules, list | tuple) and rules:
        found["rule"] = rules[0] if len(rules) == 1 else rules
    return found
