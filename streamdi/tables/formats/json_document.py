"""The tables inside one JSON document.

Rows are a list of objects or of lists; or parallel lists, one for each column; or an object keyed
by row. A list of series, each with rows of its own, is one table with their labels as columns.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, TypeAlias

from streamdi.tables.formats.documents import FieldPath, decode_json, leaf_paths
from streamdi.tables.formats.json_lines import field, record_paths
from streamdi.tables.formats.text import Text
from streamdi.tables.source import InputFile
from streamdi.tables.table import HEAD_ROWS, MAX_COLUMNS, Table

Columns: TypeAlias = dict[str, list[Any]]

MAX_DOCUMENT = 1 << 26
MAX_CELLS = 16_000_000
_FEWEST_ROWS = 8  # a shorter list is a set of labels or of series
_ROWS = 8192
_COMMENT_LINES = re.compile(rb"(?m)^[ \t]*(?:#|%|//|```).*")
_NAME_KEYS = "columns", "column_names", "fields", "headers", "header"


def _is_plain(value: Any) -> bool:
    return type(value) not in (dict, list)


def _is_keyed_by_row(node: Any) -> bool:
    keys = islice(node, HEAD_ROWS) if type(node) is dict and len(node) >= _FEWEST_ROWS else [""]
    return all(key[:1].isdigit() for key in keys)


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise ValueError(f"its table has over {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns")


def _from_records(records: list[Any], names: Any = None) -> Columns:
    # From all along the list, as a field may first appear late.
    paths = record_paths([*records[:HEAD_ROWS], *records[:: 1 + len(records) // HEAD_ROWS]])
    _check_size(len(records), len(paths))
    columns = [field(records, FieldPath(path)) for path in paths]
    if type(records[0]) is list:
        if type(names) is list and len(names) == len(paths):
            paths = [str(name.get("name") if type(name) is dict else name) for name in names]
        elif all(type(cell) is str and cell[:1].isalpha() for cell in records[0]):
            paths, columns = [str(c[0]) for c in columns], [c[1:] for c in columns]
        elif len(paths) == 2:  # a time and a value, either way round
            is_time = [(type(c[0]) is str and ":" in c[0]) or _is_large(c[0]) for c in columns]
            paths = {(True, False): ["time", "value"], (False, True): ["value", "time"]}.get(
                (is_time[0], is_time[1]), ["time", "value"] if all(is_time) else paths
            )
    return dict(zip(paths, columns, strict=True))


def _is_large(cell: Any) -> bool:
    return (type(cell) in (int, float) and cell > 1e8) or (
        str(cell).isdigit() and len(str(cell)) > 8
    )


def _stacked(series: list[tuple[dict[str, Any], Columns]]) -> Columns:
    """One under another, each with its labels repeated on every row."""
    names = dict.fromkeys(name for labels, columns in series for name in (*labels, *columns))
    sizes = [_height(columns) for _, columns in series]
    _check_size(sum(sizes), len(names))
    return {
        name: [
            cell
            for (labels, columns), size in zip(series, sizes, strict=True)
            for cell in columns.get(name) or [labels.get(name)] * size
        ]
        for name in names
    }


def _height(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


def _labels(item: Any) -> dict[str, Any]:
    own = {k: v for k, v in item.items() if type(v) is not list} if type(item) is dict else {}
    paths = [path for path in islice(leaf_paths(own, every_item=True), 64) if "[]" not in path]
    return {path: field([own], FieldPath(path))[0] for path in paths}


def _parallel_lists(node: Any, path: str = "") -> Iterator[tuple[str, list[Any]]]:
    if type(node) is dict:
        for key, value in node.items():
            yield from _parallel_lists(value, f"{path}.{key}" if path else key)
    elif type(node) is list and len(node) == 1:
        yield from _parallel_lists(node[0], path)
    elif type(node) is list and len(node) >= _FEWEST_ROWS and all(map(_is_plain, node)):
        yield path, node


def _from_parallel_lists(node: dict[str, Any]) -> Columns:
    """Those as long as the longest one that is directly in this object."""
    lists = dict(_parallel_lists(node))
    height = max((len(cells) for path, cells in lists.items() if path in node), default=0)
    lists = {path: cells for path, cells in lists.items() if len(cells) == height}
    short = [path.rpartition(".")[2] if path not in node else path for path in lists]
    names = short if len(set(short)) == len(short) else lists
    return dict(zip(names, lists.values(), strict=True)) if len(lists) > 1 else {}


def _list_tables(node: list[Any], path: str, names: Any) -> Iterator[tuple[str, Columns]]:
    if not node or _is_plain(node[0]):
        return
    is_nested = type(node[0]) is list and not all(map(_is_plain, node[0][:1]))
    inner = dict(_tables(node[0], path)) if type(node[0]) is dict or is_nested else {}
    if len(node) == 1 and len(inner) > 1:
        yield from inner.items()
    elif inner and (is_nested or max(map(_height, inner.values())) >= _FEWEST_ROWS):
        found = (max((c for _, c in _tables(item, path)), key=_height, default={}) for item in node)
        yield path, _stacked(list(zip(map(_labels, node), found, strict=True)))
    else:
        yield path, _from_records(node, names)


def _object_tables(node: dict[str, Any], path: str) -> Iterator[tuple[str, Columns]]:
    if _is_keyed_by_row(node):
        cells = list(node.values())
        columns = {"value": cells} if _is_plain(cells[0]) else _from_records(cells)
        yield path, {"index": list(node), **columns}
        return
    if len(node) > 1 and all(
        _is_keyed_by_row(c) and all(map(_is_plain, c.values())) for c in node.values()
    ):
        index = list(dict.fromkeys(chain.from_iterable(node.values())))
        _check_size(len(index), len(node))
        yield path, {"index": index} | {name: list(map(c.get, index)) for name, c in node.items()}
        return
    names = next((node[key] for key in _NAME_KEYS if type(node.get(key)) is list), None)
    if names is None and type(node.get("schema")) is dict:
        names = node["schema"].get("fields")
    if columns := _from_parallel_lists({k: v for k, v in node.items() if v is not names}):
        yield path, columns
        return
    found = {
        key: list(_tables(value, f"{path}.{key}" if path else key, names))
        for key, value in node.items()
        if key != "schema" and value is not names
    }
    tables = {key: inner[0][1] for key, inner in found.items() if len(inner) == 1}
    shapes = {tuple(columns) for columns in tables.values()}
    if len(tables) > 1 and len(shapes) == 1 and "value" in shapes.pop():
        yield path, _stacked([({"series": key}, columns) for key, columns in tables.items()])
        return
    for name, columns in chain.from_iterable(found.values()):
        beside = node.get("index")  # pandas writes it there
        if type(beside) is list and len(beside) == _height(columns):
            columns = {"index": beside, **columns}
        yield name, columns


def _tables(node: Any, path: str, names: Any = None) -> Iterator[tuple[str, Columns]]:
    if type(node) is list:
        yield from _list_tables(node, path, names)
    elif type(node) is dict:
        yield from _object_tables(node, path)


class DocumentTable(Table):
    def __init__(self, file: InputFile, columns: Columns, labels: dict[str, Any]) -> None:
        super().__init__(file)
        self.preamble = [[f"{path}: {value}"] for path, value in labels.items()]
        self._columns = list(columns.values())
        self.set_head(list(columns), self._columns)
        # A field's last key will do, as "close" for "quote.close".
        self.header_rows.append([name.rpartition(".")[2].strip() for name in self.names])

    def columns(self, chosen: Sequence[int]) -> Iterator[list[list[Any]]]:
        for start in range(0, len(self._columns[0]), _ROWS):
            yield [self._columns[column][start : start + _ROWS] for column in chosen]


def document_tables(text: Text) -> dict[str, Callable[[], Table]]:
    data = bytearray()
    for block in text.blocks():
        data += block.encode(errors="replace")
        if len(data) > MAX_DOCUMENT:
            raise text.file.error(
                f"it is one JSON document of over {MAX_DOCUMENT >> 20} MiB: "
                "write one object on each line instead"
            )
    try:
        document = decode_json(_COMMENT_LINES.sub(b"", data))
    except ValueError as error:
        raise text.file.error(f"it is neither JSON nor JSON Lines: {error}") from None
    del data
    try:
        tables = {path: columns for path, columns in _tables(document, "") if _height(columns)}
    except ValueError as error:
        raise text.file.error(str(error)) from None
    if not tables:
        raise text.file.error("it is a JSON document with no list of rows in it")
    long = {path: columns for path, columns in tables.items() if _height(columns) >= _FEWEST_ROWS}
    labels = _labels(document)
    return {
        path: partial(DocumentTable, text.file, c, labels) for path, c in (long or tables).items()
    }
