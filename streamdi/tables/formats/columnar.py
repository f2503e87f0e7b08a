"""Parquet and Arrow files as tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from itertools import chain, islice
from typing import Any

import numpy as np

from streamdi._extras import require
from streamdi.tables.formats.arrow_sizes import FILE_MAGIC, unpacked_sizes
from streamdi.tables.formats.text import MAX_LINE
from streamdi.tables.source import FileError, InputFile
from streamdi.tables.table import HEAD_ROWS, Table

require("parquet", "pyarrow")
pa: Any = import_module("pyarrow")  # it ships no types

MAX_GROUP = 1 << 28
"""Bytes, unpacked: of one column of a Parquet row group, or of an Arrow record batch."""
_ROWS, _FEWEST_ROWS = 8192, 16
_LONGEST_COPIED = 1024


def _flat(batch: Any) -> Any:
    """With a column for each field of a struct."""
    table = pa.Table.from_batches([batch])
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _sizes(column: Any) -> Any:
    """Of its texts, from the buffers: pyarrow's own ways to numpy would import pandas."""
    kind, count = str(column.type), len(column)
    if not (count and kind.endswith(("string", "binary", "_view"))) or "<" in kind:
        return np.full(count, column.type.byte_width if kind.startswith("fixed_size_bin") else 0)
    data, width = column.buffers()[1], 8 if kind.startswith("large") else 4
    numbers = np.frombuffer(data, f"<i{width}", len(data) // width)
    if kind.endswith("_view"):  # each view begins with its length
        return numbers[4 * column.offset :: 4][:count] * column.is_valid().to_pylist()
    return np.diff(numbers[column.offset :][: count + 1])


def _shares_long_texts(column: Any) -> bool:
    """A batch that is read with its dictionary has all of that, whichever rows use it."""
    if not pa.types.is_dictionary(column.type):
        return bool(pa.types.is_nested(column.type))
    return any(_sizes(c.dictionary).max(initial=0) > _LONGEST_COPIED for c in column.chunks)


def _cells(column: Any) -> list[Any]:
    kind = column.type
    if isinstance(column, pa.ChunkedArray):
        return [cell for chunk in column.chunks for cell in _cells(chunk)]
    if pa.types.is_dictionary(kind):  # the rows share each value, and do not copy it
        used, values = column.indices.unique().drop_null(), column.dictionary
        if str(kind.value_type).endswith("_view"):  # polars' categories, which `take` refuses
            shared = dict(enumerate(_cells(values)))
        else:
            shared = dict(zip(used.to_pylist(), _cells(values.take(used)), strict=True))
        return list(map(shared.get, column.indices.to_pylist()))
    # Many rows may share one value, so a small file can hold texts of any size in all.
    if (sizes := _sizes(column)).max(initial=0) > MAX_LINE or sizes.sum() > MAX_GROUP:
        raise OverflowError
    if pa.types.is_nested(kind):
        return [None] * len(column)
    if pa.types.is_duration(kind):
        size = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}[kind.unit]
        return [None if n is None else n * size for n in column.cast(pa.int64()).to_pylist()]
    # As text, a float32 is the 0.1 that was meant, and a time shows its zone.
    if pa.types.is_temporal(kind) or pa.types.is_decimal(kind) or pa.types.is_float32(kind):
        column = column.cast(pa.string())
    cells: list[Any] = column.to_pylist()
    return cells


