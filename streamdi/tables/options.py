"""What a user may say about a file."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

from streamdi._checks import shown
from streamdi.prepare import zone_named
from streamdi.tables.time import check_time_format


@dataclass(frozen=True)
class FileOptions:
    """Each is a flag of `analyze`. `timezone`, `table` and `header` may have one for each file."""

    time: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    signal_column: str | None = None
    value_column: str | None = None
    timezone: Sequence[str] = ()
    table: Sequence[str] = ()
    where: Sequence[str] = ()
    missing: Sequence[str] = ()
    keep_sentinels: bool = False
    header: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in "timezone", "table", "where", "missing", "header":
            given = getattr(self, name)
            is_one = isinstance(given, str | numbers.Real | tzinfo)
            entries = (
                () if given is None or (is_one and given == "") else [given] if is_one else given
            )
            object.__setattr__(self, name, tuple(map(str, entries)))

    def for_each(self, files: int) -> list[FileOptions]:
        check_time_format(self.time_format)
        if self.decimal not in (None, "point", "comma"):
            raise ValueError(f"decimal must be point or comma, not {shown(self.decimal)}")
        for zone in self.timezone:
            zone_named(zone)
        for name in "timezone", "table", "header":
            if len(getattr(self, name)) > files:
                raise ValueError(f"give --{name} once, or once for each file")
        by_column: dict[str, list[str]] = {}
        for condition in self.where:
            if not condition.partition("=")[0] or "=" not in condition:
                raise ValueError(f"--where takes COLUMN=VALUE, not {shown(condition)}")
            by_column.setdefault(condition.partition("=")[0], []).append(condition)

        def own(entries: Sequence[str], file: int) -> Sequence[str]:
            return [entries[file]] if len(entries) == files else entries

        return [
            replace(
                self,
                timezone=own(self.timezone, file),
                table=own(self.table, file),
                header=own(self.header, file),
                where=[c for conditions in by_column.values() for c in own(conditions, file)],
            )
            for file in range(files)
        ]
