"""Archives, workbooks, columnar files and JSON documents give the rows that they hold."""

import gzip
import io
import json
import os
import struct
import sys
import zipfile
from contextlib import contextmanager
from functools import partial

import cli
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from exports import ROWS, assert_clean, every, export, linked, read, saved, seconds
from pyarrow import feather, parquet

from streamdi.tables import source
from streamdi.tables.formats import columnar, containers, json_document, workbook
from streamdi.tables.formats.arrow_sizes import unpacked_sizes

HOURS = every(hours=1)
X, Y = linked(ROWS)
CSV = export("time", "%F %T", HOURS)
EPOCHS, ISO = list(map(int, seconds(HOURS))), [time.isoformat() for time in HOURS]
FRAME = pd.DataFrame({"x": X, "y": Y}, index=pd.DatetimeIndex(HOURS, name="time"))
TABLE = pa.table({"time": HOURS, "x": X, "y": Y})


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return written(write)


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def as_parquet(table):
    return written(lambda buffer: parquet.write_table(table, buffer, row_group_size=32))


def as_stream(buffer):
    with pa.ipc.new_stream(buffer, TABLE.schema) as writer:
        writer.write_table(TABLE, 32)


def pairs(values, times=EPOCHS):
    return [list(pair) for pair in zip(times, values, strict=True)]


