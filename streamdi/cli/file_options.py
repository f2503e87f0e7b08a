"""The options of the commands that read files."""

from pathlib import Path
from typing import Annotated

from typer import Option

X = Annotated[str, Option("--x", metavar="COLUMN", help="A column's name, or its number from 1.")]
Y = Annotated[str, Option("--y", metavar="COLUMN", help="The other column.")]
Time = Annotated[
    str | None, Option(metavar="COLUMN", help="Where the time is; found by itself. Or: none.")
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

Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
EstimatesFile = Annotated[
    Path | None, Option(metavar="FILE", help="Write the running estimates: .csv or .jsonl.")
]
EstimatesEvery = Annotated[int, Option(metavar="N", min=1, help="Samples between those estimates.")]

FILE_OPTIONS = "time", "time_format", "decimal", "encoding", "signal_column", "value_column"
