"""JSON Lines as a table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from streamdi.tables.formats.documents import FieldPath, NestingError, decode_json, leaf_paths
from streamdi.tables.formats.text import MAX_LINE, Text
from streamdi.tables.table import COMMENT_MARKS, HEAD_ROWS, MAX_COLUMNS, Table, head_lines


class JsonTable(Table):
    """JSON Lines. Its columns are the field paths of the first records."""

    def __init__(self, text: Text) -> None:
        super().__init__(text.file)
        self._text = text
        records = self._records(head_lines(text.line_blocks(), HEAD_ROWS))
        paths = record_paths(records)
        if not paths:
            raise self.file.error("it is not JSON Lines: each line must hold one whole object")
        self.set_head(paths, [field(records, FieldPath(path)) for path in paths])

    def find(self, wanted: str) -> int | None:
        return super().find(f'["{wanted}"]' if f'["{wanted}"]' in self.names else wanted)

    def _records(self, lines: list[str]) -> list[Any]:
        records = []
        for line in lines:
            try:
                if line.strip() and not line.lstrip().startswith(COMMENT_MARKS):
                    records.append(decode_json(line.rstrip(", \t").encode()))
            except NestingError as error:
                raise self.file.error(str(error)) from None
            except ValueError:
                self.bad_rows += 1
                records.append({})
        return records

    def columns(self, chosen: Sequence[int]) -> Iterator[list[list[Any]]]:
        paths = [FieldPath(self.names[column]) for column in chosen]
        self.bad_rows = 0
        for lines in self._text.line_blocks():
            if records := self._records(lines):
                yield [field(records, path) for path in paths]


def is_json_lines(text: Text) -> bool:
    """Whether most of the first lines are whole records, as those of one document are not."""
    start = ""
    for block in text.blocks():
        start += block
        if len(start) > 2 * MAX_LINE or start.count("\n") > HEAD_ROWS:
            break
    lines = [
        s for line in start.split("\n") if (s := line.strip()) and not s.startswith(COMMENT_MARKS)
    ]
    lines = lines[:20]
    return len(lines) > 1 and 2 * sum(s[0] + s[-1] in ("{}", "[]") for s in lines) >= len(lines)


def record_paths(records: list[Any]) -> list[str]:
    paths = dict.fromkeys(path for record in records for path in leaf_paths(record))
    return list(islice(filter(_is_path, paths), MAX_COLUMNS))


def _is_path(text: str) -> bool:
    try:
        return bool(FieldPath(text).steps)
    except ValueError:
        return False


def field(records: list[Any], path: FieldPath) -> list[Any]:
    key = path.text
    values = [
        record[key]
        if type(record) is dict and key in record
        else (found[0][0] if (found := path.find(record)) else None)
        for record in records
    ]
    return [None if type(value) in (dict, list) else value for value in values]
