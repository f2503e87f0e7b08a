"""What was read from a file, for the report."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta

from streamdi.prepare import spell
from streamdi.tables.table import listed


def _moment(seconds: float, dated: bool) -> str:
    if not (dated and -6e10 < seconds < 2.5e11):
        return f"{seconds:.10g} s"
    moment = datetime(1970, 1, 1) + timedelta(seconds=round(seconds))
    return moment.isoformat(" ").removesuffix(":00")


@dataclass(frozen=True)
class FileSummary:
    """How many rows a file or a frame had, and what was taken as its time."""

    file: str
    table: str | None
    """The sheet, member or JSON path, in a file that holds several tables."""
    rows: int
    time_columns: tuple[str, ...] = ()
    """Empty if the rows were taken in file order."""
    time_kind: str | None = None
    """How numbers were taken, such as "spreadsheet days"; None for written dates."""
    dated: bool = False
    """If not, `first` and `last` count seconds from some start that the file does not give."""
    zone: str | None = None
    """None if the file gives none, and its times were taken as UTC."""
    first: float | None = None
    last: float | None = None
    step_seconds: float | None = None
    newest_first: bool = False

    def sentence(self) -> str:
        """The same in words."""
        source = self.file + (f" ({self.table})" if self.table else "")
        start = f"{source}, {self.rows:,} row{'s' * (self.rows != 1)}"
        if not self.time_columns:
            return f"{start} as they stand, with no time column."
        said = [f"Time from {listed(self.time_columns)}"]
        said += [f"as {self.time_kind}"] * bool(self.time_kind)
        said += [f"in {self.zone}" if self.zone else "with no zone"] * self.dated
        line = f"{start}{', newest first' * self.newest_first}. {', '.join(said)}"
        if self.first is not None and self.last is not None:
            line += f": {_moment(self.first, self.dated)} to {_moment(self.last, self.dated)}"
            line += " UTC" * (self.zone not in (None, "UTC"))
        return line + (f", every {spell(self.step_seconds)}." if self.step_seconds else ".")
