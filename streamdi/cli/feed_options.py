"""The options of the commands that follow a feed."""

from typing import Annotated

from typer import Option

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
