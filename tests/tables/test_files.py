"""However a table is saved, it gives the clean file's result, or a message that helps."""

import csv
import gzip
import json
import lzma
import subprocess
from datetime import UTC, datetime, timedelta, timezone

import cli
import numpy as np
import pytest

from streamdi import Monitor

ROWS = 700
_rng = np.random.default_rng(1)
GAS = np.round(1_500 + 20 * _rng.normal(size=ROWS).cumsum(), 2).tolist()
HEAT = np.round(np.roll(GAS, 2) / 100 - 15 + 0.05 * _rng.normal(size=ROWS), 3).tolist()
TIMES = [datetime(2020, 3, 1, tzinfo=UTC) + timedelta(minutes=30 * i) for i in range(ROWS)]


def table(row="{t:%Y-%m-%d %H:%M:%S},{a},{b}", head="time,gas,heat\n", end="\n"):
    values = zip(TIMES, GAS, HEAT, strict=True)
    spell = row if callable(row) else row.format
    return head + "".join(spell(t=t, a=a, b=b, i=i) + end for i, (t, a, b) in enumerate(values))


def newest_first(text):
    head, *lines = text.splitlines(keepends=True)
    return head + "".join(reversed(lines))


def european(number):
    return f"{number:,}".translate(str.maketrans(".,", ",."))


def analyze(folder, content, *options, x="gas", y="heat", run=cli.result):
    path = folder / "table.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return run("analyze", path, "--x", x, "--y", y, *options)


def expected(timed=True):
    monitor = Monitor()
    monitor.update_many(GAS, HEAT, TIMES if timed else None)
    monitor.flush()
    report = json.loads(json.dumps(monitor.report().to_dict()))
    assert (report["verdict"], report["x_to_y"]["delay"]) == ("x_causes_y", 2)
    return report


EAST = timezone(timedelta(hours=2))
LONG = "entity_id,state,last_changed\n"
TIMED = {
    "clean": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16 with tabs": table().replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-le"),
    "cp1252 with units": table(head="time,gas (m³/h),heat [°C]\n").encode("cp1252"),
    "gzip": gzip.compress(table().encode()),
    "xz": lzma.compress(table().encode()),
    "old mac lines": table().replace("\n", "\r"),
    "windows lines and blank rows": table(end="\r\n,,\r\n\r\n"),
    "all quoted": table('"{t:%F %T}","{a}","{b}"', '"Time","Gas ","HEAT"\n'),
    "spaces after commas": table().replace(",", ", "),
    "notes over several lines": table(
        '{t:%F %T},{a},{b},"' + "a long note\n" * 40 + '"', "time,gas,heat,note\n"
    ),
    "pipes": table().replace(",", "|"),
    "decimal commas": table(
        lambda t, a, b, i: f"{t:%d.%m.%Y %H:%M};{european(a)};{european(b)}",
        "sep=;\nZeit;gas;heat\n",
    ),
    "thousands and brackets": table(
        lambda t, a, b, i: f'{t:%F %T},"${a:,}",{f"({-b})" if b < 0 else b}'
    ),
    "units in cells": table("{t:%F %T},{a} l/h,{b}°C"),
    "scientific": table("{t:%F %T},{a:.8e},{b:.8E}"),
    "several header lines": table(head="Export\nRows,700,\n\n,Inlet,Outlet\ntime,gas,heat\n,l,K\n"),
    "row names": table('"{i}","{t:%F %T}",{a},{b}', '"date","gas","heat"\n'),
    "trailing separator": table(end=",\n"),
    "value before time": table("{b},{a},{t:%FT%TZ}", "heat,gas,when\n"),
    "newest first": newest_first(table()),
    "whitespace": table("\t {t:%F %T}  {a}\t{b} ", "% made by a logger\n# time gas heat\n"),
    "date and clock apart": table("{t:%Y/%m/%d},{t:%H:%M},{a},{b}", "Date,Time,gas,heat\n"),
    "offset": table(
        lambda t, a, b, i: f"{t.astimezone(EAST).isoformat('T', 'microseconds')},{a},{b}"
    ),
    "day first": table("{t:%d/%m/%Y %H:%M},{a},{b}"),
    "month first": table("{t:%m/%d/%y %I:%M %p},{a},{b}"),
    "month name": table('"{t:%b %d, %Y %H:%M}",{a},{b}'),
    "compact": table("{t:%Y%m%d%H%M%S},{a},{b}"),
    "serial": table(
        lambda t, a, b, i: f"{t.timestamp() / 86400 + 25569},{a},{b}", "date,gas,heat\n"
    ),
    **{
        f"epoch e{power}": table(
            lambda t, a, b, i, p=power: f"{int(t.timestamp()) * 10**p},{a},{b}"
        )
        for power in (0, 3, 6, 9)
    },
    "long": table("gas,{a},{t:%FT%T.%f%z}\nother,on,{t:%FT%TZ}\nheat,{b},{t:%FT%TZ}", LONG),
    "long, grouped": table("gas,{a},{t:%FT%TZ}", LONG) + table("heat,{b},{t:%FT%TZ}", ""),
    "long, any names": table("{t:%F %T},gas,{a}\n{t:%F %T},heat,{b}", "when,what,amount\n"),
    "json lines": table('{{"ts": "{t:%FT%TZ}", "gas": {a}, "heat": "{b}", "n": [NaN]}}', ""),
}


