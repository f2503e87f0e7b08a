"""JSON Lines as a table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from streamdi.tables.documents import FieldPath, NestingError, decode_json, leaf_paths
from streamdi.tables.table import COMMENT_MARKS, MAX_COLUMNS, Table
from streamdi.tables.text import TextFile


class JsonTable(Table):
    """JSON Lines. Its columns are the field paths of the first records."""

    def __init__(self, file: TextFile, lines: list[str]) -> None:
        super().__init__(file)
        records = self._records(lines)
        paths = dict.fromkeys(path for record in records for path in leaf_paths(record))
        paths = dict.fromkeys(path for path in paths if _is_path(path))
        if not paths:
            raise file.error("it is not JSON Lines: each line must hold one whole object")
        self.names = list(islice(paths, MAX_COLUMNS))
        self.header_rows = [self.names]
        columns = [_field(records, FieldPath(name)) for name in self.names]
        self.head = [
            ["" if c is None else str(c) for c in row] for row in zip(*columns, strict=True)
        ]

    def find(self, wanted: str) -> int | None:
        return super().find(f'["{wanted}"]' if f'["{wanted}"]' in self.names else wanted)

    def _records(self, lines: list[str]) -> list[Any]:
        records = []
        for line in lines:
            try:
                if line.strip() and not line.lstrip().startswith(COMMENT_MARKS):
                    records.append(decode_json(line.encode()))
            except NestingError as error:
                raise self.file.error(str(error)) from None
            except ValueError:
                self.bad_rows += 1
                records.append({})
        return records

    def columns(self, chosen: Sequence[int], last_pass: bool = False) -> Iterator[list[list[Any]]]:
        paths = [FieldPath(self.names[column]) for column in chosen]
        self.bad_rows = 0
        for lines in self.file.line_blocks(last_pass):
            if records := self._records(lines):
                yield [_field(records, path) for path in paths]


def _is_path(text: str) -> bool:
    try:
        return bool(FieldPath(text).steps)
    except ValueError:
        return False


def _field(records: list[Any], path: FieldPath) -> list[Any]:
    values = [found[0][0] if (found := path.find(record)) else None for record in records]
    return [None if type(value) in (dict, list) else value for value in values]