NAIVE = [time.replace(tzinfo=None) for time in HOURS]
SHEET = [("time", "x", "y"), *zip(NAIVE, X, Y, strict=True)]
RECORDS = [{"time": t, "x": x, "y": y} for t, x, y in zip(ISO, X, Y, strict=True)]
LISTS = [list(record.values()) for record in RECORDS]
SIGNALS = {"x": X, "y": Y}.items()
DOCUMENTS = {
    "records": RECORDS,
    "wrapped": {"meta": {"x": "rain", "tags": [{"a": 1}]}, "result": {"items": RECORDS}},
    "nested fields": [{"at": t, "main": {"x": x, "y": y}} for t, x, y in LISTS],
    "rows under a header": [["time", "x", "y"], *LISTS],
    "columns and values": {
        "results": [{"series": [{"columns": ["time", "x", "y"], "values": LISTS}]}]
    },
    "parallel lists": {"units": {"x": "mm"}, "hourly": {"time": ISO, "x": X, "y": Y}},
    "nested lists": {
        "result": [{"timestamp": EPOCHS, "indicators": {"quote": [{"x": X, "y": Y}]}}]
    },
    "series with labels": {
        "result": [{"metric": {"job": n}, "values": pairs(map(str, v))} for n, v in SIGNALS]
    },
    "value before time": [{"target": n, "datapoints": pairs(EPOCHS, v)} for n, v in SIGNALS],
    "series by key": {name: pairs(values) for name, values in SIGNALS},
    "a list for each entity": [
        [{"entity_id": n, "state": v, "last_changed": t} for t, v in pairs(values, ISO)]
        for n, values in SIGNALS
    ],
    **{
        f"pandas {orient}": json.loads(FRAME.to_json(orient=orient, date_format="iso"))
        for orient in ("columns", "index", "split", "table")
    },
}
CONTAINERS = {
    "zip": zipped({"d/": "", "d/data.csv": CSV, "__MACOSX/d/._data.csv": "\0"}),
    "zip with notes": zipped({"README": "Made by a logger.\n", "a.pdf": "\0\1", "data.txt": CSV}),
    "zip of JSON": zipped({"data.json": json.dumps(RECORDS)}),
    "xlsx": xlsx(Data=SHEET),
    "xlsx with a title and notes": xlsx(
        Notes=[["By the office"]], Empty=[], Data=[[], [None, "Pond"], *([None, *r] for r in SHEET)]
    ),
    "xlsx with date and clock": xlsx(
        Data=[("Date", "Time", "x", "y"), *((t.date(), t.time(), x, y) for t, x, y in SHEET[1:])]
    ),
    "parquet": as_parquet(TABLE),
    "parquet from pandas": written(FRAME.tz_convert("Asia/Tokyo").astype("float32").to_parquet),
    "parquet, long": written(
        FRAME.melt(ignore_index=False).astype({"variable": "category"}).to_parquet
    ),
    "feather": written(lambda buffer: feather.write_feather(TABLE, buffer, chunksize=32)),
    "arrow from polars, long": written(
        pl.from_pandas(
            FRAME.melt(ignore_index=False).astype({"variable": "category"}).reset_index()
        ).write_ipc
    ),
    "arrow stream": written(as_stream),
    "indented JSON, compressed": gzip.compress(json.dumps(RECORDS, indent=2).encode("utf-16")),
    "a record on each line of an array": json.dumps(RECORDS)
    .replace("{", "\n{")
    .replace("]", "\n]"),
    **{f"JSON {name}": json.dumps(document) for name, document in DOCUMENTS.items()},
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers(tmp_path, name):
    assert_clean(read(tmp_path, CONTAINERS[name]), HOURS)


@contextmanager
def piped(monkeypatch, content):
    reader, writer = os.pipe()
    os.write(writer, content)
    os.close(writer)
    with open(reader) as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        yield


@pytest.mark.parametrize("name", ["zip", "parquet"])
def test_a_container_through_a_pipe(monkeypatch, name):
    with piped(monkeypatch, CONTAINERS[name]):
        assert cli.result("analyze", "-", "--x", "x", "--y", "y")["samples"] == ROWS


@pytest.mark.parametrize(
    "content",
    [
        zipped({"a": export("time", "%F", every(days=1)), "d/b": CSV}),
        xlsx(a=SHEET[:40], b=SHEET),
        json.dumps({"a": RECORDS[:40], "b": RECORDS}),
    ],
    ids=["zip", "xlsx", "json"],
)
def test_of_several_tables_one_must_be_named(tmp_path, content):
    with pytest.raises(ValueError, match=r"the tables 'a', '.*b': pick one with --table"):
        read(tmp_path, content)
    found = read(tmp_path, content, table="b")
    assert_clean(found, HOURS)
    assert found.summary.table.endswith("b")


@pytest.mark.parametrize("name", ["zip", "xlsx", "parquet", "feather", "JSON records"])
def test_a_container_that_is_cut_short(tmp_path, name):
    path = saved(tmp_path, CONTAINERS[name][:-300])
    message = cli.refusal("analyze", path, "--x", "x", "--y", "y")
    assert "damaged" in message or "neither JSON nor JSON Lines" in message


@pytest.mark.parametrize(
    ("module", "cap", "name", "message"),
    [
        (containers, "MAX_ZIP_INDEX", "zip", "list of members is over"),
        (workbook, "MAX_UNPACKED", "xlsx", "unpacks to over"),
        (columnar, "MAX_GROUP", "parquet", "smaller groups"),
        (columnar, "MAX_GROUP", "arrow stream", "smaller groups"),
        (json_document, "MAX_DOCUMENT", "JSON records", "one object on each line"),
        (json_document, "MAX_CELLS", "JSON records", "over 100 cells"),
    ],
)
def test_caps(tmp_path, monkeypatch, module, cap, name, message):
    monkeypatch.setattr(module, cap, 100)
    with pytest.raises(ValueError, match=message):
        read(tmp_path, CONTAINERS[name])


@pytest.mark.parametrize("codec", ["lz4", "zstd"])
@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
@pytest.mark.parametrize("is_dictionary", [False, True])
def test_a_compressed_batch_is_refused_before_it_is_unpacked(
    tmp_path, monkeypatch, codec, writer, is_dictionary
):
    texts = pa.array(["a" * 80_000])
    batch = pa.record_batch({"x": texts.dictionary_encode() if is_dictionary else texts, "y": [1]})
    packed, options = io.BytesIO(), pa.ipc.IpcWriteOptions(compression=codec)
    with writer(packed, batch.schema, options=options) as file:
        file.write(batch.slice(0, 0))
        file.write(batch)
    monkeypatch.setattr(columnar, "pa", None)  # so that nothing can be unpacked
    monkeypatch.setattr(columnar, "MAX_GROUP", 79_000)
    with pytest.raises(ValueError, match="smaller groups"):
        read(tmp_path, packed.getvalue())
    largest = max(unpacked_sizes(packed, has_footer=writer is pa.ipc.new_file))
    assert largest == pytest.approx(80_000, abs=200)


def test_one_far_cell_does_not_make_a_vast_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ20000"] = 1
    with pytest.raises(ValueError, match="spans 20,000 rows and 702 columns"):
        read(tmp_path, written(book.save))


def test_a_pipe_is_copied_only_up_to_its_cap(monkeypatch):
    monkeypatch.setattr(source, "MAX_PIPE_COPY", 100)
    with piped(monkeypatch, CONTAINERS["parquet"]):
        assert "must be read twice" in cli.refusal("analyze", "-", "--x", "x", "--y", "y")


@pytest.mark.parametrize(
    ("name", "library", "module"),
    [("xlsx", "python_calamine", workbook), ("parquet", "pyarrow", columnar)],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, library, module):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, module.__name__)
    path = saved(tmp_path, CONTAINERS[name])
    assert f"from the {name} extra" in cli.refusal("analyze", path, "--x", "x", "--y", "y")