@pytest.mark.parametrize("name", TIMED)
def test_timed_forms(tmp_path, name):
    assert analyze(tmp_path, TIMED[name]).items() >= expected().items()


@pytest.mark.parametrize(
    ("content", "x", "y"),
    [
        (table("{a},{b}", "gas,heat\n"), "gas", "heat"),
        (table("{a},{b}", ""), 1, 2),
        (table("   {a:.7e}  {b:.7e}", "# no names here\n"), 1, 2),
        (table("{a} {b}", "gas heat\n").replace(".", ","), "gas", "heat"),
        (table("\t{a}\t{b}\t", ""), 1, 2),
        (table("{a};{b}", "gas;heat\n").replace(".", ","), 1, 2),
        (table("{i},{a},{b}", ",Ve\u0301,heat\n"), "V\u00e9", "heat"),
        (table('{{"in": {{"gas": {a}}}, "a.b": [0, {b}]}}', ""), "in.gas", '["a.b"][1]'),
    ],
)
def test_untimed_forms(tmp_path, content, x, y):
    assert analyze(tmp_path, content, x=x, y=y).items() >= expected(timed=False).items()


@pytest.mark.parametrize("name", ["clean", "gzip", "day first", "newest first"])
def test_a_pipe(name):
    content = TIMED[name] if isinstance(TIMED[name], bytes) else TIMED[name].encode()
    arguments = cli.command("analyze", "-", "--x", "gas", "--y", "heat", "--json")
    printed = subprocess.run(arguments, input=content, capture_output=True, check=True).stdout
    assert json.loads(printed).items() >= expected().items()


@pytest.mark.parametrize("timed", [True, False])
def test_two_files(tmp_path, timed):
    first, second = tmp_path / "gas_2020.csv", tmp_path / "heat_2020.csv"
    first.write_text(table("{t:%F %T}Z,{a}", "time,v\n") if timed else table("{a}", "v\n"))
    second.write_text(
        newest_first(table("{b};{t:%FT%TZ}", "v;t\n")) if timed else table("{b}", "v\n")
    )
    found = cli.result("analyze", first, second, "--x", "v", "--y", "v")
    assert found.items() >= (expected(timed) | {"x": "gas", "y": "heat"}).items()


def test_an_ambiguous_date_names_the_flag_that_settles_it(tmp_path):
    content = "".join(table("{t:%d/%m/%Y %H:%M},{a},{b}").splitlines(keepends=True)[:500])
    message = analyze(tmp_path, content, run=cli.refusal)
    assert "'01/03/2020 00:00' may have the day or the month first" in message
    assert "--time-format day-first" in message
    for spelling in "day-first", "%d/%m/%Y %H:%M":
        assert (
            analyze(tmp_path, content, "--time-format", spelling)["time"] == TIMES[498].timestamp()
        )


