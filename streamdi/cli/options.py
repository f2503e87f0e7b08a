"""The options that the commands share. Each means the same in every command that has it."""

from contextlib import suppress
from typing import Annotated, Any

from typer import BadParameter, Option


def _checked_window(text: str | None) -> str | None:
    if text is None:
        return None
    with suppress(ValueError):
        return str(int(text))
    from streamdi.prepare import seconds

    try:
        seconds("if not a number of samples, it", text)
    except ValueError as error:
        raise BadParameter(str(error)) from None
    return text


Signals = Annotated[
    list[str] | None,
    Option("--signal", metavar="SIGNAL", help="One signal of the graph; repeat it for each."),
]
Json = Annotated[bool, Option("--json", help="Print JSON, for programs.")]

TimeFormat = Annotated[
    str | None,
    Option(
        metavar="FORMAT",
        help="day-first, month-first, year-first, serial, s, ms, us, ns, or like %d/%m/%Y.",
    ),
]
Rule = Annotated[
    list[str] | None,
    Option(
        "--rule",
        metavar="RULE",
        help="Cut values into symbols, rather than forecast them (auto): levels, changes[:T], "
        "returns[:T], edges:A,B, ordinal[:N] or labels[:N]. Give it twice for x and y.",
    ),
]
Bins = Annotated[int | None, Option(metavar="N", help="Quantile bins.  [default: 3]")]
Every = Annotated[
    str | None,
    Option(
        metavar="DURATION",
        help="Sample on a grid, such as 10s; join, to match equal times; or tick, for no grid.",
    ),
]
StaleAfter = Annotated[
    str | None, Option(metavar="DURATION", help="How long a last value may be held.")
]
Lateness = Annotated[
    str | None, Option(metavar="DURATION", help="How far out of order readings may come.")
]
Period = Annotated[
    str | None, Option(metavar="DURATION", help="A cycle to allow for from the start, such as 24h.")
]
BridgeGaps = Annotated[
    bool, Option("--bridge-gaps", help="Join the two sides of a gap or a missing value.")
]
Depth = Annotated[int | None, Option(metavar="N", help="Context tree depth.  [default: 2]")]
MaxDelay = Annotated[
    int | None,
    Option(
        metavar="N",
        help="The longest delay, in samples.  [default: 128, or 10 in a graph of symbols]",
    ),
]
Window = Annotated[
    str | None,
    Option(
        metavar="N|DURATION",
        callback=_checked_window,
        help="Rest on the last N samples only, or on the last 7d, say.",
    ),
]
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
    if str(found.get("window")).removeprefix("-").isdecimal():
        found["window"] = int(found["window"])
    rules = found.pop("rule", None)
    if isinstance(rules, list | tuple) and rules:
        found["rule"] = rules[0] if len(rules) == 1 else rules
    return found
