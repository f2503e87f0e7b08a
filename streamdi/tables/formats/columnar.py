"""Parquet and Arrow files as tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from streamdi._extras import require
from streamdi.tables.formats.arrow_sizes import FILE_MAGIC, unpacked_sizes
from streamdi.tables.source import FileError, InputFile
from streamdi.tables.table import HEAD_ROWS, Table

require("parquet", "pyarrow")
pa: Any = import_module("pyarrow")  # it ships no types

MAX_GROUP = 1 << 28
"""Bytes, unpacked: of one column of a Parquet row group, or of an Arrow record batch."""
_ROWS = 8192


def _flat(batch: Any) -> Any:
    """With a column for each field of a struct."""
    table = pa.Table.from_batches([batch])
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _cells(column: Any) -> list[Any]:
    kind = column.type
    # pyarrow cannot cast polars' categories, which are a dictionary of string views.
    if pa.types.is_dictionary(kind) and str(kind.value_type) != "string_view":
        return _cells(column.cast(kind.value_type))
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
            parts = []
            for batch in self._batches(None, HEAD_ROWS):
                parts.append(_flat(batch.slice(0, HEAD_ROWS)))
                if sum(map(len, parts)) >= HEAD_ROWS:
                    break
            if not parts:
                raise file.error("it has no rows of data")
            head = pa.concat_tables(parts)
            self.set_head(head.column_names, list(map(_cells, head.columns)))

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except FileError:
            raise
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
        parquet = import_module("pyarrow.parquet").ParquetFile(
            self.file.whole(), buffer_size=1 << 16, pre_buffer=False
        )
        for number in range(parquet.num_row_groups):
            group = parquet.metadata.row_group(number)
            for column in map(group.column, range(group.num_columns)):
                self._check_size(column.total_uncompressed_size)
            yield from parquet.iter_batches(rows, [number], names, use_threads=False)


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