def test_an_ambiguous_number_names_the_flag_that_settles_it(tmp_path):
    content = table(lambda t, a, b, i: f"{round(a) + 1000:,};{round(1000 * b)}", "gas;heat\n")
    assert "--decimal comma" in analyze(tmp_path, content, run=cli.refusal)
    assert analyze(tmp_path, content, "--decimal", "point")["verdict"] == "x_causes_y"


def test_broken_rows_are_counted(tmp_path):
    lines = table().splitlines()
    lines[400] += ",1,2"
    lines[410] = lines[410].replace("2020", "oops")
    lines[420] = lines[420].rsplit(",", 1)[0] + ",#DIV/0!"
    lines[430] = lines[430].rsplit(",", 1)[0] + ",ca. 3"
    found = analyze(tmp_path, "\n".join(lines))
    assert found["unreadable_rows"] == 2
    assert found["skipped"] == {"late": 0, "missing": 1, "bad": 1, "unmatched": 0, "gaps": 2}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", (), "no rows of data"),
        ("time,gas,heat\n", (), "no rows of data"),
        (
            table(head="time,air,heat\n"),
            (),
            "no column 'gas': the columns are 'time', 'air', 'heat'",
        ),
        (table("{a},{b}", ""), (), "no header, so give a number from 1 to 2"),
        (table("{a},{a},{b}", "gas,gas,heat\n"), (), "could be column 1 or 2"),
        (table("gas,{a},{t:%FT%TZ}", LONG), (), "no column or signal 'heat'"),
        (table("{t:%F %T},{a},"), (), "no step at which both"),
        (table("{t:%F %T},{a},id{i}"), (), "heat has over 64 different labels"),
        (table() + "9" * 2_000_000, (), "line 702 is longer than"),
        (table() + '2021-01-01,"1,2\n' + table(), (), "a quote or a cell is broken"),
        ('{"gas": ' + "[" * 100_000, (), "nested more than 64 deep"),
        ('{"gas": 1}', (), "no list of rows"),
        (b"PK\x03\x04....", (), "workbook"),
        (bytes(range(256)) * 4, (), "not a text file"),
        (TIMED["gzip"][:-200], (), "damaged or cut short"),
        (table("{a},{b}", "gas,heat\n"), ("--every", "10s"), "needs a time column"),
        (table("{a},{b}", "gas,heat\n"), ("--period", "24h"), "number of rows"),
        (table(), ("--every", "soon"), "every must be a duration"),
        (table(), ("--window", "abc"), "--window"),
        (table(), ("--rule", "median"), "is not a rule"),
        (table(), ("--encoding", "klingon"), "no encoding"),
        (table(), ("--plot", "out.docx"), ".png"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals_are_one_line_that_names_the_cause(tmp_path, content, options, message):
    assert message in analyze(tmp_path, content, *options, run=cli.refusal)


def test_an_input_is_never_overwritten(tmp_path):
    message = analyze(tmp_path, table(), "--estimates", tmp_path / "table.txt", run=cli.refusal)
    assert "is an input" in message
    assert (tmp_path / "table.txt").read_text() == table()


def test_the_text_names_the_columns_and_keeps_control_codes_out(tmp_path):
    printed = analyze(tmp_path, table(head="time,gas,\x1b[2Jheat\n"), y=3, run=cli.run).out
    assert printed.startswith("gas drives \\x1b[2Jheat with a delay of 1h (2 samples).")
    assert "\x1b" not in printed


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_running_estimates_and_plot(tmp_path, suffix):
    out, plot = tmp_path / f"running.{suffix}", tmp_path / "plot.svg"
    content = table(head="time,gas,$\\bad{$\n")
    found = analyze(tmp_path, content, "--estimates", out, "--plot", plot, y=3)
    lines = out.read_text().splitlines()
    rows = list(csv.DictReader(lines)) if suffix == "csv" else list(map(json.loads, lines))
    assert [int(row["sample"]) for row in rows] == list(range(49, ROWS, 50))
    assert float(rows[-1]["x_to_y_bits"]) == found["x_to_y"]["bits"] == expected()["x_to_y"]["bits"]
    assert "Delay profile" in plot.read_text()