def shared_text(size, rows=4_000):
    return pa.DictionaryArray.from_arrays(pa.array([0] * rows, pa.int32()), ["a" * size])


def shared_views(size, rows=4_000):
    pytest.importorskip("pyarrow", "19")  # older ones cannot make these from buffers
    views = struct.pack("<i4sii", size, b"aaaa", 0, 0) * rows
    return pa.Array.from_buffers(
        pa.string_view(), rows, [None, *map(pa.py_buffer, (views, b"a" * size))]
    )


VAST = {
    "dictionary": (shared_text, parquet.write_table),
    "no schema": (shared_text, partial(parquet.write_table, store_schema=False)),
    "in a struct": (
        lambda size: pa.StructArray.from_arrays([shared_text(size)], ["text"]),
        partial(parquet.write_table, store_schema=False),
    ),
    "shared prefixes": (
        lambda size: shared_text(size, 100).cast(pa.string()),
        partial(
            parquet.write_table, use_dictionary=False, column_encoding={"note": "DELTA_BYTE_ARRAY"}
        ),
    ),
    "arrow": (shared_text, feather.write_feather),
    "arrow views": (shared_views, feather.write_feather),
}
POOLS = []  # Arrow frees a buffer through its pool, however late


@contextmanager
def memory_pool():
    POOLS.append(pa.proxy_memory_pool(usual := pa.default_memory_pool()))
    pa.set_memory_pool(POOLS[-1])
    try:
        yield POOLS[-1]
    finally:
        pa.set_memory_pool(usual)


@pytest.mark.parametrize("name", VAST)
def test_a_vast_cell_that_many_rows_share_is_refused_before_it_is_copied(tmp_path, name):
    column, write = VAST[name][0](2_000_000), VAST[name][1]
    content = written(partial(write, pa.table({"x": range(len(column)), "note": column})))
    with memory_pool() as pool, pytest.raises(ValueError, match="a cell of over 1,048,576 bytes"):
        read(tmp_path, content)
    assert pool.max_memory() < 200 << 20


def test_a_vast_cell_that_only_later_rows_share_is_not_copied(tmp_path):
    places = pa.array([None] * 9_000 + [0] * 9_000 + [1] * 200, pa.int32())
    note = pa.DictionaryArray.from_arrays(places, ["a", "a" * 2_000_000])
    table = pa.table({"x": range(len(note)), "y": note})
    content = written(partial(parquet.write_table, table, store_schema=False))
    with memory_pool() as pool, pytest.raises(ValueError, match="a cell of over"):
        read(tmp_path, content)
    assert pool.max_memory() < 200 << 20


def test_texts_that_all_differ_are_not_kept(tmp_path):
    x = [f"{n:.30f}" for n in range(300_000)]
    content = written(partial(parquet.write_table, pa.table({"x": x, "y": range(len(x))})))
    with memory_pool() as pool:
        assert read(tmp_path, content, time="none").x == list(range(len(x)))
    assert pool.max_memory() < sum(map(len, x))


def test_a_long_cell_that_many_rows_share_is_not_copied(tmp_path):
    table = TABLE.append_column("note", shared_text(900_000, ROWS))
    assert_clean(read(tmp_path, as_parquet(table)), HOURS)
