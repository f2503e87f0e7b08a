"""The options of the commands that read files."""

from pathlib import Path
from typing import Annotated

from typer import Option

X = Annotated[str, Option("--x", metavar="COLUMN", help="A column's name, or its number from 1.")]
Y = Annotated[str, Option("--y", metavar="COLUMN", help="The other column.")]
Given = Annotated[
    list[str] | None,
    Option(
        "--given",
        metavar="COLUMN",
        help="Allow for this signal, such as a common driver; may be repeated, up to eight times.",
    ),
]
Time = Annotated[
    str | None,
    Option(
        metavar="COLUMN",
        help="Where the time is; found by itself. Or: several, as DATE,HOUR; one for each "
        "signal, as 'A;B'; across, for a header of times; or none.",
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
Timezone = Annotated[
    list[str] | None,
    Option(
        metavar="ZONE",
        help="Of times that give none, such as Europe/Oslo or UTC-5. Once, or once for each file.",
    ),
]
Where = Annotated[
    list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep only these rows; may be repeated.")
]
Table = Annotated[
    list[str] | None,
    Option(
        metavar="NAME", help="A sheet, a zip member or a JSON list. Once, or once for each file."
    ),
]
Header = Annotated[
    list[str] | None,
    Option(metavar="LINE", help="The header's line, or 3-4, or none. Once, or once for each file."),
]
Missing = Annotated[
    list[str] | None,
    Option(metavar="VALUE", help="A number or a word that means no reading; may be repeated."),
]
KeepSentinels = Annotated[
    bool, Option("--keep-sentinels", help="Take values such as -999 as real readings.")
]

Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
EstimatesFile = Annotated[
    Path | None, Option(metavar="FILE", help="Write the running estimates: .csv or .jsonl.")
]
EstimatesEvery = Annotated[int, Option(metavar="N", min=1, help="Samples between those estimates.")]

FILE_OPTIONS = (
    "time", "time_format", "decimal", "encoding", "signal_column", "value_column", "timezone",
    "where", "table", "missing", "keep_sentinels", "header",
)  # fmt: skip