class _ColumnarTable(Table):
    decimal = "."
    file: InputFile

    def __init__(self, file: InputFile) -> None:
        super().__init__(file)
        with self._refusing():
            names, head = [], list[tuple[Any, ...]]()
            for batch in self._batches(None, HEAD_ROWS):
                part = _flat(batch.slice(0, HEAD_ROWS))
                names = part.column_names
                head += zip(*map(_cells, part.columns), strict=True)
                if len(head) >= HEAD_ROWS:
                    break
            self.set_head(names, list(zip(*head, strict=True)))

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except FileError:
            raise
        except OverflowError:
            raise self.file.error(
                f"it has a cell of over {MAX_LINE:,} bytes, or over {MAX_GROUP >> 20} MiB of text "
                f"in {_ROWS:,} rows: leave that column out of the file"
            ) from None
        except (pa.ArrowException, OSError, ValueError) as error:
            said = " ".join(str(error).split())[:200]
            raise self.file.error(f"it is damaged, or not Parquet or Arrow ({said})") from None

    def _check_size(self, size: int) -> None:
        if size > MAX_GROUP:
            raise self.file.error(
                f"it has a group of rows of over {MAX_GROUP >> 20} MiB: write it in smaller groups"
            )

    def _batches(self, names: list[str] | None, rows: int) -> Iterator[Any]:
        raise NotImplementedError

    def columns(self, chosen: Sequence[int]) -> Iterator[list[list[Any]]]:
        names = [self.names[column] for column in chosen]
        with self._refusing():
            for batch in self._batches(list(dict.fromkeys(names)), _ROWS):
                for start in range(0, len(batch), _ROWS):
                    part = _flat(batch.slice(start, _ROWS))
                    yield [_cells(part.column(part.column_names.index(name))) for name in names]


class ParquetTable(_ColumnarTable):
    def _batches(self, names: list[str] | None, rows: int) -> Iterator[Any]:
        opened = partial(
            import_module("pyarrow.parquet").ParquetFile, buffer_size=1 << 16, pre_buffer=False
        )
        metadata = opened(self.file.whole()).metadata

        def read(group: int, rows: int, names: list[str] | None, shared: list[str]) -> Any:
            parquet = opened(self.file.whole(), metadata=metadata, read_dictionary=shared)
            return parquet.iter_batches(rows, [group], names, use_threads=False)

        for number in range(metadata.num_row_groups):
            group, listed, most = metadata.row_group(number), [], rows
            for place, column in enumerate(map(group.column, range(group.num_columns))):
                self._check_size(size := column.total_uncompressed_size)
                is_prefixed = "DELTA_BYTE_ARRAY" in column.encodings
                is_listed = column.physical_type == "BYTE_ARRAY" and column.has_dictionary_page
                if is_listed and not is_prefixed:
                    listed.append(column.path_in_schema)
                else:  # each row will have a copy, so take few at a time if that may be large
                    cell = size if is_prefixed else metadata.schema.column(place).length or 0
                    most = min(most, max(MAX_GROUP // 4 // max(cell, 1), _FEWEST_ROWS))
            # Sharing keeps all of a group's texts in memory, so it is only for long ones.
            first = islice(read(number, most, names, listed), 1 if listed else 0)
            is_long = any(map(_shares_long_texts, chain(*(_flat(b).columns for b in first))))
            del first
            pa.default_memory_pool().release_unused()
            yield from read(number, most, names, listed if is_long else [])


class ArrowTable(_ColumnarTable):
    def __init__(self, file: InputFile) -> None:
        self.file, self._has_footer = file, file.start(len(FILE_MAGIC)) == FILE_MAGIC
        self._check_size(max(unpacked_sizes(file.whole(), self._has_footer), default=0))
        super().__init__(file)

    def _batches(self, names: list[str] | None, rows: int) -> Iterator[Any]:
        options = pa.ipc.IpcReadOptions(use_threads=False)
        source = pa.PythonFile(_Capped(self), mode="r")
        if self._has_footer:
            reader = pa.ipc.open_file(source, options=options)
            yield from map(reader.get_batch, range(reader.num_record_batches))
        else:
            yield from pa.ipc.open_stream(source, options=options)


class _Capped:
    """Refuses a record batch that is too large before it is read."""

    closed = False

    def __init__(self, table: ArrowTable) -> None:
        self._stream, self._check_size = table.file.whole(), table._check_size
        self.seek, self.tell = self._stream.seek, self._stream.tell

    def read(self, size: int) -> bytes:
        self._check_size(size)
        return self._stream.read(size)

    def close(self) -> None:
        pass
