"""The options of the commands that follow a feed."""

from typing import Annotated

from typer import Option

Selector = Annotated[
    str | None, Option(metavar="SIGNAL", help="TOPIC, FIELD or TOPIC:FIELD; in a file, a column.")
]
Given = Annotated[
    list[str] | None,
    Option(metavar="SIGNAL", help="Allow for this signal too, such as a common driver. Up to 8."),
]
TimeField = Annotated[
    str | None, Option(metavar="FIELD", help="Where the time is; found by itself. Or: arrival.")
]
Zone = Annotated[
    list[str] | None,
    Option(metavar="[SIGNAL=]ZONE", help="Of times that name none, such as x=Europe/Berlin."),
]
Offset = Annotated[
    list[str] | None,
    Option(metavar="SIGNAL=DURATION", help="How far a clock runs ahead, such as x=5s or y=-1h."),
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
    "x", "y", "given", "signals", "time", "time_format", "key", "max_keys", "expire_after", "wait",
    "checkpoint", "checkpoint_every", "report_every", "publish", "serve", "listen", "speed",
)  # fmt: skip


def clock_flags(zones: list[str] | None, offsets: list[str] | None) -> dict[str, object]:
    """As a settings file would have them."""
    flags: dict[str, object] = {}
    for name, items in ("zone", zones or []), ("offset", offsets or []):
        pairs = [item.rpartition("=") for item in items]
        if name == "zone" and len(items) == 1 and not pairs[0][0]:
            flags[name] = items[0]
        elif not all(signal for signal, _, _ in pairs):
            raise ValueError(f"say which signal each --{name} is for, as in x={pairs[0][2]}")
        elif pairs:
            flags[name] = {signal: value for signal, _, value in pairs}
    return flags
